"""The figures of an experiment: power, delay and the errors of dating, against the shift."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from openend.method.cells import Cell
from openend.render import figures
from openend.render.typeset import DELTA
from openend.studies.experiments.procedures import parameters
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


def _rising(part: pd.DataFrame, cells: Sequence[Cell]) -> pd.DataFrame:
    """Leave out the shifts beyond the first at which all these cells have reached 100%."""
    weakest = part[part["cell"].isin(cells)].groupby("shift")["rejection_percent"].min()
    full = weakest.index[(weakest >= 99.9) & (weakest.index > 0)]
    return part[part["shift"] <= full[0]] if len(full) else part


def _draw(frame: pd.DataFrame, cells: Sequence[Cell], column: str, label: str) -> Any:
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
                name = figures.literal(", ".join([cell.detector, *parameters(cell)]))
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


def draw(frame: pd.DataFrame, cells: Sequence[Cell]) -> dict[str, bytes]:
    """Return the files of the figures, of which there are none without several shifts."""
    changes = frame[frame["shift"].notna()]
    if changes["shift"].nunique() < 2:
        return {}
    as_in_paper = all(set(shown) <= set(cells) for shown in PAPER_FIGURES.values())
    drawn = {
        name: _draw(changes, shown, "rejection_percent", "rejections (%)")
        for name, shown in (PAPER_FIGURES if as_in_paper else {"power": cells}).items()
    }
    shown = PAPER_FIGURES["power-detectors"] if as_in_paper else cells
    drawn["delay"] = _draw(changes, shown, "median_delay", "median delay")
    error, label = "median_abs_least_squares_error", "median |error| of k*"
    if changes[error].notna().any():
        drawn["least-squares-error"] = _draw(changes, shown, error, label)
    if dating := [cell for cell in shown if cell.definition.estimates_change]:
        drawn["change-error"] = _draw(changes, dating, "median_abs_change_error", label)
    files: dict[str, bytes] = {}
    for name, figure in drawn.items():
        files |= figures.as_files(figure, name)
    return files
