"""Keeping the rows of a table that are data, and accounting for every other one."""

import re
from typing import Any

import numpy as np

from openend.errors import LineError
from openend.reading.dates import times
from openend.reading.dates.timing import timing_of
from openend.reading.files import fields
from openend.reading.files.delimited import SPACE, WIDE_SPACE, Batch, Row, as_row
from openend.reading.files.formats import Contents
from openend.reading.files.layout import YEAR
from openend.reading.tables.columns import Columns
from openend.text import spelled

_SUMMARY = re.compile(r"(grand )?totals?|sum|mean|average|count|median", re.IGNORECASE)
# These search cells that each follow a line end.
_COMMENT_START, _NO_DIGIT_START = re.compile(r"\n([#%]|//)"), re.compile(r"\n(?![-+]?\d)")


class Screen:
    """Sorts a table's rows into data and the rest.

    The data end at the line of a `second_table`, or at one with a `fault`.
    """

    def __init__(self, contents: Contents, columns: Columns) -> None:
        self._contents, self._layout, self._columns = contents, contents.layout, columns
        self._width = len(self._layout.kinds)
        # If the first column holds names, a row of data has its digit in the column of times.
        self._digit_at = (
            columns.times[0] if self._layout.kinds[0] == "text" and columns.timed_rows else 0
        )
        self._last_row: list[Any] = []  # Of data,
        self._gap: list[Row] = []  # and the rows since that one.
        self._skipped: dict[str, list[int]] = {}  # The lines of other rows, by what they are.
        self.second_table: int | None = None
        self.fault: LineError | None = None

    def _error(self, row: Row, problem: str) -> LineError:
        return LineError(self._contents.name, row.line, problem)

    def _skip(self, what: str, row: Row) -> None:
        self._skipped.setdefault(what, []).append(row.line)

    def _has_time(self, cells: list[str]) -> bool:
        parts = [cells[i] for i in self._columns.times]
        match self._layout.kinds[self._columns.times[0]]:
            case "number":
                return not np.isnan(times.numbers_in(parts)).any()
            case "date":
                return times.is_time(parts[0]) or times.is_time(" ".join(parts).strip())
        return bool(re.search(r"\d", parts[0]))  # It is in a format that the user has named.

    def _repeats_header(self, row: Row) -> bool:
        """Tell whether a row has the table's names, or is another of the lines above its data."""
        cells = row.cells + [""] * (self._width - len(row.cells))
        above = (each.cells for each in self._layout.above)
        return cells[: self._width] == self._layout.names or row.cells in above

    def _is_remark(self, row: Row) -> bool:
        """Tell whether a row is a remark, a total or a header, as may follow a table."""
        columns, cells = self._columns, row.cells + [""] * (self._width - len(row.cells))
        first, filled = next(filter(None, cells), ""), sum(map(bool, cells))
        if columns.suffixes and filled == 1 and not re.fullmatch(YEAR, first):
            return columns.timed_rows or len(row.cells) == 1
        if fields.kind(first) != "text" or (columns.timed_rows and self._has_time(cells)):
            return False
        if _SUMMARY.fullmatch(first.rstrip(":")) or self._repeats_header(row):
            return True
        kinds = [fields.kind(cells[column]) for column in columns.values]
        no_value = "number" not in kinds
        if columns.timed_rows:  # A remark split at spaces can put a number anywhere.
            return no_value or kinds.count("text") > kinds.count("number") or filled > self._width
        # One word alone is more likely a mistyped value, or the name of a row that lacks its value.
        return no_value and " " in " ".join(cells).strip() and self._layout.kinds[0] != "text"

    def _remarks(self) -> list[Row]:
        return [row for row in self._gap if any(row.cells) and not row.comment]

    def _goes_on_in_time(self, row: Row) -> bool:
        """Tell whether a row is as wide as the table, and dated after the last row of data."""
        if not self._columns.timed_rows or len(row.cells) != self._width or not self._last_row:
            return False
        parts = [[spelled(self._last_row[i]), row.cells[i]] for i in self._columns.times]
        in_numbers = self._layout.kinds[self._columns.times[0]] == "number"
        keys = timing_of(parts, (), times.UNKNOWN, in_numbers).keys
        return bool(keys[0] < keys[1])

    def _begins_a_table(self, names: Row, first: Row) -> bool:
        """Tell whether a remark and the row after it begin another table, and not more of this."""
        filled = sum(map(bool, names.cells))
        if "number" in names.kinds or filled < self._width - 1:
            return False
        has_other_names = filled >= self._width and not self._repeats_header(names)
        return has_other_names or not self._goes_on_in_time(first)

    def _close_gap(self, following: Row) -> None:
        """Account for the rows between the last row of data and the following one."""
        remarks, gap, self._gap = self._remarks(), self._gap, []
        stands_apart = remarks and self._width > 1 and remarks[-1] is not gap[0]
        if stands_apart and self._begins_a_table(remarks[-1], following):
            self.second_table = remarks[-1].line
            return
        for row in gap:
            if row.comment:
                self._skip("comments inside the table", row)
            elif any(row.cells) and self._repeats_header(row):
                self._skip("repeats of the header", row)
            elif any(row.cells):
                shown = " ".join(row.cells)[:40]
                rows = f"{self._layout.start}:{gap[0].line - 1}"
                if "date" in map(fields.kind, self._layout.names):  # They would pass for data.
                    rows += f" --header {self._layout.header_line}"
                remedy = f"remove it, or if the table ends above it, give --rows {rows}"
                raise self._error(row, f"{shown!r} is not data, but data follow it; {remedy}")
            elif self._width == 1:
                self._skip("blank lines between values", row)

    def _fitted(self, row: Row, cells: list[Any]) -> list[Any]:
        """Return a row of data with one cell for each column."""
        extra = list(filter(None, row.cells[self._width :]))
        aligned = self._contents.delimiter in (SPACE, WIDE_SPACE) and not self._columns.suffixes
        too_few = aligned and len(self._columns.times) < len(cells) < self._width
        # With text among the columns, a field more may be part of a name that shifts the rest.
        may_remark = self._width > 1 and "text" not in self._layout.kinds
        if too_few or (extra and (fields.is_number(extra[0]) or not may_remark)):
            problem = f"there are {len(cells)} fields where the table has {self._width}"
            raise self._error(row, f"{problem}; {self._layout.choice_of_table or 'mend the line'}")
        if extra:
            self._skip("remarks after the last field", row)
        return (cells + [None] * self._width)[: self._width]

    def _is_plainly_data(self, cells: list[Any]) -> bool:
        """Tell cheaply that a row has the right width, and a digit where a number or date goes."""
        return len(cells) == self._width and self._begin_as_data(cells[:1], [cells[self._digit_at]])

    def _are_plainly_data(self, batch: Batch) -> bool:
        if batch.widths() != {self._width}:
            return False
        return self._begin_as_data(batch.column(0).tolist(), batch.column(self._digit_at).tolist())

    def _begin_as_data(self, firsts: list[Any], with_digits: list[Any]) -> bool:
        try:
            if self._digit_at and _COMMENT_START.search("\n".join(["", *firsts])):
                return False
            return not _NO_DIGIT_START.search("\n".join(["", *with_digits]))
        except TypeError:  # Cells that are not text.
            return False

    def data(self, batch: Batch) -> Batch:
        """Return the batch's rows of data, each with a cell for every column."""
        if not self._gap and self._are_plainly_data(batch):
            self._last_row = list(batch.rows[-1])
            return batch
        lines, rows = [], []
        for line, cells in zip(batch.lines, map(list, batch.rows), strict=True):
            if self._gap or not self._is_plainly_data(cells):
                row = as_row(line, cells)
                if row.comment or not (row.void or any(row.cells)) or self._is_remark(row):
                    self._gap.append(row)
                    continue
                try:
                    self._close_gap(row)
                    if self.second_table:
                        break
                    cells = self._fitted(row, cells)
                except LineError as error:
                    self.fault = error
                    break
            lines.append(line)
            rows.append(cells)
            self._last_row = cells
        return Batch(lines, rows)

    def notes(self) -> list[str]:
        """Return a sentence for each kind of row that was passed over."""
        notes = [
            f"Skipped {what}: {len(lines)}, from line {lines[0]}."
            for what, lines in self._skipped.items()
        ]
        if line := self.second_table:
            notes.append(f"Read only the first table; for the next, give --header {line}.")
        elif remarks := self._remarks():
            notes.append(f"Skipped the remarks from line {remarks[0].line} to the end.")
        return notes
