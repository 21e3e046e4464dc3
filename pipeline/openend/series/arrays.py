"""Series from Python: a list, an array, a series of pandas, polars or xarray, or a data frame."""

import collections
import datetime
import sys
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from openend.errors import InputError
from openend.method.samples import as_floats, as_observations
from openend.series import bounds, fields, times
from openend.series.labelled import Recent, Series
from openend.series.markers import MarkerWatch
from openend.text import spelled


def _as_labels(labels: Any) -> Any:
    """Return labels that can be indexed by position."""
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(labels, pandas.Series):
        return pandas.Index(labels)
    if hasattr(labels, "to_pylist"):  # Arrow.
        return labels.to_pylist()
    if isinstance(labels, collections.deque | Mapping):  # These cannot be sliced.
        return [labels[index] for index in range(len(labels))]
    return labels.to_index() if hasattr(labels, "to_index") else labels  # xarray.


def _labels_of(x: Any) -> Any:
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(x, pandas.Series | pandas.DataFrame):
        return x.index
    return x.indexes.get(x.dims[0]) if getattr(x, "dims", None) and hasattr(x, "indexes") else None


def _are_surely_dates(labels: Any) -> bool:
    """Tell whether labels are dates by their type or by ISO 8601, and not only by their looks."""
    first = labels[0]
    if isinstance(first, str):
        return bool(times.ISO_START.match(first))
    return isinstance(first, datetime.date | np.datetime64) or hasattr(first, "to_timestamp")


def _check_order(labels: Any, found: np.ndarray) -> None:
    if _are_surely_dates(labels) and (late := found[1:] <= found[:-1]).any():
        row = int(late.argmax()) + 1
        raise InputError(
            f"the dates run backwards or repeat at observation {row + 1} ({labels[row]}); sort "
            "the series oldest first, with one value a date"
        )


def _check_all_dated(labels: Any, found: np.ndarray) -> None:
    if _are_surely_dates(labels) and (undated := np.isnan(found)).any():
        raise InputError(
            f"observation {undated.argmax() + 1} has no date like the others, and the seasons are "
            "counted by date; mend its label"
        )


class ArraySource:
    """A caller's series, called `name` in messages.

    It begins at the date `start`, and `drop` drops NaN. A `seasonal` one needs all its dates.
    """

    def __init__(
        self,
        x: Any,
        labels: Any = None,
        *,
        start: Any = None,
        seasonal: bool = False,
        drop: bool = False,
        name: str = "x",
    ) -> None:
        self._x, self._name = x, name
        self._start, self._seasonal, self._drop = start, seasonal, drop
        self._labels = _labels_of(x) if labels is None else _as_labels(labels)
        self.cautions: list[str] = []
        self.unfinished_rows = Series.empty()

    def parts(self, recent: Recent) -> Iterator[Series]:
        values, labels = as_floats(self._x, self._name), self._labels
        if labels is not None and len(labels) != values.size:
            raise InputError(
                f"labels must match x in length, got {len(labels)} for {values.size} values"
            )
        if read := times.read(labels, recent.context()):
            _check_order(labels, read.own)
            if self._seasonal:
                _check_all_dated(labels, read.own)
        found = recent.note(read)
        if self._start is not None:
            early = bounds.count_before(found, labels, self._start, "start", inclusive=False)
            if early == values.size or found is None:
                raise InputError(
                    f"{self._name} ends before start = {self._start}; give an earlier date"
                )
            values, labels, found = values[early:], labels[early:], found[early:]
        checked = as_observations(values[~np.isnan(values)] if self._drop else values, self._name)
        self._watch_markers(checked)
        yield Series.of(
            values if checked.size < values.size else checked, labels, labels is not None, found
        )

    def _watch_markers(self, values: np.ndarray) -> None:
        watch = MarkerWatch()
        watch.see(values, range(1, values.size + 1))
        if suspect := watch.take_suspect():
            self.cautions.append(f"At observation {suspect.at}, {suspect.reason}. If so, drop it.")


def _as_frame(frame: Any) -> Any:
    import pandas as pd

    if hasattr(frame, "to_pandas"):  # polars, Arrow and xarray.
        frame = frame.to_pandas()
    if isinstance(frame, Mapping) or (isinstance(frame, np.ndarray) and frame.ndim == 2):
        frame = pd.DataFrame(frame)
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            "frame must be a data frame, an array with a column for each series, or a dict of "
            f"series, got {type(frame).__name__}"
        )
    if frame.columns.has_duplicates:
        raise InputError("the frame's columns must have different names; rename them")
    return frame


def _columns(frame: Any, wanted: Any, keyword: str) -> list[Any]:
    if wanted is None:
        return []
    names = wanted if isinstance(wanted, list) else [wanted]
    if absent := [name for name in names if name not in frame.columns]:
        raise InputError(f"{keyword} must be a column of the frame, got {absent[0]!r}")
    return names


def _holds_dates(column: Any) -> bool:
    return {fields.kind(spelled(cell)) for cell in column.head(20)} == {"date"}


class FrameSeries(NamedTuple):
    """A frame's series, each with the parts of its name, and their `column` if they share one."""

    members: list[tuple[tuple[Any, ...], Any]]
    column: str | None = None


def series_in(frame: Any, column: Any, by: Any, time: Any) -> FrameSeries:
    """Return the series in a frame, as `monitor_many` chooses them."""
    import pandas as pd

    if isinstance(frame, Mapping) and column is by is time is None:
        return FrameSeries([((name,), x) for name, x in frame.items()])
    frame = _as_frame(frame)
    keys, chosen = _columns(frame, by, "by"), _columns(frame, column, "column")
    free = [
        name
        for name, dtype in frame.dtypes.items()
        if dtype.kind in "MO" and name not in keys + chosen
    ]
    dated = _columns(frame, time, "time")[:1] or [
        name for name in free if _holds_dates(frame[name])
    ]
    if len(dated) == 1:
        frame = frame.set_index(dated[0])
    chosen = chosen or [name for name in frame.columns if name not in keys]
    if not keys:
        return FrameSeries([((name,), frame[name]) for name in chosen])
    # The rows' numbers in a long frame are no times of one series.
    numbered, members = isinstance(frame.index, pd.RangeIndex), []
    for key, group in frame.groupby(keys, sort=False, dropna=False, observed=True):
        for name in chosen:
            parts = (*key, name) if len(chosen) > 1 else key
            members.append((parts, group[name].to_numpy() if numbered else group[name]))
    return FrameSeries(members, str(chosen[0]) if len(chosen) == 1 else None)
