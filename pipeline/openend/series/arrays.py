"""A series from Python: a list, an array, or one of pandas, polars or xarray."""

import collections
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from openend.errors import InputError
from openend.method.samples import as_floats, as_observations
from openend.series import dates, times
from openend.series.labelled import Series, picked
from openend.series.markers import MarkerWatch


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


def _check_labels(labels: Any, count: int) -> None:
    if len(labels) != count:
        raise InputError(f"labels must match x in length, got {len(labels)} for {count} values")
    seconds = dates.typed(labels) if count else None
    for late in np.flatnonzero(np.diff(seconds) <= 0)[:1].tolist() if seconds is not None else ():
        raise InputError(
            f"the dates run backwards or repeat at observation {late + 2} "
            f"({labels[late + 1]}); sort the series oldest first, with one value a date"
        )


def as_series(
    x: Any, labels: Any = None, start: Any = None, drop: bool = False, name: str = "x"
) -> tuple[Series, list[str]]:
    """Return the checked series from `start` on, and cautions. `drop` leaves out missing values."""
    labels = _labels_of(x) if labels is None else _as_labels(labels)
    values = as_floats(x, name)
    if labels is not None:
        _check_labels(labels, values.size)
    if start is not None:
        early = times.count_before(labels, start, "start", False)
        if early == values.size:
            raise InputError(f"{name} ends before start = {start}; give an earlier date")
        values, labels = values[early:], labels[early:]
    count = values.size
    rows = np.flatnonzero(~np.isnan(values)) if drop else np.arange(count)
    if rows.size < count:
        values, labels = values[rows], None if labels is None else picked(labels, rows)
    values, watch = as_observations(values, name), MarkerWatch()
    watch.see(values, np.arange(1, values.size + 1))
    suspects = filter(None, [watch.take_suspect()])
    cautions = [f"At observation {each.at}, {each.reason}. If so, drop it." for each in suspects]
    return Series(values, labels, rows, count), cautions
