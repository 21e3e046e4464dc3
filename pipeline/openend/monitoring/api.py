"""The public ways to monitor a whole series."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from openend.errors import InputError
from openend.files import PathLike
from openend.method.detectors import DETECTORS
from openend.method.detectors.base import CHANGE, VALUE
from openend.method.samples import as_observations
from openend.method.variables import as_table
from openend.monitoring.jobs.job import Job
from openend.monitoring.jobs.state_file import ONE_SERIES, StateFile
from openend.monitoring.options import (
    MonitorOptions,
    check_keywords,
)
from openend.monitoring.report.properties import Finished
from openend.monitoring.result import Drawing, Result
from openend.monitoring.settings import check_m
from openend.reading.python.arrays import ArraySource

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, eq=False)
class Detectors:
    """The paper's raw detectors, and two change estimates from 1. Entry i holds k = m + 1 + i."""

    R: np.ndarray
    S: np.ndarray
    T: np.ndarray
    E: np.ndarray
    Q: np.ndarray
    change_R: np.ndarray
    change_E: np.ndarray


def detectors(x: Any, m: int) -> Detectors:
    """Return the paper's five detectors at every observation, in O(n log n) time.

    They are those of Holmes and Kojadinovic (2021), not yet divided by sigma w(k / m).

    Parameters
    ----------
    x : array_like
        The whole series, of n values.
    m : int
        The size of the learning sample.

    Returns
    -------
    Detectors
        The arrays `R`, `S`, `T`, `E` and `Q`, and the change estimates `change_R` and `change_E`.
        Entry i holds k = m + 1 + i.

    Examples
    --------
    >>> import openend
    >>> openend.detectors([0, 0, 0, 0, 2, 2], m=4).Q
    array([1., 2.])
    """
    scores = as_observations(x).reshape(-1, 1)
    m = check_m(m, len(scores))
    found = {name: DETECTORS[name].along(scores, m)[:, VALUE] for name in "STQ"}
    for name in "RE":
        out = DETECTORS[name].along(scores, m, columns=2)
        found[name], found[f"change_{name}"] = out[:, VALUE].copy(), out[:, CHANGE].astype(np.int64)
    return Detectors(**found)


class MonitorResult(Finished):
    """What `monitor` or `watch` has found in a whole series.

    It prints as a summary, and has the properties of a `Monitor`.

    Attributes
    ----------
    normalized : numpy.ndarray
        The normalized detector for k = m + 1, ..., n. It is NaN while a restart learns.

    Examples
    --------
    >>> import numpy as np, openend
    >>> x = np.random.default_rng(1).normal(size=600)
    >>> x[400:] += 1
    >>> result = openend.monitor(x, 200)
    >>> result.alarm, result.normalized.shape
    (True, (400,))
    """

    def __init__(self, result: Result, drawing: Drawing, name: str | None) -> None:
        super().__init__(result)
        self._drawing, self._name, self.normalized = drawing, name, drawing.normalized
        self._skipped = result.n - self.normalized.size  # The first learning sample.
        self._labels = None if drawing.rows.labels is None else drawing.rows.labels[self._skipped :]

    def to_frame(self) -> "pd.DataFrame":
        """Return a table with a row for each monitored observation.

        Returns
        -------
        pandas.DataFrame
            It is indexed by the labels. Joint columns are named x_ and their own name.

        Examples
        --------
        >>> import numpy as np, openend
        >>> x = np.random.default_rng(1).normal(size=600)
        >>> x[400:] += 1
        >>> list(openend.monitor(x, 200).to_frame())
        ['k', 'x', 'normalized', 'threshold', 'alarm']
        """
        import pandas as pd

        k = np.arange(self._skipped + 1, self.n + 1)
        variables = self._result.settings.variables
        values, _ = variables.split(self._drawing.rows.values[self._skipped :])
        names = [f"x_{name}" for name in variables.columns] or ["x"]
        columns = {
            "k": k,
            **dict(zip(names, as_table(values).T, strict=True)),
            "normalized": self.normalized,
            "threshold": self.threshold,
            "alarm": k >= (self.alarm_index or self.n + 1),
        }
        return pd.DataFrame(columns, index=k if self._labels is None else self._labels)

    def plot(self, path: PathLike | None = None) -> Any:
        """Draw the series with its changes, above the detector.

        Parameters
        ----------
        path : path, optional
            A png, pdf or svg file to write. Without it the figure belongs to pyplot, ready to show.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import numpy as np, openend
        >>> x = np.random.default_rng(1).normal(size=600)
        >>> x[400:] += 1
        >>> figure = openend.monitor(x, 200).plot("change.png")
        """
        from openend.monitoring.report.plot import draw

        return draw(self._result, self._drawing, self._name, path)


def source_of(x: Any, labels: Any, asked: Mapping[str, Any], **more: Any) -> ArraySource:
    """Return a caller's series as the options ask to read it."""
    covariates, start, period = map(asked.get, ("covariates", "start", "period"))
    more |= {"check_markers": asked.get("check_markers", True), "seasonal": bool(period)}
    return ArraySource(x, labels, covariates=covariates, start=start, **more)


def _whole_series(source: ArraySource, asked: Mapping[str, Any]) -> MonitorResult:
    outcome = Job(asked, StateFile(None), traced=True).run({ONE_SERIES: source})[ONE_SERIES]
    assert outcome.result and outcome.drawing
    if outcome.result.waiting:
        raise InputError(outcome.result.waiting)
    return MonitorResult(outcome.result, outcome.drawing, source.column)


def monitor(
    x: Any,
    m: int | None = None,
    *,
    labels: Any = None,
    plug_in: bool = False,
    start: Any = None,
    learn_until: Any = None,
    **options: Unpack[MonitorOptions],
) -> MonitorResult:
    """Learn from the start of a series, and monitor the rest for changes.

    Parameters
    ----------
    x : array_like or data frame
        The series, oldest first. Several columns are monitored together.
    m : int, optional
        The size of the learning sample, which must hold no change.
    labels : array_like, optional
        A date or a name for each observation. By default it is pandas' index, xarray's coordinate
        or a frame's only column of dates.
    plug_in : bool, default False
        Monitor a variance or a quantile with the plug-in detectors, in quadratic time.
    start : date, optional
        Leave out what comes before this date.
    learn_until : date, optional
        The last date of the learning sample, in place of m.
    **options
        The keywords of `Monitor`. paper=True gives the paper's test.

    Returns
    -------
    MonitorResult

    Examples
    --------
    >>> import numpy as np, openend
    >>> x = np.random.default_rng(1).normal(size=600)
    >>> x[400:] += 1
    >>> [change] = openend.monitor(x, 200).changes
    >>> change.alarm_index, change.index, round(change.after - change.before, 1)
    (417, 402, 1.0)
    """
    check_keywords(monitor, options)
    asked = dict(options, m=m, plug_in=plug_in, start=start, learn_until=learn_until)
    return _whole_series(source_of(x, labels, asked), asked)


def watch(
    x: Any,
    m: int | None = None,
    *,
    labels: Any = None,
    plug_in: bool = False,
    start: Any = None,
    learn_until: Any = None,
    **options: Unpack[MonitorOptions],
) -> MonitorResult:
    """Watch a series for changes in its level: W finds steps, and L on ranks smaller shifts.

    Parameters
    ----------
    x : array_like or data frame
        The series, oldest first. Several columns are monitored together, with T on their values.
    m : int, optional
        The size of the learning sample. By default it is chosen from the first values.
    labels : array_like, optional
        A date or a name for each observation. By default it is pandas' index, xarray's coordinate
        or a frame's only column of dates.
    plug_in : bool, default False
        Monitor a variance or a quantile with the plug-in detectors, in quadratic time.
    start : date, optional
        Leave out what comes before this date.
    learn_until : date, optional
        The last date of the learning sample, in place of m.
    **options
        The keywords of `Monitor`. One that is given replaces its default. With a `detector` or a
        `parameter` W stays out, and detector="W" runs it alone.

    Returns
    -------
    MonitorResult

    Examples
    --------
    >>> import numpy as np, openend
    >>> x = np.random.default_rng(1).normal(size=600)
    >>> x[400:] += 1
    >>> [(change.alarm_index, change.index) for change in openend.watch(x).changes]
    [(425, 402)]
    """
    check_keywords(watch, options)
    given = dict(options, m=m, plug_in=plug_in, start=start, learn_until=learn_until)
    source = source_of(x, labels, given)
    return _whole_series(source, {**given, "watch": True, "joint": bool(source.variables.columns)})
