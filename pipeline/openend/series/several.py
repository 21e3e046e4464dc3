"""Several series from one file, which is parsed once. A fault in one leaves the others readable."""

import collections
import functools
from collections.abc import Iterator, Sequence

import numpy as np

from openend.series import fields
from openend.series.columns import Columns
from openend.series.labelled import Series, picked
from openend.series.reader import Cells, Piece, Reader


class _Rows:
    """The rows of one group. Its columns share their times, whose order is checked once."""

    def __init__(self, lines: np.ndarray, cells: Cells, chosen: np.ndarray | None) -> None:
        self._lines, self._cells, self._chosen = lines, cells, chosen
        self._forwards: bool | None = None

    def piece(self, reader: Reader) -> Piece:
        if self._chosen is None:
            return reader.piece(self._lines, self._cells)
        used = (*reader.columns.values, *reader.columns.times, *reader.columns.groups)
        cells = {i: picked(self._cells[i], self._chosen) for i in used}
        return reader.piece(self._lines[self._chosen], cells)

    def series(self, reader: Reader) -> Series:
        piece = self.piece(reader)
        if self._forwards is None:
            self._forwards = reader.in_order(piece)
        return reader.finished(piece, self._forwards)


class Member:
    """One of the series, read when it is asked for."""

    def __init__(self, whole: Reader, chosen: Columns, rows: _Rows) -> None:
        self._whole, self._chosen, self._rows = whole, chosen, rows

    @functools.cached_property
    def reader(self) -> Reader:
        return self._whole.narrowed(self._chosen)

    def read(self, values: Sequence[float], labels: Sequence[str]) -> tuple[Series, list[str]]:
        """Return the series and cautions about it, given the end of what came before."""
        self.reader.recall(values, labels)
        return self._rows.series(self.reader), self.reader.cautions


def _groups(reader: Reader) -> Iterator[tuple[tuple[str, ...], _Rows]]:
    lines, cells = reader.cells()
    if not reader.by:
        yield (), _Rows(lines, cells, None)
        return
    groups = collections.defaultdict(list)
    for row, key in enumerate(
        zip(*(map(fields.spelled, cells[i]) for i in reader.by), strict=True)
    ):
        groups[key].append(row)
    for key, rows in groups.items():
        yield key, _Rows(lines, cells, np.array(rows))


def members(reader: Reader, by_column: bool) -> dict[str, Member]:
    """Return the series by name: their values under --by, and if `by_column` their column's."""
    found = {}
    counts = collections.Counter(chosen.name for chosen in reader.chosen)
    for key, rows in _groups(reader):
        for chosen in reader.chosen:
            column = chosen.name + f" (column {chosen.values[0] + 1})" * (counts[chosen.name] > 1)
            name = " / ".join([*key, *[column] * (by_column or not key)])
            found[name] = Member(reader, chosen, rows)
    return found
