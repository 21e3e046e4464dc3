"""Choosing a table's series, and dealing its rows out among them."""

import collections
import dataclasses
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from openend.errors import InputError, LineError
from openend.reading.files import formats
from openend.reading.files.delimited import Batch, split
from openend.reading.files.fields import UNCALCULATED
from openend.reading.files.formats import Contents
from openend.reading.files.layout import TableLayout, plain
from openend.reading.options import ReadOptions
from openend.reading.tables import columns, joint_columns
from openend.reading.tables.data_rows import Screen
from openend.reading.tables.excerpt import Excerpt
from openend.reading.tables.table_source import TableSource
from openend.reading.tables.values import decimal_mark
from openend.text import listed, spelled

MOST_SEARCHED = 30  # Batches of rows that are searched for a later table's names.
MOST_REMEMBERED = 1000  # Values of a column under --where, for a message that lists them.


def _conditions(layout: TableLayout, where: tuple[str, ...], name: str) -> dict[int, str]:
    conditions: dict[int, str] = {}
    for condition in where:
        column, equals, value = condition.partition("=")
        if not equals or (index := columns.find(layout, column, "--where", name)) in conditions:
            raise InputError(f"give --where COLUMN=VALUE, once for each column, got {condition!r}")
        conditions[index] = value.strip()
    return conditions


def _as_array(lines: Sequence[int]) -> np.ndarray:
    return np.arange(lines.start, lines.stop) if isinstance(lines, range) else np.array(lines, int)


def _check_first_row(layout: TableLayout, column: int, name: str) -> None:
    """Refuse a count, a year or pandas' column name 0 that stands where a header would."""
    first, *others = layout.cells(column)
    if layout.names or len(others) < 20 or not first.isdecimal():
        return
    whole = [float(cell) for cell in others if cell.isdecimal()]
    counts = len(whole) == len(others) and len(layout.kinds) == 1
    if not whole or (counts and first == "0" and 5 * min(whole) > max(whole)):
        raise InputError(
            f"{name}, line {layout.start}: {first} is unlike the other values and may be a header "
            f"or metadata; give --skip {layout.start} if so, or --skip {layout.start - 1} if it is "
            "data"
        )


def _with_later_table(error: columns.NoColumnError, contents: Contents) -> InputError:
    """Return the error for an unknown column, with the line of any later table that has it."""
    wanted = plain(error.wanted)
    for batch in () if contents.live else itertools.islice(contents.batches, MOST_SEARCHED):
        for line, cells in zip(*batch, strict=True):
            if wanted in (plain(spelled(cell)) for cell in cells):
                problem = f"{error.problem} in its first table, but line {line} has that name"
                return InputError(
                    problem, f"for the table from line {line + 1} on, give --header {line}"
                )
    return error


class TableReader:
    """Reads the series that the options choose from a file's table, which is parsed once."""

    def __init__(self, contents: Contents, options: ReadOptions) -> None:
        self.contents, self._options = contents, options
        layout, name = contents.layout, contents.name
        self._where = _conditions(layout, options.where, name)
        self._seen: dict[int, dict[str, None]] = {column: {} for column in self._where}
        met = [row for row in layout.body if all(row[i] == v for i, v in self._where.items())]
        if len(met) > 2:
            layout = dataclasses.replace(layout, body=met)
        self._by = [columns.find(layout, column, "--by", name) for column in options.by]
        try:
            self.chosen = joint_columns.choose(layout, name, options, [*self._where, *self._by])
        except columns.NoColumnError as error:
            raise _with_later_table(error, contents) from None
        first, values = self.chosen[0], [i for each in self.chosen for i in each.values]
        if options.skip is None and len(values) == 1:
            _check_first_row(layout, values[0], name)
        covariates = [i for i in first.covariates.values() if i is not None]
        self._needed = {*values, *covariates, *first.times, *self._where, *self._by}
        self._used = list({*self._needed, *first.groups, *first.suspects})
        self._left_out = 0  # By --where.
        self._screen = Screen(contents, dataclasses.replace(first, values=values))
        self._width = len(values) + len(covariates)
        self._mark = options.decimal if contents.delimiter else options.decimal or "."
        if not self._mark:
            numbers = values[:100] + [i for i in covariates if layout.kinds[i] == "number"]
            cells = [row[i] for row in layout.body for i in numbers]
            self._mark = decimal_mark(cells, contents)

    def _check_calculated(self, batch: Batch) -> None:
        for line, row in zip(*batch, strict=True):
            if any(row[i] is UNCALCULATED for i in self._needed):
                remedy = "open the workbook in a spreadsheet program and save it again"
                if line > (start := self.contents.layout.start):
                    remedy += (
                        f", or leave out the rows from there on with --rows {start}:{line - 1}"
                    )
                problem = "a cell is a formula whose value is not stored"
                raise LineError(self.contents.name, line, problem, remedy)

    def _excerpt(self, batch: Batch) -> Excerpt:
        if self.contents.form == "xlsx":
            self._check_calculated(batch)
        return Excerpt(_as_array(batch.lines), {i: batch.column(i) for i in self._used})

    def _data(self) -> Iterator[Excerpt]:
        """Yield the rows of data, and last one that is held back, if it has all its fields."""
        if (whole := self.contents.columns) is not None:
            lines = self.contents.layout.start + np.arange(len(whole[0]))
            yield Excerpt(lines, {i: whole[i] for i in self._used})
        for batch in self.contents.batches:
            yield self._excerpt(self._screen.data(batch))
            if self._screen.fault:
                raise self._screen.fault
            if self._screen.second_table:
                return
        text, delimiter = self.contents.lines, self.contents.delimiter
        if text and text.unfinished_line and delimiter:
            [cells] = split([text.held_text], delimiter)
            if len(cells) == len(self.contents.layout.kinds):
                yield self._excerpt(Batch([text.unfinished_line], [cells]))

    def _selected(self) -> Iterator[Excerpt]:
        """Yield the rows of data that meet the conditions of --where."""
        for excerpt in self._data():
            for column, wanted in self._where.items():
                texts = list(map(spelled, excerpt.cells[column]))
                if len(self._seen[column]) < MOST_REMEMBERED:
                    self._seen[column] |= dict.fromkeys(texts)
                excerpt = excerpt.picked(np.flatnonzero([text == wanted for text in texts]))
                self._left_out += len(texts) - excerpt.lines.size
            if excerpt.lines.size:
                yield excerpt

    def _no_such_row(self) -> InputError:
        absent = [i for i, wanted in self._where.items() if wanted not in self._seen[i]]
        column = absent[0] if absent else list(self._where)[-1]
        return InputError(
            f"no row of {self.contents.name} has {self.contents.layout.short_title(column)} = "
            f"{self._where[column]!r}; there are {listed(list(map(repr, self._seen[column])))}"
        )

    def _whole(self) -> list[Excerpt]:
        """Return all the selected rows as one excerpt, or no excerpt if there are none."""
        excerpts, count = [], 0
        for excerpt in self._selected():
            excerpts.append(excerpt)
            if (count := count + self._width * excerpt.lines.size) > formats.MOST_VALUES:
                limit = f"the limit of {formats.MOST_VALUES:,} values"
                raise InputError(f"{self.contents.name} passes {limit}")
        if self._where and not excerpts:
            raise self._no_such_row()
        return [Excerpt.joined(excerpts)] if excerpts else []

    def _groups(self) -> dict[tuple[str, ...], list[Excerpt]]:
        """Return the rows for each value of the columns under --by."""
        excerpts = self._whole()
        if not self._by:
            return {(): excerpts}
        rows = collections.defaultdict(list)
        for excerpt in excerpts:
            keys = zip(*(map(spelled, excerpt.cells[i]) for i in self._by), strict=True)
            for row, key in enumerate(keys):
                rows[key].append(row)
        # A job's file may have one new row for each series, and a row may hold a whole series.
        may_be_short = self._options.hold_unfinished or self.chosen[0].suffixes
        if not may_be_short and 1 < len(rows) == sum(map(len, rows.values())):
            raise InputError(
                f"each of the {len(rows):,} groups under --by has one row in {self.contents.name}",
                "give --by the column that names the series",
            )
        return {key: [excerpts[0].picked(np.array(each))] for key, each in rows.items()}

    def sources(self, settled_at: int = 0) -> dict[tuple[str, ...], TableSource]:
        """Return the series by the parts of their names: their values under --by, and their column.

        A stream looks for markers of missing values once it has `settled_at` values.
        """
        groups = {(): self._selected()} if self.contents.live else self._groups()
        counts, found = collections.Counter(each.name for each in self.chosen), {}
        for (key, excerpts), each in itertools.product(groups.items(), self.chosen):
            parts = list(key)
            if counts[each.name] > 1:
                parts.append(f"{each.name} (column {each.values[0] + 1})")
            elif self._options.by_column or not key:
                parts.append(each.name)
            found[tuple(parts)] = TableSource(
                self.contents, each, excerpts, self._options, self._mark, settled_at
            )
        return found

    @property
    def unfinished_line(self) -> int | None:
        """The number of a last line that has no line end."""
        return self.contents.lines.unfinished_line if self.contents.lines else None

    def notes(self, of_series: list[str]) -> list[str]:
        """Return sentences on what was passed over or read with doubt, with those of the series."""
        notes = self.contents.layout.notes + of_series + self._screen.notes()
        if self._options.rows != (1, None):
            notes.append("Left out the lines outside --rows.")
        if self._left_out:
            notes.append(f"Left out {self._left_out:,} rows by --where.")
        if (line := self.unfinished_line) and self._options.hold_unfinished:
            notes.append(f"Line {line} has no line end yet, and is held back until it does.")
        return notes
