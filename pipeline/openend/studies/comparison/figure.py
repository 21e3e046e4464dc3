"""The figure of a comparison: a panel for each cell, with the studies along its axis."""

import math
from typing import Any

import pandas as pd

from openend.render import figures
from openend.studies.comparison.summary import Comparison
from openend.studies.quantiles.figures import MOST_LEVELS, MOST_PANELS, cell_title

MOST_ACROSS = 3


def _draw_level(panel: Any, rows: pd.DataFrame, level: float, colour: str) -> None:
    panel.plot(rows["place"], rows["quantile"], lw=1, color=colour, label=f"level {level:.15g}")
    sound, flagged = rows[rows["flag"] == ""], rows[rows["flag"] != ""]
    errors = 2 * sound["se_mc"]
    panel.errorbar(sound["place"], sound["quantile"], errors, fmt="o", ms=4, color=colour)
    panel.plot(flagged["place"], flagged["quantile"], "o", ms=6, color=colour, mfc="white")


def draw(comparison: Comparison, names: list[list[str]]) -> dict[str, bytes]:
    """Return the files of the figure. Each study has the facts that name it."""
    places = {member.name: place for place, member in enumerate(comparison.members)}
    frame = comparison.frame.assign(place=comparison.frame["study"].map(places))
    cells, levels = list(dict.fromkeys(frame["cell"])), list(dict.fromkeys(frame["level"]))
    shown, across = cells[:MOST_PANELS], min(len(cells), MOST_ACROSS)
    width = max(3.4, 1.1 * len(names), 6.5 / across)
    figure, axes = figures.panels(math.ceil(len(shown) / across), across, (width, 2.9))
    for panel in axes.flat[len(shown) :]:
        panel.set_visible(False)
    for panel, cell in zip(axes.flat, shown, strict=False):
        of_cell = frame[frame["cell"] == cell]
        for level, colour in zip(levels[:MOST_LEVELS], figures.COLOURS, strict=False):
            _draw_level(panel, of_cell[of_cell["level"] == level], level, colour)
        panel.set_title(cell_title(cell), size=10)
        ticks = [figures.literal("\n".join(name)) for name in names]
        panel.set_xticks(range(len(names)), ticks, size=8)
        panel.set_xlim(-0.4, len(names) - 0.6)
    hollow = " (hollow if flagged)" if frame["flag"].any() else ""
    figure.supylabel(f"quantile ± 2 standard errors{hollow}", size=9)
    if len(cells) > MOST_PANELS or len(levels) > MOST_LEVELS:
        figure.suptitle(f"At most {MOST_PANELS} cells and {MOST_LEVELS} levels shown", size=10)
    figures.shared_legend(figure)
    return figures.as_files(figure, "compare")
