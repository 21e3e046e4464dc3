"""The files of a quantile study."""

import functools
import math
from typing import Any

import pandas as pd

from openend.errors import warn
from openend.execution.store import Store
from openend.render.latex import Labels
from openend.render.tables import Estimate, Table, as_csv
from openend.studies.quantiles import checkpoint_tables, notes, published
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


def _beside_published(study: QuantileStudy, frame: pd.DataFrame) -> pd.DataFrame:
    """Return our rows for the paper's cells beside its values, if the design is the paper's."""
    design = study.m, study.reported_checkpoints, study.model
    same_design = design == (published.M, published.CHECKPOINTS, None)
    theirs = [published.QUANTILES.get((row.cell, row.level)) for row in frame.itertuples()]
    keys = [key for key in ("cell", "detector", "eta", "gamma", "dimension") if key in frame]
    columns = [*keys, "level", "quantile", "se_fit", "se_mc", "flag"]
    ours = frame.loc[[same_design and bool(pair) for pair in theirs], columns].copy()
    if len(ours):
        ours[["paper", "paper_se"]] = list(filter(None, theirs))
        ours["difference"] = ours["quantile"] - ours["paper"]
    return ours.assign(m=study.m, paths=study.paths, seed=study.seed)


def _published_entry(row: Any) -> Estimate:
    return Estimate(f"{row.paper:.3f}", (f"{row.difference:+.3f}",))


def _published_tables(study: QuantileStudy, comparison: pd.DataFrame) -> list[Table]:
    tables = []
    for source in published.SOURCES:
        rows = [(row.cell, row.level) in source.quantiles for row in comparison.itertuples()]
        note = f"In brackets, ours minus the paper's. {source.note}"
        for part in table_parts(comparison[rows]):
            caption = notes.comparison_caption(study, part, source.authors)
            tables.append(part.table("The paper's values", _published_entry, caption, note))
    return tables


def report(study: QuantileStudy, store: Store) -> Report:
    """Return the tables and files of a finished quantile study."""
    summary, label = summarize(study, store), own_label(study, "quantiles")
    labels = Labels(label, "tab:quantiles")
    at_checkpoints = checkpoint_tables.tables(study, with_cells(summary.checkpoints, study.cells))
    files = {
        "checkpoints.csv": as_csv(summary.checkpoints),
        **table_files(
            at_checkpoints, "checkpoints", Labels(f"{label}-checkpoints", "tab:checkpoints")
        ),
    }
    if not study.has_fit:
        files |= table_files(at_checkpoints, "table", labels)
        return Report(summary.checkpoints, at_checkpoints, files)
    frame = with_cells(summary.quantiles, study.cells).assign(drifting=summary.drifting)
    if caution := notes.crossing_caution(frame):
        warn(caution)
    shown = _tables(study, frame)
    files |= {"quantiles.csv": as_csv(summary.quantiles), **table_files(shown, "table", labels)}
    if len(comparison := _beside_published(study, frame)):
        compared = _published_tables(study, comparison)
        files["comparison.csv"] = as_csv(comparison.drop(columns="cell"))
        files |= table_files(compared, "comparison", Labels(f"{label}-paper", "tab:comparison"))
        shown += compared
    figures = functools.partial(draw, study, summary)
    return Report(summary.quantiles, shown, files, figures, outdated=_COMPARISON)
