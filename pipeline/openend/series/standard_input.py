"""Reading a series from standard input, as its rows arrive."""

import codecs
import collections
import dataclasses
import io
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from openend import text
from openend.errors import InputError
from openend.series import sources
from openend.series.delimited import LONGEST_LINE
from openend.series.labelled import Series
from openend.series.reader import Piece, Reader, open_file
from openend.series.sources import ReadOptions


class _Lines:
    """The lines of a stream as they arrive. Its length hint counts those that need no waiting."""

    def __init__(self, buffer: Any, encoding: str, hold_unfinished: bool) -> None:
        try:
            decoder = codecs.getincrementaldecoder(encoding)("replace")
        except LookupError as error:
            raise InputError(f"{error}; give --encoding a name such as utf-8") from None
        self._buffer, self._decoder = buffer, io.IncrementalNewlineDecoder(decoder, translate=True)
        self._ready: collections.deque[str] = collections.deque()
        self._rest, self._count, self._hold = "", 0, hold_unfinished
        self.held_back: int | None = None

    def __iter__(self) -> "_Lines":
        return self

    def __length_hint__(self) -> int:
        return len(self._ready)

    def __next__(self) -> str:
        while not self._ready:
            data = self._buffer.read1(2**16)
            *lines, self._rest = (self._rest + self._decoder.decode(data, not data)).split("\n")
            if len(self._rest) > LONGEST_LINE:
                raise InputError(f"standard input has a line of over {LONGEST_LINE:,} characters")
            if not data and self._rest and not self._hold:
                lines, self._rest = [*lines, self._rest], ""
            if not (data or lines):
                self.held_back = self._count + 1 if self._rest.strip() else None
                raise StopIteration
            self._ready += lines
        self._count += 1
        return self._ready.popleft().strip("\ufeff\x1a")


def read_all() -> bytes:
    data = sys.stdin.buffer.read(sources.MOST_BYTES + 1)
    if len(data) > sources.MOST_BYTES:
        raise InputError(f"standard input has over {sources.MOST_BYTES:,} bytes, the limit")
    return data


class Stream:
    """Standard input, of which no more than m rows are read ahead. It yields rows as they come.

    A `resumed` stream may hold only new rows, so it does not wait for more than have come.
    """

    def __init__(self, options: ReadOptions, m: int, resumed: bool = False) -> None:
        self._options, self._m, buffer = options, 0 if resumed else m, sys.stdin.buffer
        start, name = buffer.peek(64), "standard input"  # type: ignore[union-attr]
        self._whole = not sources.is_text(start) or start.lstrip()[:1] in (b"{", b"[")
        if self._whole:  # Such a format has no rows until it is complete.
            self.reader = open_file(name, options, read_all())
        else:
            m = min(m, max(start.count(b"\n") // 2, 1)) if resumed else m
            encoding = options.encoding or text.encoding_of(start)
            self._lines = _Lines(buffer, encoding, options.hold_unfinished)
            self.reader = Reader(sources.from_lines(self._lines, name, options, m), name, options)

    def __iter__(self) -> Iterator[Series]:
        return iter([self.reader.whole()]) if self._whole else self._checked(self.reader)

    def _checked(self, reader: Reader) -> Iterator[Series]:
        recent, count = None, 0
        for piece in reader.pieces():
            both = (
                piece
                if recent is None
                else Piece(
                    np.append(recent.lines[-3:], piece.lines),
                    np.concatenate([recent.values[-3:], piece.values]),
                    {i: [*cells[-3:], *piece.cells[i]] for i, cells in recent.cells.items()},
                )
            )
            if not reader.in_order(recent := both):
                raise InputError(
                    "standard input is newest first, which a stream cannot be; give it as a file"
                )
            part = reader.kept(piece)
            if (count := count + len(part)) >= self._m:
                reader.check_markers()
            yield part if part.labels is None else dataclasses.replace(part, labels=[*part.labels])
        reader.check_markers()
        reader.unfinished = self._lines.held_back
