"""The files of a limits study."""

import math
from typing import Any

from openend.estimation.support import UNIDENTIFIED
from openend.execution.store.store import Store
from openend.render.tables import FLAG, Estimate, Table, as_csv, marks
from openend.render.typeset import ETA, joined, typeset
from openend.studies.limits.study import HORIZONS, LimitStudy
from openend.studies.limits.summary import UNBOUNDED, summarize
from openend.studies.results.reporting import (
    TOO_FEW_CAPTION,
    TOO_FEW_NOTE,
    Report,
    TablePart,
    limit_opening,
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


def _interpolation_sentence(study: LimitStudy) -> str:
    between = ", ".join(f"${t:.10g}$" for t in study.shown_horizons if t not in HORIZONS)
    return between and typeset(f"At $n / m =$ {between} they are interpolated between horizons.")


def _table(study: LimitStudy, part: TablePart) -> Table:
    title, opening = "Quantiles for an infinite horizon", limit_opening(part.subject)
    if has_finite := study.shown_horizons[0] < math.inf:
        title = "Quantiles for a horizon n / m"
        opening = limit_opening(part.subject, "up to the horizon $n$")
    sentences = [
        opening,
        typeset(f"They are from ${study.paths:,}$ simulated Brownian paths."),
        "Monte Carlo standard errors are in parentheses.",
        _interpolation_sentence(study),
        *(marks(FLAG, _FLAGS[flag][1]) for flag in part.frame["flag"].unique() if flag),
        origin(study.seed),
    ]
    return part.table(title, _entry, joined(" ", sentences), ["horizon"] if has_finite else [])


def report(study: LimitStudy, store: Store) -> Report:
    """Return the tables and files of a finished limits study."""
    frame = summarize(study, store)
    infinite = frame[frame["horizon"] == math.inf].drop(columns="horizon")
    shown = with_cells(frame[frame["horizon"].isin(study.shown_horizons)], study.cells)
    flags = [f"{FLAG} {_FLAGS[flag][0]}" for flag in shown["flag"].unique() if flag]
    facts = f"Quantile (Monte Carlo standard error); {study.paths:,} paths."
    note = "\n".join(filter(None, [facts, _interpolation_sentence(study), *flags]))
    tables = with_note([_table(study, part) for part in table_parts(shown)], note)
    files = {
        "limits.csv": as_csv(frame),
        "quantiles.csv": as_csv(infinite),
        **table_files(tables, "table", own_label(study, "limits")),
    }
    if len(tables) > 8:  # Too many for a terminal: of the etas, show the smallest.
        least = infinite["eta"].min()
        tables = [t for t in tables if ETA not in t.title or t.title.endswith(f"= {least:g}")]
    return Report(frame, tables, files)
