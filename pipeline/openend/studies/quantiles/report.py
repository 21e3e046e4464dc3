"""The files of a quantile study."""

import functools
import math
from typing import Any

import pandas as pd

from openend.errors import warn
from openend.execution.store import Store
from openend.render.latex import Labels
from openend.render.tables import Estimate, Table, as_csv
from openend.studies.quantiles import notes, published
from openend.studies.quantiles.figures import draw
from openend.studies.quantiles.study import QuantileStudy
from openend.studies.quantiles.summary import summarize
from openend.studies.reporting import (
    Report,
    own_label,
    table_files,
    table_parts,
    with_cells,
    with_note,
)

_COMPARISON = "comparison.csv", "comparison.md", "comparison.tex", "comparison-input.tex"


def _entry(row: Any) -> Estimate:
    se_fit = "" if math.isnan(row.se_fit) else f"{row.se_fit:.3f}"
    return Estimate(f"{row.quantile:.3f}", (se_fit, f"{row.se_mc:.3f}"), bool(row.flag))


def _tables(study: QuantileStudy, frame: pd.DataFrame) -> list[Table]:
    tables = [
        part.table(
            "Estimated quantiles", _entry, notes.caption(study, part), notes.infinity_note(part)
        )
        for part in table_parts(frame)
    ]
    return with_note(tables, notes.study_note(study, frame))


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


def _published_entry(row: Any) -> Estimate:
    return Estimate(f"{row.paper:.3f}", (f"{row.difference:+.3f}",))


def _comparison_tables(study: QuantileStudy, comparison: pd.DataFrame) -> list[Table]:
    note = (
        "In brackets, ours minus the paper's. Correct results differ from it systematically by up "
        "to about 0.04, with Monte Carlo error on top; docs/method.md says why."
    )
    return [
        part.table(
            "The paper's values", _published_entry, notes.comparison_caption(study, part), note
        )
        for part in table_parts(comparison)
    ]


def report(study: QuantileStudy, store: Store) -> Report:
    """Return the tables and files of a finished quantile study."""
    summary = summarize(study, store)
    frame = with_cells(summary.quantiles, study.cells).assign(drifting=summary.drifting)
    if caution := notes.crossing_caution(frame):
        warn(caution)
    shown, label = _tables(study, frame), own_label(study, "quantiles")
    files = {
        "quantiles.csv": as_csv(summary.quantiles),
        "checkpoints.csv": as_csv(summary.checkpoints),
        **table_files(shown, "table", Labels(label, "tab:quantiles")),
    }
    if len(comparison := _comparison(study, frame)):
        compared = _comparison_tables(study, comparison)
        files["comparison.csv"] = as_csv(comparison.drop(columns="cell"))
        files |= table_files(compared, "comparison", Labels(f"{label}-paper", "tab:comparison"))
        shown += compared
    figures = functools.partial(draw, study, summary)
    return Report(summary.quantiles, shown, files, figures, outdated=_COMPARISON)
