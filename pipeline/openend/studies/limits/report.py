"""The files of a limits study."""

import math
from typing import Any

from openend.estimation.support import UNIDENTIFIED
from openend.execution.store.store import Store
from openend.render.tables import FLAG, Estimate, Table, as_csv, marks
from openend.render.typeset import ALPHA, ETA, joined, typeset
from openend.studies.limits.study import LimitStudy
from openend.studies.limits.summary import UNBOUNDED, summarize
from openend.studies.results.reporting import (
    TOO_FEW_CAPTION,
    TOO_FEW_NOTE,
    Report,
    TablePart,
    origin,
    own_label,
    table_files,
    table_parts,
    with_cells,
    with_note,
)

# For each flag, what the terminal and what a caption say of it.
_FLAGS = {
    UNBOUNDED: (
        "A tabulated weight stops growing, so only its finite horizons in limits.csv hold.",
        "a value that is no bound, since the weight stops growing",
    ),
    UNIDENTIFIED: (TOO_FEW_NOTE, TOO_FEW_CAPTION),
}


def _entry(row: Any) -> Estimate:
    return Estimate(f"{row.quantile:.3f}", (f"{row.se_mc:.3f}",), FLAG if row.flag else "")


def _table(study: LimitStudy, part: TablePart) -> Table:
    sentences = [
        typeset(f"Quantiles of order $1 - {ALPHA}$ of the supremum over an infinite horizon of ")
        + part.subject
        + typeset(", in the limit of a large learning sample $m$."),
        typeset(f"They are from ${study.paths:,}$ simulated Brownian paths."),
        "Monte Carlo standard errors are in parentheses.",
        *(marks(FLAG, _FLAGS[flag][1]) for flag in part.frame["flag"].unique() if flag),
        origin(study.seed),
    ]
    return part.table("Quantiles for an infinite horizon", _entry, joined(" ", sentences))


def report(study: LimitStudy, store: Store) -> Report:
    """Return the tables and files of a finished limits study."""
    frame = summarize(study, store)
    infinite = frame[frame["horizon"] == math.inf].drop(columns="horizon")
    flags = [f"{FLAG} {_FLAGS[flag][0]}" for flag in infinite["flag"].unique() if flag]
    note = "\n".join([f"Quantile (Monte Carlo standard error); {study.paths:,} paths.", *flags])
    tables = [_table(study, part) for part in table_parts(with_cells(infinite, study.cells))]
    tables = with_note(tables, note)
    files = {
        "limits.csv": as_csv(frame),
        "quantiles.csv": as_csv(infinite),
        **table_files(tables, "table", own_label(study, "limits")),
    }
    if len(tables) > 8:  # Too many for a terminal: of the etas, show the smallest.
        least = infinite["eta"].min()
        tables = [t for t in tables if ETA not in t.title or t.title.endswith(f"= {least:g}")]
    return Report(frame, tables, files)
