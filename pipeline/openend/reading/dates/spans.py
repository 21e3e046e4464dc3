"""Spans of time such as 1d, and the seasons of a cycle that lasts one."""

import datetime
import re
from typing import Any, NamedTuple, Protocol

import numpy as np

from openend.errors import InputError
from openend.reading.dates import spacing, times
from openend.reading.dates.spacing import DAY, HOUR

SECONDS = {"y": round(365.2425 * DAY), "w": 7 * DAY, "d": DAY, "h": HOUR, "min": 60, "s": 1}
_SPAN = re.compile(rf"(\d{{1,6}}) ?({'|'.join(SECONDS)})")


class Dated(Protocol):
    """Rows with their labels, and the times that were read from those."""

    @property
    def labels(self) -> Any: ...

    @property
    def times(self) -> np.ndarray | None: ...


def is_span(value: Any) -> bool:
    """Tell whether an option's value is meant as a span, and not as a count."""
    return isinstance(value, str | datetime.timedelta)


def seconds_in(span: str) -> int:
    """Return the length of a span, or 0 if it is none."""
    found = _SPAN.fullmatch(span.strip().lower())
    return int(found[1]) * SECONDS[found[2]] if found else 0


def checked(option: str, span: Any) -> str:
    """Return a span in its largest whole unit, so that 24h becomes 1d."""
    seconds = seconds_in(span) if isinstance(span, str) else round(span.total_seconds())
    if seconds <= 0:
        raise InputError(
            f"{option} must be a count of values, or a span of time such as 1d or 1w, got {span!r}",
            f"the units are {', '.join(reversed(SECONDS))}",
        )
    return next(f"{seconds // size}{unit}" for unit, size in SECONDS.items() if not seconds % size)


def check_dated(rows: Dated, span: str) -> None:
    """Refuse rows without dates, for a period that is a span of time."""
    if rows.times is None or rows.times.dtype.kind != "M":
        raise InputError(
            f"the period {span} is a span of time, and not every row has a date",
            "give the rows dates (see --time), or give the period as a count of values",
        )


def seasons_in(span: str, rows: Dated) -> int:
    """Count the usual steps between the rows' dates that make up a span."""
    assert rows.times is not None
    step = spacing.usual_step(rows.times) / np.timedelta64(1, "s")
    if not 0 < 1.5 * step <= seconds_in(span):
        raise InputError(
            f"the period {span} needs two or more dates in each cycle, and the first rows are "
            f"{datetime.timedelta(seconds=step)} apart",
            "give a longer period" if step else "give each row its own time",
        )
    return round(seconds_in(span) / step)


def _clock_seconds(rows: Dated, span: str) -> np.ndarray:
    """Return the seconds since 1970 by the rows' own clock, which a day's cycle follows."""
    check_dated(rows, span)
    assert rows.times is not None
    return spacing.as_numbers(times.on_the_clock(rows.labels, rows.times))


class Cycle(NamedTuple):
    """A `span` of time that is cut into so many `steps`. Season 0 lies around the `origin`."""

    span: str
    steps: int
    origin: float

    @classmethod
    def from_first(cls, rows: Dated, span: str, steps: int) -> "Cycle":
        """Return the cycle whose season 0 is that of the first row."""
        return cls(span, steps, float(_clock_seconds(rows, span)[0]))

    def seasons(self, rows: Dated) -> np.ndarray:
        """Return the season of each row."""
        cycles = (_clock_seconds(rows, self.span) - self.origin) / seconds_in(self.span)
        return np.round(cycles * self.steps).astype(np.int64) % self.steps
