"""The files of an experiment."""

import functools
import math
from typing import NamedTuple

import pandas as pd

from openend.execution.store.store import Store
from openend.render.tables import MISSING, Column, Table, TableRow, as_csv
from openend.render.typeset import DELTA, GAMMA, joined, typeset
from openend.studies.experiments.captions import conditions, headings
from openend.studies.experiments.figures import draw
from openend.studies.experiments.study import Experiment
from openend.studies.experiments.summary import summarize
from openend.studies.results.reporting import (
    INFINITY,
    Report,
    detector_text,
    origin,
    own_label,
    table_files,
)

MOST_SHOWN_WHOLE = 24  # Scenarios.
# The columns that name a scenario, with their headings.
_SCENARIO = {
    "model": "model",
    "m": "$m$",
    "n": "$n$",
    "change_position": "$k*$",
    "shift": f"${DELTA}$",
    "scale": "scale",
    "slope": "slope",
    "duration": "duration",
}
_OF_A_CHANGE = {
    "shift": f"Their mean shifts by ${DELTA}$ after observation $k*$.",
    "scale": "Their deviations from the mean are then multiplied by the scale.",
    "slope": "The slope is added at each step after $k*$.",
    "duration": "A change with a duration ends after so many observations.",
}


class _Measure(NamedTuple):
    """What one table shows: a column of rejections.csv, and the column of its standard errors."""

    column: str
    title: str
    errors: str | None = None
    samples: str = "samples"
    is_shown: bool = True


_FALSE_ALARMS = _Measure("rejection_percent", "Percentage of false alarms", "se_mc")
_AFTER_A_CHANGE = (
    _Measure("rejection_percent", "Percentage of alarms, given none up to $k*$", "se_mc"),
    _Measure(
        "unconditional_percent",
        "Percentage of alarms at any time",
        "unconditional_se_mc",
        is_shown=False,
    ),
    _Measure("median_delay", "Median delay after $k*$, with misses counted as late"),
    _Measure("delay_90", "Delay that $90%$ of samples do not exceed, with misses counted as late"),
    _Measure(
        "median_abs_change_error",
        "Median absolute error of the change estimate at the alarms after $k*$",
        is_shown=False,
    ),
    _Measure(
        "median_abs_least_squares_error",
        "Median absolute error of the least-squares change estimate at the alarms after $k*$",
        samples="least_squares_samples",
        is_shown=False,
    ),
)


def _number(value: float, form: str) -> str:
    if value == math.inf:
        return INFINITY
    return MISSING if math.isnan(value) else typeset(f"${value:{form}}$")


def _refusals(frame: pd.DataFrame) -> str:
    most = f"{frame['refused'].max():,} of a row's {frame['paths'].iloc[0]:,}"
    return f"The monitor refused up to {most} samples, which are left out."


def _caption(frame: pd.DataFrame, measure: _Measure, title: str, setting: list[str]) -> str:
    samples = frame[measure.samples].max()
    basis = f", from ${samples:,.0f}$ samples for each row" if samples > 0 else ""
    sentences: list[str] = [
        title + typeset(f"{basis}."),
        typeset("A sample has $n$ observations, of which the first $m$ are for learning."),
    ]
    if frame["shift"].notna().any():
        sentences += [typeset(text) for key, text in _OF_A_CHANGE.items() if key in frame]
    sentences.append("Each further column is a detector with its threshold function.")
    sentences += setting
    if measure.errors and (largest := frame[measure.errors].max()) > 0:
        sentences.append(typeset(f"Monte Carlo standard errors are at most ${largest:.1f}$."))
    if frame[measure.column].isna().any():
        sentences.append("A dash stands for a value that is not defined.")
    if (frame[measure.column] == math.inf).any():
        share = "over a tenth" if measure.column == "delay_90" else "at least half"
        sentences.append(f"It is infinite if {share} of the samples have no alarm.")
    if frame["refused"].any():
        sentences.append(_refusals(frame))
    return joined(" ", [*sentences, origin(frame["seed"].iloc[0])])


def _table(study: Experiment, frame: pd.DataFrame, measure: _Measure, setting: list[str]) -> Table:
    """Return a table with a row for each scenario and a column for each procedure."""
    keys, cells = [key for key in _SCENARIO if key in frame], study.cells
    keys = keys if frame["shift"].notna().any() else ["model", "m", "n"]
    one_gamma = all(cell.gamma == cells[0].gamma and not cell.own for cell in cells)
    title = typeset(measure.title + (f", ${GAMMA} = {cells[0].gamma:g}$" if one_gamma else ""))
    rows: list[TableRow] = []
    for first in range(0, len(frame), len(cells)):
        part = frame.iloc[first : first + len(cells)]
        model, *numbers = part.iloc[0][keys]
        values = [_number(x, ".1f" if measure.errors else ".0f") for x in part[measure.column]]
        rows.append([model, *(_number(x, ".10g") for x in numbers), *values])
    columns = [Column("", (typeset(_SCENARIO[key]),)) for key in keys]
    columns += map(Column, map(detector_text, cells), headings(study, not one_gamma))
    note = ""
    if measure.column == "rejection_percent":
        note = (
            f"{study.paths:,} samples; Monte Carlo standard errors are at most "
            f"{frame['se_mc'].max():.1f}, and rejections.csv has each."
        )
        note += f" {_refusals(frame)}" if frame["refused"].any() else ""
    return Table(title, columns, rows, _caption(frame, measure, title, setting), note, len(keys))


def report(study: Experiment, store: Store) -> Report:
    """Return the tables and files of a finished experiment."""
    frame, setting = summarize(study, store), conditions(study)
    measures = _AFTER_A_CHANGE if frame["shift"].notna().any() else [_FALSE_ALARMS]
    tables = [_table(study, frame, measure, setting) for measure in measures]
    label = own_label(study, "rejections")
    files = {"rejections.csv": as_csv(frame), **table_files(tables, "table", label)}
    # A terminal gets the power and the delays, or for many scenarios the power alone.
    shown = [table for table, measure in zip(tables, measures, strict=True) if measure.is_shown]
    shown = shown if len(study.scenarios) <= MOST_SHOWN_WHOLE else shown[:1]
    return Report(frame, shown, files, functools.partial(draw, study, frame))
