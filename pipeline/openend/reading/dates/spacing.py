"""How a series' times follow each other: their order, their gaps, and the steps in a period."""

import zoneinfo
from typing import Any, NamedTuple

import numpy as np

DAY, HOUR = 86_400, 3600
# Steps that differ by less count as equal. That covers months, and a logger's jitter.
TOLERANCE = 0.12
# The periods that the calendar suggests, by the seconds in a step.
_CALENDAR_PERIODS = {HOUR: (24,), DAY: (7, 365), 7 * DAY: (52,), 30.4 * DAY: (12,)}
LEAP = 8  # A step is a leap if it is so many times as long as any other.


class Order(NamedTuple):
    """How rows run in time. `faults` are the rows that go against that, after the one before them.

    `summer_time_end` is the first row that only seems to, because the clocks went back. `ties` are
    the other rows with the time of the one before.
    """

    backwards: bool
    faults: np.ndarray
    ties: np.ndarray
    summer_time_end: int | None = None


def _steps(times: np.ndarray) -> np.ndarray:
    """Return the steps between times: in microseconds, unless they are plain numbers."""
    steps = np.diff(times)
    return steps if times.dtype.kind == "f" else steps / np.timedelta64(1, "us")


def as_numbers(times: np.ndarray) -> np.ndarray:
    """Return dates as seconds since 1970, and plain times as they are."""
    if times.dtype.kind != "M":
        return times
    return (times - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def runs_backwards(times: np.ndarray) -> bool:
    """Tell whether more steps go back in time than forwards."""
    steps = _steps(times)
    return bool(np.sum(steps < 0) > np.sum(steps > 0))


def irregularity(times: np.ndarray) -> tuple[int, int, float]:
    """Return how many steps do not go forwards, how many are unusual, and the usual one."""
    steps = _steps(times)
    usual = float(np.median(steps)) if steps.size else 0.0
    return (steps <= 0).sum(), (np.abs(steps - usual) > TOLERANCE * usual).sum(), usual


def _clock_changes(times: np.ndarray) -> np.ndarray:
    """Return the steps at which evenly spaced times go back an hour in the small hours."""
    start = times[0].astype("datetime64[D]") if times.dtype.kind == "M" else np.timedelta64(0, "s")
    seconds = (times - start) / np.timedelta64(1, "s")
    steps = np.diff(seconds)
    usual = np.median(steps)
    if not 0 < usual <= HOUR:
        return np.empty(0, int)
    an_hour_back = (np.abs(steps + HOUR - usual) <= usual / 10) & (steps <= 0)
    places = np.flatnonzero(an_hour_back & ((seconds[1:] + HOUR) % DAY <= 4 * HOUR))
    yearly = (np.diff(seconds[places]) > 300 * DAY).all()
    return places if yearly else places[:0]


def _come_twice(times: np.ndarray) -> bool:
    """Tell whether some time zone's clocks showed each of these times twice."""
    stamps = times.astype("datetime64[us]").tolist()
    for zone in map(zoneinfo.ZoneInfo, zoneinfo.available_timezones()):
        firsts = [stamp.replace(tzinfo=zone) for stamp in stamps]
        if all(first.utcoffset() > first.replace(fold=1).utcoffset() for first in firsts):
            return True
    return False


def clocks_went_back(earlier: np.ndarray, pair: np.ndarray) -> bool:
    """Tell whether the second of two times can follow the first because summer time ended.

    The `earlier` times show whether the series has a row for each hour.
    """
    if pair.dtype.kind != "M" or earlier.size < 2:
        return False
    hour = 1e6 * HOUR
    hourly = 0 < np.median(_steps(earlier)) <= (1 + TOLERANCE) * hour
    return bool(hourly and -hour < _steps(pair)[0] <= 0 and _come_twice(pair))


def has_usual_ties(times: np.ndarray) -> bool:
    """Tell whether rows often share their time. One tie may be just an hour that came twice."""
    return bool(np.sum(times[1:] == times[:-1]) > 1)


def follows(earlier: np.ndarray, pair: np.ndarray) -> bool:
    """Tell whether the second of two times can follow the first, after `earlier` ones."""
    usual_tie = pair[0] == pair[1] and has_usual_ties(earlier)
    return bool(pair[0] < pair[1] or usual_tie or clocks_went_back(earlier, pair))


def order_of(times: np.ndarray, on_a_clock: bool, earlier: np.ndarray | None = None) -> Order:
    """Return how times run. Those that were read `on_a_clock` may go back with summer time.

    If they are too few to show that by themselves, `earlier` times of the series help.
    """
    rows = np.flatnonzero(times[1:] <= times[:-1]) + 1
    none = rows[:0]
    if not rows.size:
        return Order(False, none, none)
    alone = on_a_clock and rows.size == 1
    if alone and earlier is not None and clocks_went_back(earlier, times[rows[0] - 1 :][:2]):
        return Order(False, none, none, summer_time_end=int(rows[0]))
    backwards = runs_backwards(times)
    forwards = times[::-1] if backwards else times
    steps = _steps(forwards)
    changes = _clock_changes(forwards) if on_a_clock else none
    steps[changes] = 1
    if backwards:
        steps, changes = steps[::-1], steps.size - 1 - changes
    faults, ties = np.flatnonzero(steps < 0) + 1, np.flatnonzero(steps == 0) + 1
    return Order(backwards, faults, ties, int(changes[0]) + 1 if changes.size else None)


def usual_step(times: np.ndarray) -> Any:
    """Return the median step between at least two times."""
    return np.sort(np.diff(times))[(times.size - 2) // 2]


def leap(times: np.ndarray) -> int | None:
    """Return the place of a time that lies far beyond the one before, as a mistyped one would."""
    steps = _steps(times)
    if steps.size < 3:
        return None
    second, longest = np.sort(steps)[-2:]
    return int(steps.argmax()) + 1 if longest > LEAP * second > 0 else None


def _usual(steps: np.ndarray) -> float | None:
    """Return the mean of the steps near the median, if they are most of all."""
    median = np.median(steps) if steps.size else 0
    near = np.abs(steps - median) <= TOLERANCE * median
    return float(steps[near].mean()) if median > 0 and near.mean() > 0.5 else None


def calendar_periods(times: np.ndarray | None) -> tuple[int, ...]:
    """Return the rows in a day, a week or a year, if dates are an hour to a month apart."""
    if times is None or times.dtype.kind != "M" or times.size < 2:
        return ()
    seconds = usual_step(times[:50]) / np.timedelta64(1, "s")
    near = (step for step in _CALENDAR_PERIODS if abs(seconds - step) <= TOLERANCE * step)
    return _CALENDAR_PERIODS.get(next(near, 0), ())


def gaps(earlier: np.ndarray, times: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return which times follow a gap. Each is so many `rows` after the one before it.

    A gap is a step longer than the usual one, unless such steps were common `earlier`, as weekends
    are. Among uneven times it is one twice as long as any before.
    """
    before, later = _steps(earlier), _steps(np.concatenate([earlier[-1:], times]))
    if not before.size:
        return np.empty(0, int)
    if (usual := _usual(before)) is None:
        return np.flatnonzero(later > 2 * before.max() * rows)
    excess = later - usual * (rows - 1)
    found = np.flatnonzero(excess > 1.5 * usual)
    ordered, common = np.sort(before), max(3, before.size / 100)
    low = ordered.searchsorted(excess[found] - usual / 2)
    high = ordered.searchsorted(excess[found] + usual / 2)
    return found[high - low < common]


def in_steps(times: np.ndarray, step: float) -> np.ndarray:
    """Return the whole steps from each time to the next. Rounding each keeps jitter from adding."""
    return np.round(_steps(times) / step).astype(np.int64)


def cycle(times: np.ndarray, period: int) -> tuple[float, int] | None:
    """Return the step of even times, and how many make up `period` rows; None if they are uneven.

    That is more than `period` if the gaps come back with it, as weekends do every five rows.
    """
    if (step := _usual(_steps(times))) is None:
        return None
    steps = in_steps(times, step)
    elapsed, uneven = np.append(0, np.cumsum(steps)), steps > 1
    if 2 * (uneven[period:] & uneven[:-period]).sum() > uneven[:-period].sum() > 0:
        lengths, counts = np.unique(elapsed[period:] - elapsed[:-period], return_counts=True)
        if 2 * counts.max() > counts.sum():
            return step, int(lengths[counts.argmax()])
    possible = (elapsed[-1] + 1) * np.unique(elapsed % period).size / period
    return (step, period) if times.size >= 0.75 * possible else None
