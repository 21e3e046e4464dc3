"""Data frames and the like: their labels, and the series that `monitor_many` finds in them."""

import collections
import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from openend.errors import InputError
from openend.method.samples import has_several_columns
from openend.reading.files import fields
from openend.text import spelled


def as_labels(labels: Any) -> Any:
    """Return labels that can be indexed by position."""
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(labels, pandas.Series):
        return pandas.Index(labels)
    if hasattr(labels, "to_pylist"):  # Arrow.
        return labels.to_pylist()
    if isinstance(labels, collections.deque | Mapping):  # These cannot be sliced.
        return [labels[index] for index in range(len(labels))]
    return labels.to_index() if hasattr(labels, "to_index") else labels  # xarray.


def labels_of(x: Any) -> Any:
    """Return pandas' index or xarray's coordinate, if x has one."""
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(x, pandas.Series | pandas.DataFrame):
        return x.index
    return x.indexes.get(x.dims[0]) if getattr(x, "dims", None) and hasattr(x, "indexes") else None


def as_frame(frame: Any) -> Any:
    """Return any kind of table as pandas' data frame."""
    import pandas as pd

    if hasattr(frame, "reset_coords"):  # A coordinate of xarray's is no series.
        frame = frame.reset_coords(drop=True)
    if hasattr(frame, "to_pandas"):  # polars, Arrow and xarray.
        frame = frame.to_pandas()
    if isinstance(frame, Mapping) or (isinstance(frame, np.ndarray) and frame.ndim == 2):
        try:
            frame = pd.DataFrame(frame)
        except ValueError:
            raise InputError("the columns must be sequences of one length") from None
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


def dated(frame: Any, taken: list[Any], time: Any = None) -> Any:
    """Return a frame with its `time` as the index, or else its only column of dates not `taken`."""
    free = [
        name for name, dtype in frame.dtypes.items() if dtype.kind in "MO" and name not in taken
    ]
    found = _columns(frame, time, "time")[:1] or [
        name for name in free if _holds_dates(frame[name])
    ]
    return frame.set_index(found[0]) if len(found) == 1 else frame


def names_in(covariates: Any) -> list[str]:
    """Return those of a caller's covariates that may be names."""
    parts = covariates if isinstance(covariates, list | tuple) else [covariates]
    return list(dict.fromkeys(part for part in parts if isinstance(part, str)))


class FrameSeries(NamedTuple):
    """A frame's series, each with the parts of its name, and their `column` if they share one."""

    members: list[tuple[tuple[Any, ...], Any]]
    column: str | None = None


def _part(frame: Any, names: list[Any], labelled: bool) -> Any:
    if len(names) == 1:
        return frame[names[0]] if labelled else frame[names[0]].to_numpy()
    return frame[names] if labelled else {name: frame[name].array for name in names}


def series_in(
    frame: Any, column: Any, by: Any, time: Any, joint: bool = False, covariates: Any = None
) -> FrameSeries:
    """Return the series in a frame, each with the columns of its covariates."""
    import pandas as pd

    if isinstance(frame, Mapping):
        if any(isinstance(x, Mapping) or has_several_columns(x) for x in frame.values()):
            remedy = "give one frame, with by and joint"
            raise InputError("a dict must hold series, not tables", remedy)
        if not joint and all(each is None for each in (column, by, time, covariates)):
            return FrameSeries([((name,), x) for name, x in frame.items()])
    frame = as_frame(frame)
    keys, chosen = _columns(frame, by, "by"), _columns(frame, column, "column")
    frame = dated(frame, keys + chosen, time)
    causes = [name for name in names_in(covariates) if name in frame.columns]
    chosen = chosen or [name for name in frame.columns if name not in keys + causes]
    sets = {name: [name] for name in chosen}
    if joint and len(chosen) > 1:
        sets = {", ".join(map(str, chosen)): chosen}
    if not keys:
        return FrameSeries([((name,), _part(frame, sets[name] + causes, True)) for name in sets])
    # The rows' numbers in a long frame are no times of one series.
    labelled = not isinstance(frame.index, pd.RangeIndex)
    members = []
    for key, group in frame.groupby(keys, sort=False, dropna=False, observed=True):
        for name, names in sets.items():
            parts = (*key, name) if len(sets) > 1 else key
            members.append((parts, _part(group, names + causes, labelled)))
    return FrameSeries(members, str(chosen[0]) if len(chosen) == 1 else None)
