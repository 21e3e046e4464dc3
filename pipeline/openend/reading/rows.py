"""A series as the monitor gets it: values, their labels as spelled, and their typed times."""

import dataclasses
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from openend.method.variables import Categories, Variables
from openend.reading.dates import bounds, times
from openend.reading.dates.times import UNKNOWN, Spelling, Times
from openend.text import spelled

# So many of the last rows are remembered, to compare with later ones and to know their spacing.
RECENT_ROWS = 256


def picked(cells: Any, indices: np.ndarray) -> Any:
    """Return the cells at these positions, of a sequence or of any kind of array."""
    if isinstance(cells, list | tuple | range):
        return [cells[i] for i in indices.tolist()]
    return cells[indices]


def are_missing(values: np.ndarray) -> np.ndarray:
    """Tell which values, or which rows in any of their values, are NaN."""
    return np.isnan(values) if values.ndim == 1 else np.isnan(values).any(axis=1)


def are_equal(values: np.ndarray, others: Any) -> np.ndarray:
    """Tell which values or rows equal the others, or equal a single other."""
    return values == others if values.ndim == 1 else (values == others).all(axis=1)


def written_out(row: Any) -> str:
    """Return a value, or those of a row, as text."""
    return ", ".join(f"{value:.10g}" for value in np.atleast_1d(row))


@dataclasses.dataclass(frozen=True)
class Spelled:
    """The cells of a file as labels. Each becomes text only when it is asked for."""

    cells: Any

    def __len__(self) -> int:
        return len(self.cells)

    def __iter__(self) -> Iterator[str]:
        return map(spelled, self.cells)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice | np.ndarray):
            return Spelled(self.cells[index])
        return spelled(self.cells[index])


@dataclasses.dataclass(frozen=True)
class Rows:
    """A series, or a part of one, oldest first.

    `values` has a row for each observation if there are several columns or covariates.
    `skipped` counts the missing values that were dropped just before each value. `trailing` has
    the dates of those after the last, and `opening` is that of the first row, dropped or not; a
    row without a date has "". Labels are `timed` if they tell the time, and do not just name rows.
    `times` is None unless all of them can be read as dates or numbers. They are read in this
    `spelling`, and `previous_time` is that of the row before these, if it was read with them. The
    values of a covariate that has `categories` are places in its list.
    """

    values: np.ndarray
    skipped: np.ndarray
    labels: Any = None
    timed: bool = False
    times: np.ndarray | None = None
    trailing: tuple[str, ...] = ()
    opening: str = ""
    previous_time: Any = None
    spelling: Spelling = UNKNOWN
    categories: Categories = dataclasses.field(default_factory=dict)

    @classmethod
    def empty(cls, trailing: tuple[str, ...] = ()) -> "Rows":
        return cls(np.empty(0), np.empty(0, int), trailing=trailing)

    @classmethod
    def of(cls, values: np.ndarray, labels: Any, timed: bool, found: np.ndarray | None) -> "Rows":
        """Return the series of these rows, without those whose value is NaN."""
        if not (missing := are_missing(values)).any():
            return cls(values, np.zeros(len(values), int), labels, timed, found)
        kept = np.flatnonzero(~missing)
        skipped = np.diff(kept, prepend=-1, append=len(values)) - 1
        trailing, opening = ("",) * skipped[-1], ""
        if timed:
            trailing = tuple(map(spelled, labels[len(values) - skipped[-1] :]))
            opening = spelled(labels[0])
        labels = None if labels is None else picked(labels, kept)
        found = None if found is None else found[kept]
        return cls(values[kept], skipped[:-1], labels, timed, found, trailing, opening)

    def __len__(self) -> int:
        return len(self.values)

    def _part(self, rows: slice, trailing: tuple[str, ...]) -> "Rows":
        labels = None if self.labels is None else self.labels[rows]
        found = None if self.times is None else self.times[rows]
        previous = self.previous_time
        if rows.start and self.times is not None and self.times.size:
            previous = self.times[: rows.start][-1]
        return dataclasses.replace(
            self,
            values=self.values[rows],
            skipped=self.skipped[rows],
            labels=labels,
            times=found,
            trailing=trailing,
            opening="",
            previous_time=previous,
        )

    def cut(self, count: int) -> tuple["Rows", "Rows"]:
        """Return the first so many values, and the rest."""
        rest = self._part(slice(count, None), self.trailing) if count else self
        return self._part(slice(count), ()), rest

    def row(self, place: int) -> "Rows":
        """Return the one value at this place, counted from 0."""
        return self._part(slice(place, place + 1), ())

    def last(self, count: int) -> "Rows":
        """Return the last so many values."""
        return self.cut(max(len(self) - count, 0))[1]

    def joined(self, later: "Rows") -> "Rows":
        """Return the series with later rows after it."""
        opening = self.opening if self or self.trailing else later.opening
        if not later:
            trailing = self.trailing + later.trailing
            return dataclasses.replace(self, trailing=trailing, opening=opening)
        skipped = np.concatenate([self.skipped, later.skipped])
        skipped[len(self)] += len(self.trailing)
        if not self:
            return dataclasses.replace(later, skipped=skipped, opening=opening)
        values = np.concatenate([self.values, later.values])
        labels = found = None
        if self.labels is not None and later.labels is not None:
            labels = [*self.labels, *later.labels]
        if self.times is not None and later.times is not None:
            found = np.append(self.times, later.times)
        return dataclasses.replace(
            later,
            values=values,
            skipped=skipped,
            labels=labels,
            times=found,
            opening=opening,
            previous_time=self.previous_time,
        )

    def save(self) -> dict[str, Any]:
        """Return what `Rows(**saved)` needs. The labels become text."""
        labels = None if self.labels is None else list(map(spelled, self.labels))
        saved = {"values": self.values, "skipped": self.skipped, "labels": labels}
        return saved | {"timed": self.timed, "times": self.times, "categories": self.categories}

    def count_before(self, date: Any, option: str, inclusive: bool) -> int:
        """Count the values before a date, or up to its end."""
        if not self:
            return 0
        return bounds.count_before(
            self.times, self.labels, date, option, inclusive=inclusive, spelling=self.spelling
        )


@dataclasses.dataclass
class Recent:
    """What came before the rows to be read, since a few new rows say little by themselves.

    It has the last `values` and their `dates`, and the `first` date of all. Whoever reads new rows
    reads these dates with them, and sets `times` and `first_time`: to None if they are unlike.
    They also set the `spelling` in which all are read, and add to the covariates' `categories`.
    """

    values: list[Any] = dataclasses.field(default_factory=list)
    dates: list[str] = dataclasses.field(default_factory=list)
    first: str | None = None
    times: np.ndarray | None = None
    first_time: Any = None
    spelling: Spelling = UNKNOWN
    categories: Categories = dataclasses.field(default_factory=dict)

    def context(self) -> tuple[str, ...]:
        """Return the dates to read with new ones."""
        return (self.first or self.dates[0], *self.dates) if self.dates else ()

    def note(self, found: Times | None) -> np.ndarray | None:
        """Take the times that were read with the `context`, and return those of the new rows."""
        self.times = self.first_time = None
        if not (found and found.complete):
            return None
        if found.context is not None:
            self.times = found.context[1:]
            self.first_time = found.context[0] if self.dates else None
        return found.own

    def read(self, labels: Any) -> np.ndarray | None:
        """Return the times of new labels."""
        return self.note(times.read(labels, self.context(), self.spelling))

    def dated_rows(self) -> Rows:
        """Return the rows that it has, of a series with dates."""
        values = np.array(self.values[-len(self.dates) :])
        return Rows(values, np.zeros(len(values), int), self.dates, True, self.times)

    def take_back(self, count: int) -> None:
        """Forget the last so many rows."""
        self.values = self.values[: len(self.values) - count]
        self.dates = self.dates[: len(self.dates) - count]
        self.times = None if self.times is None else self.times[: self.times.size - count]

    def extend(self, rows: Rows) -> None:
        """Take rows that have been monitored."""
        if not rows:
            return
        if not self.values and rows.labels is not None:
            self.first = spelled(rows.labels[0])
        last = rows.last(RECENT_ROWS)
        self.values = [*self.values, *last.values.tolist()][-RECENT_ROWS:]
        if last.timed:
            self.dates = [*self.dates, *map(spelled, last.labels)][-RECENT_ROWS:]
        if self.times is None or last.times is None:
            self.times = None
        else:
            self.times = np.concatenate([self.times, last.times])[-RECENT_ROWS:]


class Source(Protocol):
    """Where one series comes from. `cautions` are about the parts that have been read.

    After the last part, `unfinished_rows` has the values of a line that was held back.
    """

    unfinished_rows: Rows
    variables: Variables

    @property
    def cautions(self) -> list[str]: ...

    def parts(self, recent: Recent) -> Iterator[Rows]:
        """Yield the series: whole, or if it is a stream, as it comes."""


def parts_of(source: Source, recent: Recent) -> Iterator[Rows]:
    """Yield a source's parts, each with the spelling and the categories that it was read in."""
    for part in source.parts(recent):
        categories = dict(recent.categories)
        yield dataclasses.replace(part, spelling=recent.spelling, categories=categories)
