"""What the monitor's figures share: their two axes, and how they are made and saved."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import dates as date_axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from openend.errors import InputError
from openend.files import PathLike
from openend.monitoring.result import Result
from openend.reading.rows import Rows
from openend.render import figures
from openend.text import shown

MOST_POINTS = 6000
# The axis leaves out spikes that reach so many times as far as the other values.
SPIKES_KEPT_OUT, SPIKE_REACH = 5, 3
BLUE, RED, GREEN = figures.COLOURS[:3]


def outline(
    first: int, values: np.ndarray, most: int = MOST_POINTS
) -> tuple[np.ndarray, np.ndarray]:
    """Return k and the values to draw: of a long series, the extremes of each short stretch."""
    if values.size <= most:
        return first + np.arange(values.size), values
    starts = np.linspace(0, values.size, most // 2, endpoint=False).astype(int)
    extremes = [np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)]
    return first + starts.repeat(2), np.column_stack(extremes).ravel()


def short(label: Any) -> str:
    """Return the start of a label, as text that matplotlib takes literally."""
    return figures.literal(shown(label)[:26])


class Axis:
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
        return short(self._result.label(round(k))) if self.first <= k <= self.last else ""

    def label(self, panel: Any, ticks: int = 10) -> None:
        """Give a panel at most so many ticks."""
        if self._dated:
            locator = date_axes.AutoDateLocator(minticks=ticks // 3 + 1, maxticks=ticks)
            panel.xaxis.set_major_locator(locator)
            panel.xaxis.set_major_formatter(date_axes.ConciseDateFormatter(locator))
        elif self._at is None and self._labelled:
            panel.xaxis.set_major_locator(MaxNLocator(ticks // 2 - 1, integer=True))
            panel.xaxis.set_major_formatter(FuncFormatter(self._name))
        else:
            panel.ticklabel_format(axis="x", style="plain", useOffset=False)
            panel.set_xlabel("" if self._labelled else "observation")


def without_spikes(values: np.ndarray) -> tuple[float, float]:
    """Return the range for a panel's values, which a few far ones must not flatten."""
    kept = np.sort(values)
    if kept.size >= 10 * SPIKES_KEPT_OUT:
        low, high = kept[SPIKES_KEPT_OUT], kept[-SPIKES_KEPT_OUT - 1]
        reach = SPIKE_REACH * (high - low) or np.inf
        kept = kept[(low - reach <= kept) & (kept <= high + reach)]
    margin = (kept[-1] - kept[0]) / 12
    return kept[0] - margin, kept[-1] + margin


def new_figure(size: tuple[float, float], path: PathLike | None) -> Figure:
    """Return an empty figure. One that is not to be saved belongs to pyplot."""
    if path is not None:
        return Figure(figsize=size, layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained", FigureClass=figures.ShownOnce)


def saved(figure: Figure, path: PathLike | None) -> Figure:
    """Write a figure if there is a path, and return it."""
    try:
        if path is not None:
            figures.save(figure, Path(path))
    except OSError as error:
        raise InputError(f"cannot write {path} ({error.strerror}); choose another") from error
    return figure
