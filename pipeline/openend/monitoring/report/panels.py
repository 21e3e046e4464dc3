"""A figure of many series, with a small panel for each. Those that changed come first."""

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from openend.files import PathLike
from openend.method.variables import as_table
from openend.monitoring.report import axes
from openend.monitoring.report.fleet import Fleet, by_urgency, events
from openend.monitoring.result import SeriesOutcome
from openend.render import figures
from openend.text import counted, printable, shown

MOST_PANELS, MOST_COLUMNS = 600, 8
# In inches: the width of a figure that has few columns, and the least width of a panel.
FIGURE_WIDTH, LEAST_WIDTH = 11, 3.0
GAP, HEADING, FOOTING, TITLE = 0.18, 0.36, 0.26, 0.45
CONTEXT = 6  # Of the characters that long names share, so many stay beside the others.
CHARACTERS_AN_INCH, POINTS_AN_INCH = 14, 150


def _common_length(texts: list[str]) -> int:
    """Count the characters at the start that all the texts share."""
    pairs = enumerate(zip(min(texts), max(texts), strict=False))
    return next((place for place, (a, b) in pairs if a != b), len(min(texts)))


def _shortened(names: list[str], most: int) -> list[str]:
    """Return names of at most so many characters. Long ones first lose what all have in common."""
    names = list(map(printable, names))
    if max(map(len, names)) > most and len(names) > 1:
        start = max(_common_length(names) - CONTEXT, 0)
        end = max(_common_length([name[::-1] for name in names]) - CONTEXT, 0)
        names = [
            f"{'...' * bool(start)}{x[start : len(x) - end]}{'...' * bool(end)}" for x in names
        ]
    kept = (most - 3) // 2
    return [name if len(name) <= most else f"{name[:kept]}...{name[-kept:]}" for name in names]


class _Sheet:
    """One pair of axes, in inches, for all the panels. That is quick even for hundreds."""

    def __init__(self, count: int, path: PathLike | None) -> None:
        self.columns = min(math.ceil(math.sqrt(count / 6)), MOST_COLUMNS)
        self.width = max(FIGURE_WIDTH / self.columns, LEAST_WIDTH) - GAP
        self.height = 1.1 if self.columns < 3 else 0.55
        self._row = HEADING + self.height + FOOTING
        size = (
            self.columns * (self.width + GAP) + GAP,
            -(-count // self.columns) * self._row + TITLE,
        )
        self.figure = axes.new_figure(size, path)
        self.figure.set_layout_engine("none")
        self.axes = self.figure.add_axes((0, 0, 1, 1), xlim=(0, size[0]), ylim=(-size[1], 0))
        self.axes.set_axis_off()
        self._lines: dict[str, list[Any]] = {axes.BLUE: [], axes.RED: [], "0.45": []}
        self._boxes: list[Any] = []
        self._fills: list[str] = []

    def text(self, x: float, y: float, text: str, **style: Any) -> None:
        self.axes.text(x, y, figures.literal(text), **{"size": 8, "va": "bottom", **style})

    def _draw_values(self, series: SeriesOutcome, left: float, bottom: float) -> None:
        assert series.result and series.drawing
        result, values = series.result, as_table(series.drawing.rows.values)[:, 0]
        first, (low, high) = result.n - values.size + 1, axes.without_spikes(values)

        def across(k: Any) -> Any:
            return left + self.width * (k - first) / max(values.size - 1, 1)

        k, heights = axes.outline(first, values, round(POINTS_AN_INCH * self.width))
        shares = np.clip((heights - low) / (high - low), 0, 1) if high > low else 0.5 + 0 * heights
        self._lines[axes.BLUE].append(np.column_stack([across(k), bottom + self.height * shares]))
        for place, change in enumerate(result.changes):
            if (index := change.index or change.alarm_index) >= first:
                line = (across(index), bottom), (across(index), bottom + self.height)
                self._lines[axes.RED if place >= result.told else "0.45"].append(line)
        small = {"size": 6.5, "va": "top", "color": "0.3"}
        for end, side in ((first, "left"), (result.n, "right")):
            label = result.label(end)
            self.text(across(end), bottom - 0.03, shown(label or end)[:16], ha=side, **small)
        span = f"{values.min():.4g} to {values.max():.4g}"
        self.text(left + self.width, bottom + self.height + 0.3, span, ha="right", **small)

    def add(self, name: str, series: SeriesOutcome) -> None:
        """Draw the next panel."""
        row, column = divmod(len(self._boxes), self.columns)
        left, top = GAP + column * (self.width + GAP), -TITLE - row * self._row - HEADING
        right, bottom = left + self.width, top - self.height
        self._boxes.append([(left, bottom), (right, bottom), (right, top), (left, top)])
        self._fills.append("#fdeee6" if series.new_alarm else "0.96")
        room, colour = int(CHARACTERS_AN_INCH * self.width), axes.RED if series.new_alarm else "0.3"
        self.text(left, top + 0.16, name, weight="bold")
        news = events(series) or events(series, only_new=False)[-1:]
        words = "error: see the report" if series.error and not news else "; ".join(news)
        words = textwrap.shorten(words, room + 8, placeholder=" ...")
        self.text(left, top + 0.02, words, color=colour, size=7)
        if series.drawing and series.drawing.rows:
            self._draw_values(series, left, bottom)

    def finish(self) -> Figure:
        """Return the figure with all its panels."""
        self.axes.add_collection(PolyCollection(self._boxes, color=self._fills), autolim=False)
        for colour, lines in self._lines.items():
            width = 0.5 if colour == axes.BLUE else 1.0
            self.axes.add_collection(LineCollection(lines, color=colour, lw=width), autolim=False)
        return self.figure


def draw(fleet: Fleet, path: PathLike | None) -> Figure:
    """Draw the series of a run. Orange marks a new change, and grey an earlier one."""
    names = by_urgency(fleet)[:MOST_PANELS]
    sheet = _Sheet(len(names), path)
    titles = _shortened(names, int(CHARACTERS_AN_INCH * sheet.width) - 14)
    for title, name in zip(titles, names, strict=True):
        sheet.add(title, fleet[name])
    new = sum(series.new_alarm for series in fleet.values())
    title = (
        f"New alarms in {new:,} of {len(fleet):,} series. Orange: new changes. Grey: earlier ones."
    )
    if left_out := len(fleet) - len(names):
        title += f" {counted(left_out, 'further panel')} would not fit."
    sheet.text(GAP, -0.12, title, size=11, va="top")
    return axes.saved(sheet.finish(), path)
