"""The figures of a quantile study: its fitted curves, and what they leave unexplained."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from openend.method.cells import Cell
from openend.method.detectors import DETECTORS
from openend.render import figures
from openend.render.tables import ETA, GAMMA
from openend.studies.quantiles.study import QuantileStudy
from openend.studies.quantiles.summary import QuantileTables
from openend.studies.reporting import with_cells

MOST_PANELS, MOST_IN_A_ROW = 24, 6
_AXIS = "p, for a maximum up to $m + 2^p$"
# A row of quantiles.csv and its rows of checkpoints.csv, by cell and level.
Curves = dict[tuple[Any, float], tuple[Any, pd.DataFrame]]


def _title(cell: Any) -> str:
    text = str(cell)
    if isinstance(cell, Cell):
        text = text.replace(", eta =", f", {ETA} =").replace(", gamma =", f", {GAMMA} =")
    return figures.literal(text)


def _fitted(fit: Any, p: Any) -> Any:
    return fit.quantile - (fit.quantile - fit.c) * np.exp(-p / fit.e)


def _draw_curve(panel: Any, fit: Any, points: pd.DataFrame, colour: str) -> None:
    panel.errorbar(
        points["p"], points["quantile"], points["se_mc"], fmt="o", ms=3, lw=0.8, color=colour,
        label=f"level {fit.level:.15g}",
    )  # fmt: skip
    p = np.linspace(points["p"].min(), points["p"].max() + 3)
    if math.isfinite(fit.c):
        panel.plot(p, _fitted(fit, p), "--", lw=1, color=colour)
    rise = np.ptp(points["quantile"])
    # An asymptote far out of reach would squash the points; its value is still printed.
    height = min(fit.quantile, points["quantile"].max() + 2 * rise)
    if height == fit.quantile:
        panel.axhline(height, ls=":", lw=1, color=colour)
    label = f"{fit.quantile:.3f}{' (flagged)' if fit.flag else ''}"
    panel.annotate(
        label, (p[-1], height), (0, 2), textcoords="offset points", ha="right", color=colour, size=8
    )


def _grid(cells: list[Any]) -> list[list[Any]]:
    """Arrange the cells by detector, in rows or in columns, with None for an empty place."""
    cells = sorted(cells, key=lambda c: (-(c.eta or 0), c.gamma) if isinstance(c, Cell) else (0, 0))
    names = dict.fromkeys([*DETECTORS, *(cell.detector for cell in cells)])
    groups = [same for name in names if (same := [c for c in cells if c.detector == name])]
    longest = max(map(len, groups))
    grid = [[*group, *[None] * (longest - len(group))] for group in groups]
    return [list(column) for column in zip(*grid, strict=True)] if longest < len(groups) else grid


def _fits(curves: Curves, cells: list[Any], levels: list[float]) -> Figure:
    grid = _grid(cells)
    figure, axes = figures.panels(len(grid), len(grid[0]), (3.1, 2.6))
    for panel, cell in zip(axes.flat, (cell for row in grid for cell in row), strict=True):
        if cell is None:
            panel.set_visible(False)
            continue
        for level, colour in zip(levels, figures.COLOURS, strict=False):
            _draw_curve(panel, *curves[cell, level], colour)
        panel.set_title(_title(cell), size=10)
        panel.margins(y=0.12)
        panel.xaxis.get_major_locator().set_params(integer=True)
    for panel in axes[-1]:
        panel.set_xlabel(_AXIS)
    figure.supylabel("quantile, fit (dashed) and asymptote (dotted)", size=10)
    figures.shared_legend(figure)
    return figure


def _residuals(curves: Curves, cells: list[Any], levels: list[float]) -> Figure:
    """Draw a panel for each level. A shape that the cells share is misfit, and not noise."""
    figure, (axes,) = figures.panels(
        1, len(levels), (max(3.1, 9 / len(levels)), 3 + len(cells) / 14), sharey=True
    )
    for panel, level in zip(axes, levels, strict=True):
        panel.axhline(0, color="0.6", lw=0.8)
        for i, cell in enumerate(cells):
            fit, points = curves[cell, level]
            style = {"color": figures.COLOURS[i % 7], "ls": ("-", "--", ":", "-.")[i // 7]}
            gaps = points["quantile"] - _fitted(fit, points["p"])
            panel.plot(points["p"], gaps, marker=".", lw=1, label=_title(cell), **style)
        panel.set_title(f"level {level:.15g}", size=10)
        panel.set_xlabel(_AXIS)
        panel.xaxis.get_major_locator().set_params(integer=True)
    axes[0].set_ylabel("quantile less the fitted curve")
    figures.shared_legend(figure, 3)
    return figure


def draw(study: QuantileStudy, tables: QuantileTables) -> dict[str, bytes]:
    """Draw every cell if they are few; of a large grid, the least gamma at 95%, like the paper."""
    cells: list[Any] = list(study.cells)
    levels, steps = list(study.levels), len(tables.checkpoints) // len(tables.quantiles)
    curves: Curves = {
        (row.cell, row.level): (row, tables.checkpoints.iloc[i * steps : (i + 1) * steps])
        for i, row in enumerate(with_cells(tables.quantiles, cells).itertuples())
    }
    if len(cells) > 12:
        least = min((cell.gamma for cell in cells if isinstance(cell, Cell)), default=0)
        cells = [cell for cell in cells if cell.gamma == least and cell.weight_name] or cells
        levels = [0.95] if 0.95 in levels else levels[:1]
    cells = cells[:MOST_PANELS]
    return {
        **figures.as_files(_fits(curves, cells, levels), "fits"),
        **figures.as_files(_residuals(curves, cells, levels[:MOST_IN_A_ROW]), "residuals"),
    }
