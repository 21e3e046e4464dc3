"""The two panels of the paper's data example."""

import contextlib
import datetime
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from openend.errors import InputError
from openend.files import PathLike
from openend.monitoring.findings import Findings
from openend.render import figures
from openend.text import printable
from openend.thresholds.lookup import Origin, find_threshold

MOST_POINTS = 20_000


def _outline(first: int, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return k and the values to draw: of a long series, the extremes of each short stretch."""
    if values.size <= MOST_POINTS:
        return first + np.arange(values.size), values
    starts = np.linspace(0, values.size, MOST_POINTS // 2, endpoint=False).astype(int)
    extremes = [np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)]
    return first + starts.repeat(2), np.column_stack(extremes).ravel()


def _short(label: Any) -> str:
    if isinstance(label, datetime.datetime) and label.time() == datetime.time():
        label = label.date()
    return figures.literal(printable(label)[:24])


def draw(found: Findings, x: np.ndarray, normalized: np.ndarray, path: PathLike | None) -> Figure:
    if path is None:
        from matplotlib import pyplot

        figure = pyplot.figure(
            figsize=(11, 4.2), layout="constrained", FigureClass=figures.ShownOnce
        )
    else:
        figure = Figure(figsize=(11, 4.2), layout="constrained")
    series, detector = figure.subplots(1, 2)
    blue, red = figures.COLOURS[:2]
    settings, labels = found.settings, found.labels
    threshold = settings.threshold

    def place(k: int) -> str:
        return str(k) if labels is None else _short(labels[k - 1]) if 1 <= k <= len(x) else ""

    series.plot(*_outline(1, x), lw=0.6, color=blue)
    series.axvline(settings.m, color="black", lw=1, label=f"end of learning, {place(settings.m)}")
    series.set_title("Series")
    detector.plot(*_outline(settings.m + 1, normalized), lw=1, color=blue)
    detector.axhline(threshold.value, color="black", lw=1, label=f"threshold {threshold.value:.3f}")
    if settings.alpha > 0.01 and threshold.origin in (Origin.GRID, Origin.LIMITS):
        with contextlib.suppress(InputError):
            strict = find_threshold(
                settings.cell, 0.01, m=settings.m, horizon=threshold.horizon
            ).value
            detector.axhline(strict, color="black", ls="--", lw=1, label=f"at 1%, {strict:.3f}")
    for name, k, style in (
        ("alarm", found.alarm_index, "-"),
        ("change", found.change_index, "--"),
    ):
        if k:
            detector.axvline(k, color=red, ls=style, lw=1, label=f"{name}, {place(k)}")
    detector.set_title(f"Normalized detector {figures.literal(str(settings.cell))}")
    detector.set_ylim(bottom=0)
    for panel in (series, detector):
        figures.tidy(panel)
        panel.legend(loc="upper left" if panel is series else "best", framealpha=0.9, fontsize=9)
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        panel.xaxis.set_major_formatter(FuncFormatter(lambda k, _: place(max(round(k), k >= 0))))
        panel.set_xlabel("observation" if labels is None else "")
    if path is not None:
        try:
            figures.save(figure, Path(path))
        except OSError as error:
            raise InputError(f"cannot write {path} ({error.strerror}); choose another") from error
    return figure
