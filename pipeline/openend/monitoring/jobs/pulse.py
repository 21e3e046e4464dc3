"""When a series usually has a value: to tell when it has stopped, and which rows came late."""

import dataclasses
from typing import Any

import numpy as np

from openend.errors import InputError, whole_number
from openend.reading.dates import spans
from openend.reading.dates.spacing import as_numbers
from openend.reading.rows import Rows
from openend.text import counted, duration

NEVER = "never"
# A series has stopped once its silence is so many times its mean gap, and so many times its second
# longest gap, which covers weekends. It takes so many gaps to know those.
TIMES_THE_MEAN, TIMES_A_LONG_GAP, LEAST_GAPS = 5, 3, 10
HOLE, MOST_HOLES = 1.5, 100  # A gap of so many mean steps is a hole, and the last so many are kept.


def checked_stale(stale: Any) -> int | str | None:
    """Return how long a series may go without a value: a count of rows, a span, NEVER or None."""
    if stale is None or stale == NEVER:
        return stale
    if spans.is_span(stale):
        return spans.checked("stale", stale)
    return whole_number("stale", stale, 1)


@dataclasses.dataclass
class Pulse:
    """The gaps between a series' values: in seconds if it `has_dates`, else in its times or rows.

    So many `gaps` add up to `total`, and span so many `rows`, blank ones included. `longest` has
    the second longest gap and the longest, and `holes` the times at both ends of the last long
    ones. The `pending` gap, up to the newest row, does not count until a further row has come.
    `last` is that row's time, if the rows have times.
    """

    has_dates: bool = False
    gaps: int = 0
    total: float = 0.0
    rows: int = 0
    longest: list[float] = dataclasses.field(default_factory=lambda: [0.0, 0.0])
    holes: list[list[float]] = dataclasses.field(default_factory=list)
    pending: list[float] | None = None  # Its start, its end and its rows.
    last: float | None = None
    missed: int = 0  # Without times: the rows that other series have had since its last.

    def see(self, rows: Rows) -> None:
        """Take the next rows."""
        counts = rows.skipped + 1
        if rows.times is None:
            table, self.last = np.column_stack([0 * counts, counts, counts]), None
        else:
            before = [] if rows.previous_time is None else [[rows.previous_time]]
            times = as_numbers(np.concatenate([*before, rows.times]))
            table = np.column_stack([times[:-1], times[1:], counts[1 - len(before) :]])
            self.last, self.has_dates = float(times[-1]), rows.times.dtype.kind == "M"
        if self.pending:
            table = np.vstack([self.pending, table])
        self.pending = table[-1].tolist() if len(table) else None
        self._count(table[:-1])

    def _count(self, table: np.ndarray) -> None:
        if not len(table):
            return
        gaps = table[:, 1] - table[:, 0]
        self.gaps, self.total = self.gaps + gaps.size, self.total + float(gaps.sum())
        self.rows += int(table[:, 2].sum())
        longer = gaps[gaps > self.longest[0]]
        self.longest = np.sort(np.append(self.longest, longer))[-2:].tolist()
        if self.last is not None:
            holes = table[gaps > HOLE * self.total / self.rows, :2]
            self.holes = [*self.holes, *holes[-MOST_HOLES:].tolist()][-MOST_HOLES:]

    def are_in_holes(self, times: np.ndarray) -> np.ndarray:
        """Tell which times lie where the series is known to have had no value."""
        if not self.holes:
            return np.zeros(times.size, bool)
        numbers, (starts, ends) = as_numbers(times), np.array(sorted(self.holes)).T
        hole = starts.searchsorted(numbers) - 1
        return (hole >= 0) & (numbers < ends[hole])

    @property
    def _usual_limit(self) -> float:
        if self.gaps < LEAST_GAPS or not self.total > 0:
            return np.inf
        return max(TIMES_THE_MEAN * self.total / self.gaps, TIMES_A_LONG_GAP * self.longest[0])

    @property
    def reach(self) -> float | None:
        """The time up to which the series has gone on. A leap at its end may be a mistyped date."""
        if self.last is not None and self.pending:
            start, end, _ = self.pending
            return start if end - start > self._usual_limit else end
        return self.last

    def silence(self, now: float | None, blanks: int, stale: int | str | None) -> str | None:
        """Say for how long the series has had no value, if that is longer than `stale` allows.

        Other series have reached the time `now`, and so many `blanks` follow its last value.
        """
        if stale == NEVER or not self.gaps:
            return None
        step, limit = self.total / self.rows, self._usual_limit
        if isinstance(stale, str) and not self.has_dates:
            problem = f"stale = {stale} is a span of time, and the rows have no dates"
            raise InputError(problem, "give it as a count of rows, or give the rows dates")
        if stale:
            limit = spans.seconds_in(stale) if isinstance(stale, str) else stale * step
        length = (blanks + self.missed) * step
        if now is not None and self.last is not None:
            length = max(length, now - self.last)
        if length <= limit * (1 + 1e-9):
            return None
        return duration(length) if self.has_dates else counted(round(length / step), "row")
