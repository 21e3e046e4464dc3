"""The files of a quantile study."""

import math
from typing import Any

import numpy as np
import pandas as pd

from openend.execution.store import Store
from openend.method.cells import Cell
from openend.render.tables import as_csv, table_files
from openend.studies.quantiles import published
from openend.studies.quantiles.figures import draw
from openend.studies.quantiles.study import QuantileStudy
from openend.studies.quantiles.summary import later_checkpoints, summarize
from openend.studies.reporting import Report, paper_layout, with_cells, with_note

_COMPARISON = "comparison.csv", "comparison.md", "comparison.tex", "comparison-input.tex"


def _entry(row: Any) -> str:
    se_fit = "-" if math.isnan(row.se_fit) else f"{row.se_fit:.3f}"
    return f"{row.quantile:.3f}{'!' if row.flag else ''} ({se_fit}, {row.se_mc:.3f})"


def _drift_line(study: QuantileStudy, frame: pd.DataFrame, drifting: np.ndarray) -> str:
    p = np.array(study.fitted or study.checkpoints)
    drifts = frame["drift"][drifting]
    return (
        f"From p >= {p[later_checkpoints(p)][0]} alone, {len(drifts)} of {len(frame)} asymptotes "
        f"drift beyond noise (median {drifts.median():+.3f}); for a stated length use --horizon."
    )


def _note(study: QuantileStudy, frame: pd.DataFrame, drifting: np.ndarray) -> str:
    facts = [f"{study.paths:,} paths", f"m = {study.m}"]
    facts += [f"model {study.model}"] if study.model else []
    facts += [f"fitted on p = {', '.join(map(str, study.fitted))}"] if study.fitted else []
    lines = [f"Asymptote (regression's and Monte Carlo standard errors); {', '.join(facts)}."]
    if frame["flag"].any():
        lines.append("! The curve does not identify its asymptote: do not rely on this value.")
    if any(isinstance(cell, Cell) and not cell.traits.weighted for cell in study.cells):
        lines.append("For E and Q, paths of a finite m understate the limit: use openend limits.")
    if drifting.any():
        lines.append(_drift_line(study, frame, drifting))
    return "\n".join(lines)


def _comparison(study: QuantileStudy, frame: pd.DataFrame) -> pd.DataFrame:
    """Return our rows for the paper's cells beside its values, if the design is the paper's."""
    design = study.m, study.fitted or study.checkpoints, study.model
    same_design = design == (published.M, published.CHECKPOINTS, None)
    theirs = [published.QUANTILES.get((row.cell, row.level)) for row in frame.itertuples()]
    columns = ["cell", "detector", "eta", "gamma", "level", "quantile", "se_fit", "se_mc", "flag"]
    ours = frame.loc[[same_design and bool(pair) for pair in theirs], columns].copy()
    if len(ours):
        ours[["paper", "paper_se"]] = list(filter(None, theirs))
        ours["difference"] = ours["quantile"] - ours["paper"]
    return ours


def report(study: QuantileStudy, store: Store) -> Report:
    tables = summarize(study, store)
    frame = with_cells(tables.quantiles, study.cells)
    shown = paper_layout(frame, "Estimated quantiles", _entry)
    shown = with_note(shown, _note(study, frame, tables.drifting))
    files: dict[str, str | bytes] = {
        "quantiles.csv": as_csv(tables.quantiles),
        "checkpoints.csv": as_csv(tables.checkpoints),
        **draw(study, tables),
        **table_files(shown, "table", "quantiles"),
    }
    if len(comparison := _comparison(study, frame)):
        compared = with_note(
            paper_layout(
                comparison, "The paper's values", lambda r: f"{r.paper:.3f} ({r.difference:+.3f})"
            ),
            "In brackets, ours minus the paper's. Correct results differ from it systematically "
            "by up to\nabout 0.04, with Monte Carlo error on top; docs/method.md says why.",
        )
        files["comparison.csv"] = as_csv(comparison.drop(columns="cell"))
        files |= table_files(compared, "comparison", "comparison")
        shown += compared
    return Report(tables.quantiles, shown, files, outdated=_COMPARISON)
