"""The files of an experiment."""

import dataclasses
import math
from typing import Any

import pandas as pd

from openend.execution.store import Store
from openend.method.cells import Cell
from openend.render import figures
from openend.render.tables import DELTA, ETA, GAMMA, Table, as_csv, table_files
from openend.studies.experiments.study import Experiment
from openend.studies.experiments.summary import summarize
from openend.studies.reporting import Report
from openend.text import printable

SCENARIO = ["model", "m", "n", "change_position", "shift"]
MOST_PANELS = (8, 6)
_E_AND_Q = [Cell("E", None, 0), Cell("Q", None, 0)]
# The procedures in each of the paper's three power figures.
PAPER_FIGURES = {
    "power-eta": [*(Cell("S", eta, 0) for eta in (0.1, 0.05, 0.01, 0.001)), *_E_AND_Q],
    "power-detectors": [*(Cell(name, 0.005, 0) for name in "RST"), *_E_AND_Q],
    "power-gamma": [
        Cell(name, 0.001, gamma)
        for name, gamma in (("R", 0), ("R", 0.25), ("S", 0.85), ("T", 0.45))
    ],
}


@dataclasses.dataclass(frozen=True)
class _Calibrated(Cell):
    """A calibrated procedure, which tables and figures keep apart from the plain one."""


def _parameters(cell: Cell, with_gamma: bool = True) -> str:
    parts = [f"{ETA}={cell.eta:g}"] if cell.eta else [cell.weight.label] if cell.weight else []
    return ", ".join(
        parts
        + [f"{GAMMA}={cell.gamma:g}"] * with_gamma
        + ["calibrated"] * isinstance(cell, _Calibrated)
    )


def _table(frame: pd.DataFrame, cells: list[Cell], title: str, column: str, note: str) -> Table:
    """Return a table with a row for each scenario and a column for each procedure."""
    keys = SCENARIO if frame["shift"].notna().any() else SCENARIO[:3]
    gammas = {cell.gamma for cell in cells}
    title += f", {GAMMA} = {cells[0].gamma:g}" if len(gammas) == 1 else ""
    digits = 1 if column.endswith("percent") else 0
    rows = []
    for first in range(0, len(frame), len(cells)):
        part = frame.iloc[first : first + len(cells)]
        model, *numbers = part.iloc[0][keys]
        values = ["-" if math.isnan(value) else f"{value:.{digits}f}" for value in part[column]]
        rows.append([model, *("-" if math.isnan(x) else f"{x:.10g}" for x in numbers), *values])
    names = [("", name) for name in ("model", "m", "n", "k*", DELTA)[: len(keys)]]
    names += [(cell.detector, _parameters(cell, len(gammas) > 1)) for cell in cells]
    return Table(title, names, rows, note)


def _tables(frame: pd.DataFrame, cells: list[Cell]) -> list[Table]:
    note = f"{frame['samples'].iloc[0]:,} samples; Monte Carlo standard errors are at most "
    note += f"{frame['se_mc'].max():.1f}, and rejections.csv has each."
    if frame["shift"].isna().all():
        return [_table(frame, cells, "Percentage of false alarms", "rejection_percent", note)]
    contents = {
        "rejection_percent": "Percentage of alarms, given none up to k*",
        "unconditional_percent": "Percentage of alarms at any time",
        "median_delay": "Median delay of the alarms after k*",
        "median_abs_change_error": "Median absolute error of their change estimates",
        "median_abs_least_squares_error": "The same for the least-squares estimates",
    }
    return [
        _table(frame, cells, title, column, note if column == "rejection_percent" else "")
        for column, title in contents.items()
    ]


def _rising(part: pd.DataFrame, cells: list[Cell]) -> pd.DataFrame:
    """Leave out the shifts beyond the first at which all these cells have reached 100%."""
    weakest = part[part["cell"].isin(cells)].groupby("shift")["rejection_percent"].min()
    full = weakest.index[(weakest >= 99.9) & (weakest.index > 0)]
    return part[part["shift"] <= full[0]] if len(full) else part


def _draw(frame: pd.DataFrame, cells: list[Cell], column: str, label: str) -> Any:
    """Draw a column against the shift, with designs down and change positions across."""
    designs = [group for _, group in frame.groupby(["model", "m"], sort=False)][: MOST_PANELS[0]]
    across = min(max(design["change_position"].nunique() for design in designs), MOST_PANELS[1])
    percent = column == "rejection_percent"
    figure, axes = figures.panels(
        len(designs), across, (3.2 if across > 1 else 6.5, 2.7), sharey=True
    )
    for row, design in zip(axes, designs, strict=True):
        positions: list[Any] = list(design.groupby("change_position"))
        for panel in row[len(positions) :]:
            panel.set_visible(False)
        for panel, (position, part) in zip(row, positions, strict=False):
            # A median over a handful of alarms is noise.
            part = _rising(part, cells) if percent else part[part["rejection_percent"] >= 10]
            for i, cell in enumerate(cells):
                curve = part[part["cell"] == cell].sort_values("shift")
                style = {"color": figures.COLOURS[i % 7], "ls": ("-", "--", ":")[(i + i // 7) % 3]}
                name = figures.literal(f"{cell.detector}, {_parameters(cell)}")
                panel.plot(curve["shift"], curve[column], marker=".", ms=4, label=name, **style)
            model, m = design.iloc[0][["model", "m"]]
            title = f"{figures.literal(printable(model)[:40])}, m = {m}, k* = {position:.0f}"
            panel.set_title(title, size=10)
            panel.set(xlabel=f"shift {DELTA}", **({"ylim": (-2, 102)} if percent else {}))
            if not percent:
                panel.set_yscale("symlog", linthresh=10)
        row[0].set_ylabel(label)
    figures.shared_legend(figure, 6 if across > 2 else 3)
    return figure


def report(study: Experiment, store: Store) -> Report:
    rejections, cells = summarize(study, store), list(study.procedures)
    for column in (column for column, steep in enumerate(study.steepness) if steep):
        cells[column] = _Calibrated(**vars(cells[column]))
    frame = rejections.assign(cell=cells * len(study.scenarios))
    tables = _tables(frame, cells)
    files: dict[str, str | bytes] = {
        "rejections.csv": as_csv(rejections),
        **table_files(tables, "table", "rejections"),
    }
    changes = frame[frame["shift"].notna()]
    if changes["shift"].nunique() > 1:
        as_in_paper = all(set(shown) <= set(cells) for shown in PAPER_FIGURES.values())
        for name, shown in (PAPER_FIGURES if as_in_paper else {"power": cells}).items():
            files |= figures.as_files(
                _draw(changes, shown, "rejection_percent", "rejections (%)"), name
            )
        shown = PAPER_FIGURES["power-detectors"] if as_in_paper else cells
        files |= figures.as_files(_draw(changes, shown, "median_delay", "median delay"), "delay")
        error = "median_abs_least_squares_error"
        if changes[error].notna().any():
            drawn = _draw(changes, shown, error, "median |error| of k*")
            files |= figures.as_files(drawn, "least-squares-error")
        shown = [cell for cell in shown if cell.traits.dated_by is not None]
        if shown:
            label = "median |error| of k*"
            files |= figures.as_files(
                _draw(changes, shown, "median_abs_change_error", label), "change-error"
            )
    return Report(rejections, tables if len(tables[0].rows) <= 10 else tables[:1], files)
