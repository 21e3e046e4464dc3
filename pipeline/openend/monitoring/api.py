"""The public ways to monitor: a stream, or a whole series."""

import dataclasses
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from openend.errors import InputError, whole_number
from openend.files import PathLike
from openend.method.detectors import DETECTORS
from openend.method.detectors.base import CHANGE, VALUE
from openend.method.samples import as_observations
from openend.method.scores import InfluenceFunction
from openend.method.variables import Variables, as_table
from openend.monitoring.defaults import completed
from openend.monitoring.jobs.job import Job
from openend.monitoring.jobs.series_run import SeriesRun, pieces_of, saved_alone
from openend.monitoring.jobs.state_file import ONE_SERIES, StateFile
from openend.monitoring.options import (
    MonitorOptions,
    check_keywords,
    show_keywords,
)
from openend.monitoring.report.properties import Finished, Properties
from openend.monitoring.result import Drawing, Result
from openend.monitoring.series_monitor import SeriesMonitor, Setup
from openend.monitoring.settings import check_m, check_streams
from openend.reading.markers import HUGE, USUAL
from openend.reading.python.arrays import ArraySource
from openend.reading.python.pieces import Pieces
from openend.reading.python.python_input import taken_apart
from openend.reading.python.updates import further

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


class Monitor(Properties):
    """A monitor that watches a stream for a change, after a learning sample that holds none.

    It prints as a summary, and its findings and settings are read-only properties. Indices start at
    1, and count the learning sample.

    Parameters
    ----------
    learning : array_like or data frame
        The first m observations. Several columns are monitored together. If they are indexed by
        dates, those must rise, and they label the changes and count the seasons.
    detector : str, default "T"
        R, S, T, E, Q or L. `monitor` also takes a function f(x, m, **arguments), or the name of
        one.
    plugin : path, optional
        The Python file in which to find that name.
    arguments : dict, optional
        That function's keyword arguments.
    eta : float, default 0.001
        The exponent of the weight t^eta. E and Q take none.
    gamma : float, optional
        Raises power for early changes. It is 0.25 for R, 0.85 for S, 0.45 for T, and otherwise 0.
    weight : str, dict or function, optional
        In place of eta: "loglog", a table {"label": ..., "t": [...], "h": [...]} or a function
        h(t). One of your own needs `thresholds` or `threshold`.
    alpha : float, default 0.05
        The probability of a false alarm.
    sigma : float, matrix or str, optional
        The long-run standard deviation of what is monitored, or its estimator: "prewhitened" or
        "unwhitened". For joint columns, a number makes them uncorrelated, and a matrix is their
        long-run covariance. By default it is estimated.
    prewhiten : bool, default True
        Whether that estimate is prewhitened.
    threshold : float, optional
        A threshold of your own.
    thresholds : path or data frame, optional
        A table in which to look the threshold up. If it has horizons, give `horizon` too.
    horizon : int or math.inf, optional
        The number of observations over which alpha is to hold, from the start of learning. By
        default it is infinite.
    parameter : str, default "mean"
        What to monitor: "mean", "variance", "quantile", "rank" or "distribution".
    points : int, optional
        A distribution's points for each column: by default 5, 4 or 3 for 1, 2 or 3 columns.
    joint : bool, default False
        Whether `monitor_many` takes the columns together, as the other functions always do.
    covariates : optional
        What to regress on: names of columns, "weekday", "hour" or "month", or values as a Series,
        an array, a dict or a data frame. Text and pandas' categories are categories.
    quantile : float, default 0.5
        The level of a monitored quantile.
    influence : function, optional
        In place of `parameter`: a function from an array to one of the same length, acting value by
        value, whose mean is monitored.
    paper : bool, default False
        Run the paper's test: by default with no calibration and no restart, and with the paper's
        threshold and date. `threshold`, `thresholds`, a named estimator, prewhiten=False and
        calibrate=False imply that test too, unless calibrate=True, but leave the restarts on.
    calibrate : bool, default True
        Estimate sigma afresh as the stream grows and allow for its error, so that alpha holds for a
        moderate m. A number for `sigma` turns it off.
    restart : bool, default True
        After each alarm, learn afresh from the m values after the change, and go on.
    check_markers : bool, default True
        Refuse a value such as -999 that lies far from the others, since it marks a missing one.
    period : int, optional
        The number of seasons in a cycle. Their means in the learning sample are subtracted.
    direction : {"up", "down"}, optional
        Alarm only on such changes. It makes the monitor restart.
    min_change : float or str, optional
        Alarm only on changes of this size or more, such as 0.5 or "5%". It too makes the
        monitor restart.

    Examples
    --------
    >>> import numpy as np, openend
    >>> x = np.random.default_rng(1).normal(size=600)
    >>> x[400:] += 1
    >>> watcher = openend.Monitor(x[:200])
    >>> watcher.update(x[200:400])
    False
    >>> watcher.update(x[400:])
    True
    >>> watcher.alarm_index, watcher.changes[0].index
    (417, 402)
    """

    _alarms_before: float = math.inf  # Those before the last update, once there has been one.

    def __init__(self, learning: Any, **options: Unpack[MonitorOptions]) -> None:
        check_keywords(Monitor, options)
        name = "the learning sample"
        given = taken_apart(learning, options.get("covariates"), name)
        self._pieces = Pieces(options.get("check_markers", True))
        if not (rows := self._pieces.rows(given, {}, 1, name)):
            raise InputError("the learning sample is empty; m must be at least 1")
        asked = completed({**options, "m": len(rows)})
        check_streams(asked, "a Monitor")
        self._monitor = SeriesMonitor(Setup.of(asked, given.variables))
        self._monitor.update_piece(rows)
        self._pieces.keep(rows)

    @property
    def _result(self) -> Result:
        result = self._monitor.result()
        assert result
        return result

    def update(self, x: Any, *, covariates: Any = None) -> bool:
        """Take one observation or many. If any is rejected, none is taken.

        Parameters
        ----------
        x : float or array_like
            The next values. For joint columns it is one row or a table, matched by name if both
            sides have names, and otherwise by place.
        covariates : optional
            Their covariates, unless x has those as columns, or has the dates that give them.

        Returns
        -------
        bool
            Whether there has been an alarm so far. `new_alarm` says whether this call raised one.

        Examples
        --------
        >>> import numpy as np, openend
        >>> x = np.random.default_rng(1).normal(size=600)
        >>> watcher = openend.Monitor(x[:200])
        >>> watcher.update(0.3), watcher.n
        (False, 201)
        """
        monitor, finder = self._monitor, self._monitor.finder
        self._alarms_before = len(monitor.alarms.changes)
        is_ordinary = isinstance(x, (float, int)) and abs(x) < HUGE and x not in USUAL
        if is_ordinary and covariates is None and finder.n + 1 <= finder.quick_until:
            monitor.update_value(x)
            self._pieces.latest = x
        else:
            given = further(x, covariates, monitor.setup.variables)
            rows = self._pieces.rows(given, monitor.categories, finder.n + 1, "the stream")
            monitor.update_piece(rows)
            self._pieces.keep(rows)
        return bool(monitor.alarms.changes)

    @property
    def new_alarm(self) -> bool:
        """Whether the last `update` raised an alarm."""
        return len(self._monitor.alarms.changes) > self._alarms_before

    def skip(self, count: int = 1) -> None:
        """Pass over missing values, so that the next undated one falls in the right season.

        Parameters
        ----------
        count : int, default 1
            The number of missing values.

        Examples
        --------
        >>> import numpy as np, openend
        >>> weeks = np.tile([0, 0, 0, 0, 0, 100, 100], 31)
        >>> x = weeks + np.random.default_rng(1).normal(size=217)
        >>> watcher = openend.Monitor(x[:210], period=7)
        >>> watcher.skip(5)  # Without this, the weekend's values would raise an alarm.
        >>> watcher.update(x[215:])
        False
        """
        self._monitor.skip(whole_number("count", count, 0, 10**15))

    def save(self, path: PathLike) -> None:
        """Write the state to a versioned file, atomically and without pickle.

        Parameters
        ----------
        path : path
            The file, which is replaced if it exists. No lock is taken.

        Examples
        --------
        >>> import numpy as np, openend
        >>> x = np.random.default_rng(1).normal(size=600)
        >>> openend.Monitor(x[:200]).save("watcher.npz")
        >>> openend.Monitor.load("watcher.npz").n
        200
        """
        states = StateFile(path)
        states.put(ONE_SERIES, saved_alone(self._monitor, self._pieces))
        states.write()

    @classmethod
    def load(cls, path: PathLike, *, influence: InfluenceFunction | None = None) -> "Monitor":
        """Read a monitor that this release or an earlier one saved.

        Parameters
        ----------
        path : path
            A file from `save`, or from the command's --state for one series.
        influence : function, optional
            The monitor's own influence function, if it had one.

        Returns
        -------
        Monitor

        Examples
        --------
        >>> import numpy as np, openend
        >>> x = np.random.default_rng(1).normal(size=600)
        >>> x[400:] += 1
        >>> openend.Monitor(x[:200]).save("watcher.npz")
        >>> openend.Monitor.load("watcher.npz").update(x[200:])
        True
        """

        def refuse(_: Variables) -> Setup:
            raise InputError(
                f"{path} is still gathering its learning sample, and holds no monitor yet; "
                "continue it with openend monitor --state"
            )

        states, monitor = StateFile(path).read(missing_ok=False), cls.__new__(cls)
        saved = states.load(ONE_SERIES)
        assert saved
        with states.explained():
            restored = SeriesMonitor.restore(saved["monitor"], refuse, influence)
            SeriesRun.restore(saved, restored).judge_newest()
            pieces = pieces_of(saved)
        vars(monitor).update(_monitor=restored, _pieces=pieces)
        return monitor


show_keywords(Monitor.__init__)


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

    def __init__(self, result: Result, drawing: Drawing) -> None:
        super().__init__(result)
        self._trace, self.normalized = drawing
        self._labels = None if drawing.rows.labels is None else drawing.rows.labels[self.m :]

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

        k = np.arange(self.m + 1, self.n + 1)
        variables = self._result.settings.variables
        values, _ = variables.split(self._trace.values[self.m :])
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

        return draw(self._result, self._trace, self.normalized, path)


def source_of(x: Any, labels: Any, asked: Mapping[str, Any], **more: Any) -> ArraySource:
    """Return a caller's series as the options ask to read it."""
    covariates, start, period = map(asked.get, ("covariates", "start", "period"))
    more |= {"check_markers": asked.get("check_markers", True), "seasonal": bool(period)}
    return ArraySource(x, labels, covariates=covariates, start=start, **more)


def _whole_series(source: ArraySource, asked: Mapping[str, Any]) -> MonitorResult:
    outcome = Job(asked, StateFile(None), traced=True).run({ONE_SERIES: source})[ONE_SERIES]
    if not (outcome.result and outcome.drawing):
        raise InputError(outcome.cautions[0])
    return MonitorResult(outcome.result, outcome.drawing)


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
    """Monitor a series with settings that suit most: L on ranks, calibrated and restarting.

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
        The keywords of `Monitor`. One that is given replaces its default.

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
