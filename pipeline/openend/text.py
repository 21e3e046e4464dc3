"""Users' text: opening it in the encodings that people save it in, and showing it."""

import codecs
import datetime
import io
import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from openend.errors import InputError

_ENCODINGS = [
    *("ascii", "utf-8", "utf-8-sig", "cp1252"),
    *("utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"),
]


def encoding_of(data: bytes, name: str, given: str | None) -> str:
    """Return the codec for a file that has these bytes, or begins with them."""
    import chardet

    encoding = given or chardet.detect(
        data, max_bytes=len(data) or 1, include_encodings=_ENCODINGS
    ).get("encoding")
    if not encoding:
        raise InputError(
            f"{name} is not text in a known encoding; unpack it, save it as CSV in UTF-8, or give "
            "--encoding"
        )
    try:
        codec = codecs.lookup(encoding).name
    except LookupError as error:
        raise InputError(f"{error}; give --encoding a name such as utf-8") from None
    return "utf-8-sig" if codec in ("ascii", "utf-8") else codec


def decoded(data: bytes, name: str, encoding: str | None = None) -> str:
    """Return the text, with plain line ends."""
    try:
        return io.TextIOWrapper(io.BytesIO(data), encoding_of(data, name, encoding)).read()
    except (UnicodeError, LookupError) as error:
        raise InputError(f"{name} cannot be decoded ({error}); give --encoding") from None


def read_bytes(path: Path, most_bytes: int) -> bytes:
    """Return the contents of a file or a pipe, unless they pass the limit."""
    try:
        if (size := path.stat().st_size) > most_bytes:
            raise InputError(f"{path} has {size:,} bytes, and the limit is {most_bytes:,}")
        with path.open("rb") as file:
            data = file.read() if size else file.read(most_bytes + 1)  # A pipe has no size.
    except OSError as error:
        raise InputError(f"cannot read {path} ({error.strerror}); check the path") from error
    if len(data) > most_bytes:
        raise InputError(f"{path} has over {most_bytes:,} bytes, the limit")
    return data


def printable(text: Any) -> str:
    """Return a user's text with control characters spelled out, for a terminal or a plot."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in str(text))


def listed(texts: Sequence[str], most: int = 30, between: str = ", ") -> str:
    """Join the first so many texts, and count the rest."""
    more = f", and {len(texts) - most:,} more" if len(texts) > most else ""
    return between.join(texts[:most]) + more


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, as in "1 value" or "1,200 values"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def spelled(cell: Any) -> str:
    """Return a cell of any type as text: a whole number has no point, and a day no time."""
    if isinstance(cell, str):
        return cell.strip()
    # pandas' NaT is a datetime too, and the only one that differs from itself.
    is_local_time = isinstance(cell, datetime.datetime) and cell == cell and not cell.tzinfo
    if is_local_time and cell.time() == datetime.time() and not getattr(cell, "nanosecond", 0):
        return cell.date().isoformat()
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    return "" if cell is None else str(cell).strip()


def shown(label: Any) -> str:
    """Return a label as text that is safe to print."""
    return printable(spelled(label))


def roughly(number: float) -> str:
    """Return a large number to two digits."""
    return f"{float(f'{number:.2g}'):,.0f}" if number < 1e12 else f"{number:.0e}"


def plain(number: float) -> str:
    """Return a number that is not negative to two digits, without an exponent."""
    decimals = max(0, 1 - math.floor(math.log10(number))) if number else 0
    return f"{float(f'{number:.2g}'):,.{decimals}f}"


def duration(seconds: float) -> str:
    """Return a span of time in a unit that suits it."""
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{plain(seconds / length)} {unit}"
    return counted(math.ceil(seconds), "second")


def in_columns(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return rows as lines whose cells line up, with two spaces between them."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table.grid(padding=(0, 2))
    for row in rows:
        table.add_row(*map(Text, row))  # As Text, a user's brackets are not read as markup.
    lines = Console(width=sys.maxsize).render_lines(table, pad=False)
    return ["".join(piece.text for piece in line).rstrip() for line in lines]
