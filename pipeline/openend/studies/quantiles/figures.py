"""The figures of a quantile study: its fitted curves, and what they leave unexplained."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from openend.method.detectors import DETECTORS
from openend.render import figures
from openend.render.typeset import ETA, GAMMA
from openend.studies.quantiles.study import QuantileStudy
from openend.studies.quantiles.summary import QuantileTables
from openend.studies.results.reporting import with_cells

MOST_PANELS, MOST_ACROSS, MOST_LEVELS = 24, 6, 6
MOST_WRITTEN = 3  # With more levels their numbers would overlap, so only flagged ones are written.
# Mathematics here would add two fonts to each PDF, and a third to the time of drawing.
_AXIS = "p, for a maximum up to m + 2\N{MODIFIER LETTER SMALL P}"
_LIMIT_STYLE: dict[str, Any] = {"marker": "D", "ms": 5, "ls": ""}
# A row of quantiles.csv and its rows of checkpoints.csv, by cell and level.
Curves = dict[tuple[Any, float], tuple[Any, pd.DataFrame]]


def cell_title(cell: Any) -> str:
    """Return a cell as a figure names it."""
    text = str(cell)
    if not cell.own:
        text = text.replace(", eta =", f", {ETA} =").replace(", gamma =", f", {GAMMA} =")
    return figures.literal(text)


def _fitted(fit: Any, p: Any) -> Any:
    return fit.quantile - (fit.quantile - fit.c) * np.exp(-p / fit.e)


def _draw_curve(panel: Any, fit: Any, points: pd.DataFrame, colour: str) -> None:
    p, quantiles, errors = (points[name].to_numpy() for name in ("p", "quantile", "se_mc"))
    panel.plot(p, quantiles, "o", ms=3, color=colour, label=f"level {fit.level:.15g}")
    panel.vlines(p, quantiles - errors, quantiles + errors, lw=0.8, color=colour)
    if math.isfinite(fit.c):
        beyond = np.linspace(p[0], panel.get_xlim()[1])
        panel.plot(beyond, _fitted(fit, beyond), "--", lw=1, color=colour)
    margin = 2 * fit.se_mc
    panel.axhline(fit.quantile, ls=":", lw=1, color=colour)
    panel.axhspan(fit.quantile - margin, fit.quantile + margin, color=colour, alpha=0.12, lw=0)


def _draw_limit(panel: Any, fit: Any, colour: str) -> None:
    if not math.isnan(fit.limit):
        panel.plot(panel.get_xlim()[1], fit.limit, color=colour, clip_on=False, **_LIMIT_STYLE)


def _write_asymptote(panel: Any, fit: Any, points: pd.DataFrame, colour: str) -> None:
    label = f"{'flagged: ' if fit.flag else ''}{fit.quantile:.3f} ± {2 * fit.se_mc:.3f}"
    place = panel.get_xlim()[1], _within_reach(fit, points)
    panel.annotate(
        label, place, (-6, 2), textcoords="offset points", ha="right", color=colour, size=8
    )


def _within_reach(fit: Any, points: pd.DataFrame) -> float:
    """Return the asymptote, or less if showing it would squash the points."""
    return min(fit.quantile, points["quantile"].max() + 2 * np.ptp(points["quantile"]))


def _set_limits(panel: Any, curves: list[tuple[Any, pd.DataFrame]]) -> None:
    """Leave room for labels to the right of the points. A wide band runs off the panel."""
    points = pd.concat([points for _, points in curves])
    first, last = points["p"].min(), points["p"].max()
    panel.set_xlim(first - 0.05 * (last - first), last + 0.7 * (last - first))
    low = (points["quantile"] - points["se_mc"]).min()
    high = max((points["quantile"] + points["se_mc"]).max(), *(_within_reach(*c) for c in curves))
    high = np.nanmax([high, *(fit.limit for fit, _ in curves)])
    room = 0.15 * (high - low) or 0.1
    panel.set_ylim(low - room / 2, high + room)


def _grid(cells: list[Any]) -> list[list[Any]]:
    """Arrange the cells by detector, in rows or in columns, with None for an empty place."""
    cells = sorted(cells, key=lambda c: (-(c.eta or 0), c.gamma))
    names = dict.fromkeys([*DETECTORS, *(cell.detector for cell in cells)])
    groups = [same for name in names if (same := [c for c in cells if c.detector == name])]
    # A long group wraps round.
    groups = [
        same[i : i + MOST_ACROSS] for same in groups for i in range(0, len(same), MOST_ACROSS)
    ]
    longest = max(map(len, groups))
    grid = [[*group, *[None] * (longest - len(group))] for group in groups]
    return [list(column) for column in zip(*grid, strict=True)] if longest < len(groups) else grid


def _below(entries: int, in_a_row: int) -> float:
    """Return the inches that an axis and a legend take under the panels."""
    return 0.7 + 0.22 * math.ceil(entries / in_a_row)


def _fits(curves: Curves, cells: list[Any], levels: list[float], title: str) -> Figure:
    grid = _grid(cells)
    figure, axes = figures.panels(len(grid), len(grid[0]), (3.3, 3.2))
    for panel, cell in zip(axes.flat, (cell for row in grid for cell in row), strict=True):
        if cell is None:
            panel.set_visible(False)
            continue
        _set_limits(panel, [curves[cell, level] for level in levels])
        for level, colour in zip(levels, figures.COLOURS, strict=False):
            fit, points = curves[cell, level]
            _draw_curve(panel, fit, points, colour)
            _draw_limit(panel, fit, colour)
            if fit.flag or len(levels) <= MOST_WRITTEN:
                _write_asymptote(panel, fit, points, colour)
        panel.set_title(cell_title(cell), size=10)
        panel.xaxis.get_major_locator().set_params(integer=True)
    for panel in axes[-1]:
        panel.set_xlabel(_AXIS)
    figure.supylabel(
        "quantile, fit (dashed) and asymptote\n(dotted) ± 2 standard errors (band)",
        x=0.15 / figure.get_figwidth(),
        size=10,
        ma="center",
    )
    figure.suptitle(title, size=10)
    has_limits = any(not math.isnan(curves[cell, x][0].limit) for cell in cells for x in levels)
    if has_limits:
        figure.axes[-1].plot([], [], color="0.3", label="limit at infinity", **_LIMIT_STYLE)
    in_a_row = 2 * len(grid[0])
    figures.shared_legend(figure, in_a_row)
    figures.place_panels(figure, axes, left=0.95, bottom=_below(len(levels) + has_limits, in_a_row))
    return figure


def _residuals(curves: Curves, cells: list[Any], levels: list[float], title: str) -> Figure:
    """Draw a panel for each level. A shape that the cells share is misfit, and not noise."""
    figure, grid = figures.panels(
        1, len(levels), (max(3.1, 9 / len(levels)), 3 + len(cells) / 14), sharey=True
    )
    for panel, level in zip(grid[0], levels, strict=True):
        panel.axhline(0, color="0.6", lw=0.8)
        for i, cell in enumerate(cells):
            fit, points = curves[cell, level]
            style = {"color": figures.COLOURS[i % 7], "ls": ("-", "--", ":", "-.")[i // 7]}
            gaps = points["quantile"] - _fitted(fit, points["p"])
            panel.plot(points["p"], gaps, marker=".", lw=1, label=cell_title(cell), **style)
        panel.set_title(f"level {level:.15g}", size=10)
        panel.set_xlabel(_AXIS)
        panel.xaxis.get_major_locator().set_params(integer=True)
    grid[0, 0].set_ylabel("quantile less the fitted curve")
    figure.suptitle(title, size=10)
    figures.shared_legend(figure, 3)
    figures.place_panels(figure, grid, left=0.9, bottom=_below(len(cells), 3))
    return figure


def _omissions(study: QuantileStudy, cells: list[Any], levels: list[float]) -> str:
    """Say what the figures leave out, if anything."""
    shares = []
    if len(cells) < len(study.cells):
        shares.append(f"{len(cells)} of {len(study.cells)} cells")
    if len(levels) < len(study.levels):
        shares.append(f"{len(levels)} of {len(study.levels)} levels")
    return f"Only {' and '.join(shares)} shown" if shares else ""


def draw(study: QuantileStudy, tables: QuantileTables) -> dict[str, bytes]:
    """Draw every cell if they are few; of a large grid, the least gamma at 95%, like the paper."""
    cells: list[Any] = list(study.cells)
    levels, steps = list(study.levels), len(tables.checkpoints) // len(tables.quantiles)
    curves: Curves = {
        (row.cell, row.level): (row, tables.checkpoints.iloc[i * steps : (i + 1) * steps])
        for i, row in enumerate(with_cells(tables.quantiles, cells).itertuples())
    }
    if len(cells) > 12:
        least = min((cell.gamma for cell in cells if not cell.own), default=0)
        cells = [cell for cell in cells if cell.gamma == least and cell.weight_name] or cells
        levels = [0.95] if 0.95 in levels else levels[:1]
    cells, levels = cells[:MOST_PANELS], levels[:MOST_LEVELS]
    title = _omissions(study, cells, levels)
    return {
        **figures.as_files(_fits(curves, cells, levels, title), "fits"),
        **figures.as_files(_residuals(curves, cells, levels, title), "residuals"),
    }
