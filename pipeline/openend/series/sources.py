"""The first stage: open a file of any format, and find its table."""

import dataclasses
import gzip
import io
import itertools
import json
import math
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

from openend import text
from openend.errors import InputError
from openend.series import bulk, delimited, fields
from openend.series.columns import listed
from openend.series.delimited import Batch, Row
from openend.series.header import Table, find_table, named_table

MOST_BYTES = 2**31
MOST_VALUES = 50_000_000
LOOK_AHEAD = 1000


@dataclasses.dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """`hold_unfinished` leaves out a last line that lacks its line end."""

    column: str | None = None
    time: str | None = None
    where: tuple[str, ...] = ()
    # These three choose several series. `column` is then the first of `columns`, if any.
    columns: tuple[str, ...] = ()
    all_columns: bool = False
    by: tuple[str, ...] = ()
    start: str | None = None
    drop_missing: bool = False
    missing_values: tuple[str, ...] = ()
    delimiter: str | None = None
    decimal: str | None = None
    skip: int | None = None
    header: int | None = None
    sheet: str | None = None
    encoding: str | None = None
    hold_unfinished: bool = False


@dataclasses.dataclass
class Source:
    """A table, with its rows in `batches`, or its columns whole in `columns`.

    Only text has a `delimiter`. `unfinished` is the number of a last line without a line end.
    """

    table: Table
    batches: Iterator[Batch] = dataclasses.field(default_factory=lambda: iter(()))
    columns: list[Any] | None = None
    delimiter: str | None = None
    unfinished: int | None = None


def from_lines(
    lines: Iterator[str], name: str, options: ReadOptions, live_after: int | None = None
) -> Source:
    """Of a live stream, no more than `live_after` rows are read ahead."""
    rows = min(LOOK_AHEAD, max(live_after or LOOK_AHEAD, 2))
    # What lies above a header has a shape of its own, but a title may declare a marker.
    line = options.header or 0
    skip = max(options.skip or 0, line - 1 if line > 20 else 0)
    head = delimited.look_ahead(
        lines, name, rows=rows, skip=skip, delimiter=options.delimiter, decimal=options.decimal
    )
    table = find_table(
        _first_table(head.rows, options.header), name, options.header, options.column
    )
    ahead = iter(head.lines[table.start - 1 :])
    if not live_after:
        batches = delimited.batches(
            itertools.chain(ahead, lines), table.start, head.delimiter, name
        )
    else:
        later = delimited.batches(lines, len(head.lines) + 1, head.delimiter, name, live=True)
        batches = itertools.chain(
            delimited.batches(ahead, table.start, head.delimiter, name), later
        )
    return Source(table, batches, delimiter=head.delimiter)


def _first_table(rows: list[Row], header: int | None) -> list[Row]:
    """Leave out a second table, whose shape could be taken for that of the first."""
    numbers = 0
    for i, (row, following) in enumerate(itertools.pairwise(rows)):
        numbers += "number" in map(fields.kind, row.cells) and row.line > (header or 0)
        words = "text" in map(fields.kind, following.cells) and "number" not in map(
            fields.kind, following.cells
        )
        if (
            numbers > 20
            and words
            and not any(row.cells)
            and all(map(_mostly_numbers, rows[i - 20 : i]))
        ):
            return rows[:i]
    return rows


def _mostly_numbers(row: Row) -> bool:
    kinds = [fields.kind(cell) for cell in row.cells]
    return not row.comment and "number" in kinds and kinds[0] != "text"


def _unreadable(name: str, form: str, error: Exception) -> InputError:
    return InputError(f"{name} cannot be read as {form} ({error}); save it again, or as CSV")


def _holds_numbers(sheet: Any) -> bool:
    top = sheet.iter_rows(max_row=200, values_only=True)
    return sum(any(isinstance(value, int | float) for value in row) for row in top) > 2


def _xlsx(data: bytes, name: str, options: ReadOptions) -> Source:
    import openpyxl

    try:
        if (
            sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
            > MOST_BYTES
        ):
            raise InputError(f"{name} unpacks to over {MOST_BYTES:,} bytes, the limit")
        sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
        for candidate in sheets:
            candidate.reset_dimensions()  # Some programs record a wrong size.
        if options.sheet is None:
            found = [s for s in sheets if len(sheets) == 1 or _holds_numbers(s)]
        else:
            found = [s for s in sheets if s.title.strip().lower() == options.sheet.strip().lower()]
        if len(found) != 1:
            titles = listed([repr(sheet.title) for sheet in sheets])
            raise InputError(f"{name} has the sheets {titles}; choose one with --sheet")
        rows = [list(row) if row != (None,) else [] for row in found[0].iter_rows(values_only=True)]
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on the errors of zip and XML readers.
        raise _unreadable(name, "xlsx", error) from error
    first = max(options.skip or 0, (options.header or 1) - 1)
    head = [
        delimited.as_row(*pair) for pair in enumerate(rows[first : first + LOOK_AHEAD], first + 1)
    ]
    head = [
        r._replace(cells=[r.cells[0].lstrip("# "), *r.cells[1:]]) if r.comment else r for r in head
    ]
    table = find_table(_first_table(head, options.header), name, options.header, options.column)
    return Source(table, iter([Batch(range(table.start, len(rows) + 1), rows[table.start - 1 :])]))


def _from_columns(named: dict[str, Any], name: str, options: ReadOptions) -> Source:
    columns = [column[options.skip or 0 :] for column in named.values()]
    rows = zip(*(column[:LOOK_AHEAD] for column in columns), strict=True)
    table = named_table(
        [key.strip() for key in named], [[*map(fields.spelled, row)] for row in rows], name
    )
    return Source(dataclasses.replace(table, start=1 + (options.skip or 0)), columns=columns)


def _parquet(data: bytes, name: str, options: ReadOptions) -> Source:
    import pandas as pd
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        if file.metadata.num_rows > MOST_VALUES:
            raise InputError(f"{name} has over {MOST_VALUES:,} rows, the limit")
        frame = file.read().to_pandas()
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, KeyError) as error:
        raise _unreadable(name, "Parquet", error) from error
    index, named = frame.index, {}
    if index.name or not (isinstance(index, pd.RangeIndex) and index.start == 0):
        for level, key in enumerate(index.names):
            named[str(key or " " * level)] = pd.Series(index.get_level_values(level))
    named |= {str(key): column for key, column in frame.items()}
    columns = {
        key: c.to_numpy(float, na_value=math.nan)
        if c.dtype.kind == "f" or (c.dtype.kind in "iu" and not c.abs().max() >= 2**53)
        else c.array
        for key, c in named.items()
    }
    return _from_columns(columns, name, options)


def _json_columns(source: str, name: str) -> dict[str, list[Any]]:
    """Return the table in a list of objects or of numbers, an object of lists, or JSON Lines."""
    try:
        try:
            found = json.loads(source)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            found = json.loads("[" + re.sub(r"\n(?=[ \t]*\S)", ",\n", source.strip()) + "]")
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON or JSON Lines ({error}); mend it") from None
    if isinstance(found, dict):
        lists = {key: value for key, value in found.items() if isinstance(value, list)}
        records = [value for value in lists.values() if value and isinstance(value[0], dict)]
        found = records[0] if len(lists) == len(records) == 1 else lists
    if isinstance(found, list) and all(isinstance(row, dict) for row in found):
        found = {
            key: [row.get(key) for row in found] for key in dict.fromkeys(itertools.chain(*found))
        }
    columns = {"": found} if isinstance(found, list) else found
    flat = {
        key: column
        for key, column in columns.items()
        if not any(isinstance(cell, list | dict) for cell in column[:LOOK_AHEAD])
    }
    if len({len(column) for column in flat.values()}) != 1:
        raise InputError(
            f"{name} is JSON but no table; give a list of objects, an object of lists of equal "
            "length, or one object a line"
        )
    return flat


def _gunzipped(data: bytes, name: str) -> bytes:
    try:
        with gzip.open(io.BytesIO(data)) as file:  # Count first, so that a bomb takes no memory.
            pieces = itertools.islice(iter(lambda: file.read(2**20), b""), MOST_BYTES // 2**20 + 1)
            if sum(map(len, pieces)) > MOST_BYTES:
                raise InputError(f"{name} unpacks to over {MOST_BYTES:,} bytes, the limit")
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise _unreadable(name, "gzip", error) from error


def _lines(source: str) -> Iterator[str]:
    """Yield the lines without holding them all."""
    start = 0
    while start < len(source):
        end = source.find("\n", start + 2**20) + 1 or len(source)
        yield from source[start:end].removesuffix("\n").split("\n")
        start = end


def is_text(data: bytes) -> bool:
    return not data.startswith((b"\x1f\x8b", b"\xd0\xcf\x11\xe0", b"PAR1", b"PK\x03\x04"))


def from_bytes(data: bytes, name: str, options: ReadOptions) -> Source:
    data = _gunzipped(data, name) if data.startswith(b"\x1f\x8b") else data
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old or protected Excel file; save it as xlsx or CSV")
    if data.startswith((b"PAR1", b"PK\x03\x04")):
        return (_parquet if data.startswith(b"PAR1") else _xlsx)(data, name, options)
    whole = text.decoded(data, name, options.encoding)
    if (count := whole.count("\n")) > MOST_VALUES + LOOK_AHEAD:
        raise InputError(
            f"{name} has {count:,} lines, past the limit of {MOST_VALUES:,} values; "
            "aggregate the series, or pass it in pieces to Monitor.update in Python"
        )
    end, is_json = (
        whole.rfind("\n") + 1,
        bool(re.match(r"""\s*(\{\s*["}]|\[\s*[-{\["\d\]])""", whole)),
    )
    unfinished = (
        count + 1 if whole[end:].strip() and not (is_json and whole.rstrip()[-1] in "]}") else None
    )
    source = whole[:end] if unfinished and options.hold_unfinished else whole
    if is_json:
        found = _from_columns(_json_columns(source, name), name, options)
    else:
        found = from_lines(_lines(source), name, options)
        if columns := bulk.columns(source, found.table, found.delimiter or " "):
            found = Source(found.table, columns=columns, delimiter=found.delimiter)
    return dataclasses.replace(found, unfinished=unfinished)
