"""The figure of a comparison: the studies side by side, in a panel for each cell and horizon."""

import math
from typing import Any

import pandas as pd

from openend.render import figures
from openend.studies.comparison.names import Names
from openend.studies.comparison.summary import Comparison, by_horizon
from openend.studies.quantiles.figures import MOST_LEVELS, MOST_PANELS, cell_title

MOST_ACROSS = 3


def _draw_level(panel: Any, rows: pd.DataFrame, level: float, colour: str, is_joined: bool) -> None:
    if is_joined:
        panel.plot(rows["place"], rows["quantile"], lw=1, color=colour)
    sound, flagged = rows[rows["flag"] == ""], rows[rows["flag"] != ""]
    style = {"color": colour, "label": f"level {level:.15g}"}
    panel.errorbar(sound["place"], sound["quantile"], 2 * sound["se_mc"], fmt="o", ms=4, **style)
    panel.plot(flagged["place"], flagged["quantile"], "o", ms=6, color=colour, mfc="white")


def draw(comparison: Comparison, names: Names) -> dict[str, bytes]:
    """Return the files of the figure. Lines join the studies only if they form a series."""
    places = {member.name: place for place, member in enumerate(comparison.members)}
    frame = comparison.frame.assign(place=comparison.frame["study"].map(places))
    parts = [
        (cell_title(cell) + "".join(f"\nn / m = {t:.10g}" for t in horizon), part)
        for cell, of_cell in frame.groupby("cell", sort=False)
        for horizon, part in by_horizon(of_cell)
    ]
    levels = list(dict.fromkeys(frame["level"]))
    shown, across = parts[:MOST_PANELS], min(len(parts), MOST_ACROSS)
    width = max(3.4, 1.1 * len(places), 6.5 / across)
    figure, axes = figures.panels(math.ceil(len(shown) / across), across, (width, 2.9))
    for panel in axes.flat[len(shown) :]:
        panel.set_visible(False)
    for panel, (title, part) in zip(axes.flat, shown, strict=False):
        for level, colour in zip(levels[:MOST_LEVELS], figures.COLOURS, strict=False):
            _draw_level(panel, part[part["level"] == level], level, colour, names.form_a_series)
        panel.set_title(title, size=10)
        ticks = [figures.literal("\n".join(name)) for name in names.own]
        panel.set_xticks(range(len(places)), ticks, size=8)
        panel.set_xlim(-0.4, len(places) - 0.6)
    hollow = " (hollow if flagged)" if frame["flag"].any() else ""
    figure.supylabel(f"quantile ± 2 standard errors{hollow}", size=9)
    if len(parts) > MOST_PANELS or len(levels) > MOST_LEVELS:
        figure.suptitle(f"At most {MOST_PANELS} panels and {MOST_LEVELS} levels shown", size=10)
    figures.shared_legend(figure)
    return figures.as_files(figure, "compare")
