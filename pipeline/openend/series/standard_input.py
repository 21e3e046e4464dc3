"""Reading a series from standard input, as its rows arrive."""

import io
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from openend import text
from openend.errors import InputError
from openend.series import sources
from openend.series.reader import Labels, Piece, Reader, open_file
from openend.series.sources import ReadOptions


class Stream:
    """Standard input, of which no more than m rows are read ahead. It yields (value, label)."""

    def __init__(self, options: ReadOptions, m: int) -> None:
        self._options, self._m, buffer = options, m, sys.stdin.buffer
        start, name = buffer.peek(64), "standard input"  # type: ignore[union-attr]
        self._whole = not sources.is_text(start) or start.lstrip()[:1] in (b"{", b"[")
        if self._whole:  # Such a format has no rows until it is complete.
            self.reader = open_file(name, options, buffer.read(sources.MOST_BYTES))
        else:
            self.reader = Reader(
                sources.from_lines(self._lines(buffer, start), name, options, m), name, options
            )

    def _lines(self, buffer: Any, start: bytes) -> Iterator[str]:
        try:
            stream = io.TextIOWrapper(
                buffer, self._options.encoding or text.encoding_of(start), errors="replace"
            )
        except LookupError as error:
            raise InputError(f"{error}; give --encoding a name such as utf-8") from None
        for number, line in enumerate(iter(lambda: stream.readline(2**21), ""), 1):
            if line.endswith("\n") or not self._options.hold_unfinished:
                yield line.strip("\n\ufeff\x1a")
            elif hasattr(self, "reader"):
                self.reader.unfinished = number

    def __iter__(self) -> Iterator[tuple[float, str | None]]:
        reader = self.reader
        for values, labels in [reader.whole()] if self._whole else self._checked(reader):
            for i, value in enumerate(values.tolist()):
                yield value, labels[i] if labels else None

    def _checked(self, reader: Reader) -> Iterator[tuple[np.ndarray, Labels | None]]:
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
            values, labels = reader.kept(piece)
            if (count := count + values.size) >= self._m:
                reader.check_markers()
            yield values, labels
        reader.check_markers()
