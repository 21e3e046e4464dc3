"""From the bytes of a file, or from standard input, to a table and its rows."""

import bisect
import dataclasses
import io
import math
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from openend import text
from openend.errors import InputError
from openend.reading.files import json_table, packing
from openend.reading.files.delimited import Batch, DelimitedText, Lines, Row, as_row
from openend.reading.files.layout import TableLayout, find_layout, head_rows_above, named_layout
from openend.reading.files.packing import GZIP, PARQUET, ZIP
from openend.reading.files.stream import Stream
from openend.reading.options import ReadOptions
from openend.text import spelled

STANDARD_INPUT = "-"
MOST_BYTES = 2**31
MOST_VALUES = 50_000_000
LOOK_AHEAD = 1000  # Rows that settle the layout.
CHUNK_CHARACTERS = 2**16
_SPLIT = "aggregate the series, or pass it in pieces to Monitor.update in Python"


@dataclasses.dataclass
class Contents:
    """A file's table: its format and layout, and its rows in `batches` or else its `columns` whole.

    Only delimited text has a `delimiter`, and only text has `lines`. A `live` table's rows are
    still coming.
    """

    name: str
    form: str
    layout: TableLayout
    batches: Iterator[Batch] = dataclasses.field(default_factory=lambda: iter(()))
    columns: list[Any] | None = None
    delimiter: str | None = None
    lines: Lines | None = None
    live: bool = False

    def is_held_back(self, line: int) -> bool:
        """Tell whether a line is the last, and is left out because it has no line end."""
        return bool(self.lines and self.lines.held_text and self.lines.unfinished_line == line)


def _layout(
    head: list[Row], rows_upwards: Iterator[Row], name: str, options: ReadOptions
) -> TableLayout:
    """Find the layout from the first rows in --rows, and from any names above them."""
    if not head and options.rows != (1, None):
        remedy = "give --rows lines that it has" + (", after --skip" if options.skip else "")
        raise InputError(f"{name} has no rows from line {options.rows[0]} on", remedy)
    above = head_rows_above(rows_upwards, options.header)
    return find_layout(above + head, name, options.header, options.column)


def _from_lines(lines: Lines, options: ReadOptions, ahead: int = LOOK_AHEAD) -> Contents:
    # What lies far above a header has a shape of its own, but a title may declare a marker.
    above_header = options.header - 1 if options.header and options.header > 20 else 0
    found = DelimitedText(
        lines,
        ahead=ahead,
        skip=max(options.skip or 0, above_header),
        first=options.rows[0],
        last=options.rows[1],
        delimiter=options.delimiter,
        decimal=options.decimal,
    )
    layout = _layout(found.head, found.rows_upwards(), lines.name, options)
    batches = found.batches(layout.start)
    return Contents(lines.name, "text", layout, batches, delimiter=found.delimiter, lines=lines)


def _from_columns(named: dict[str, Any], name: str, form: str, options: ReadOptions) -> Contents:
    skip = max(options.skip or 0, options.rows[0] - 1)
    columns = [column[skip : options.rows[1]] for column in named.values()]
    head = zip(*(map(spelled, column[:LOOK_AHEAD]) for column in columns), strict=True)
    names = [key.strip() for key in named]
    layout = named_layout(
        names if any(names) or len(names) == 1 else [], list(map(list, head)), name, 1 + skip
    )
    return Contents(name, form, layout, columns=columns)


def _from_xlsx(data: bytes, name: str, options: ReadOptions) -> Contents:
    from openend.reading.files.workbook import sheet_rows

    lines, rows = sheet_rows(data, name, options.sheet)

    def place(line: float) -> int:
        return bisect.bisect_left(lines, line)

    def row_at(i: int) -> Row:
        row = as_row(lines[i], rows[i])
        if row.comment:
            row.cells[0] = row.cells[0].lstrip("# ")
        return row

    top = place(max((options.skip or 0) + 1, options.header or 1))
    first, stop = max(top, place(options.rows[0])), place((options.rows[1] or math.inf) + 1)
    head = list(map(row_at, range(first, stop)[:LOOK_AHEAD]))
    layout = _layout(head, map(row_at, reversed(range(top, first))), name, options)
    body = slice(place(layout.start), stop)
    return Contents(name, "xlsx", layout, iter([Batch(lines[body], rows[body])]))


def _from_parquet(data: bytes, name: str, options: ReadOptions) -> Contents:
    from openend.reading.files import parquet

    named = options.named_columns if options.column else ()
    cells = parquet.columns_in(data, name, named, MOST_VALUES, MOST_BYTES)
    return _from_columns(cells, name, "Parquet", options)


def _from_json(document: str, name: str, options: ReadOptions) -> Contents:
    if (count := document.count(",") + 1) > MOST_VALUES:
        raise InputError(f"{name} has {count:,} cells, past the limit of {MOST_VALUES:,}", _SPLIT)
    complete = document.rstrip()[-1] in "]}"
    lines, last = Lines((), name), document.rfind("\n") + 1
    if document[last:].strip() and not complete:
        lines.unfinished_line = document.count("\n") + 1
        document = document[:last] if options.hold_unfinished else document
    columns, nested = json_table.columns_in(document, name)
    contents = _from_columns(columns, name, "JSON", options)
    if nested:
        note = f"Left out the nested fields {text.listed(nested, 8)}; {packing.IN_PYTHON}."
        contents.layout = dataclasses.replace(contents.layout, notes=[note], left_out=note)
    return dataclasses.replace(contents, lines=lines)


def chunks_of(document: str) -> Iterator[str]:
    """Yield a text in chunks of whole lines."""
    start = 0
    while start < len(document):
        end = document.find("\n", start + CHUNK_CHARACTERS) + 1 or len(document)
        yield document[start:end]
        start = end


def _unpacked(data: bytes, name: str, member: str | None) -> tuple[bytes, str]:
    """Return the bytes of a file's table, which may be packed, and their name in messages."""
    found = None
    if data.startswith(GZIP):
        data = packing.gunzipped(data, name, MOST_BYTES)
    if data.startswith(ZIP) and not packing.other_kind(data):
        data, found = packing.unzipped(data, name, member, MOST_BYTES)
    if found is None and member is not None:
        raise InputError(f"{name} is no zip archive; leave out --member")
    if found is None:
        return data, name
    name = f"{found} in {name}"
    if data.startswith(GZIP):
        data = packing.gunzipped(data, name, MOST_BYTES)
    if data.startswith(ZIP) and packing.unzipped(data, name, None, MOST_BYTES)[1]:
        raise InputError(f"{name} is an archive within an archive; unpack the outer one")
    return data, name


def _from_bytes(data: bytes, name: str, options: ReadOptions) -> Contents:
    data, name = _unpacked(data, name, options.member)
    if other := packing.other_kind(data):
        kind, remedy = other
        raise InputError(f"{name} is {kind}, which openend does not read", remedy)
    if options.sheet is not None and not data.startswith(ZIP):
        raise InputError(f"{name} is no workbook; leave out --sheet")
    if data.startswith(PARQUET):
        return _from_parquet(data, name, options)
    if data.startswith(ZIP):
        return _from_xlsx(data, name, options)
    document = text.decoded(data, name, options.encoding)
    if (count := document.count("\n")) > MOST_VALUES + LOOK_AHEAD:
        raise InputError(
            f"{name} has {count:,} lines, past the limit of {MOST_VALUES:,} values", _SPLIT
        )
    if re.match(r"""\s*(\{\s*["}]|\[\s*[-{\["\d\]])""", document):
        return _from_json(document, name, options)
    return _from_lines(Lines(chunks_of(document), name, options.hold_unfinished), options)


def open_standard_input(
    options: ReadOptions, stream: Stream | None, ahead: int = LOOK_AHEAD, resumed: bool = False
) -> Contents:
    """Find the table on standard input. With a `stream`, only `ahead` rows may be awaited."""
    name, file = "standard input", sys.stdin
    assert isinstance(file, io.TextIOWrapper) and isinstance(file.buffer, io.BufferedReader)
    start = file.buffer.peek(64)
    is_no_text = start.lstrip().startswith((GZIP, PARQUET, ZIP, b"{", b"["))
    needs_all = options.several or options.sort or options.member or options.sheet
    if is_no_text or packing.other_kind(start) or needs_all or not stream:
        data = file.buffer.read(MOST_BYTES + 1)
        if len(data) > MOST_BYTES:
            raise InputError(f"{name} has over {MOST_BYTES:,} bytes, the limit")
        return _from_bytes(data, name, options)
    file.reconfigure(encoding=text.encoding_of(start, name, options.encoding), newline=None)
    if resumed:  # It may hold only a few new rows, so it does not wait for more than have come.
        ahead = min(ahead, start.count(b"\n") // 2)
    lines = Lines(stream.chunks(file), name, options.hold_unfinished)
    contents = _from_lines(lines, options, min(max(ahead, 2), LOOK_AHEAD))
    return dataclasses.replace(contents, live=True)


def open_table(file: str, options: ReadOptions) -> Contents:
    """Find the table in a file."""
    return _from_bytes(text.read_bytes(Path(file), MOST_BYTES), file, options)
