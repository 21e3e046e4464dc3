"""What a state records of the rows that it has taken, so that a later run can find its place."""

import bisect
import dataclasses
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from openend.reading.rows import Recent, Series, picked
from openend.text import spelled

_PLAIN_FIELDS = "checksum", "missing", "step", "digest", "heading", "held_back", "untold"


class LabelBook:
    """The labels of a series, indexed from 0: those of rows still at hand, and others as text."""

    def __init__(self, known: dict[str, str]) -> None:
        self.known = known  # By observation, counted from 1.
        self._firsts: list[int] = []
        self._runs: list[Any] = []

    def add(self, first: int, labels: Any) -> None:
        """Take the labels, if any, of the observations from `first` on."""
        if labels is not None and len(labels):
            self._firsts.append(first)
            self._runs.append(labels)

    def __getitem__(self, index: int) -> Any:
        k = index + 1
        run = bisect.bisect_right(self._firsts, k) - 1
        if run >= 0 and (place := k - self._firsts[run]) < len(self._runs[run]):
            return self._runs[run][place]
        return self.known.get(str(k))

    def keep(self, places: Iterable[int]) -> None:
        """Forget all but the labels of these observations."""
        wanted = np.array(sorted(places), int)
        self.known = {k: self.known[k] for k in map(str, wanted.tolist()) if k in self.known}
        for first, labels in zip(self._firsts, self._runs, strict=True):
            start, stop = wanted.searchsorted([first, first + len(labels)])
            texts = map(spelled, picked(labels, wanted[start:stop] - first))
            self.known.update(zip(map(str, wanted[start:stop].tolist()), texts, strict=True))
        self._firsts, self._runs = [], []


def checksum(values: np.ndarray, earlier: int = 0) -> int:
    """Return the CRC of some values, continued from that of the earlier ones."""
    return zlib.crc32(np.ascontiguousarray(values, "<f8").data, earlier)


@dataclasses.dataclass
class Ledger:
    """The account of the rows that a monitor has taken."""

    # The choices of rows that a later run must repeat. A state from 0.1.0 or a Monitor has none.
    asked: dict[str, Any]
    recent: Recent
    labels: LabelBook
    checksum: int = 0  # Of all values.
    missing: int = 0  # The count of values that were dropped before the last,
    trailing: tuple[str, ...] = ()  # and the dates of those after it.
    step: float | None = None  # The time in which a period is counted, or None for rows.
    digest: str | None = None  # All that a state of 0.1.0 knows of its values.
    heading: str | None = None  # The words of the line above the data, in the last file.
    # The date and the value of each observation in a line that was held back as half written.
    held_back: list[tuple[str, Any]] = dataclasses.field(default_factory=list)
    untold: int = 0  # So many of the last alarms may not have reached anybody.

    @classmethod
    def of(cls, saved: dict[str, Any]) -> "Ledger":
        """Return the ledger that a state holds. An empty dict gives a new one."""
        labels = saved.get("labels", {})
        recent = Recent(saved.get("values", []), saved.get("dates", []), labels.get("1"))
        recent.categories = saved.get("categories", {})
        plain = {key: saved[key] for key in _PLAIN_FIELDS if key in saved}
        trailing = tuple(saved.get("trailing_dates", [""] * saved.get("trailing", 0)))
        return cls(saved.get("asked", {}), recent, LabelBook(labels), trailing=trailing, **plain)

    def as_dict(self) -> dict[str, Any]:
        """Return the ledger as a state holds it."""
        fields = {**vars(self), "labels": self.labels.known}
        fields |= {"values": self.recent.values, "dates": self.recent.dates}
        fields["categories"] = self.recent.categories
        fields |= {"trailing": len(self.trailing), "trailing_dates": self.trailing}
        del fields["recent"], fields["digest"]
        return fields

    def note(self, taken: Series, will_save: bool) -> None:
        """Enter rows that have been taken. Unless the run `will_save` them, less will do."""
        self.missing += int(taken.skipped.sum())
        if will_save or self.step:
            self.checksum = checksum(taken.values, self.checksum)
            self.recent.extend(taken)


@dataclasses.dataclass
class Gathering:
    """The rows of a series that is still too short to learn from. The ledger has all of them.

    `skipped` counts the missing values just before each.
    """

    ledger: Ledger
    skipped: np.ndarray

    @classmethod
    def of(cls, rows: Series, ledger: Ledger) -> "Gathering":
        """Enter the rows in a ledger that has none."""
        labels = [] if rows.labels is None else list(map(spelled, rows.labels))
        dates, categories = labels if rows.timed else [], ledger.recent.categories
        ledger.recent = Recent(rows.values.tolist(), dates, categories=categories)
        ledger.labels = LabelBook({str(k): label for k, label in enumerate(labels, 1)})
        ledger.checksum, ledger.missing = checksum(rows.values), int(rows.skipped.sum())
        ledger.trailing = rows.trailing
        return cls(ledger, rows.skipped)

    @property
    def n(self) -> int:
        return self.skipped.size

    def take_out(self) -> Series:
        """Return the rows, and leave the ledger as if it had none."""
        ledger, recent = self.ledger, self.ledger.recent
        labels = [ledger.labels[i] for i in range(self.n)] if ledger.labels.known else None
        timed = bool(recent.dates)
        rows = Series(np.array(recent.values), self.skipped, labels, timed, recent.times)
        recent.forget()
        ledger.labels, ledger.checksum, ledger.missing = LabelBook({}), 0, 0
        return rows
