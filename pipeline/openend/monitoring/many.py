"""Monitoring the series of a data frame, with a row of results for each."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Unpack

from openend.errors import InputError
from openend.files import PathLike
from openend.method.changes.change import PLACES
from openend.monitoring.api import source_of
from openend.monitoring.defaults import given_only
from openend.monitoring.jobs.choices import Choices, check_same
from openend.monitoring.jobs.job import Job, warn_of_faults
from openend.monitoring.jobs.state_file import StateFile
from openend.monitoring.options import (
    MonitorOptions,
    check_keywords,
    with_defaults,
)
from openend.monitoring.report.properties import as_dict
from openend.monitoring.result import SeriesOutcome
from openend.monitoring.settings import check_streams
from openend.reading.python.frames import series_in

if TYPE_CHECKING:
    import pandas as pd

# In the table of `monitor_many`: the first change's fields that get a column, and the counts.
_FLAT = "index", "label", "earliest", "earliest_label", "latest", "latest_label", "before", "after"
_COUNTS = (*PLACES, *(f"last_{place}" for place in PLACES), "change_index", "n", "m", "n_missing")


def _row(name: Any, series: SeriesOutcome) -> dict[str, Any]:
    row = as_dict(series)
    first = row["changes"][0] if row["changes"] else {}
    last = row["changes"][-1] if row["changes"] else {}
    of_last = {f"last_{field}": last.get(field) for field in ("alarm_index", "alarm_label", *_FLAT)}
    leading = {"series": name, "alarm": row.pop("alarm"), "error": series.error}
    return {**leading, **{field: first.get(field) for field in _FLAT}, **row, **of_last}


def _table(rows: list[dict[str, Any]]) -> "pd.DataFrame":
    import pandas as pd

    table = pd.DataFrame(rows, dtype=object)
    # Labels keep their type, which a column of numbers with blanks would lose.
    plain = [name for name in table.columns if not name.endswith(("label", "error"))]
    table[plain] = table[plain].infer_objects()
    table.index = pd.Index(table["series"].tolist(), tupleize_cols=False)
    types = dict.fromkeys(_COUNTS, "Int64")
    return table.astype(types | ({"alarm": "boolean"} if table["alarm"].isna().any() else {}))


def _check_continued(
    outcomes: dict[str, SeriesOutcome], states: StateFile, column: str | None
) -> None:
    """Refuse another column than the state's, and warn of other series that go unwatched."""
    assert states.path
    for name in (name for name, outcome in outcomes.items() if outcome.error):
        if (saved := states.load(name)) and (choices := saved["job"]["choices"]).get("column"):
            check_same(states.path, choices, {"column": column}, "column")
    warn_of_faults(outcomes)


def _many(
    frame: Any, column: Any, by: Any, time: Any, missing: str, asked: dict[str, Any]
) -> "pd.DataFrame":
    if missing not in ("error", "drop"):
        raise InputError(f'missing must be "error" or "drop", got {missing!r}')
    if state := asked["state"]:
        check_streams(with_defaults(given_only(asked)), "a saved state")
    joint, covariates = bool(asked.get("joint")), asked.get("covariates")
    members, shared_column = series_in(frame, column, by, time, joint, covariates)
    keys = [tuple(map(str, parts)) for parts, _ in members]
    if len(set(keys)) < len(keys) or not keys:
        raise InputError("the frame must hold at least one series, and no two of the same name")
    with StateFile(state, several=True).locked() as states:
        sources, shown_as = {}, {}
        for name, (parts, x) in zip(states.read().names_for(keys), members, strict=True):
            sources[name] = source_of(x, None, asked, drop=missing == "drop", name="the series")
            shown_as[name] = parts[0] if len(parts) == 1 else name  # One part keeps its type.
        job = Job(asked, states, Choices(column=shared_column))
        has_all = column is None and by is None and not isinstance(frame, Mapping)
        outcomes = job.run(sources, has_all)
        if state:
            _check_continued(outcomes, states, shared_column)
        table = _table(
            [_row(shown_as.get(name, name), series) for name, series in outcomes.items()]
        )
        job.mark_told(outcomes)
    return table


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
    stale: Any = None,
    state: PathLike | None = None,
    **options: Unpack[MonitorOptions],
) -> "pd.DataFrame":
    """Monitor each column of a frame, or each group of its rows.

    Parameters
    ----------
    frame : data frame, array or dict of series
        The series, oldest first.
    m : int, optional
        The size of each learning sample.
    column : name or list of names, optional
        The columns of values. By default they are all that have no other use.
    by : name or list of names, optional
        The columns whose values tell the series apart.
    time : name, optional
        The column of labels. By default it is the only column of dates, or else the index.
    missing : {"error", "drop"}, default "error"
        What to do about missing values.
    start : date, optional
        Leave out what comes before this date.
    learn_until : date, optional
        The last date of the learning sample, in place of m.
    family : bool, default False
        Hold alpha over all the series together.
    stale : str or int, optional
        How long a series may go without a value: a span such as "2d", a count of rows, or "never".
    state : path, optional
        A file to continue from and to save to. Labels are then text.
    **options
        The keywords of `Monitor`, with its defaults. Those not given come from any `state`.

    Returns
    -------
    pandas.DataFrame
        A row for each series, indexed by its name. The columns are `series`, `error`, `new_alarm`,
        `n_missing`, the properties of a `Monitor`, the fields of the first `Change`, and those of
        the last with last_ before their names. With an `error`, some rows were not judged, and
        `alarm` is missing unless it is true. `stopped` is set if the series has stopped.

    Examples
    --------
    >>> import numpy as np, openend
    >>> x = np.random.default_rng(1).normal(size=600)
    >>> x[400:] += 1
    >>> table = openend.monitor_many({"shifted": x, "steady": x[:400]}, 200, family=True)
    >>> table["alarm"].to_dict()
    {'shifted': True, 'steady': False}
    """
    check_keywords(monitor_many, options)
    asked = dict(
        options, m=m, start=start, learn_until=learn_until, family=family, state=state, stale=stale
    )
    return _many(frame, column, by, time, missing, asked)


def watch_many(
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
    stale: Any = None,
    state: PathLike | None = None,
    **options: Unpack[MonitorOptions],
) -> "pd.DataFrame":
    """Do as `monitor_many`, with the defaults of `watch`.

    Parameters
    ----------
    frame : data frame, array or dict of series
        The series, oldest first.
    m : int, optional
        The size of L's learning sample. By default it is chosen for each series.
    column : name or list of names, optional
        The columns of values. By default they are all that have no other use.
    by : name or list of names, optional
        The columns whose values tell the series apart.
    time : name, optional
        The column of labels. By default it is the only column of dates, or else the index.
    missing : {"error", "drop"}, default "error"
        What to do about missing values.
    start : date, optional
        Leave out what comes before this date.
    learn_until : date, optional
        The last date of the learning sample, in place of m.
    family : bool, default False
        Hold alpha over all the series together.
    stale : str or int, optional
        How long a series may go without a value: a span such as "2d", a count of rows, or "never".
    state : path, optional
        A file to continue from and to save to. Labels are then text.
    **options
        The keywords of `Monitor`, with the defaults of `watch`. Those not given come from any
        `state`.

    Returns
    -------
    pandas.DataFrame
        A row for each series, with the columns that `monitor_many` gives.

    Examples
    --------
    >>> import numpy as np, openend
    >>> x = np.random.default_rng(1).normal(size=600)
    >>> x[400:] += 1
    >>> table = openend.watch_many({"shifted": x, "steady": x[:400]})
    >>> table["alarm"].to_dict()
    {'shifted': True, 'steady': False}
    """
    check_keywords(watch_many, options)
    asked = dict(
        options, m=m, start=start, learn_until=learn_until, family=family, state=state, stale=stale
    )
    return _many(frame, column, by, time, missing, asked | {"watch": True})
