"""The series with its alarms and changes, above the normalized detector."""

import contextlib
import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import dates as date_axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from openend.errors import InputError
from openend.files import PathLike
from openend.method.parameters import OWN
from openend.monitoring.outcome import Outcome
from openend.monitoring.settings import Settings
from openend.monitoring.summary import movement, shown
from openend.render import figures
from openend.series import times
from openend.thresholds.lookup import Origin, find_threshold

MOST_POINTS = 6000
SIZE = 11, 6.2
# The detector's axis ends at so many thresholds, so that the crossing is not flattened.
HEIGHT = 2.5
BLUE, RED, GREEN = figures.COLOURS[:3]


def _outline(first: int, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return k and the values to draw: of a long series, the extremes of each short stretch."""
    if values.size <= MOST_POINTS:
        return first + np.arange(values.size), values
    starts = np.linspace(0, values.size, MOST_POINTS // 2, endpoint=False).astype(int)
    extremes = [np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)]
    return first + starts.repeat(2), np.column_stack(extremes).ravel()


def _short(label: Any) -> str:
    return figures.literal(shown(label)[:26])


class _Axis:
    """Places observations `first` to `last` by their dates or numbers, or else by their count."""

    def __init__(self, first: int, last: int, labels: Any, marked: set[int]) -> None:
        self.first, self.last, self._labels = first, last, labels
        spread = np.linspace(first, last, min(last - first + 1, MOST_POINTS)).round()
        self._k = np.union1d(spread, [k for k in marked if first <= k <= last]).astype(int)
        places = (self._k - first).tolist()
        moments = None if labels is None else times.read([labels[i] for i in places])
        self._dated = moments is not None and moments.dtype.kind == "M"
        self._at = date_axes.date2num(moments) if self._dated else moments
        # An hour may come twice, but labels that jump about only name their rows.
        if self._at is not None and np.mean(np.diff(self._at, append=math.inf) <= 0) > 0.1:
            self._dated, self._at = False, None

    def __call__(self, k: Any) -> Any:
        k = np.clip(k, self.first, self.last)
        return k if self._at is None else np.interp(k, self._k, self._at)

    def _name(self, k: float, _: Any) -> str:
        inside = self.first <= k <= self.last
        return _short(self._labels[round(k) - self.first]) if inside else ""

    def label(self, panel: Any) -> None:
        if self._dated:
            locator = date_axes.AutoDateLocator(minticks=4, maxticks=10)
            panel.xaxis.set_major_locator(locator)
            panel.xaxis.set_major_formatter(date_axes.ConciseDateFormatter(locator))
        elif self._at is None and self._labels is not None:
            panel.xaxis.set_major_locator(MaxNLocator(4, integer=True))
            panel.xaxis.set_major_formatter(FuncFormatter(self._name))
        else:
            panel.ticklabel_format(axis="x", style="plain", useOffset=False)
            panel.set_xlabel("observation" if self._labels is None else "")


def _heights(level: float | None, settings: Settings) -> list[float]:
    """Return where a level lies on the series: a variance as one deviation to either side."""
    influence = settings.influence
    if level is None or influence.parameter == OWN:
        return []
    if influence.parameter == "variance":
        return [influence.anchor + side * math.sqrt(max(level, 0)) for side in (-1, 1)]
    return [level]


def _mark_changes(series: Any, detector: Any, outcome: Outcome, at: _Axis) -> None:
    settings, changes, start = outcome.findings.settings, outcome.changes, 1
    spread = settings.influence.parameter == "variance"
    level = "standard deviation" if spread else f"{settings.influence}"

    def named(what: str, k: int) -> str:
        label = outcome.label(k)
        return what if len(changes) > 1 else f"{what}, {k if label is None else _short(label)}"

    def draw_level(value: float | None, left: int, right: int, style: str = "-") -> None:
        if right > at.first and (heights := _heights(value, settings)):
            name = f"{level} on each side" if style == "-" else None
            series.hlines(heights, at(left), at(right), "black", style, label=name, zorder=4)

    for change in changes:
        if change.alarm_index >= at.first:
            place, name = at(change.alarm_index), named("alarm", change.alarm_index)
            for panel in (series, detector):
                panel.axvline(place, color=RED, lw=1, label=name)
        if not (change.index and change.earliest and change.latest):
            continue
        if change.index >= at.first:
            name = named("change", change.index)
            series.axvline(at(change.index), color=GREEN, ls="--", lw=1.2, label=name, zorder=3)
        if change.latest >= at.first:
            ends = at(change.earliest - 0.5), at(change.latest + 0.5)
            series.axvspan(*ends, color=GREEN, alpha=0.25, lw=0, label="95% interval")
        draw_level(change.before, start, change.index)
        draw_level(change.after, change.index, change.alarm_index)
        if change is changes[-1]:  # The level was estimated at the alarm, and may not have lasted.
            draw_level(change.after, change.alarm_index, outcome.n, ":")
        start = change.index


def _mark_learning(panels: Any, outcome: Outcome, normalized: np.ndarray, at: _Axis) -> None:
    m, first = outcome.findings.settings.m, outcome.n - normalized.size + 1
    edges = np.flatnonzero(np.diff(np.isnan(normalized), prepend=False, append=False))
    for left, right in [(1, m), *(first + edges.reshape(-1, 2) - [0, 1])]:
        for panel in panels if right > at.first else ():
            panel.axvspan(at(left), at(right), color="0.92", lw=0, label="learning", zorder=0)


def _draw_detector(panel: Any, outcome: Outcome, normalized: np.ndarray, at: _Axis) -> None:
    settings = outcome.findings.settings
    threshold = settings.threshold
    k, values = _outline(outcome.n - normalized.size + 1, normalized)
    panel.plot(at(k), values, lw=1, color=BLUE, marker="." if k.size < 30 else "")
    panel.axhline(threshold.value, color="black", lw=0.8, label=f"threshold {threshold.value:.3f}")
    if settings.alpha > 0.01 and threshold.origin in (Origin.GRID, Origin.LIMITS):
        with contextlib.suppress(InputError):
            strict = find_threshold(settings.cell, 0.01, m=settings.m, horizon=threshold.horizon)
            name = f"at 1%, {strict.value:.3f}"
            panel.axhline(strict.value, color="black", ls=":", lw=0.8, label=name)
    highest, top = np.fmax.reduce(values, initial=0), HEIGHT * threshold.value
    beyond = f"; it reaches {highest:,.4g}, off the scale" if highest > top else ""
    title = f"Normalized detector {figures.literal(str(settings.cell))}{beyond}"
    panel.set_title(title, loc="left", size=11)
    panel.set_ylim(0, min(top, max(1.05 * highest, 1.3 * threshold.value)))


def _headline(outcome: Outcome) -> str:
    changes, influence = outcome.changes, outcome.findings.settings.influence
    if len(changes) != 1:
        return f"{len(changes):,} alarms" if changes else "No alarm"
    return "One alarm" if influence.parameter == OWN else f"The {influence} {movement(changes[0])}"


def draw(
    outcome: Outcome, x: np.ndarray, labels: Any, normalized: np.ndarray, path: PathLike | None
) -> Figure:
    """Draw values and a detector that both end with the last observation."""
    if path is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=SIZE, layout="constrained", FigureClass=figures.ShownOnce)
    else:
        figure = Figure(figsize=SIZE, layout="constrained")
    series, detector = panels = figure.subplots(2, 1, sharex=True, height_ratios=(3, 2))
    at = _Axis(outcome.n - x.size + 1, outcome.n, labels, outcome.places())
    k, values = _outline(at.first, x)
    series.plot(at(k), values, lw=0.6, color=BLUE, alpha=0.6, marker="." if k.size < 30 else "")
    series.set_title(_headline(outcome), loc="left", size=11)
    _mark_learning(panels, outcome, normalized, at)
    _mark_changes(series, detector, outcome, at)
    _draw_detector(detector, outcome, normalized, at)
    for panel in panels:
        figures.tidy(panel)
        panel.margins(x=0.01)
    at.label(detector)
    figures.shared_legend(figure, 4)
    if path is not None:
        try:
            figures.save(figure, Path(path))
        except OSError as error:
            raise InputError(f"cannot write {path} ({error.strerror}); choose another") from error
    return figure
