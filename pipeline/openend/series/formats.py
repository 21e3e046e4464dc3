"""From the bytes of a file, or from standard input, to a table and its rows."""

import dataclasses
import gzip
import io
import itertools
import json
import math
import re
import sys
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from openend import text
from openend.errors import InputError
from openend.series.delimited import Batch, DelimitedText, Lines, as_row
from openend.series.layout import TableLayout, find_layout, named_layout
from openend.series.stream import Stream
from openend.text import listed, spelled

STANDARD_INPUT = "-"
MOST_BYTES = 2**31
MOST_VALUES = 50_000_000
LOOK_AHEAD = 1000  # Rows that settle the layout.
CHUNK_CHARACTERS = 2**19
_GZIP, _PARQUET, _ZIP, _OLD_EXCEL = b"\x1f\x8b", b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


@dataclasses.dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a file. Each field is the command's flag of that name, but for the last three.

    `start` leaves out earlier rows, and `hold_unfinished` a last line that lacks its line end.
    `usual_column` is the one that a state has monitored, for a file in which none has a number.
    """

    column: tuple[str, ...] = ()
    all_columns: bool = False
    by: tuple[str, ...] = ()
    where: tuple[str, ...] = ()
    time: str | None = None
    missing: str = "error"
    missing_value: tuple[str, ...] = ()
    delimiter: str | None = None
    decimal: str | None = None
    skip: int | None = None
    header: int | None = None
    sheet: str | None = None
    encoding: str | None = None
    start: str | None = None
    hold_unfinished: bool = False
    usual_column: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "column", tuple(dict.fromkeys(self.column)))
        if self.all_columns and self.column:
            raise InputError("--all-columns and --column each choose the series; give only one")

    @property
    def by_column(self) -> bool:
        """Whether each of several columns is a series."""
        return self.all_columns or len(self.column) > 1

    @property
    def several(self) -> bool:
        return self.by_column or bool(self.by)


@dataclasses.dataclass
class Contents:
    """A file's table: its layout, and its rows in `batches` or else its `columns` whole.

    Only delimited text has a `delimiter`, and only text has `lines`. A `live` table's rows are
    still coming.
    """

    name: str
    layout: TableLayout
    batches: Iterator[Batch] = dataclasses.field(default_factory=lambda: iter(()))
    columns: list[Any] | None = None
    delimiter: str | None = None
    lines: Lines | None = None
    live: bool = False

    def is_held_back(self, line: int) -> bool:
        return bool(self.lines and self.lines.held_back and self.lines.unfinished == line)


def _unreadable(name: str, form: str, error: Exception) -> InputError:
    return InputError(f"{name} cannot be read as {form} ({error}); save it again, or as CSV")


def _too_large_unpacked(name: str) -> InputError:
    return InputError(f"{name} unpacks to over {MOST_BYTES:,} bytes, the limit")


def _from_lines(lines: Lines, options: ReadOptions, ahead: int = LOOK_AHEAD) -> Contents:
    # What lies far above a header has a shape of its own, but a title may declare a marker.
    above_header = options.header - 1 if options.header and options.header > 20 else 0
    found = DelimitedText(
        lines,
        ahead=ahead,
        skip=max(options.skip or 0, above_header),
        delimiter=options.delimiter,
        decimal=options.decimal,
    )
    layout = find_layout(found.head, lines.name, options.header, options.column)
    batches = found.batches(layout.start)
    return Contents(lines.name, layout, batches, delimiter=found.delimiter, lines=lines)


def _from_columns(named: dict[str, Any], name: str, options: ReadOptions) -> Contents:
    skip = options.skip or 0
    columns = [column[skip:] for column in named.values()]
    head = zip(*(map(spelled, column[:LOOK_AHEAD]) for column in columns), strict=True)
    layout = named_layout([key.strip() for key in named], list(map(list, head)), name, 1 + skip)
    return Contents(name, layout, columns=columns)


def _holds_numbers(sheet: Any) -> bool:
    top = sheet.iter_rows(max_row=200, values_only=True)
    return sum(any(isinstance(value, int | float) for value in row) for row in top) > 2


def _sheet_rows(data: bytes, name: str, wanted: str | None) -> list[list[Any]]:
    import openpyxl

    if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MOST_BYTES:
        raise _too_large_unpacked(name)
    sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
    for sheet in sheets:
        sheet.reset_dimensions()  # Some programs record a wrong size.
    if wanted is None:
        found = [sheet for sheet in sheets if len(sheets) == 1 or _holds_numbers(sheet)]
    else:
        found = [sheet for sheet in sheets if sheet.title.strip().lower() == wanted.strip().lower()]
    if len(found) != 1:
        titles = listed([repr(sheet.title) for sheet in sheets])
        raise InputError(f"{name} has the sheets {titles}; choose one with --sheet")
    return [list(row) if row != (None,) else [] for row in found[0].iter_rows(values_only=True)]


def _from_xlsx(data: bytes, name: str, options: ReadOptions) -> Contents:
    try:
        rows = _sheet_rows(data, name, options.sheet)
    except (InputError, ImportError):
        raise
    except Exception as error:  # openpyxl passes on the errors of zip and XML readers.
        raise _unreadable(name, "xlsx", error) from error
    skip = max(options.skip or 0, (options.header or 1) - 1)
    head = list(itertools.starmap(as_row, enumerate(rows[skip : skip + LOOK_AHEAD], skip + 1)))
    for row in head:
        if row.comment:
            row.cells[0] = row.cells[0].lstrip("# ")
    layout = find_layout(head, name, options.header, options.column)
    body = Batch(range(layout.start, len(rows) + 1), rows[layout.start - 1 :])
    return Contents(name, layout, iter([body]))


def _as_cells(column: Any) -> Any:
    """Return a pandas column as floats if they hold it exactly, or else in its own type."""
    small_integers = column.dtype.kind in "iu" and not column.abs().max() >= 2**53
    if column.dtype.kind == "f" or small_integers:
        return column.to_numpy(float, na_value=math.nan)
    return column.array


def _from_parquet(data: bytes, name: str, options: ReadOptions) -> Contents:
    import pandas as pd
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        frame = file.read().to_pandas() if file.metadata.num_rows <= MOST_VALUES else None
    except (pyarrow.ArrowException, OSError, ValueError, KeyError) as error:
        raise _unreadable(name, "Parquet", error) from error
    if frame is None:
        raise InputError(f"{name} has over {MOST_VALUES:,} rows, the limit")
    index, named = frame.index, {}
    if index.name or not (isinstance(index, pd.RangeIndex) and index.start == 0):
        for level, key in enumerate(index.names):  # Spaces keep unnamed levels apart.
            named[str(key or " " * level)] = pd.Series(index.get_level_values(level))
    named |= {str(key): column for key, column in frame.items()}
    return _from_columns({key: _as_cells(column) for key, column in named.items()}, name, options)


def _json_value(document: str, name: str) -> Any:
    """Return a JSON document, or the list of the values in JSON Lines."""
    try:
        found, end = json.JSONDecoder().raw_decode(document := document.strip())
        if end == len(document):
            return found
        return [json.loads(line) for line in document.split("\n") if line.strip()]
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON or JSON Lines ({error}); mend it") from None


def _json_columns(found: Any, name: str) -> dict[str, np.ndarray]:
    """Return the table in a list of objects or of numbers, or in an object of lists."""
    if isinstance(found, dict):
        lists = {key: value for key, value in found.items() if isinstance(value, list)}
        records = [value for value in lists.values() if value and isinstance(value[0], dict)]
        found = records[0] if len(lists) == len(records) == 1 else lists
    if isinstance(found, list) and all(isinstance(row, dict) for row in found):
        keys = dict.fromkeys(itertools.chain(*found))
        found = {key: [row.get(key) for row in found] for key in keys}
    columns = {"": found} if isinstance(found, list) else found
    flat = {
        key: np.fromiter(column, object)
        for key, column in columns.items()
        if not any(isinstance(cell, list | dict) for cell in column[:LOOK_AHEAD])
    }
    if len(set(map(len, flat.values()))) != 1:
        raise InputError(
            f"{name} is JSON but no table; give a list of objects, an object of lists of equal "
            "length, or one object a line"
        )
    return flat


def _from_json(document: str, name: str, options: ReadOptions) -> Contents:
    complete = document.rstrip()[-1] in "]}"
    lines, last = Lines((), name), document.rfind("\n") + 1
    if document[last:].strip() and not complete:
        lines.unfinished = document.count("\n") + 1
        document = document[:last] if options.hold_unfinished else document
    contents = _from_columns(_json_columns(_json_value(document, name), name), name, options)
    return dataclasses.replace(contents, lines=lines)


def chunks_of(document: str) -> Iterator[str]:
    """Yield a text in chunks of whole lines."""
    start = 0
    while start < len(document):
        end = document.find("\n", start + CHUNK_CHARACTERS) + 1 or len(document)
        yield document[start:end]
        start = end


def _gunzipped(data: bytes, name: str) -> bytes:
    try:
        with gzip.open(io.BytesIO(data)) as file:  # Count first, so that a bomb takes no memory.
            pieces = itertools.islice(iter(lambda: file.read(2**20), b""), MOST_BYTES // 2**20 + 1)
            if sum(map(len, pieces)) > MOST_BYTES:
                raise _too_large_unpacked(name)
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise _unreadable(name, "gzip", error) from error


def _from_bytes(data: bytes, name: str, options: ReadOptions) -> Contents:
    if data.startswith(_GZIP):
        data = _gunzipped(data, name)
    if data.startswith(_OLD_EXCEL):
        raise InputError(f"{name} is an old or protected Excel file; save it as xlsx or CSV")
    if data.startswith(_PARQUET):
        return _from_parquet(data, name, options)
    if data.startswith(_ZIP):
        return _from_xlsx(data, name, options)
    document = text.decoded(data, name, options.encoding)
    if (count := document.count("\n")) > MOST_VALUES + LOOK_AHEAD:
        raise InputError(
            f"{name} has {count:,} lines, past the limit of {MOST_VALUES:,} values; "
            "aggregate the series, or pass it in pieces to Monitor.update in Python"
        )
    if re.match(r"""\s*(\{\s*["}]|\[\s*[-{\["\d\]])""", document):
        return _from_json(document, name, options)
    return _from_lines(Lines(chunks_of(document), name, options.hold_unfinished), options)


def open_standard_input(
    options: ReadOptions, stream: Stream, ahead: int, resumed: bool
) -> Contents:
    """Find the table on standard input. Of one series in text, only `ahead` rows are awaited."""
    name, file = "standard input", sys.stdin
    assert isinstance(file, io.TextIOWrapper) and isinstance(file.buffer, io.BufferedReader)
    start = file.buffer.peek(64)
    has_lines = not start.lstrip().startswith((_GZIP, _PARQUET, _ZIP, _OLD_EXCEL, b"{", b"["))
    if options.several or not has_lines:
        data = file.buffer.read(MOST_BYTES + 1)
        if len(data) > MOST_BYTES:
            raise InputError(f"{name} has over {MOST_BYTES:,} bytes, the limit")
        return _from_bytes(data, name, options)
    whole_units = start[: len(start) // 4 * 4]  # A pipe may cut a character of UTF-16 in two.
    try:
        encoding = options.encoding or text.encoding_of(whole_units, name)
        file.reconfigure(encoding=encoding, errors="replace", newline=None)
    except LookupError as error:
        raise InputError(f"{error}; give --encoding a name such as utf-8") from None
    if resumed:  # It may hold only a few new rows, so it does not wait for more than have come.
        ahead = min(ahead, start.count(b"\n") // 2)
    lines = Lines(stream.chunks(file), name, options.hold_unfinished)
    contents = _from_lines(lines, options, min(max(ahead, 2), LOOK_AHEAD))
    return dataclasses.replace(contents, live=True)


def open_table(file: str, options: ReadOptions) -> Contents:
    """Find the table in a file."""
    return _from_bytes(text.read_bytes(Path(file), MOST_BYTES), file, options)
