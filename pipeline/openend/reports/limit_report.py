"""The files of a limits study."""

import math
from pathlib import Path

import pandas as pd

from openend.reports.quantile_report import paper_layout, with_note
from openend.reports.tables import Table, write_csv, write_tables


def write(frame: pd.DataFrame, paths: int, out: Path) -> list[Table]:
    """Write the study's files, and return the tables to show."""
    write_csv(frame, out / "limits.csv")
    infinite = frame[frame["horizon"] == math.inf].drop(columns="horizon")
    write_csv(infinite, out / "quantiles.csv")
    tables = paper_layout(
        infinite, "Quantiles for an infinite horizon", lambda r: f"{r.quantile:.3f} ({r.se_mc:.3f})"
    )
    tables = with_note(tables, f"Quantile (Monte Carlo standard error); {paths:,} paths.")
    write_tables(tables, out / "table")
    if len(tables) > 8:  # Too many for a terminal: show the smallest eta, and E and Q.
        least = infinite["eta"].min()
        return [t for t in tables if t.title.endswith((f"= {least:g}", "horizon"))]
    return tables
