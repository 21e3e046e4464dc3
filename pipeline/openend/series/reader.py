"""Reading one series from a file or a stream, row by row."""

import contextlib
import dataclasses
import itertools
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from openend import text
from openend.errors import InputError
from openend.method.samples import LARGEST_VALUE
from openend.series import binary_tables, columns, delimited, fields
from openend.series.checks import MarkerWatch, TimeOrder
from openend.series.delimited import Row
from openend.series.header import MOST_STRAY_LINES, find_table

MOST_BYTES = 2**31
MOST_VALUES = 50_000_000
LOOK_AHEAD = 1000
_SUMMARY = re.compile(r"(grand )?totals?|sum|mean|average|count|median", re.IGNORECASE)


@dataclasses.dataclass(frozen=True, kw_only=True)
class ReadOptions:
    column: str | None = None
    time: str | None = None
    drop_missing: bool = False
    missing_values: tuple[str, ...] = ()
    delimiter: str | None = None
    decimal: str | None = None
    skip: int | None = None
    sheet: str | None = None


class SeriesReader:
    """Iterating yields (value, label) for each kept value; the label is None without times.

    A live stream is checked for undeclared markers as it goes, and a file once all is read.
    """

    def __init__(
        self, stream: Any, name: str, options: ReadOptions, live_after: int | None
    ) -> None:
        self._name, self._options, self._live_after = name, options, live_after
        head, rest, self._delimiter, header_line = self._rows(stream)
        table = self._table = find_table(head, name, header_line)
        self._body = itertools.chain((row for row in head if row.line >= table.start), rest)
        self._columns = columns.choose(table, name, options.column, options.time)
        self._decimal = options.decimal or (
            columns.decimal_mark(table, self._columns.values, self._delimiter, name)
            if self._delimiter
            else "."
        )
        given = [marker.strip().lower() for marker in options.missing_values]
        declared = [] if "none" in given else [marker.lower() for marker in table.markers]
        self._watch = None if "none" in given else MarkerWatch(name)
        self._markers: set[str | float | None] = {*given, *declared}
        self._markers |= {fields.number(m.replace(",", "."), ".") for m in given + declared}
        self._markers.discard(None)
        self.description, self.notes = self._columns.description, list(table.notes)
        self.first_line, self.kept, self.dropped = table.start, 0, 0
        if options.skip is None:
            self._check_first_row()

    def _rows(self, stream: Any) -> tuple[list[Row], Iterator[Row], str | None, int | None]:
        """Return the first rows, the rest, the delimiter of a text, and a fixed header's line."""
        options, name, magic = self._options, self._name, stream.peek(4)[:4]
        if magic == b"\xd0\xcf\x11\xe0":
            raise InputError(f"{name} is an old or protected Excel file; save it as xlsx or CSV")
        if magic == b"PAR1":
            rows = binary_tables.parquet_rows(stream, name, MOST_VALUES)
        elif magic == b"PK\x03\x04":
            rows = binary_tables.xlsx_rows(stream, name, options.sheet)
        else:
            found = delimited.rows(
                text.lines(stream, name),
                name,
                look_ahead=min(LOOK_AHEAD, max(self._live_after or LOOK_AHEAD, 2)),
                skip=options.skip or 0,
                delimiter=options.delimiter,
                decimal=options.decimal,
            )
            return *found, None
        rows = (row for row in rows if not 0 < row.line <= (options.skip or 0))
        return list(itertools.islice(rows, LOOK_AHEAD)), rows, None, 0 if magic == b"PAR1" else None

    def _check_first_row(self) -> None:
        """Refuse a count, a year or pandas' column name 0 that stands where a header would."""
        cells = [row[self._columns.values[0]] for row in self._table.body]
        if self._table.names or len(cells) <= 20 or not cells[0].isdecimal():
            return
        whole = [float(cell) for cell in cells[1:] if cell.isdecimal()]
        counts = len(whole) == len(cells) - 1 and len(self._table.kinds) == 1
        if not whole or (counts and cells[0] == "0" and 5 * min(whole) > max(whole)):
            line = self._table.start
            raise InputError(
                f"{self._name}, line {line}: {cells[0]} is unlike the other values and may be a "
                f"header or metadata; give --skip {line} if so, or --skip {line - 1} if it is data"
            )

    def _error(self, row: Row, problem: str) -> InputError:
        return InputError(f"{self._name}, line {row.line}: {problem}")

    def _time(self, cells: list[str]) -> tuple[str | None, dict[str, fields.Key]]:
        """Return the row's label and its sort keys, of which it has none if it is no time."""
        times = self._columns.times
        if not times:
            return None, {}
        if self._table.kinds[times[0]] != "number":
            label = " ".join(cells[column] for column in times)
            return label, fields.date_keys(label)
        parts = [cells[column] for column in times]
        key = [fields.number(part.replace(",", "."), ".") for part in parts]
        key[1:] = [
            fields.month_number(p) if k is None else k for k, p in zip(key, parts, strict=True)
        ][1:]
        known = tuple(value for value in key if value is not None)
        if len(known) < len(key):
            return " ".join(parts), {}
        label = "-".join([parts[0], *(f"{value:02.0f}" for value in known[1:])])
        return label, {"number": known}

    def _value(self, row: Row, cell: str) -> float | None:
        value = fields.number(cell, self._decimal)
        if value is None and not (fields.is_missing(cell) or cell.lower() in self._markers):
            remedy = "; mend it, or declare it with --missing-value"
            if fields.kind(cell) == "number":
                remedy = f" with the decimal mark {self._decimal!r}; see --decimal"
            elif self.kept <= MOST_STRAY_LINES:
                remedy += f"; if it is a header or a title, give --skip {row.line}"
            raise self._error(row, f"{cell[:40]!r} is not a number{remedy}")
        if value is None or value in self._markers:
            if not self._options.drop_missing:
                raise self._error(
                    row, f"a value is missing ({cell!r}); fill it in, or give --missing drop"
                )
            self.dropped += 1
            return None
        if self._watch:
            self._watch.see(value, row.line)
        if abs(value) > LARGEST_VALUE:
            raise self._error(row, f"{cell[:40]} is beyond {LARGEST_VALUE:g}; rescale the data")
        return value

    def _is_note(self, cells: list[str], keys: dict[str, fields.Key]) -> bool:
        """Tell whether a row is a remark or a total, as the foot of a table may hold."""
        first = next((cell for cell in cells if cell), "")
        if keys or fields.kind(first) != "text":
            return False
        if _SUMMARY.fullmatch(first.rstrip(":")):
            return True
        values = [fields.kind(cells[column]) for column in self._columns.values]
        if self._columns.ordered:  # A remark split at spaces can put a number anywhere.
            return "number" not in values or sum(map(bool, cells)) > len(self._table.kinds)
        # One word alone is more likely a mistyped value, or the name of a row that lacks its value.
        named_rows = self._table.kinds[0] == "text"
        return "number" not in values and " " in " ".join(cells).strip() and not named_rows

    def __iter__(self) -> Iterator[tuple[float, str | None]]:
        width, values, order = len(self._table.kinds), self._columns.values, TimeOrder(self._name)
        notes: list[Row] = []
        blanks = pending_blanks = 0
        for row in self._body:
            if row.comment or not (row.void or any(row.cells)):
                pending_blanks += not row.comment
                continue
            cells = row.cells + [""] * (width - len(row.cells))
            label, keys = self._time(cells)
            if self._is_note(cells, keys):
                notes.append(row)
                continue
            if notes:
                raise self._error(
                    notes[0],
                    f"{' '.join(notes[0].cells)[:40]!r} is not data, but data follow it; remove "
                    f"it, or give --skip {notes[0].line - 1} if the table begins there",
                )
            short = (
                self._delimiter in (" ", "  ") and len(self._columns.times) < len(row.cells) < width
            )
            if any(cells[width:]) or (short and len(values) == 1):
                raise self._error(
                    row,
                    f"there are {len(row.cells)} fields where the table has {width}; "
                    "mend the line, or give --delimiter",
                )
            if self._columns.ordered:
                if not keys:
                    raise self._error(row, f"{label!r} is not a date; mend it, or give --time none")
                order.check(keys, str(label), row.line)
            blanks, pending_blanks = blanks + pending_blanks, 0
            for month, column in enumerate(values, 1):
                if (value := self._value(row, cells[column])) is None:
                    continue
                self.kept += 1
                if self.kept > MOST_VALUES:
                    raise self._error(row, f"the series passes the limit of {MOST_VALUES:,} values")
                if self._watch and self._live_after and self.kept >= self._live_after:
                    self._watch.check()
                yield value, f"{label}-{month:02}" if label and len(values) > 1 else label
        if self._watch:
            self._watch.check()
        if notes:
            self.notes.append(f"Skipped the remarks from line {notes[0].line} to the end.")
        if blanks and width == 1:
            self.notes.append(f"Skipped blank lines between values: {blanks}.")


def _check_lines(stream: Any, name: str) -> None:
    """Refuse an overlong file at once: parsing up to the limit would take minutes."""
    if stream.seekable() and os.fstat(stream.fileno()).st_size > MOST_VALUES:
        lines = sum(piece.count(b"\n") for piece in iter(lambda: stream.read(2**24), b""))
        stream.seek(0)
        if lines > MOST_VALUES + LOOK_AHEAD:
            raise InputError(
                f"{name} has {lines:,} lines, past the limit of {MOST_VALUES:,} values; "
                "aggregate the series, or pass it in pieces to Monitor.update in Python"
            )


@contextlib.contextmanager
def open_series(path: str, options: ReadOptions, m: int | None = None) -> Iterator[SeriesReader]:
    """Open a file, or standard input for "-", of which no more than m rows are read ahead."""
    if path == "-":
        yield SeriesReader(sys.stdin.buffer, "standard input", options, m or LOOK_AHEAD)
    else:
        with text.open_bytes(Path(path), MOST_BYTES) as stream:
            _check_lines(stream, path)
            yield SeriesReader(stream, path, options, None)
