"""Users' text: opening it in the encodings that people save it in, and showing it."""

import datetime
import io
import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from openend.errors import InputError

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


def _not_text(name: str) -> InputError:
    return InputError(
        f"{name} is not text in a known encoding; unpack it, save it as CSV in UTF-8, or give "
        "--encoding"
    )


def encoding_of(data: bytes, name: str) -> str:
    """Return the encoding of a file's bytes, or refuse them as no text."""
    import charset_normalizer

    # A table of numbers and units is not prose, so no share of odd characters rules it out.
    found = charset_normalizer.from_bytes(data, cp_isolation=_ENCODINGS, threshold=10).best()
    if found is None:
        raise _not_text(name)
    return found.encoding


def without_marks(text: str) -> str:
    """Return the text without byte order marks, or the end-of-file mark of DOS."""
    return text.replace("\ufeff", "").rstrip("\x1a")


def decoded(data: bytes, name: str, encoding: str | None = None) -> str:
    """Return the text, with plain line ends."""
    try:
        text = io.TextIOWrapper(io.BytesIO(data), encoding or encoding_of(data, name)).read()
    except (UnicodeError, LookupError) as error:
        raise InputError(f"{name} cannot be decoded ({error}); give --encoding") from None
    if "\0" in text:
        raise _not_text(name)
    return without_marks(text)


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


def column_widths(rows: Sequence[Sequence[str]]) -> list[int]:
    """Return how wide each column of some rows is on a terminal."""
    from rich.cells import cell_len

    return [max(map(cell_len, column)) for column in itertools.zip_longest(*rows, fillvalue="")]


def in_columns(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return rows as lines whose cells line up, with two spaces between them."""
    from rich.cells import set_cell_size

    widths = column_widths(rows)
    return ["  ".join(map(set_cell_size, row, widths)).rstrip() for row in rows]
