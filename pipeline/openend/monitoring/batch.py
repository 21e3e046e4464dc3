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
from openend.series import dates
from openend.series.markers import MarkerWatch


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


def _as_labels(labels: Any) -> Any:
    """Return labels that can be indexed by position."""
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(labels, pandas.Series):
        return pandas.Index(labels)
    if hasattr(labels, "to_pylist"):  # Arrow.
        return labels.to_pylist()
    return labels.to_index() if hasattr(labels, "to_index") else labels  # xarray.


def _labels_of(x: Any) -> Any:
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(x, pandas.Series | pandas.DataFrame):
        return x.index
    return x.indexes.get(x.dims[0]) if getattr(x, "dims", None) and hasattr(x, "indexes") else None


def _check_labels(labels: Any, count: int) -> None:
    if len(labels) != count:
        raise InputError(f"labels must match x in length, got {len(labels)} for {count} values")
    seconds = dates.typed(labels)
    for late in np.flatnonzero(np.diff(seconds) <= 0)[:1].tolist() if seconds is not None else ():
        raise InputError(
            f"the dates run backwards or repeat at observation {late + 2} "
            f"({labels[late + 1]}); sort the series oldest first, with one value a date"
        )


def monitor(
    x: Any, m: int, *, labels: Any = None, plug_in: bool = False, **options: Any
) -> MonitorResult:
    """Monitor x after learning from its first m values. The options are those of `Monitor`.

    x is a list, an array or a Series; pandas' index or xarray's coordinate is the default for
    `labels`. `plug_in` monitors a variance or a quantile with the plug-in detectors, in quadratic
    time.
    """
    labels = _labels_of(x) if labels is None else _as_labels(labels)
    x = as_observations(x)
    m = check_m(m, x.size)
    if labels is not None:
        _check_labels(labels, x.size)
    if plug_in:
        findings, normalized = by_plug_in(x, m, Options(**options))
    else:
        watcher, normalized = Watcher.begin(x[:m], Options(**options)), np.empty(x.size - m)
        watcher.take(x[m:], normalized)
        findings = watcher.findings
    findings.labels, watch = labels, MarkerWatch()
    watch.see(x, np.arange(1, x.size + 1))
    if suspect := watch.take_suspect():
        findings.cautions.append(f"At observation {suspect.at}, {suspect.reason}. If so, drop it.")
    return MonitorResult(findings, x, normalized)
