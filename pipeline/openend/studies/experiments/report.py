"""The files of an experiment."""

import functools
import math
from typing import NamedTuple

import pandas as pd

from openend.execution.store.store import Store
from openend.method.cells import Cell
from openend.render.tables import MISSING, Column, Table, TableRow, as_csv
from openend.render.typeset import DELTA, GAMMA, Text, joined, typeset
from openend.studies.experiments.figures import draw
from openend.studies.experiments.procedures import conditions, parameters, procedures
from openend.studies.experiments.study import Experiment
from openend.studies.experiments.summary import summarize
from openend.studies.results.reporting import Report, detector_text, origin, own_label, table_files

# The columns that name a scenario, with their headings.
_SCENARIO = {
    "model": "model",
    "m": "$m$",
    "n": "$n$",
    "change_position": "$k*$",
    "shift": f"${DELTA}$",
}


_NEVER = Text("inf", r"$\infty$")


class _Measure(NamedTuple):
    """What one table shows: a column of rejections.csv, and the column of its standard errors."""

    column: str
    title: str
    errors: str | None = None
    samples: str = "samples"


_FALSE_ALARMS = _Measure("rejection_percent", "Percentage of false alarms", "se_mc")
_AFTER_A_CHANGE = (
    _Measure("rejection_percent", "Percentage of alarms, given none up to $k*$", "se_mc"),
    _Measure("unconditional_percent", "Percentage of alarms at any time", "unconditional_se_mc"),
    _Measure("median_delay", "Median delay after $k*$, with misses counted as late"),
    _Measure(
        "median_abs_change_error",
        "Median absolute error of the change estimate at the alarms after $k*$",
    ),
    _Measure(
        "median_abs_least_squares_error",
        "Median absolute error of the least-squares change estimate at the alarms after $k*$",
        samples="least_squares_samples",
    ),
)


def _number(value: float, form: str) -> str:
    if value == math.inf:
        return _NEVER
    return MISSING if math.isnan(value) else typeset(f"${value:{form}}$")


def _caption(frame: pd.DataFrame, measure: _Measure, title: str, setting: list[str]) -> str:
    samples = frame[measure.samples].max()
    basis = f", from ${samples:,.0f}$ samples for each row" if samples > 0 else ""
    sentences: list[str] = [
        title + typeset(f"{basis}."),
        typeset("A sample has $n$ observations, of which the first $m$ are for learning."),
    ]
    if frame["shift"].notna().any():
        sentences.append(typeset(f"Their mean shifts by ${DELTA}$ after observation $k*$."))
    sentences.append("Each further column is a detector with its threshold function.")
    sentences += setting
    if measure.errors and (largest := frame[measure.errors].max()) > 0:
        sentences.append(typeset(f"Monte Carlo standard errors are at most ${largest:.1f}$."))
    if frame[measure.column].isna().any():
        sentences.append("A dash stands for a value that is not defined.")
    if (frame[measure.column] == math.inf).any():
        sentences.append("It is infinite if at least half of the samples have no alarm.")
    return joined(" ", [*sentences, origin(frame["seed"].iloc[0])])


def _table(frame: pd.DataFrame, cells: list[Cell], measure: _Measure, setting: list[str]) -> Table:
    """Return a table with a row for each scenario and a column for each procedure."""
    keys = list(_SCENARIO) if frame["shift"].notna().any() else ["model", "m", "n"]
    one_gamma = all(cell.gamma == cells[0].gamma and not cell.own for cell in cells)
    title = typeset(measure.title + (f", ${GAMMA} = {cells[0].gamma:g}$" if one_gamma else ""))
    rows: list[TableRow] = []
    for first in range(0, len(frame), len(cells)):
        part = frame.iloc[first : first + len(cells)]
        model, *numbers = part.iloc[0][keys]
        values = [_number(x, ".1f" if measure.errors else ".0f") for x in part[measure.column]]
        rows.append([model, *(_number(x, ".10g") for x in numbers), *values])
    columns = [Column("", (typeset(_SCENARIO[key]),)) for key in keys]
    columns += [Column(detector_text(cell), parameters(cell, not one_gamma)) for cell in cells]
    note = ""
    if measure.column == "rejection_percent":
        note = (
            f"{frame['samples'].iloc[0]:,} samples; Monte Carlo standard errors are at most "
            f"{frame['se_mc'].max():.1f}, and rejections.csv has each."
        )
    return Table(title, columns, rows, _caption(frame, measure, title, setting), note, len(keys))


def report(study: Experiment, store: Store) -> Report:
    """Return the tables and files of a finished experiment."""
    rejections, cells = summarize(study, store), procedures(study)
    frame = rejections.assign(cell=cells * len(study.scenarios))
    measures = _AFTER_A_CHANGE if frame["shift"].notna().any() else [_FALSE_ALARMS]
    setting = conditions(study)
    tables = [_table(frame, cells, measure, setting) for measure in measures]
    label = own_label(study, "rejections")
    files = {"rejections.csv": as_csv(rejections), **table_files(tables, "table", label)}
    shown = tables if len(study.scenarios) <= 10 else tables[:1]
    return Report(rejections, shown, files, functools.partial(draw, frame, cells))
