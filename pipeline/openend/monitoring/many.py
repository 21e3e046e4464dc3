"""Monitoring the series of a data frame."""

import functools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from openend.errors import InputError
from openend.files import PathLike
from openend.monitoring.fleet import Report, monitor_each
from openend.monitoring.job import Task
from openend.monitoring.settings import Options
from openend.series import arrays, fields
from openend.series.labelled import Series

# The fields of the first change that get a column of their own.
_FLAT = "index", "label", "earliest", "earliest_label", "latest", "latest_label", "before", "after"
_COUNTS = "alarm_index", "change_index", "index", "earliest", "latest", "n", "m", "n_missing"


def _as_frame(frame: Any) -> pd.DataFrame:
    if hasattr(frame, "to_pandas"):  # polars, Arrow and xarray.
        frame = frame.to_pandas()
    if isinstance(frame, np.ndarray) and frame.ndim == 2:
        frame = pd.DataFrame(frame)
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            "frame must be a data frame, an array with a column for each series, or a dict of "
            f"series, got {type(frame).__name__}"
        )
    return frame


def _columns(frame: pd.DataFrame, wanted: Any, keyword: str) -> list[Any]:
    names = [] if wanted is None else wanted if isinstance(wanted, list) else [wanted]
    for name in (name for name in names if name not in frame.columns):
        raise InputError(f"{keyword} must be a column of the frame, got {name!r}")
    return names


def _holds_dates(column: pd.Series) -> bool:
    return {fields.kind(fields.spelled(cell)) for cell in column.head(20)} == {"date"}


def _members(frame: Any, column: Any, by: Any, time: Any) -> Iterator[tuple[Any, Any]]:
    if isinstance(frame, Mapping) and column is by is time is None:
        yield from frame.items()
        return
    frame = pd.DataFrame(frame) if isinstance(frame, Mapping) else _as_frame(frame)
    if frame.columns.has_duplicates:
        raise InputError("the frame's columns must have different names; rename them")
    keys, chosen = _columns(frame, by, "by"), _columns(frame, column, "column")
    dated = [
        name
        for name, kind in frame.dtypes.items()
        if name not in keys + chosen and kind.kind in "MO" and _holds_dates(frame[name])
    ]
    if timed := _columns(frame, time, "time") or (dated if len(dated) == 1 else []):
        frame = frame.set_index(timed[0])
    chosen = chosen or [name for name in frame.columns if name not in keys]
    groups: Any = (
        frame.groupby(keys, sort=False, dropna=False, observed=True) if keys else [((), frame)]
    )
    for key, group in groups:
        # The rows' numbers in a long frame are no times of one series.
        counted = keys and isinstance(frame.index, pd.RangeIndex)
        for name in chosen:
            parts = (*key, *[name] * (len(chosen) > 1 or not key))
            series = group[name].to_numpy() if counted else group[name]
            yield parts[0] if len(parts) == 1 else " / ".join(map(str, parts)), series


def _row(name: Any, report: Report) -> dict[str, Any]:
    row = report.to_dict()
    first = row["changes"][0] if row["changes"] else {}
    leading = {"series": name, "alarm": bool(row.pop("alarm")), "error": report.error}
    return {**leading, **{field: first.get(field) for field in _FLAT}, **row}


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
    **options: Any,
) -> pd.DataFrame:
    """Monitor each column of a frame, or each group of rows `by` a column; return a row for each.

    `column` chooses the columns of values and `time` that of the labels, which are by default the
    frame's only column of dates, or else its index. `missing` is "error" or "drop". `family` holds
    alpha over all the series together. `state` is a file to continue from and to save to. A series
    that cannot be monitored has the reason in the column `error`. The rest is as for `monitor`.
    """
    if missing not in ("error", "drop"):
        raise InputError(f'missing must be "error" or "drop", got {missing!r}')
    dates = {"start": start, "learn-until": learn_until}
    asked = {key: None if date is None else fields.spelled(date) for key, date in dates.items()}
    task = Task(options=Options(**options), m=m, until=learn_until, asked=asked)
    members = list(_members(frame, column, by, time))
    names = {str(name): name for name, _ in members}
    if len(names) < len(members) or not members:
        raise InputError("the frame must hold at least one series, and no two of the same name")

    def read(x: Any, *_: Any) -> tuple[Series, list[str]]:
        return arrays.as_series(x, None, start, missing == "drop", "the series")

    sources = {str(name): functools.partial(read, x) for name, x in members}
    reports = monitor_each(sources, task, None if state is None else Path(state), family)
    rows = [_row(names.get(name, name), report) for name, report in reports.items()]
    table = pd.DataFrame(rows, dtype=object)
    # Labels keep their type, which a column of numbers with blanks would lose.
    plain = [name for name in table.columns if not name.endswith(("label", "error"))]
    table[plain] = table[plain].infer_objects()
    table.index = pd.Index(table["series"].tolist(), tupleize_cols=False)
    return table.astype(dict.fromkeys(_COUNTS, "Int64"))
