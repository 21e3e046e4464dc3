"""The public ways to monitor a stream, value by value or piece by piece."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Self, Unpack

import numpy as np

from openend.errors import InputError, whole_number
from openend.files import PathLike
from openend.method.scores import InfluenceFunction
from openend.method.variables import ONE_COLUMN, Variables
from openend.monitoring.defaults import completed, given_only
from openend.monitoring.jobs import inheritance
from openend.monitoring.jobs.series_run import SeriesRun, pieces_of, saved_alone
from openend.monitoring.jobs.state_file import ONE_SERIES, StateFile
from openend.monitoring.options import (
    MonitorOptions,
    check_keywords,
    show_keywords,
)
from openend.monitoring.report.properties import Properties
from openend.monitoring.result import Result
from openend.monitoring.series_monitor import SeriesMonitor, Setup
from openend.monitoring.settings import check_streams
from openend.reading.markers import HUGE, USUAL
from openend.reading.python.pieces import Pieces
from openend.reading.python.python_input import taken_apart
from openend.reading.python.updates import further, variables_in


class _Stream(Properties):
    """What `Monitor` and `Watch` share."""

    _monitor: SeriesMonitor
    _pieces: Pieces
    _job: SeriesRun | None = None  # If it was loaded from a job's state.
    _asked: Mapping[str, Any] = {}  # The options, as far as they are needed until it has learned.
    _alarms_before: float = math.inf  # Those before the last update, once there has been one.

    @property
    def _result(self) -> Result:
        return self._monitor.result()

    def _take(self, x: Any, covariates: Any, label: Any) -> bool:
        """Do an `update`. Plain numbers take a quick way."""
        monitor, finder = self._monitor, self._monitor.finder
        self._alarms_before = len(monitor.alarms.changes)
        is_plain = isinstance(x, (float, int)) and abs(x) < HUGE and x not in USUAL
        if (
            is_plain
            and covariates is None
            and label is None
            and not self._job
            and finder.n < finder.quick_until
        ):
            monitor.update_value(x)
            self._pieces.latest = x
        else:
            given = further(x, covariates, monitor.setup.variables, label)
            rows = self._pieces.rows(given, monitor.categories, finder.n + 1, "the stream")
            monitor.update_piece(rows)
            self._pieces.keep(rows)
            if self._job:
                self._job.note_taken(rows)
        return bool(monitor.alarms.changes)

    @classmethod
    def _loaded(
        cls,
        states: StateFile,
        setup_for: Callable[[Variables], Setup],
        influence: InfluenceFunction | None,
    ) -> Self:
        saved, stream = states.load(ONE_SERIES), cls.__new__(cls)
        assert saved
        with states.explained():
            monitor = SeriesMonitor.restore(saved["monitor"], setup_for, influence)
            run = SeriesRun.restore(saved, monitor)
            run.judge_newest()
            asked = {**run.choices.options, "influence": influence}
            vars(stream).update(_monitor=monitor, _pieces=pieces_of(saved), _asked=asked)
            vars(stream).update(_job=run if saved["cursor"] else None)
        return stream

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
            The file, which is replaced unless it is the state of several series. No lock is taken.

        Examples
        --------
        >>> import numpy as np, openend
        >>> x = np.random.default_rng(1).normal(size=600)
        >>> openend.Monitor(x[:200]).save("watcher.npz")
        >>> openend.Monitor.load("watcher.npz").n
        200
        """
        states, options = StateFile(path), inheritance.plain_values({}, self._asked)
        options |= given_only({"restart": self._asked.get("restart")})  # A job gives this anew.
        states.check_is_not_of_several()
        if self._job:
            states.put(ONE_SERIES, self._job.packed_with_monitor())
        else:
            states.put(ONE_SERIES, saved_alone(self._monitor, self._pieces, options))
        states.write()


class Monitor(_Stream):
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
    period : int or str, optional
        The number of seasons in a cycle, or with dates its span, such as "1d" or "1w". The seasons'
        means in the learning sample are subtracted.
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
        return self._take(x, covariates, None)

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
                "continue it with openend monitor --state, or with Watch.load if it is a watch"
            )

        return cls._loaded(StateFile(path).read(missing_ok=False), refuse, influence)


class Watch(_Stream):
    """`watch` as a stream. It needs no learning sample, and has the properties of a `Monitor`.

    Parameters
    ----------
    m : int, optional
        The size of L's learning sample. By default it is chosen from the first values.
    **options
        The keywords of `Monitor`, with the defaults of `watch`. `covariates` can only be names.

    Examples
    --------
    >>> import numpy as np, openend
    >>> x = np.random.default_rng(1).normal(size=600)
    >>> x[400:] += 10
    >>> watcher = openend.Watch()
    >>> for value in x:
    ...     if watcher.update(value) and watcher.new_alarm:
    ...         print(watcher.n, watcher.changes[-1].index)
    408 401
    """

    def __init__(self, m: int | None = None, **options: Unpack[MonitorOptions]) -> None:
        check_keywords(Watch, options)
        self._asked = given_only({**options, "m": m, "watch": True})
        self._pieces = Pieces(options.get("check_markers", True))
        self._begin(ONE_COLUMN)

    def _begin(self, variables: Variables) -> None:
        asked = completed({**self._asked, "joint": bool(variables.columns)})
        check_streams(asked, "a Watch")
        self._monitor = SeriesMonitor(Setup.of(asked, variables))

    def update(self, value: Any, label: Any = None, *, covariates: Any = None) -> bool:
        """Take one observation or many. If any is rejected, none is taken.

        Parameters
        ----------
        value : float or array_like
            The next values. If the first are a dict or a table, its columns are watched together.
        label : optional
            The value's date or name, or one for each value. A Series brings its own dates.
        covariates : optional
            The covariates of these values.

        Returns
        -------
        bool
            Whether there has been an alarm so far. `new_alarm` says whether this call raised one.

        Examples
        --------
        >>> import openend
        >>> watcher = openend.Watch()
        >>> watcher.update(0.3, "2026-01-05"), watcher.n
        (False, 1)
        """
        if not self._monitor.finder.n and np.size(value):
            names = self._asked.get("covariates")
            self._begin(variables_in(value, names if covariates is None else covariates))
        return self._take(value, covariates, label)

    @classmethod
    def load(cls, path: PathLike, *, influence: InfluenceFunction | None = None) -> "Watch":
        """Read a watch that this release or an earlier one saved.

        Parameters
        ----------
        path : path
            A file from `save`, or from the command's --state for one series.
        influence : function, optional
            The watch's own influence function, if it had one.

        Returns
        -------
        Watch

        Examples
        --------
        >>> import openend
        >>> watcher = openend.Watch(direction="down")
        >>> watcher.update([5.1, 4.9, 5.0])
        False
        >>> watcher.save("watcher.npz")
        >>> openend.Watch.load("watcher.npz").n
        3
        """
        states = StateFile(path).read(missing_ok=False)

        def setup_for(variables: Variables) -> Setup:
            asked = {"watch": True, "influence": influence, "joint": bool(variables.columns)}
            saved: Any = states.load(ONE_SERIES)
            asked["restart"] = saved["job"]["choices"]["options"].get("restart")
            return Setup.of(inheritance.options_for(given_only(asked), states)[0], variables)

        return cls._loaded(states, setup_for, influence)


show_keywords(Monitor.__init__)
show_keywords(Watch.__init__)
