"""Users' text: opening it in the encodings that people save it in, and showing it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from openend.errors import InputError

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


def encoding_of(data: bytes) -> str:
    import charset_normalizer

    found = charset_normalizer.from_bytes(data, cp_isolation=_ENCODINGS).best()
    return found.encoding if found else "cp1252"


def decoded(data: bytes, name: str, encoding: str | None = None) -> str:
    """Return the text, with plain line ends."""
    try:
        text = data.decode(encoding or encoding_of(data))
    except (UnicodeError, LookupError) as error:
        raise InputError(
            f"{name} is not text in a known encoding ({error}); save it as UTF-8, or give "
            "--encoding"
        ) from None
    if "\0" in text:
        raise InputError(f"{name} is not text; unpack it, or save it as CSV")
    text = text.strip("\ufeff\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def read_bytes(path: Path, most_bytes: int) -> bytes:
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
