"""The second stage: keep the rows of a table that are data, and account for every other one."""

import re
from typing import Any

from openend.errors import InputError
from openend.series import dates, delimited, fields
from openend.series.columns import Columns
from openend.series.delimited import Batch, Row
from openend.series.header import Table

_SUMMARY = re.compile(r"(grand )?totals?|sum|mean|average|count|median", re.IGNORECASE)


class Screen:
    """`ended` says that a second table has begun."""

    def __init__(self, table: Table, columns: Columns, delimiter: str | None, name: str) -> None:
        self._table, self._columns, self._delimiter, self._name = table, columns, delimiter, name
        self._width = len(table.kinds)
        # Rows with no data since the last that had some, and the lines of those that had data
        # after.
        self._gap: list[Row] = []
        self._passed: dict[str, list[int]] = {}
        self.ended: int | None = None

    def _error(self, row: Row, problem: str) -> InputError:
        return InputError(f"{self._name}, line {row.line}: {problem}")

    def _is_remark(self, row: Row) -> bool:
        """Tell whether a row is a remark, a total or a header, as may follow a table."""
        columns, cells = self._columns, row.cells + [""] * (self._width - len(row.cells))
        first, filled = next(filter(None, cells), ""), sum(map(bool, cells))
        if columns.suffixes and filled == 1 and not re.fullmatch(r"[12]\d{3}", first):
            return columns.ordered or len(row.cells) == 1
        if fields.kind(first) != "text":
            return False
        if (
            columns.ordered
            and dates.keys(
                [[cells[i]] for i in columns.times], self._table.kinds[columns.times[0]] == "number"
            )[0]
            >= 0
        ):
            return False
        if _SUMMARY.fullmatch(first.rstrip(":")) or cells[: self._width] == self._table.names:
            return True
        no_value = all(fields.kind(cells[column]) != "number" for column in columns.values)
        if columns.ordered:  # A remark split at spaces can put a number anywhere.
            return no_value or filled > self._width
        # One word alone is more likely a mistyped value, or the name of a row that lacks its value.
        return no_value and " " in " ".join(cells).strip() and self._table.kinds[0] != "text"

    def _close_gap(self) -> None:
        """Account for the rows between two rows of data."""
        gap, self._gap = self._gap, []
        remarks = [row for row in gap if any(row.cells) and not row.comment]
        names = (
            remarks
            and "number" not in map(fields.kind, remarks[-1].cells)
            and sum(map(bool, remarks[-1].cells)) >= max(self._width - 1, 1)
        )
        if names and gap[0] is not remarks[-1] and self._width > 1:
            self.ended = remarks[-1].line
            return
        for row in gap:
            if row.comment:
                self._passed.setdefault("comments inside the table", []).append(row.line)
            elif row.cells[: self._width] == self._table.names and any(row.cells):
                self._passed.setdefault("repeats of the header", []).append(row.line)
            elif any(row.cells):
                raise self._error(
                    row, f"{' '.join(row.cells)[:40]!r} is not data, but data follow it; remove it"
                )
            elif self._width == 1:
                self._passed.setdefault("blank lines between values", []).append(row.line)

    def _fitted(self, row: Row, cells: list[Any]) -> list[Any]:
        extra, spaced = list(filter(None, row.cells[self._width :])), self._delimiter in (" ", "  ")
        short = (
            spaced
            and len(self._columns.times) < len(cells) < self._width
            and not self._columns.suffixes
        )
        # With text among the columns, a field more may be part of a name that shifts the rest.
        remark = (
            extra
            and fields.kind(extra[0]) != "number"
            and self._width > 1
            and "text" not in self._table.kinds
        )
        if short or (extra and not remark):
            raise self._error(
                row,
                f"there are {len(cells)} fields where the table has {self._width}; mend the line",
            )
        if extra:
            self._passed.setdefault("remarks after the last field", []).append(row.line)
        return (cells + [None] * self._width)[: self._width]

    def _plainly_data(self, rows: list[list[Any]]) -> bool:
        """Tell cheaply that rows have the right width, and a digit where a number or date goes."""
        width, named = self._width, self._table.kinds[0] == "text" and self._columns.ordered
        key = self._columns.times[0] if named else 0
        try:
            digits = all(len(row) == width and row[key].lstrip("-+")[:1].isdigit() for row in rows)
            return digits and not (
                named and any(row[0].startswith(("#", "%", "//")) for row in rows)
            )
        except AttributeError:  # Cells that are not text.
            return False

    def data(self, batch: Batch) -> Batch:
        """Return the batch's rows of data, each with a cell for every column."""
        lines, rows = [], []
        if not self._gap and self._plainly_data(batch.rows):
            return batch
        for line, cells in zip(*batch, strict=True):
            if not self._gap and self._plainly_data([cells]):
                lines.append(line)
                rows.append(cells)
                continue
            row = delimited.as_row(line, cells)
            if row.comment or not (row.void or any(row.cells)) or self._is_remark(row):
                self._gap.append(row)
                continue
            if self._gap:
                self._close_gap()
            if self.ended:
                break
            lines.append(line)
            rows.append(self._fitted(row, cells))
        return Batch(lines, rows)

    def notes(self) -> list[str]:
        notes = [
            f"Skipped {what}: {len(lines)}, from line {lines[0]}."
            for what, lines in self._passed.items()
        ]
        if self.ended:
            return [*notes, f"Read only the first table; for the next, give --header {self.ended}."]
        if remarks := [row.line for row in self._gap if any(row.cells) and not row.comment]:
            notes.append(f"Skipped the remarks from line {remarks[0]} to the end.")
        return notes
