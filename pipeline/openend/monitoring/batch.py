"""Monitoring a whole series at once."""

import dataclasses
import sys
from typing import Any

import numpy as np

from openend.errors import InputError, whole_number
from openend.monitoring.status import Settings, Status, watch
from openend.monitoring.stream import Monitor
from openend.monitoring.thresholds import PathLike
from openend.stats import online, parameters
from openend.stats.cells import DETECTORS
from openend.stats.samples import as_observations


@dataclasses.dataclass(frozen=True, eq=False)
class Detectors:
    """Raw trajectories; entry i holds k = m + 1 + i. Change estimates are indices from 1."""

    R: np.ndarray
    S: np.ndarray
    T: np.ndarray
    E: np.ndarray
    Q: np.ndarray
    change_R: np.ndarray
    change_E: np.ndarray


def check_m(m: Any, n: int) -> int:
    m = whole_number("m", m, 1)
    if m >= n:
        raise InputError(
            f"m must be less than the number of values, got m = {m} and n = {n}; "
            "the first m are the learning sample, and only the rest are monitored"
        )
    return m


def detectors(x: Any, m: int) -> Detectors:
    """Return R, S, T, E and Q for k = m + 1, ..., n, in O(n log n) time.

    They are those of Holmes and Kojadinovic (2021), not yet divided by sigma w(k / m).
    """
    x = as_observations(x)
    m = check_m(m, x.size)
    rows = online.OnlineDetectors(x[:m], "".join(DETECTORS)).run(x[m:])
    changes = rows[online.CHANGE_R :].view(np.int64)
    for row, target in zip(rows[online.CHANGE_R :], changes, strict=True):
        target[:] = row  # Whole numbers, in the memory that their floats had.
    return Detectors(*rows[: online.CHANGE_R], *changes)


class MonitorResult(Status):
    """The outcome of `monitor`. `normalized` is the normalized detector for k = m + 1, ..., n."""

    def __init__(self, settings: Settings, x: np.ndarray, labels: Any) -> None:
        super().__init__(settings)
        self._x, self._labels = x.copy(), labels
        self.normalized = np.empty(x.size - self.m)

    def to_frame(self) -> Any:
        """Return a pandas DataFrame with a row for each monitored observation."""
        import pandas as pd

        k = np.arange(self.m + 1, self.n + 1)
        columns = {
            "k": k,
            "x": self._x[self.m :],
            "normalized": self.normalized,
            "threshold": self.threshold,
            "alarm": k >= (self.alarm_index or self.n + 1),
        }
        return pd.DataFrame(columns, index=k if self._labels is None else self._labels[self.m :])

    def plot(self, path: PathLike | None = None) -> Any:
        """Draw the series and the normalized detector; return the matplotlib Figure.

        With a path the figure is saved there. Without one it belongs to pyplot, ready to show.
        """
        from openend.reports.monitor_figure import draw

        return draw(self, self._x, self._labels, path)


def _plug_in(stream: Monitor, x: np.ndarray, labels: Any) -> MonitorResult:
    influence, settings, m = stream._influence, stream._settings, stream.m
    if influence.parameter == "mean" or stream.eta is None:
        raise InputError("the plug-in form needs detector R, S or T and a variance or a quantile")
    sigma = settings.sigma
    if influence.level and settings.sigma_source != "as given":
        sigma /= parameters.density_at(x[:m], influence.anchor)
    settings = dataclasses.replace(settings, sigma=sigma, parameter=f"{influence} (plug-in form)")
    result = MonitorResult(settings, x, labels)
    rows = parameters.plug_in_detectors(x, m, influence.level)
    watch(result._state, rows, settings.cell.code, 3, x.size - m)
    result.normalized[:] = rows[settings.cell.code]
    if result.past_horizon:
        result._warn_past_horizon()
    return result


def monitor(
    x: Any, m: int, *, labels: Any = None, plug_in: bool = False, **options: Any
) -> MonitorResult:
    """Monitor x after learning from its first m values. The options are those of `Monitor`.

    x is a list, an array or a pandas Series, whose index is the default for `labels`. `plug_in`
    monitors a variance or a quantile with the plug-in detectors, in quadratic time.
    """
    pandas = sys.modules.get("pandas")
    if pandas and labels is None and isinstance(x, pandas.Series | pandas.DataFrame):
        labels = x.index
    if pandas and isinstance(labels, pandas.Series):
        labels = pandas.Index(labels)
    x = as_observations(x)
    m = check_m(m, x.size)
    if labels is not None and len(labels) != x.size:
        raise InputError(f"labels must match x in length, got {len(labels)} for {x.size} values")
    if pandas and isinstance(labels, pandas.DatetimeIndex | pandas.PeriodIndex):
        late = np.flatnonzero(labels[1:] <= labels[:-1])
        if late.size:
            raise InputError(
                f"the dates run backwards or repeat at observation {late[0] + 2} "
                f"({labels[late[0] + 1]}); sort the series oldest first, with one value a date"
            )
    stream = Monitor(x[:m], **options)
    if plug_in:
        return _plug_in(stream, x, labels)
    result = MonitorResult(stream._settings, x, labels)
    stream._take(x[m:], result.normalized)
    result._state = stream._state
    return result
