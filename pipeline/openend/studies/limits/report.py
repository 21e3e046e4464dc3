"""The files of a limits study."""

import math

from openend.execution.store import Store
from openend.render.tables import as_csv, table_files
from openend.studies.limits.study import LimitStudy
from openend.studies.limits.summary import summarize
from openend.studies.reporting import Report, paper_layout, with_note


def report(study: LimitStudy, store: Store) -> Report:
    frame = summarize(study, store)
    infinite = frame[frame["horizon"] == math.inf].drop(columns="horizon")
    tables = paper_layout(
        infinite, "Quantiles for an infinite horizon", lambda r: f"{r.quantile:.3f} ({r.se_mc:.3f})"
    )
    tables = with_note(tables, f"Quantile (Monte Carlo standard error); {study.paths:,} paths.")
    files = {
        "limits.csv": as_csv(frame),
        "quantiles.csv": as_csv(infinite),
        **table_files(tables, "table"),
    }
    if len(tables) > 8:  # Too many for a terminal: show the smallest eta, and E and Q.
        least = infinite["eta"].min()
        tables = [t for t in tables if t.title.endswith((f"= {least:g}", "horizon"))]
    return Report(frame, tables, {**files})
