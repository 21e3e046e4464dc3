"""Users' text: opening it in the encodings that people save it in, and showing it."""

import codecs
import contextlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from openend.errors import InputError

LONGEST_LINE = 1_000_000


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error("openend-windows", _as_windows)


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for encoding, high_bytes in (("utf-16-le", start[1:64:2]), ("utf-16-be", start[0:64:2])):
        if high_bytes.count(0) > len(high_bytes) * 0.7:
            return encoding
    return "utf-8-sig"


def lines(stream: Any, name: str) -> Iterator[str]:
    """Yield the lines of a buffered binary stream as they arrive, without their ends.

    It may be UTF-8, UTF-16 or UTF-32. Bytes that are not UTF-8 are read as Windows-1252.
    """
    encoding = _encoding(stream.peek(64))
    text = io.TextIOWrapper(stream, encoding, errors="openend-windows", newline=None)
    try:
        while line := text.readline(LONGEST_LINE):
            if "\0" in line:
                raise InputError(f"{name} is not text; unpack it, or save it as CSV")
            if len(line) == LONGEST_LINE:
                raise InputError(f"{name} has a line of over {LONGEST_LINE:,} characters")
            yield line.strip("\n\ufeff\x1a")
    finally:
        with contextlib.suppress(ValueError):
            text.detach()  # The stream is the caller's to close.


@contextlib.contextmanager
def open_bytes(path: Path, most_bytes: int) -> Iterator[io.BufferedReader]:
    try:
        size = path.stat().st_size
        stream = path.open("rb")
    except OSError as error:
        raise InputError(f"cannot read {path} ({error.strerror}); check the path") from error
    with stream:
        if size > most_bytes:
            raise InputError(f"{path} has {size:,} bytes, and the limit is {most_bytes:,}")
        yield stream


def printable(text: Any) -> str:
    """Return a user's text with control characters spelled out, for a terminal or a plot."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in str(text))
