"""The files of a limits study."""

import math
from typing import Any

from openend.execution.store import Store
from openend.render.tables import ETA, as_csv, table_files
from openend.studies.limits.study import LimitStudy
from openend.studies.limits.summary import summarize
from openend.studies.reporting import Report, paper_layout, with_cells, with_note


def _entry(row: Any) -> str:
    return f"{row.quantile:.3f}{'!' if getattr(row, 'flag', '') else ''} ({row.se_mc:.3f})"


def report(study: LimitStudy, store: Store) -> Report:
    frame = summarize(study, store)
    infinite = frame[frame["horizon"] == math.inf].drop(columns="horizon")
    tables = paper_layout(
        with_cells(infinite, study.cells), "Quantiles for an infinite horizon", _entry
    )
    note = f"Quantile (Monte Carlo standard error); {study.paths:,} paths."
    if "flag" in frame:
        note += (
            "\n! A tabulated weight stops growing, so only its finite horizons in limits.csv hold."
        )
    tables = with_note(tables, note)
    files = {
        "limits.csv": as_csv(frame),
        "quantiles.csv": as_csv(infinite),
        **table_files(tables, "table", "limits"),
    }
    if len(tables) > 8:  # Too many for a terminal: of the etas, show the smallest.
        least = infinite["eta"].min()
        tables = [t for t in tables if ETA not in t.title or t.title.endswith(f"= {least:g}")]
    return Report(frame, tables, {**files})
