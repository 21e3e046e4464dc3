"""The files of a quantile study."""

import functools
import math
from typing import Any

import pandas as pd

from openend.errors import warn
from openend.execution.store.store import Store
from openend.render.tables import FLAG, LOW, MISSING, Estimate, Table, as_csv
from openend.studies.quantiles import checkpoint_tables, notes, published
from openend.studies.quantiles.figures import draw
from openend.studies.quantiles.study import QuantileStudy
from openend.studies.quantiles.summary import summarize
from openend.studies.results.reporting import (
    Files,
    Report,
    own_label,
    table_files,
    table_parts,
    with_cells,
    with_note,
)


def _number(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.3f}"


def _asymptotes(study: QuantileStudy, frame: pd.DataFrame, errors: list[str]) -> list[Table]:
    """Return the tables of asymptotes, with these columns and any spread in brackets."""
    columns = [*errors, "spread"] if frame["spread"].notna().any() else errors

    def entry(row: Any) -> Estimate:
        mark = FLAG if row.flag else LOW if row.too_low else ""
        brackets = tuple(_number(getattr(row, name)) for name in columns)
        return Estimate(_number(row.quantile), brackets, mark)

    tables = [
        part.table("Estimated quantiles", entry, notes.caption(study, part))
        for part in table_parts(frame)
    ]
    return with_note(tables, notes.study_note(study, frame), notes.advice(study, frame))


def _limits(study: QuantileStudy, frame: pd.DataFrame) -> list[Table]:
    """Return the tables of the shipped limits, for the cells that have any."""

    def entry(row: Any) -> Estimate | str:
        if math.isnan(row.limit):
            return MISSING
        return Estimate(_number(row.limit), (f"{row.limit_se:.4f}",))

    covered = frame["cell"].isin(frame["cell"][frame["limit"].notna()])
    tables = [
        part.table("Limits at infinity (standard error)", entry, notes.limits_caption(study, part))
        for part in table_parts(frame[covered])
    ]
    return with_note(tables, "", notes.which_table(frame)) if tables else []


def _beside_published(study: QuantileStudy, frame: pd.DataFrame) -> pd.DataFrame:
    """Return our rows for the paper's cells beside its values."""
    values = published.values_for(study)
    theirs = [values.get((row.cell, row.level)) for row in frame.itertuples()]
    keys = [key for key in ("cell", "detector", "eta", "gamma", "dimension") if key in frame]
    columns = [*keys, "level", "quantile", "se_fit", "se_mc", "flag"]
    ours = frame.loc[list(map(bool, theirs)), columns].copy()
    ours[["paper", "paper_se"]] = list(filter(None, theirs))
    ours["difference"] = ours["quantile"] - ours["paper"]
    return ours.assign(m=study.m, paths=study.paths, seed=study.seed)


def _published_entry(row: Any) -> Estimate:
    return Estimate(f"{row.paper:.3f}", (f"{row.difference:+.3f}",), FLAG if row.flag else "")


def _comparison_files(study: QuantileStudy, frame: pd.DataFrame, label: str) -> Files:
    comparison, tables = _beside_published(study, frame), []
    for source in published.SOURCES:
        rows = [(row.cell, row.level) in source.quantiles for row in comparison.itertuples()]
        for part in table_parts(comparison[rows]):
            caption = notes.comparison_caption(study, part, source)
            tables.append(part.table("The paper's values", _published_entry, caption))
    csv = as_csv(comparison.drop(columns="cell"))
    return {"comparison.csv": csv, **table_files(tables, "comparison", label)}


def report(study: QuantileStudy, store: Store) -> Report:
    """Return the tables and files of a finished quantile study."""
    summary, label = summarize(study, store), own_label(study, "quantiles")
    at_checkpoints = checkpoint_tables.tables(study, with_cells(summary.checkpoints, study.cells))
    files = {
        "checkpoints.csv": as_csv(summary.checkpoints),
        **table_files(at_checkpoints, "checkpoints", f"{label}-checkpoints"),
    }
    if not study.has_fit:
        files |= table_files(at_checkpoints, "table", label)
        return Report(summary.checkpoints, at_checkpoints, files)
    frame = with_cells(summary.quantiles, study.cells).assign(drifting=summary.drifting)
    if caution := notes.crossing_caution(frame):
        warn(caution)
    limits = _limits(study, frame)
    tables = _asymptotes(study, frame, ["se_fit", "se_mc"]) + limits
    files |= {"quantiles.csv": as_csv(summary.quantiles), **table_files(tables, "table", label)}
    if published.values_for(study):
        files |= _comparison_files(study, frame, f"{label}-paper")
    # A terminal has no room for the regression's error, which is no measure of precision.
    shown = _asymptotes(study, frame, ["se_mc"]) + limits
    return Report(summary.quantiles, shown, files, functools.partial(draw, study, summary))
