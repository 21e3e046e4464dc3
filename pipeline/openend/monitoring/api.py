"""The public ways to monitor: a stream, a whole series, and the series of a data frame."""

import dataclasses
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from openend.errors import InputError, whole_number
from openend.files import PathLike
from openend.method.detectors import DETECTORS
from openend.method.detectors.base import CHANGE, VALUE
from openend.method.samples import as_observations, checked
from openend.method.scores import InfluenceFunction
from openend.method.variables import Categories, as_table
from openend.monitoring.dating import PLACES
from openend.monitoring.engine import Engine
from openend.monitoring.flow import Flow, Monitored, mark_told, warn_of_faults
from openend.monitoring.intake import Intake
from openend.monitoring.ledger import Ledger
from openend.monitoring.options import (
    MonitorOptions,
    Options,
    check_keywords,
    for_a_run,
    show_keywords,
    with_defaults,
)
from openend.monitoring.plan import check_m, check_streams, planned
from openend.monitoring.result import Result
from openend.monitoring.resume import check_same
from openend.monitoring.state import Saved
from openend.monitoring.state_file import ONE_SERIES, StateFile
from openend.monitoring.watch_defaults import for_a_watch
from openend.series.arrays import ArraySource
from openend.series.frames import series_in
from openend.series.given import taken_apart
from openend.series.updates import further_rows

if TYPE_CHECKING:
    import pandas as pd

# In the table of `monitor_many`: the first change's fields that get a column, and the counts.
_FLAT = "index", "label", "earliest", "earliest_label", "latest", "latest_label", "before", "after"
_COUNTS = (*PLACES, *(f"last_{place}" for place in PLACES), "change_index", "n", "m", "n_missing")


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
    """Return R, S, T, E and Q for k = m + 1, ..., n, in O(n log n) time.

    They are those of Holmes and Kojadinovic (2021), not yet divided by sigma w(k / m).
    """
    scores = as_observations(x).reshape(-1, 1)
    m = check_m(m, len(scores))
    found = {name: DETECTORS[name].along(scores, m)[:, VALUE] for name in "STQ"}
    for name in "RE":
        out = DETECTORS[name].along(scores, m, columns=2)
        found[name], found[f"change_{name}"] = out[:, VALUE].copy(), out[:, CHANGE].astype(np.int64)
    return Detectors(**found)


class Monitor(Result):
    """A monitor that watches a stream for a change, after a learning sample that holds none.

    Parameters
    ----------
    learning : the first m observations.
    detector : "R", "S", "T", "E", "Q" or "L". `monitor` also takes a function
        f(x, m, **arguments), or the name of one in the file `plugin`.
    eta : 0.001 by default; E and Q take none.
    gamma : by default 0.25 for R, 0.85 for S, 0.45 for T, and 0 for E and Q.
    weight : in place of eta, "loglog", a table {"label": ..., "t": [...], "h": [...]} or a function
        h(t). One of your own needs `thresholds` or `threshold`.
    alpha : the probability of a false alarm.
    sigma : the long-run standard deviation of what is monitored, or the name of an estimator. By
        default it is estimated from the learning sample, prewhitened unless `prewhiten` is false.
    threshold, thresholds, horizon : a number; a CSV file or data frame of thresholds; the total
        number of observations (or math.inf) over which alpha is to hold. Give one, or the last two
        together if the table has horizons.
    parameter : "mean", "variance", "rank" or "quantile".
    quantile : the level of that quantile, 0.5 by default.
    influence : in place of `parameter`, a function from an array of observations to an array of
        the same length, whose mean is then monitored.
    calibrate : estimate sigma afresh as the stream grows and allow for its error, so that alpha
        holds for a moderate m. With no horizon it uses infinity. See docs/calibration.md.
    restart : after each alarm, learn afresh from the m values after the change, and go on. alpha is
        then for each stretch, and `changes` lists them all.
    period : the number of seasons in a cycle. Their means in the learning sample are subtracted.
    direction, min_change : "up" or "down", and a size such as 0.5 or "5%". Other changes raise no
        alarm, and are listed in `ignored_changes`. Either makes the monitor restart.
    """

    _alarms_before: float = math.inf  # Those before the last update, once there has been one.

    def __init__(self, learning: Any, **options: Unpack[MonitorOptions]) -> None:
        check_keywords(Monitor, options)
        check_streams(with_defaults(options), "a Monitor")
        name, categories = "the learning sample", Categories()
        given = taken_apart(learning, options.get("covariates"), name)
        rows = checked(given.undated_rows(name, categories), name, columns=given.variables.titles)
        plan = planned(len(rows), with_defaults(options), given.variables)
        super().__init__(Engine.begin(plan, rows, categories=categories))

    def update(self, x: Any, *, covariates: Any = None) -> bool:
        """Take one value or many, in O(log n) amortized time each; return `alarm`.

        If any value is rejected, none is taken. The first alarm stands, also after a restart.
        """
        engine = self._engine
        self._alarms_before = len(engine.changes)
        if covariates is None and engine.takes_numbers:
            return engine.update(x)
        variables, categories = engine.plan.variables, dict(engine.categories)
        rows = further_rows(x, covariates, variables, categories)
        rows = checked(rows, "the stream", engine.n + 1, variables.titles)
        engine.categories |= categories
        engine.take(rows)
        return self.alarm

    @property
    def new_alarm(self) -> bool:
        """Whether the last `update` raised an alarm."""
        return len(self._engine.changes) > self._alarms_before

    def skip(self, count: int = 1) -> None:
        """Pass over missing values, so that the next one falls in the right season."""
        self._engine.skip(whole_number("count", count, 0))

    def save(self, path: PathLike) -> None:
        """Write the state to a versioned file, atomically and without pickle."""
        states = StateFile(path)
        states.put(ONE_SERIES, Saved(self._engine, Ledger.of({})))
        states.write()

    @classmethod
    def load(cls, path: PathLike, *, influence: InfluenceFunction | None = None) -> "Monitor":
        """Return the saved monitor. One that had its own influence function needs it again."""
        saved = StateFile(path).read(missing_ok=False).load(ONE_SERIES, influence)
        if not isinstance(saved, Saved):
            raise InputError(
                f"{path} is still gathering its learning sample, and holds no monitor yet; "
                "continue it with openend monitor --state"
            )
        monitor = cls.__new__(cls)
        Result.__init__(monitor, saved.engine)
        return monitor


show_keywords(Monitor.__init__)


class MonitorResult(Result):
    """What `monitor` has found in a whole series.

    `normalized` is the normalized detector for k = m + 1, ..., n, and NaN while a restart learns.
    """

    def __init__(self, intake: Intake) -> None:
        super().__init__(intake.engine)
        self._trace, self.normalized = intake.traced_series(), intake.normalized
        self._labels = intake.trace[-1].labels  # Those from observation m + 1 on.
        if self._labels is not None and len(self._labels) != self.n - self.m:
            self._labels = list(map(intake.engine.label, range(self.m + 1, self.n + 1)))

    def to_frame(self) -> "pd.DataFrame":
        """Return a pandas DataFrame with a row for each monitored observation."""
        import pandas as pd

        k = np.arange(self.m + 1, self.n + 1)
        variables = self._engine.plan.variables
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
        """Draw the series with its changes, and the detector; return the matplotlib Figure.

        With a path the figure is saved there. Without one it belongs to pyplot, ready to show.
        """
        from openend.monitoring.plot import draw

        return draw(self._engine, self._trace, self.normalized, path)


def _source(x: Any, labels: Any, asked: Mapping[str, Any], **more: Any) -> ArraySource:
    covariates, start, period = map(asked.get, ("covariates", "start", "period"))
    return ArraySource(x, labels, covariates=covariates, start=start, seasonal=bool(period), **more)


def _whole_series(source: ArraySource, asked: Options) -> MonitorResult:
    found = Flow(asked, StateFile(None), traced=True).run({ONE_SERIES: source})[ONE_SERIES]
    if not found.intake:
        raise InputError(found.cautions[0])
    return MonitorResult(found.intake)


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
    """Monitor x after learning from its first m values. The options are those of `Monitor`.

    x is a list, an array or a Series; pandas' index or xarray's coordinate is the default for
    `labels`. With dated labels, `start` leaves out what comes before it, and `learn_until` ends the
    learning sample in place of m. `plug_in` monitors a variance or a quantile with the plug-in
    detectors, in quadratic time.
    """
    check_keywords(monitor, options)
    asked = for_a_run(dict(options, m=m, plug_in=plug_in, start=start, learn_until=learn_until))
    return _whole_series(_source(x, labels, asked), asked)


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
    """Monitor x with settings that suit most series: L on ranks, calibrated and restarting.

    Without m or `learn_until`, it chooses the learning sample from the first values. Everything
    else is as for `monitor`, and an option that is given replaces its default.
    """
    check_keywords(watch, options)
    given = dict(options, m=m, plug_in=plug_in, start=start, learn_until=learn_until)
    source = _source(x, labels, given)
    return _whole_series(source, for_a_watch({**given, "joint": bool(source.variables.columns)}))


def _row(name: Any, series: Monitored) -> dict[str, Any]:
    row = series.to_dict()
    first = row["changes"][0] if row["changes"] else {}
    last = row["changes"][-1] if row["changes"] else {}
    of_last = {f"last_{field}": last.get(field) for field in ("alarm_index", "alarm_label", *_FLAT)}
    leading = {"series": name, "alarm": bool(row.pop("alarm")), "error": series.error}
    return {**leading, **{field: first.get(field) for field in _FLAT}, **row, **of_last}


def _table(rows: list[dict[str, Any]]) -> "pd.DataFrame":
    import pandas as pd

    table = pd.DataFrame(rows, dtype=object)
    # Labels keep their type, which a column of numbers with blanks would lose.
    plain = [name for name in table.columns if not name.endswith(("label", "error"))]
    table[plain] = table[plain].infer_objects()
    table.index = pd.Index(table["series"].tolist(), tupleize_cols=False)
    return table.astype(dict.fromkeys(_COUNTS, "Int64"))


def _check_continued(found: dict[str, Monitored], states: StateFile, column: str | None) -> None:
    """Refuse another column than the state's, and warn of other series that go unwatched."""
    assert states.path
    for series in (each for each in found.values() if each.error):
        if (saved := series.intake or series.gathering) and saved.ledger.asked.get("column"):
            check_same(states.path, saved.ledger.asked, {"column": column}, "column")
    warn_of_faults(found)


def monitor_many(
    frame: Any,
    m: int | None = None,
    *,
    column: Any = None,
    by: Any = None,
    time: Any = None,
    missing: str = "error",
    start: Any = None,
    learn_until: Any = None,
    family: bool = False,
    state: PathLike | None = None,
    **options: Unpack[MonitorOptions],
) -> "pd.DataFrame":
    """Monitor each column of a frame, or each group of rows `by` a column; return a row for each.

    `column` chooses the columns of values and `time` that of the labels, which are by default the
    frame's only column of dates, or else its index. `missing` is "error" or "drop". `family` holds
    alpha over all the series together. `state` is a file to continue from and to save to. A series
    that cannot be monitored has the reason in the column `error`. The rest is as for `monitor`.
    """
    check_keywords(monitor_many, options)
    if missing not in ("error", "drop"):
        raise InputError(f'missing must be "error" or "drop", got {missing!r}')
    asked = for_a_run(
        dict(options, m=m, start=start, learn_until=learn_until, family=family, state=state)
    )
    if state:
        check_streams(asked, "a saved state")
    members, shared_column = series_in(frame, column, by, time, asked["joint"], asked["covariates"])
    keys = [tuple(map(str, parts)) for parts, _ in members]
    if len(set(keys)) < len(keys) or not keys:
        raise InputError("the frame must hold at least one series, and no two of the same name")
    with StateFile(state, several=True).locked() as states:
        sources, shown_as = {}, {}
        for name, (parts, x) in zip(states.read().names_for(keys), members, strict=True):
            sources[name] = _source(x, None, asked, drop=missing == "drop", name="the series")
            shown_as[name] = parts[0] if len(parts) == 1 else name  # One part keeps its type.
        choices = {"column": shared_column, "where": None}
        found = Flow(asked, states, choices=choices).run(sources)
        if state:
            _check_continued(found, states, shared_column)
        table = _table([_row(shown_as.get(name, name), series) for name, series in found.items()])
        mark_told(found, states)
    return table
