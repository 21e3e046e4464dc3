"""Monitoring a whole series at once."""

import dataclasses
from typing import Any

import numpy as np

from openend.errors import InputError, warn
from openend.files import PathLike
from openend.kernels import codes, online, plug_in
from openend.method import parameters
from openend.method.samples import as_observations
from openend.monitoring.findings import Findings
from openend.monitoring.history import History
from openend.monitoring.job import Job, Rows, Task, check_m
from openend.monitoring.outcome import Outcome
from openend.monitoring.settings import Options, learn
from openend.monitoring.status import Status
from openend.monitoring.summary import horizon_warning
from openend.series import arrays
from openend.series.labelled import Series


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
    """The outcome of `monitor`.

    `normalized` is the normalized detector for k = m + 1, ..., n, and NaN while a restart learns.
    """

    def __init__(self, outcome: Outcome, series: Series, normalized: np.ndarray) -> None:
        super().__init__(outcome)
        self._x, self._labels, self.normalized = series.values.copy(), series.labels, normalized

    def to_frame(self) -> Any:
        """Return a pandas DataFrame with a row for each monitored observation."""
        import pandas as pd

        k, labels = np.arange(self.m + 1, self.n + 1), self._labels
        columns = {
            "k": k,
            "x": self._x[self.m :],
            "normalized": self.normalized,
            "threshold": self.threshold,
            "alarm": k >= (self.alarm_index or self.n + 1),
        }
        return pd.DataFrame(columns, index=k if labels is None else labels[self.m :])

    def plot(self, path: PathLike | None = None) -> Any:
        """Draw the series with its changes, and the detector; return the matplotlib Figure.

        With a path the figure is saved there. Without one it belongs to pyplot, ready to show.
        """
        from openend.monitoring.plot import draw

        return draw(self._outcome, self._x, self._labels, self.normalized, path)


def by_plug_in(series: Series, task: Task) -> tuple[Outcome, np.ndarray]:
    """Return the outcome of the plug-in form, and its normalized detector."""
    x, options = series.values, task.options
    m = task.checked_size(series)
    if options.calibrate:
        raise InputError("the plug-in form cannot be calibrated; use the influence-function form")
    if options.restart or options.period:
        raise InputError(
            "the plug-in form has no restart or period; use the influence-function form"
        )
    learned, values = learn(task.plan(m), x[:m], options.influence)
    influence, sigma = learned.influence, learned.sigma
    if influence.parameter not in ("variance", "quantile") or not learned.cell.traits.weighted:
        raise InputError("the plug-in form needs detector R, S or T and a variance or a quantile")
    # A quantile's sigma is that of its indicators over the density.
    density = (
        parameters.density_at(x[:m], influence.anchor)
        if influence.level and learned.estimator
        else 1
    )
    found = Findings(
        dataclasses.replace(learned, sigma=sigma / density, plug_in=True), plug_in.CHANGE
    )
    rows = parameters.plug_in_detectors(x, m, influence.level)
    found.judge(rows, x.size - m)
    outcome = Outcome(
        findings=found,
        n=x.size,
        change_index=found.change_index,
        lasting_cautions=list(learned.cautions),
        labels=series.labels,
    )
    if alarm := found.alarm_index:
        history = History.begin(values, influence)
        history.take(x[m:alarm], influence(x[m:alarm]))
        given_for_quantile = influence.level and not learned.estimator
        outcome.changes.append(history.date(alarm, values.std() if given_for_quantile else sigma))
    if found.past_horizon and task.warns:
        warn(horizon_warning(outcome))
    return outcome, rows[learned.cell.code].copy()


def monitor(
    x: Any,
    m: int | None = None,
    *,
    labels: Any = None,
    plug_in: bool = False,
    start: Any = None,
    learn_until: Any = None,
    **options: Any,
) -> MonitorResult:
    """Monitor x after learning from its first m values. The options are those of `Monitor`.

    x is a list, an array or a Series; pandas' index or xarray's coordinate is the default for
    `labels`. With dated labels, `start` leaves out what comes before it, and `learn_until` ends the
    learning sample in place of m. `plug_in` monitors a variance or a quantile with the plug-in
    detectors, in quadratic time.
    """
    task = Task(options=Options(**options), m=m, until=learn_until, traced=True)
    series, cautions = arrays.as_series(x, labels, start)
    if plug_in:
        outcome, normalized = by_plug_in(series, task)
    else:
        task.checked_size(series)
        job = Job.begin(task, Rows(iter([series])))
        job.finish()
        outcome, normalized = job.course.outcome, np.frombuffer(job.normalized)
        outcome.labels = series.labels
    outcome.input_cautions += cautions
    return MonitorResult(outcome, series, normalized)
