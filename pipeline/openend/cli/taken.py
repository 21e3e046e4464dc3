"""The values that the command has read: of a stream, of a file, or of only a file's new end."""

import array
import dataclasses
import hashlib
import itertools
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from openend import text
from openend.errors import InputError
from openend.series import sources
from openend.series.reader import Reader, open_file
from openend.series.sources import ReadOptions

# A shorter file is parsed again whole. This much of a longer one settles its layout.
HEAD_BYTES = 2**19


class Taken:
    """Values with their labels. `data` is a text file's whole lines."""

    def __init__(
        self, reader: Reader, rows: Iterator[tuple[float, str | None]] | None = None
    ) -> None:
        self.reader, self._rows = reader, rows or iter(())
        values, labels = (np.empty(0), None) if rows else reader.whole()
        self._values = array.array("d", values.tobytes())
        self.labels: Any = labels or []
        self.data, self.dropped_earlier = b"", 0

    def read_until(self, total: int) -> int:
        """Read a stream until there are `total` values, or to its end; return how many were new."""
        before = len(self)
        for value, label in itertools.islice(self._rows, max(total - before, 0)):
            self._values.append(value)
            if label is not None:
                self.labels.append(label)
        return len(self) - before

    def __len__(self) -> int:
        return len(self._values)

    def values(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        return np.array(self._values[start:stop])

    def checksum(self, count: int) -> int:
        return zlib.crc32(self.values(0, count).astype("<f8").data)

    def matches(self, source: dict[str, Any], count: int) -> bool:
        """Tell whether the first values are those that a state has taken."""
        if "digest" in source:  # Format 1.
            return (
                source["digest"]
                == hashlib.sha256(self.values(0, count).astype("<f8").data).hexdigest()
            )
        return source.get("checksum") == self.checksum(count)

    def source(self, count: int, options: ReadOptions, known: list[int | None]) -> dict[str, Any]:
        """Describe the first values for a state, with the labels of the `known` observations."""
        described: dict[str, Any] = {"checksum": self.checksum(count)}
        if len(self.data) > 2 * HEAD_BYTES:
            described["text"] = {
                "bytes": len(self.data),
                "digest": hashlib.sha256(self.data).hexdigest(),
                "options": repr(options),
                "dropped": self.dropped_earlier + self.reader.dropped,
                "labels": {str(k): self.labels[k - 1] for k in known if k and self.labels},
            }
        return described


class _SparseLabels:
    def __init__(self, saved: dict[str, str], parsed: Any, gap: int) -> None:
        self._saved, self._parsed, self._gap = saved, parsed, gap

    def __getitem__(self, index: int) -> str:
        return self._saved.get(str(index + 1)) or self._parsed[index - self._gap]


class _End(Taken):
    """A file whose old bytes are unchanged: only its head and its new lines are parsed."""

    def __init__(self, reader: Reader, old: Taken, source: dict[str, Any], count: int) -> None:
        super().__init__(reader)
        self._count, self._earlier, self._gap = count, source["checksum"], count - len(old)
        self.dropped_earlier = source["text"]["dropped"] - old.reader.dropped
        if self.labels:
            self.labels = _SparseLabels(source["text"]["labels"], self.labels, self._gap)

    def __len__(self) -> int:
        return super().__len__() + self._gap

    def values(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Only the learning sample and the new values are there."""
        return (
            super().values(start - self._gap, stop and stop - self._gap)
            if start
            else super().values(0, stop)
        )

    def checksum(self, count: int) -> int:
        return zlib.crc32(self.values(self._count, count).astype("<f8").data, self._earlier)


def _only_the_end(
    path: str, data: bytes, options: ReadOptions, source: dict[str, Any], m: int, count: int
) -> Taken | None:
    """Return None wherever the short way could differ from reading the whole file."""
    saved = source.get("text")
    if (
        not saved
        or saved["options"] != repr(options)
        or saved["digest"] != hashlib.sha256(memoryview(data)[: saved["bytes"]]).hexdigest()
    ):
        return None
    # The last old lines are parsed too, so that the new dates are checked against them.
    ending = data.find(b"\n", saved["bytes"] - HEAD_BYTES // 8) + 1
    start = data[: data.find(b"\n", HEAD_BYTES) + 1]
    try:
        head, old = (
            Taken(open_file(path, options, part))
            for part in (start, start + data[ending : saved["bytes"]])
        )
        found = _End(open_file(path, options, start + data[ending:]), old, source, count)
    except InputError:
        return None
    if found.reader.unfinished:
        found.reader.unfinished = data.count(b"\n") + 1
    quiet = not (old.reader.notes or found.reader.cautions) and len(found.reader.notes) <= bool(
        found.reader.unfinished
    )
    return found if quiet and m <= len(head) < len(old) else None


def from_file(
    path: str,
    options: ReadOptions,
    m: int,
    source: dict[str, Any] | None = None,
    count: int = 0,
    whole: bool = True,
) -> Taken:
    """Read a file, of which a state has taken `count` values. Unless `whole`, its end may do."""
    data = text.read_bytes(Path(path), sources.MOST_BYTES)
    taken = None if whole or not source else _only_the_end(path, data, options, source, m, count)
    taken = taken or Taken(open_file(path, options, data))
    if len(taken) < count and taken.reader.unfinished:  # An earlier release took that line.
        taken = Taken(open_file(path, dataclasses.replace(options, hold_unfinished=False), data))
    elif sources.is_text(data) and not (
        taken.reader.cautions or taken.reader.notes[: -1 if taken.reader.unfinished else None]
    ):
        taken.data = (
            data[: data.rfind(b"\n") + 1]
            if taken.reader.unfinished
            else data * data.endswith(b"\n")
        )
    return taken


def is_partial(taken: Taken) -> bool:
    return isinstance(taken, _End)
