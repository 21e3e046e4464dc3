"""A series from Python: a list, an array, a series of pandas, polars or xarray, or a table."""

import datetime
from collections.abc import Iterator
from typing import Any

import numpy as np

from openend.errors import InputError
from openend.method.samples import checked
from openend.reading.dates import bounds, times
from openend.reading.markers import MarkerWatch, marker_error
from openend.reading.python import frames
from openend.reading.python.python_input import taken_apart
from openend.reading.rows import Recent, Rows, are_missing


def are_surely_dates(labels: Any) -> bool:
    """Tell whether labels are dates by their type or by ISO 8601, and not only by their looks."""
    first = labels[0]
    if isinstance(first, str):
        return bool(times.ISO_START.match(first))
    return isinstance(first, datetime.date | np.datetime64) or hasattr(first, "to_timestamp")


def check_order(labels: Any, found: np.ndarray, first: int = 1) -> None:
    """Refuse dates that do not rise. The `first` is of the observation with this number."""
    if are_surely_dates(labels) and (late := found[1:] <= found[:-1]).any():
        row = int(late.argmax()) + 1
        raise InputError(
            f"the dates run backwards or repeat at observation {row + first} ({labels[row]}); sort "
            "the series oldest first, with one value a date"
        )


def _check_all_dated(labels: Any, found: np.ndarray) -> None:
    if are_surely_dates(labels) and (undated := np.isnan(found)).any():
        raise InputError(
            f"observation {undated.argmax() + 1} has no date like the others, and the seasons are "
            "counted by date; mend its label"
        )


class ArraySource:
    """A caller's series with its covariates, called `name` in messages.

    It begins at the date `start`, and `drop` drops NaN. A `seasonal` one needs all its dates.
    `check_markers` refuses a value such as -999.
    """

    def __init__(
        self,
        x: Any,
        labels: Any = None,
        *,
        covariates: Any = None,
        start: Any = None,
        seasonal: bool = False,
        drop: bool = False,
        check_markers: bool = True,
        name: str = "x",
    ) -> None:
        self._given, self._name = taken_apart(x, covariates, name), name
        if labels is not None:
            self._given = self._given._replace(labels=frames.as_labels(labels))
        self._start, self._seasonal, self._drop = start, seasonal, drop
        self._check_markers = check_markers
        self.variables = self._given.variables
        names = list(self._given.columns)
        self.column = names[0] if len(names) == 1 and names != ["x"] else None  # If it has a name.
        self.cautions: list[str] = []
        self.unfinished_rows = Rows.empty()

    def _times(self, count: int, recent: Recent) -> np.ndarray | None:
        labels = self._given.labels
        if labels is not None and len(labels) != count:
            raise InputError(f"labels must match x in length, got {len(labels)} for {count} values")
        if read := times.read(labels, recent.context()):
            check_order(labels, read.own)
            if self._seasonal:
                _check_all_dated(labels, read.own)
        return recent.note(read)

    def parts(self, recent: Recent) -> Iterator[Rows]:
        values, labels = self._given.values(self._name), self._given.labels
        found = self._times(values[0].size, recent)
        rows = self._given.rows(values, found, recent.categories)
        if self._start is not None:
            early = bounds.count_before(found, labels, self._start, "start", inclusive=False)
            if early == len(rows) or found is None:
                raise InputError(
                    f"{self._name} ends before start = {self._start}; give an earlier date"
                )
            rows, labels, found = rows[early:], labels[early:], found[early:]
        kept = rows[~are_missing(rows)] if self._drop else rows
        kept = checked(kept, self._name, columns=self.variables.titles)
        watch = MarkerWatch(self.variables)
        if self._check_markers:
            watch.see(kept, range(1, len(kept) + 1), recent.categories)
        if suspect := watch.take_suspect():
            if suspect.sure:
                raise marker_error(suspect, self._name)
            self.cautions.append(f"At observation {suspect.at}, {suspect.reason}. If so, drop it.")
        yield Rows.of(rows if len(kept) < len(rows) else kept, labels, labels is not None, found)
