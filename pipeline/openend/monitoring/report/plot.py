"""The series with its alarms and changes, above the normalized detector."""

import contextlib
import textwrap
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import dates as date_axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from openend.errors import InputError
from openend.files import PathLike
from openend.method.adjustments import without_covariates
from openend.method.changes.change import Change, rests_on_few
from openend.method.variables import as_table
from openend.monitoring.report.summary import what_changed
from openend.monitoring.result import Result
from openend.reading.rows import Rows
from openend.render import figures
from openend.text import shown
from openend.thresholds.lookup import Origin, find_threshold

MOST_POINTS = 6000
MOST_PANELS = 6  # Of joint columns.
WIDTH, DETECTOR_HEIGHT, SERIES_HEIGHT, COLUMN_HEIGHT = 11, 2.5, 3.7, 1.3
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
    """Places the observations `first` to `last` by their times, or else by their count."""

    def __init__(self, result: Result, series: Rows) -> None:
        self._result, self.first, self.last = result, result.n - len(series) + 1, result.n
        spread = np.linspace(self.first, self.last, min(len(series), MOST_POINTS)).round()
        marked = [k for k in result.named_places() if k >= self.first]
        self._k = np.union1d(spread, marked).astype(int)
        times = None if series.times is None else series.times[self._k - self.first]
        # An hour may come twice, but labels that jump about only name their rows.
        if times is not None and np.sum(times[1:] <= times[:-1]) > times.size / 10:
            times = None
        self._dated = times is not None and times.dtype.kind == "M"
        self._at = date_axes.date2num(times) if self._dated else times
        self._labelled = result.label(self.last) is not None

    def __call__(self, k: Any) -> Any:
        k = np.clip(k, self.first, self.last)
        return k if self._at is None else np.interp(k, self._k, self._at)

    def _name(self, k: float, _: Any) -> str:
        return _short(self._result.label(round(k))) if self.first <= k <= self.last else ""

    def label(self, panel: Any) -> None:
        if self._dated:
            locator = date_axes.AutoDateLocator(minticks=4, maxticks=10)
            panel.xaxis.set_major_locator(locator)
            panel.xaxis.set_major_formatter(date_axes.ConciseDateFormatter(locator))
        elif self._at is None and self._labelled:
            panel.xaxis.set_major_locator(MaxNLocator(4, integer=True))
            panel.xaxis.set_major_formatter(FuncFormatter(self._name))
        else:
            panel.ticklabel_format(axis="x", style="plain", useOffset=False)
            panel.set_xlabel("" if self._labelled else "observation")


def _mark_changes(series: Any, detector: Any, result: Result, at: _Axis) -> None:
    def named(what: str, k: int) -> str:
        label = result.label(k)
        if len(result.changes) > 1:
            return what
        return f"{what}, {k if label is None else _short(label)}"

    for change in result.changes:
        if change.alarm_index >= at.first:
            place, name = at(change.alarm_index), named("alarm", change.alarm_index)
            for panel in (*series, detector):
                panel.axvline(place, color=RED, lw=1, label=name)
        if not (change.index and change.earliest and change.latest):
            continue
        for panel in series:
            if change.index >= at.first:
                name = named("change", change.index)
                panel.axvline(at(change.index), color=GREEN, ls="--", lw=1.2, label=name, zorder=3)
            if change.latest >= at.first:
                ends = at(change.earliest - 0.5), at(change.latest + 0.5)
                interval = "95% interval" if change.confidence else "plausible dates"
                panel.axvspan(*ends, color=GREEN, alpha=0.25, lw=0, label=interval)


def _levels(change: Change, name: str) -> tuple[float | None, float | None]:
    """Return the levels on each side of a change, of the only column or of one by its name."""
    moved = [(each.before, each.after) for each in change.moved if each.name == name]
    return moved[0] if moved else (change.before, change.after)


def _mark_levels(panel: Any, result: Result, column: int, at: _Axis) -> None:
    score, names, start = result.stretch.score, result.settings.variables.columns, 1
    if score.chooses_points or score.parts:
        return
    level = score.height_name or score.level_name
    score = score.column(column) if names else score

    def draw_level(value: float | None, left: int, right: int, style: str = "-") -> None:
        if value is not None and right > at.first and (heights := score.heights(value)):
            name = f"{level} on each side" if style == "-" else None
            panel.hlines(heights, at(left), at(right), "black", style, label=name, zorder=4)

    changes = sorted([*result.changes, *result.ignored], key=lambda change: change.index or 0)
    # The figure subtracts the first fit to any covariates, and later levels are of other fits.
    for change in changes[:1] if result.settings.variables.covariates else changes:
        if change.index and change not in result.ignored:
            before, after = _levels(change, names[column] if names else "")
            draw_level(before, start, change.index)
            end = max(change.alarm_index, change.index + (change.after_count or 0) - 1)
            draw_level(after, change.index, end)
            if change is changes[-1] and not rests_on_few(change):
                draw_level(after, end, result.n, ":")  # It may not have lasted.
        start = change.index or start


def _shown_columns(result: Result) -> list[int]:
    """Return the columns that get a panel. If they are too many, the last to move come first."""
    names = result.settings.variables.columns
    moved = [each.name for change in reversed(result.changes) for each in change.moved]
    places = [names.index(name) for name in (*moved, *names) if name in names] or [0]
    return sorted(list(dict.fromkeys(places))[:MOST_PANELS])


def _draw_column(panel: Any, result: Result, rows: np.ndarray, column: int, at: _Axis) -> None:
    def line(table: np.ndarray, **style: Any) -> None:
        k, values = _outline(at.first, as_table(table)[:, column])
        panel.plot(at(k), values, lw=0.6, marker="." if k.size < 30 else "", **style)

    if result.settings.variables.covariates:
        line(rows, color="0.75", label="as observed")
        line(
            without_covariates(result.first_adjustments, rows),
            color=BLUE,
            alpha=0.8,
            label="less the covariates' effects",
        )
    else:
        line(rows, color=BLUE, alpha=0.6)
    if names := result.settings.variables.columns:
        panel.set_ylabel(_short(names[column]))
    _mark_levels(panel, result, column, at)


def _mark_learning(panels: Any, result: Result, normalized: np.ndarray, at: _Axis) -> None:
    m, first = result.settings.m, result.n - normalized.size + 1
    edges = np.flatnonzero(np.diff(np.isnan(normalized), prepend=False, append=False))
    for left, right in [(1, m), *(first + edges.reshape(-1, 2) - [0, 1])]:
        if right <= at.first:
            continue
        for panel in panels:
            panel.axvspan(at(left), at(right), color="0.92", lw=0, label="learning", zorder=0)


def _draw_detector(panel: Any, result: Result, normalized: np.ndarray, at: _Axis) -> None:
    settings, threshold = result.settings, result.settings.threshold
    k, values = _outline(result.n - normalized.size + 1, normalized)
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


def _headline(result: Result) -> str:
    if not (changes := result.changes):
        return "No alarm"
    newest = figures.literal(textwrap.shorten(what_changed(result, changes[-1]), 110))
    return newest if len(changes) == 1 else f"{newest}, at the last of {len(changes):,} alarms"


def draw(result: Result, trace: Rows, normalized: np.ndarray, path: PathLike | None) -> Figure:
    """Draw values and a detector that both end with the last observation."""
    columns = _shown_columns(result)
    heights = [max(SERIES_HEIGHT / len(columns), COLUMN_HEIGHT)] * len(columns) + [DETECTOR_HEIGHT]
    size = WIDTH, sum(heights)
    if path is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size, layout="constrained", FigureClass=figures.ShownOnce)
    else:
        figure = Figure(figsize=size, layout="constrained")
    *series, detector = panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    at = _Axis(result, trace)
    for panel, column in zip(series, columns, strict=True):
        _draw_column(panel, result, trace.values, column, at)
    _mark_learning(panels, result, normalized, at)
    _mark_changes(series, detector, result, at)
    series[0].set_title(_headline(result), loc="left", size=11)
    _draw_detector(detector, result, normalized, at)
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
