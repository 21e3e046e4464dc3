"""The series with its alarms and changes, above the normalized detector."""

import contextlib
import textwrap
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from openend.errors import InputError
from openend.files import PathLike
from openend.method.adjustments import without_covariates
from openend.method.changes.change import Change, rests_on_few
from openend.method.variables import as_table
from openend.monitoring.report.axes import (
    BLUE,
    GREEN,
    RED,
    Axis,
    new_figure,
    outline,
    saved,
    short,
    without_spikes,
)
from openend.monitoring.report.summary import what_changed
from openend.monitoring.result import Drawing, Result
from openend.render import figures
from openend.text import counted
from openend.thresholds.lookup import Origin, find_threshold

MOST_PANELS = 6  # Of joint columns.
WIDTH, DETECTOR_HEIGHT, SERIES_HEIGHT, COLUMN_HEIGHT = 11, 2.5, 3.7, 1.3
# The detector's axis ends at so many thresholds, so that the crossing is not flattened.
HEIGHT = 2.5
LEAST_LEVEL = 50  # Values over which the level before a step is drawn, if the series may drift.


def _mark_changes(series: Any, panels: Any, result: Result, at: Axis) -> None:
    def named(what: str, k: int) -> str:
        label = result.label(k)
        if len(result.changes) > 1:
            return what
        return f"{what}, {k if label is None else short(label)}"

    for index in (change.index or 0 for change in result.ignored):
        for panel in series if index >= at.first else ():
            panel.axvline(at(index), color="0.4", ls=":", lw=1.2, label="ignored change")
    for change in result.changes:
        if change.alarm_index >= at.first:
            place, name = at(change.alarm_index), named("alarm", change.alarm_index)
            for panel in panels:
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


def _mark_levels(panel: Any, result: Result, values: np.ndarray, column: int, at: Axis) -> None:
    """Draw the levels on each side of each alarm's change. `values` are those in the panel."""
    settings, names, start = result.settings, result.settings.variables.columns, 1
    if (score := settings.score).chooses_points or score.parts:
        return
    level = score.height_name or score.level_name

    def draw_level(value: float | None, left: int, right: int, style: str = "-") -> None:
        if value is None or right <= at.first:
            return
        there = values[max(left - at.first, 0) : right - at.first + 1]
        if heights := score.heights(value, float(there.mean())):
            name = f"{level} on each side" if style == "-" else None
            panel.hlines(heights, at(left), at(right), "black", style, label=name, zorder=4)

    changes = sorted([*result.changes, *result.ignored], key=lambda change: change.index or 0)
    # The figure subtracts the first fit to any covariates, and later levels are of other fits.
    for change in changes[:1] if settings.variables.covariates else changes:
        if change.index and not change.reason:
            before, after = _levels(change, names[column] if names else "")
            end = max(change.alarm_index, change.index + (change.after_count or 0) - 1)
            if settings.steps:
                start = max(start, change.index - max(end - change.index, LEAST_LEVEL))
            draw_level(before, start, change.index)
            draw_level(after, change.index, end)
            if change is changes[-1] and not (rests_on_few(change) or settings.steps):
                draw_level(after, end, result.n, ":")  # It may not have lasted.
        start = change.index or start


def _shown_columns(result: Result) -> list[int]:
    """Return the columns that get a panel. If they are too many, the last to move come first."""
    names = result.settings.variables.columns
    moved = [each.name for change in reversed(result.changes) for each in change.moved]
    places = [names.index(name) for name in (*moved, *names) if name in names] or [0]
    return sorted(list(dict.fromkeys(places))[:MOST_PANELS])


def _draw_column(panel: Any, result: Result, rows: np.ndarray, column: int, at: Axis) -> None:
    def line(table: np.ndarray, **style: Any) -> np.ndarray:
        k, values = outline(at.first, as_table(table)[:, column])
        panel.plot(at(k), values, lw=0.6, marker="." if k.size < 30 else "", **style)
        return as_table(table)[:, column]

    if result.settings.variables.covariates and result.first_adjustments:
        drawn = line(rows, color="0.75", label="as observed")
        adjusted = without_covariates(result.first_adjustments, rows)
        values = line(adjusted, color=BLUE, alpha=0.8, label="less the covariates' effects")
        drawn = np.append(drawn, values)
    else:
        drawn = values = line(rows, color=BLUE, alpha=0.6)
    if names := result.settings.variables.columns:
        panel.set_ylabel(short(names[column]))
    _mark_levels(panel, result, values, column, at)
    low, high = without_spikes(drawn)
    if count := int(np.sum((drawn < low) | (drawn > high))):
        panel.set_ylim(low, high)
        note = f"{counted(count, 'value')} off the scale"
        panel.text(0.995, 0.98, note, ha="right", va="top", size=9, transform=panel.transAxes)


def _mark_learning(panels: Any, result: Result, normalized: np.ndarray, at: Axis) -> None:
    first = result.n - normalized.size + 1
    edges = np.flatnonzero(np.diff(np.isnan(normalized), prepend=False, append=False))
    for left, right in [(1, result.settings.m), *(first + edges.reshape(-1, 2) - [0, 1])]:
        if right <= at.first:
            continue
        for panel in panels:
            panel.axvspan(at(left), at(right), color="0.92", lw=0, label="learning", zorder=0)


def _draw_detector(panel: Any, result: Result, normalized: np.ndarray, at: Axis) -> None:
    settings, threshold = result.settings, result.settings.threshold
    k, values = outline(result.n - normalized.size + 1, normalized)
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


def _headline(result: Result, name: str | None) -> str:
    headline = "No alarm can be raised yet" if result.waiting else "No alarm"
    if changes := result.changes:
        headline = figures.literal(textwrap.shorten(what_changed(result, changes[-1]), 100))
    if len(changes) > 1:
        headline += f", at the last of {len(changes):,} alarms"
    return f"{short(name)}: {headline}" if name else headline


def draw(result: Result, drawing: Drawing, name: str | None, path: PathLike | None) -> Figure:
    """Draw a series of this name. Its detector is drawn too, if that has a say."""
    (trace, normalized), columns = drawing, _shown_columns(result)
    has_detector = bool(result.stretch and normalized.size and not result.wanders_since)
    heights = [max(SERIES_HEIGHT / len(columns), COLUMN_HEIGHT)] * len(columns)
    heights += [DETECTOR_HEIGHT] * has_detector
    figure = new_figure((WIDTH, sum(heights)), path)
    panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    series, at = panels[: len(columns)], Axis(result, trace)
    for panel, column in zip(series, columns, strict=True):
        _draw_column(panel, result, trace.values, column, at)
    if has_detector:  # W watches the series even while L learns.
        _mark_learning(panels[-1:] if result.settings.steps else panels, result, normalized, at)
    _mark_changes(series, panels, result, at)
    series[0].set_title(_headline(result, name), loc="left", size=11)
    if has_detector:
        _draw_detector(panels[-1], result, normalized, at)
    for panel in panels:
        figures.tidy(panel)
        panel.margins(x=0.01)
    at.label(panels[-1])
    figures.shared_legend(figure, 4)
    return saved(figure, path)
