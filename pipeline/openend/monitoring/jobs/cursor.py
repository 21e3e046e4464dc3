"""A job's record of the rows that it has seen, by which a later run tells which rows are new."""

import dataclasses
import zlib
from typing import Any

import numpy as np

from openend.monitoring.jobs.pulse import Pulse
from openend.reading.rows import Recent, Rows


def checksum(values: np.ndarray, earlier: int = 0) -> int:
    """Return the CRC of some values, continued from that of the earlier ones."""
    return zlib.crc32(np.ascontiguousarray(values, "<f8").data, earlier)


@dataclasses.dataclass
class Cursor:
    """The count n of the rows seen, the `recent` ones, and a `checksum` of all but the `newest`.

    The newest row is provisional: it has been judged, but the saved monitor has not taken it. So a
    later file can still replace it. `waiting` rows have not been judged: a line without its end, or
    the newest row of a run before a backfill. `trailing` has the dates of the missing values
    after the newest row.

    A monitor that was saved without a cursor gets one with no checksum.
    """

    n: int = 0
    checksum: int | None = 0
    recent: Recent = dataclasses.field(default_factory=Recent)
    newest: Rows = dataclasses.field(default_factory=Rows.empty)
    waiting: Rows = dataclasses.field(default_factory=Rows.empty)
    trailing: tuple[str, ...] = ()
    pulse: Pulse = dataclasses.field(default_factory=Pulse)

    def enter(self, rows: Rows) -> Rows:
        """Record the next rows, whose last is then the newest. Return them for the monitor."""
        recent, self.trailing = self.recent, rows.trailing
        if not rows:
            return rows
        rows = dataclasses.replace(
            rows,
            previous_time=recent.times[-1]
            if recent.times is not None and recent.times.size
            else None,
            spelling=recent.spelling,
            categories=dict(recent.categories),
        )
        earlier, newest = rows.cut(len(rows) - 1)
        self.checksum = checksum(earlier.values, checksum(self.newest.values, self.checksum or 0))
        self.n, self.newest = self.n + len(rows), Rows(**newest.save())
        recent.extend(rows)
        self.pulse.see(rows)
        return rows

    def take_back(self) -> Rows:
        """Forget the newest row, and return it with its date as that was last read."""
        newest, self.newest, times = self.newest, Rows.empty(), self.recent.times
        if newest and times is not None and times.size:
            newest = dataclasses.replace(newest, times=times[-1:])
        if newest and self.pulse.pending and self.pulse.last is not None:
            self.pulse.last = self.pulse.pending[0]
        if newest:
            self.pulse.pending = None
        self.n -= len(newest)
        self.recent.take_back(len(newest))
        return newest

    def drop_newest(self) -> None:
        """Count the newest row as a missing value."""
        newest = self.take_back()
        label = newest.labels[0] if newest.timed else ""
        self.trailing = (*[""] * newest.skipped[0], label, *self.trailing)

    def keep_waiting(self, rows: Rows) -> None:
        """Have these rows wait, in place of any others. Their dates are read again when needed."""
        self.waiting = dataclasses.replace(rows, times=None, trailing=())

    def settle(self) -> None:
        """Note that the monitor is saved with the newest row, so that no file can replace it."""
        self.checksum = checksum(self.newest.values, self.checksum or 0)
        self.newest = Rows.empty()

    def record_old_rows(self, old: list[Rows]) -> None:
        """Record the n rows that a monitor took before it had a cursor."""
        self.checksum = 0
        for rows in old:
            self.checksum = checksum(rows.values, self.checksum)
            self.recent.extend(rows)

    def save(self) -> dict[str, Any]:
        """Return all that it holds, as JSON values and arrays."""
        recent = {
            key: getattr(self.recent, key) for key in ("values", "dates", "first", "categories")
        }
        rows = {"newest": self.newest.save(), "waiting": self.waiting.save()}
        return vars(self) | rows | {"recent": recent, "pulse": vars(self.pulse)}

    @classmethod
    def restore(cls, saved: dict[str, Any]) -> "Cursor":
        """Undo `save`."""
        return cls(
            saved["n"],
            saved["checksum"],
            Recent(**saved["recent"]),
            Rows(**saved["newest"]),
            Rows(**saved["waiting"]),
            tuple(saved["trailing"]),
            Pulse(**saved["pulse"]),
        )
