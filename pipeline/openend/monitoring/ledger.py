"""What a state records of the rows that it has taken, so that a later run can find its place."""

import bisect
import dataclasses
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from openend.series import fields
from openend.series.labelled import Series, picked

# So many of the last rows are kept, to compare with a later file and to know their spacing.
RECENT_ROWS = 256


class LabelBook:
    """The labels of some observations, as text, and those of runs of rows still at hand."""

    def __init__(self, known: dict[str, str]) -> None:
        self.known = known
        self._firsts: list[int] = []
        self._runs: list[Any] = []

    def add(self, first: int, labels: Any) -> None:
        if labels is not None and len(labels):
            self._firsts.append(first)
            self._runs.append(labels)

    def __getitem__(self, index: int) -> Any:
        run = bisect.bisect_right(self._firsts, index + 1) - 1
        if run >= 0 and (place := index + 1 - self._firsts[run]) < len(self._runs[run]):
            return self._runs[run][place]
        return self.known.get(str(index + 1))

    def keep(self, places: Iterable[int]) -> None:
        """Forget all but the labels of these observations."""
        wanted = np.array(sorted(places), int)
        self.known = {k: self.known[k] for k in map(str, wanted.tolist()) if k in self.known}
        for first, labels in zip(self._firsts, self._runs, strict=True):
            own = wanted[slice(*wanted.searchsorted([first, first + len(labels)]))]
            texts = map(fields.spelled, picked(labels, own - first))
            self.known.update(zip(map(str, own.tolist()), texts, strict=True))
        self._firsts, self._runs = [], []


def checksum(values: np.ndarray, earlier: int = 0) -> int:
    return zlib.crc32(np.ascontiguousarray(values, "<f8").data, earlier)


@dataclasses.dataclass(kw_only=True)
class Ledger:
    """`checksum` is that of all values, and `missing` counts those dropped before the last,
    and `trailing` those after it.

    `asked` holds the choices that are no settings of the monitor. `step` is the unit of time in
    which a period is counted, or None if it is counted in rows. `text` describes a large file's
    bytes.
    """

    checksum: int = 0
    missing: int = 0
    trailing: int = 0
    values: list[float] = dataclasses.field(default_factory=list)
    dates: list[str] = dataclasses.field(default_factory=list)
    labels: dict[str, str] = dataclasses.field(default_factory=dict)
    asked: dict[str, Any] = dataclasses.field(default_factory=dict)
    step: float | None = None
    text: dict[str, Any] | None = None

    @classmethod
    def of(cls, source: dict[str, Any] | None) -> "Ledger":
        known = {field.name for field in dataclasses.fields(cls)}
        return cls(**{name: value for name, value in (source or {}).items() if name in known})

    def count_missing(self, taken: Series, row_before: int) -> None:
        self.missing += int(taken.rows[-1]) - row_before - len(taken)

    def note(self, taken: Series, row_before: int) -> None:
        self.count_missing(taken, row_before)
        self.checksum = checksum(taken.values, self.checksum)
        last = taken[-RECENT_ROWS:]
        self.values = [*self.values, *last.values.tolist()][-RECENT_ROWS:]
        if last.timed and last.labels is not None:
            self.dates = [*self.dates, *map(fields.spelled, last.labels)][-RECENT_ROWS:]
