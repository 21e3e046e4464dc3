"""Monitoring a whole series at once."""

import dataclasses
import sys
from typing import Any

import numpy as np

from openend.errors import InputError, warn, whole_number
from openend.files import PathLike
from openend.kernels import codes, online, plug_in
from openend.method import parameters
from openend.method.samples import as_observations
from openend.monitoring.findings import Findings
from openend.monitoring.settings import Options, settle
from openend.monitoring.status import Status
from openend.monitoring.summary import horizon_warning
from openend.monitoring.watcher import Watcher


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
    rows = online.OnlineDetectors(x[:m], range(codes.COUNT)).run(x[m:])
    changes = rows[online.CHANGE_R :].view(np.int64)
    for row, target in zip(rows[online.CHANGE_R :], changes, strict=True):
        target[:] = row  # Whole numbers, in the memory that their floats had.
    return Detectors(*rows[: online.CHANGE_R], *changes)


class MonitorResult(Status):
    """The outcome of `monitor`. `normalized` is the normalized detector for k = m + 1, ..., n."""

    def __init__(self, findings: Findings, x: np.ndarray, normalized: np.ndarray) -> None:
        super().__init__(findings)
        self._x, self.normalized = x.copy(), normalized

    def to_frame(self) -> Any:
        """Return a pandas DataFrame with a row for each monitored observation."""
        import pandas as pd

        k, labels = np.arange(self.m + 1, self.n + 1), self._findings.labels
        columns = {
            "k": k,
            "x": self._x[self.m :],
            "normalized": self.normalized,
            "threshold": self.threshold,
            "alarm": k >= (self.alarm_index or self.n + 1),
        }
        return pd.DataFrame(columns, index=k if labels is None else labels[self.m :])

    def plot(self, path: PathLike | None = None) -> Any:
        """Draw the series and the normalized detector; return the matplotlib Figure.

        With a path the figure is saved there. Without one it belongs to pyplot, ready to show.
        """
        from openend.monitoring.plot import draw

        return draw(self._findings, self._x, self.normalized, path)


def by_plug_in(x: np.ndarray, m: int, options: Options) -> tuple[Findings, np.ndarray]:
    """Return the findings of the plug-in form, and its normalized detector."""
    if options.calibrate:
        raise InputError("the plug-in form cannot be calibrated; use the influence-function form")
    settings, _ = settle(x[:m], options)
    influence, sigma = settings.influence, settings.sigma
    if influence.parameter not in ("variance", "quantile") or not settings.cell.traits.weighted:
        raise InputError("the plug-in form needs detector R, S or T and a variance or a quantile")
    if influence.level and settings.estimator:
        sigma /= parameters.density_at(x[:m], influence.anchor)
    findings = Findings(dataclasses.replace(settings, sigma=sigma, plug_in=True), plug_in.CHANGE)
    rows = parameters.plug_in_detectors(x, m, influence.level)
    findings.judge(rows, x.size - m)
    if findings.past_horizon:
        warn(horizon_warning(findings))
    return findings, rows[settings.cell.code].copy()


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
    if plug_in:
        findings, normalized = by_plug_in(x, m, Options(**options))
    else:
        watcher, normalized = Watcher.begin(x[:m], Options(**options)), np.empty(x.size - m)
        watcher.take(x[m:], normalized)
        findings = watcher.findings
    findings.labels = labels
    return MonitorResult(findings, x, normalized)
