"""The files of a quantile study."""

import math
from typing import Any

import numpy as np
import pandas as pd

from openend.execution.store import Store
from openend.method.cells import Cell, cell_of_row
from openend.method.detectors import DETECTORS
from openend.render import figures
from openend.render.tables import ETA, GAMMA, as_csv, table_files
from openend.studies.quantiles import published
from openend.studies.quantiles.study import QuantileStudy
from openend.studies.quantiles.summary import QuantileTables, summarize
from openend.studies.reporting import Report, paper_layout, with_note

MOST_PANELS = 24


def _entry(row: Any) -> str:
    se_fit = "-" if math.isnan(row.se_fit) else f"{row.se_fit:.3f}"
    return f"{row.quantile:.3f}{'!' if row.flag else ''} ({se_fit}, {row.se_mc:.3f})"


def _note(study: QuantileStudy, frame: pd.DataFrame) -> str:
    note = f"Asymptote (regression's and Monte Carlo standard errors); {study.paths:,} paths, "
    note += f"m = {study.m}."
    if frame["flag"].any():
        note += "\n! The curve does not identify its asymptote: do not rely on this value."
    if frame["eta"].isna().any():
        note += "\nFor E and Q, paths of a finite m understate the limit: use openend limits."
    return note


def _comparison(study: QuantileStudy, frame: pd.DataFrame) -> pd.DataFrame:
    """Return our rows for the paper's cells beside its values, if the design is the paper's."""
    same_design = (study.m, study.checkpoints) == (published.M, published.CHECKPOINTS)
    theirs = [published.QUANTILES.get((cell_of_row(r), r.level)) for r in frame.itertuples()]
    ours = frame.loc[[same_design and bool(pair) for pair in theirs], :"flag"].copy()
    if len(ours):
        ours[["paper", "paper_se"]] = list(filter(None, theirs))
        ours["difference"] = ours["quantile"] - ours["paper"]
    return ours


def _draw_curve(panel: Any, fit: Any, points: pd.DataFrame, colour: str) -> None:
    panel.errorbar(
        points["p"], points["quantile"], points["se_mc"], fmt="o", ms=3, lw=0.8, color=colour,
        label=f"level {fit.level:g}",
    )  # fmt: skip
    p = np.linspace(points["p"].min(), points["p"].max() + 3)
    if math.isfinite(fit.c):
        curve = fit.quantile - (fit.quantile - fit.c) * np.exp(-p / fit.e)
        panel.plot(p, curve, "--", lw=1, color=colour)
    rise = np.ptp(points["quantile"])
    # An asymptote far out of reach would squash the points; its value is still printed.
    height = min(fit.quantile, points["quantile"].max() + 2 * rise)
    if height == fit.quantile:
        panel.axhline(height, ls=":", lw=1, color=colour)
    label = f"{fit.quantile:.3f}{' (flagged)' if fit.flag else ''}"
    panel.annotate(
        label, (p[-1], height), (0, 2), textcoords="offset points", ha="right", color=colour, size=8
    )


def _draw_fits(tables: QuantileTables, grid: list[list[Cell | None]], levels: list[float]) -> bytes:
    fits = {(cell_of_row(row), row.level): row for row in tables.quantiles.itertuples()}
    steps = len(tables.checkpoints) // len(tables.quantiles)
    figure, axes = figures.panels(len(grid), len(grid[0]), (3.1, 2.6))
    for panel, cell in zip(axes.flat, (cell for row in grid for cell in row), strict=True):
        if cell is None:
            panel.set_visible(False)
            continue
        for level, colour in zip(levels, figures.COLOURS, strict=False):
            fit = fits[cell, level]
            points = tables.checkpoints.iloc[fit.Index * steps : (fit.Index + 1) * steps]
            _draw_curve(panel, fit, points, colour)
        panel.set_title(str(cell).replace("eta", ETA).replace("gamma", GAMMA), size=10)
        panel.margins(y=0.12)
        panel.xaxis.get_major_locator().set_params(integer=True)
    for panel in axes[-1]:
        panel.set_xlabel("p, for a maximum up to $m + 2^p$")
    figure.supylabel("quantile, fit (dashed) and asymptote (dotted)", size=10)
    figures.shared_legend(figure)
    return figures.as_bytes(figure)


def _figure(study: QuantileStudy, tables: QuantileTables) -> bytes:
    """Draw every cell if they are few; of a large grid, gamma = 0 at 95%, as the paper does."""
    cells, levels = list(study.cells), list(study.levels)
    if len(cells) > 12:
        least = min(cell.gamma for cell in cells)
        cells = [cell for cell in cells if cell.gamma == least and cell.eta] or cells
        levels = [0.95] if 0.95 in levels else levels[:1]
    cells = sorted(cells[:MOST_PANELS], key=lambda cell: (-(cell.eta or 0), cell.gamma))
    groups = [same for name in DETECTORS if (same := [c for c in cells if c.detector == name])]
    longest = max(map(len, groups))
    grid: list[list[Cell | None]] = [[*g, *[None] * (longest - len(g))] for g in groups]
    if longest < len(groups):
        grid = [list(column) for column in zip(*grid, strict=True)]
    return _draw_fits(tables, grid, levels)


def report(study: QuantileStudy, store: Store) -> Report:
    tables = summarize(study, store)
    frame = tables.quantiles
    shown = with_note(paper_layout(frame, "Estimated quantiles", _entry), _note(study, frame))
    files: dict[str, str | bytes] = {
        "quantiles.csv": as_csv(frame),
        "checkpoints.csv": as_csv(tables.checkpoints),
        "fits.png": _figure(study, tables),
        **table_files(shown, "table"),
    }
    if len(comparison := _comparison(study, frame)):
        compared = with_note(
            paper_layout(
                comparison, "The paper's values", lambda r: f"{r.paper:.3f} ({r.difference:+.3f})"
            ),
            "In brackets, ours minus the paper's. Correct results differ from it systematically "
            "by up to\nabout 0.04, with Monte Carlo error on top; docs/method.md says why.",
        )
        files |= {"comparison.csv": as_csv(comparison), **table_files(compared, "comparison")}
        shown += compared
    return Report(frame, shown, files)
