"""Values with their labels and their rows."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from openend.series import dates, fields


def picked(cells: Any, indices: np.ndarray) -> Any:
    if isinstance(cells, list | tuple | range):
        return [cells[i] for i in indices.tolist()]
    return cells[indices]


@dataclasses.dataclass
class Labels:
    """The label of each value, spelled when it is asked for. `places` count cells, row by row."""

    times: list[Any]
    numeric: bool
    suffixes: list[str]
    places: np.ndarray

    def of_row(self, row: int) -> str:
        parts = [fields.spelled(column[row]) for column in self.times]
        if not self.numeric or np.isnan(later := dates.parts(parts[1:])).any():
            return " ".join(parts)
        spelled = (
            part.upper() if part[:1] in "Qq" else f"{value:02.0f}"
            for part, value in zip(parts[1:], later, strict=True)
        )
        return "-".join([parts[0], *spelled])

    def cells(self) -> Any:
        """Return the labels' own cells if they are one column's, or else their text."""
        if len(self.times) == 1 and not self.suffixes:
            return picked(self.times[0], self.places)
        return [self[index] for index in range(len(self))]

    def __len__(self) -> int:
        return self.places.size

    def __iter__(self) -> Iterator[str]:
        return map(fields.spelled, self.cells())

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice | np.ndarray):
            return dataclasses.replace(self, places=self.places[index])
        row, column = divmod(int(self.places[index]), len(self.suffixes) or 1)
        return self.of_row(row) + (self.suffixes[column] if self.suffixes else "")


@dataclasses.dataclass(frozen=True)
class Series:
    """A series, or a part of one, oldest first.

    `rows` numbers the values from the series' start, missing ones included, and `row_count` of
    those rows have been read. Labels are `timed` if they tell the time, and do not just name rows.
    """

    values: np.ndarray
    labels: Any
    rows: np.ndarray
    row_count: int
    timed: bool = True

    @classmethod
    def empty(cls) -> "Series":
        return cls(np.empty(0), None, np.arange(0), 0)

    def __len__(self) -> int:
        return self.values.size

    def __getitem__(self, part: slice) -> "Series":
        labels = None if self.labels is None else self.labels[part]
        return Series(self.values[part], labels, self.rows[part], self.row_count, self.timed)

    def joined(self, later: "Series") -> "Series":
        if not self:
            return later
        labels = None if self.labels is None else [*self.labels, *later.labels]
        values, rows = np.append(self.values, later.values), np.append(self.rows, later.rows)
        return Series(values, labels, rows, later.row_count, self.timed)
