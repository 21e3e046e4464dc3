"""The figures of an experiment: power, delay and the errors of dating, against what varies."""

import math
from typing import Any, NamedTuple

import pandas as pd

from openend.method.cells import Cell
from openend.render import figures
from openend.render.typeset import DELTA
from openend.studies.experiments.captions import headings
from openend.studies.experiments.design import NEUTRAL
from openend.studies.experiments.study import Experiment
from openend.text import printable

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


# What can be along a panel's axis. The key with the most values comes first. `offset` is k* - m.
_AXES = {
    "shift": f"shift {DELTA}",
    "scale": "scale",
    "slope": "slope",
    "duration": "duration",
    "offset": "values between m and the change",
    "m": "m",
}


class _Panel(NamedTuple):
    """The rows of scenarios that differ only in the key `axis`."""

    axis: str
    title: str
    rows: pd.DataFrame


def _title(row: pd.Series, axis: str) -> str:
    parts = [figures.literal(printable(row["model"])[:40])]
    if axis == "m":
        parts.append(f"k* = m + {row['offset']:.0f}")
    else:
        parts.append(f"m = {row['m']}")
        parts += [] if axis == "offset" else [f"k* = {row['change_position']:.0f}"]
    fixed = {key: row[key] for key in NEUTRAL if key != axis and key in row and pd.notna(row[key])}
    sizes = [f"{key} {x:g}" for key, x in fixed.items() if x != NEUTRAL[key]]
    return "\n".join(filter(None, [", ".join(parts), ", ".join(sizes)]))


def _panels(changes: pd.DataFrame) -> list[list[_Panel]]:
    """Arrange scenarios in panels, with a row of those for each model and m.

    A panel is drawn for a key if that varies in it, and it has a scenario that no earlier one has.
    """
    frame = changes.assign(offset=changes["change_position"] - changes["m"])
    keys = [key for key in _AXES if key in frame]
    grid: dict[tuple[Any, ...], list[_Panel]] = {}
    drawn = pd.Series(False, frame.index)
    counts = frame.groupby("model")[keys].nunique().max()
    for axis in sorted(keys, key=lambda key: -counts[key]):
        others = ["model", *(key for key in keys if key != axis)]
        for _, rows in frame.groupby(others, sort=False, dropna=False):
            if rows[axis].nunique() > 1 and not drawn[rows.index].all():
                first, drawn[rows.index] = rows.iloc[0], True
                line = grid.setdefault((first["model"], axis != "m" and first["m"]), [])
                line.append(_Panel(axis, _title(first, axis), rows.sort_values(axis)))
    return [line[: MOST_PANELS[1]] for line in grid.values()][: MOST_PANELS[0]]


def _rising(rows: pd.DataFrame) -> pd.DataFrame:
    """Leave out the shifts beyond the first at which all the procedures have reached 100%."""
    weakest = rows.groupby("shift")["rejection_percent"].min()
    full = weakest.index[(weakest >= 99.9) & (weakest.index > 0)]
    return rows[rows["shift"] <= full[0]] if len(full) else rows


def _draw(grid: list[list[_Panel]], names: dict[int, str], column: str, label: str) -> Any:
    """Draw a column, for the procedures whose places have these names."""
    across, is_percent = max(map(len, grid)), column == "rejection_percent"
    size = (3.2 if across > 1 else 6.5, 2.7)
    figure, axes = figures.panels(len(grid), across, size, sharey=True)
    for row, line in zip(axes, grid, strict=True):
        for panel in row[len(line) :]:
            panel.set_visible(False)
        for panel, (axis, title, rows) in zip(row, line, strict=False):
            rows = rows[rows["place"].isin(names)]
            # A median over a handful of alarms is noise.
            rows = _rising(rows) if is_percent else rows[rows["rejection_percent"] >= 10]
            for i, (place, name) in enumerate(names.items()):
                curve = rows[rows["place"] == place]
                style = {"color": figures.COLOURS[i % 7], "ls": ("-", "--", ":")[(i + i // 7) % 3]}
                panel.plot(curve[axis], curve[column], marker=".", ms=4, label=name, **style)
            panel.set_title(title, size=10)
            panel.set(xlabel=_AXES[axis], **({"ylim": (-2, 102)} if is_percent else {}))
            if not is_percent:
                panel.set_yscale("symlog", linthresh=10)
                panel.yaxis.get_major_locator().set_params(subs=[1, 2, 5])
                panel.yaxis.set_major_formatter("{x:,.0f}")
        row[0].set_ylabel(label)
    longest = max(map(len, names.values()))
    figures.shared_legend(figure, max(1, int(figure.get_figwidth() / (0.7 + 0.075 * longest))))
    return figure


def draw(study: Experiment, frame: pd.DataFrame) -> dict[str, bytes]:
    """Return the files of the figures, of which there are none unless the changes vary."""
    frame = frame.assign(place=frame.index % len(study.procedures))
    changes, cells = frame[frame["shift"].notna()], study.cells
    if not (grid := _panels(changes)):
        return {}
    every = {
        place: figures.literal(", ".join([cell.detector, *heading]))
        for place, (cell, heading) in enumerate(zip(cells, headings(study), strict=True))
    }
    groups = {"power": every}
    if all(cells.count(cell) == 1 for shown in PAPER_FIGURES.values() for cell in shown):
        groups = {
            name: {cells.index(cell): every[cells.index(cell)] for cell in shown}
            for name, shown in PAPER_FIGURES.items()
        }
    drawn = {
        name: _draw(grid, x, "rejection_percent", "rejections (%)") for name, x in groups.items()
    }
    names = groups.get("power-detectors", every)
    dating = {place: x for place, x in names.items() if cells[place].definition.estimates_change}
    for stem, shown, column, label in (
        ("delay", names, "median_delay", "median delay"),
        ("delay-90", names, "delay_90", "90% delay"),
        ("least-squares-error", names, "median_abs_least_squares_error", "median |error| of k*"),
        ("change-error", dating, "median_abs_change_error", "median |error| of k*"),
    ):
        if shown and (changes[column] < math.inf).any():
            drawn[stem] = _draw(grid, shown, column, label)
    files: dict[str, bytes] = {}
    for name, figure in drawn.items():
        files |= figures.as_files(figure, name)
    return files
