"""Counting the season of each value: by its date where that can be done, and otherwise by rows."""

import dataclasses
from typing import Any

import numpy as np

from openend.errors import InputError
from openend.monitoring.settings import Settings
from openend.reading.dates import spacing, spans
from openend.reading.rows import Rows
from openend.text import shown


@dataclasses.dataclass
class Clock:
    """The `season` of the last value, from 0, in a period that has so many `steps`.

    If the dates count, `step` is the span of time between two seasons, and `last_time` holds the
    time of the last value.
    """

    steps: int
    step: float | None = None
    season: int = -1
    last_time: np.ndarray | None = None

    @property
    def follows_dates(self) -> bool:
        return bool(self.step)

    @classmethod
    def of(cls, first_rows: Rows, period: int) -> "Clock":
        """Return the clock for a series that begins with these rows."""
        cycle = None if first_rows.times is None else spacing.cycle(first_rows.times, period)
        return cls(cycle[1], cycle[0]) if cycle else cls(period)

    def _steps_before(self, rows: Rows) -> np.ndarray:
        """Return the steps of time between each value and the one before."""
        if not self.step or rows.labels is None:
            return rows.skipped + 1
        if rows.times is None:
            raise InputError(
                f"the seasons are counted by date, but the rows from {shown(rows.labels[0])} on "
                "have no dates like the earlier ones; write them as before"
            )
        previous = self.last_time if rows.previous_time is None else [rows.previous_time]
        if previous is None:
            return np.append(1, spacing.in_steps(rows.times, self.step))
        return spacing.in_steps(np.concatenate([previous, rows.times]), self.step)

    def seasons(self, rows: Rows) -> np.ndarray:
        """Return the seasons of the next rows."""
        return (self.season + np.cumsum(self._steps_before(rows))) % self.steps

    def advance(self, rows: Rows, seasons: np.ndarray) -> None:
        """Move on to the last of these rows, which have these seasons."""
        self.season = int(seasons[-1])
        self.last_time = rows.times[-1:] if self.step and rows.times is not None else None

    def past_seasons(self, rows: Rows) -> np.ndarray | None:
        """Return the seasons of the last rows that were taken, if their dates tell."""
        if not self.step or rows.times is None:
            return None
        elapsed = np.append(0, np.cumsum(spacing.in_steps(rows.times, self.step)))
        return (self.season + elapsed - elapsed[-1]) % self.steps


@dataclasses.dataclass
class WallClock:
    """The seasons of a period that is a span of time. Each follows from its date alone."""

    cycle: spans.Cycle
    follows_dates = True

    @property
    def steps(self) -> int:
        return self.cycle.steps

    def seasons(self, rows: Rows) -> np.ndarray:
        """Return the seasons of any rows."""
        return self.cycle.seasons(rows)

    past_seasons = seasons

    def advance(self, rows: Rows, seasons: np.ndarray) -> None:
        """Do nothing, since it keeps no count."""


def clock_for(settings: Settings, first_rows: Rows) -> Clock | WallClock | None:
    """Return the clock for a series that begins with these rows, if it has a period."""
    if not settings.period:
        return None
    if settings.span:
        return WallClock(spans.Cycle.from_first(first_rows, settings.span, settings.period))
    return Clock.of(first_rows, settings.period)


def restored_clock(saved: dict[str, Any]) -> Clock | WallClock:
    """Return the clock that had these fields."""
    return WallClock(spans.Cycle(*saved["cycle"])) if "cycle" in saved else Clock(**saved)
