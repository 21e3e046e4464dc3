"""The files of a limits study."""

import math
from typing import Any

from openend.execution.store import Store
from openend.render.latex import Labels
from openend.render.tables import Estimate, Table, as_csv
from openend.render.typeset import ALPHA, ETA, typeset
from openend.studies.limits.study import LimitStudy
from openend.studies.limits.summary import summarize
from openend.studies.reporting import (
    Report,
    TablePart,
    own_label,
    table_files,
    table_parts,
    with_cells,
    with_note,
)


def _entry(row: Any) -> Estimate:
    return Estimate(f"{row.quantile:.3f}", (f"{row.se_mc:.3f}",), bool(getattr(row, "flag", "")))


def _table(study: LimitStudy, part: TablePart) -> Table:
    caption = typeset(f"Quantiles of order $1 - {ALPHA}$ of the limiting supremum of ")
    caption += part.subject
    caption += typeset(
        f", over an infinite horizon, from ${study.paths:,}$ simulated Brownian paths. "
        "Monte Carlo standard errors are in parentheses."
    )
    if "flag" in part.frame and part.frame["flag"].any():
        caption += " A dagger marks a value that is no bound, since the weight stops growing."
    return part.table("Quantiles for an infinite horizon", _entry, caption, note="")


def report(study: LimitStudy, store: Store) -> Report:
    """Return the tables and files of a finished limits study."""
    frame = summarize(study, store)
    infinite = frame[frame["horizon"] == math.inf].drop(columns="horizon")
    note = f"Quantile (Monte Carlo standard error); {study.paths:,} paths."
    if "flag" in frame:
        note += (
            "\n! A tabulated weight stops growing, so only its finite horizons in limits.csv hold."
        )
    tables = [_table(study, part) for part in table_parts(with_cells(infinite, study.cells))]
    tables = with_note(tables, note)
    files = {
        "limits.csv": as_csv(frame),
        "quantiles.csv": as_csv(infinite),
        **table_files(tables, "table", Labels(own_label(study, "limits"), "tab:limits")),
    }
    if len(tables) > 8:  # Too many for a terminal: of the etas, show the smallest.
        least = infinite["eta"].min()
        tables = [t for t in tables if ETA not in t.title or t.title.endswith(f"= {least:g}")]
    return Report(frame, tables, files)
