"""The one parser of dates: labels in, datetime64 or plain numbers such as years out.

Libraries do the reading: NumPy for plain ISO 8601, `fromisoformat` for its other forms, and
`strptime` for a day in any order of its parts. This module only cuts a label up, and chooses among
the orders. Labels in a format that the user names go to `time_formats`.
"""

import contextlib
import datetime
import functools
import itertools
import math
import operator
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from openend.reading.dates import spacing, time_formats
from openend.reading.dates.spacing import HOUR
from openend.text import spelled

MONTHS = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
ISO_START = re.compile(r"\d{4}-\d\d")
# The ways to read a day: the orders of year, month and day, a period such as 2020Q1, or none, for
# a time of day alone. Of equally good ones the first is taken.
_ORDERS = "ymd", "dmy", "mdy", "ym", "my"
_PERIOD, _NO_DAY = "period", "no day"

MOST_IMPOSSIBLE = 0.1  # With a larger share that no calendar has, numbers are not dates.
FIRST_LOOK = 20  # If none of the first so many labels is a time, the rest are not read.

_EPOCH = datetime.datetime(1970, 1, 1)
_UTC_EPOCH = _EPOCH.replace(tzinfo=datetime.UTC)
_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d|\d{8}T\d")
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?")
_ISO_BASIC = re.compile(r"(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)?(.*)")
_HOUR_IN_PARTS = re.compile(r"\d{4}(-\d\d){3,}")  # As columns of numbers are joined.
_CLOCK_START = re.compile(r"\d\d?:\d\d")
_BEFORE_CLOCK = re.compile(r"(,?\s+|(?<=\d)t)$")
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?P<minutes>:\d\d(?::\d\d(?:[.,]\d+)?)?)\s*(?P<half>[ap]m)?\s*"
    r"(?P<zone>(?P<offset>[-+]\d\d(?::?\d\d)?)( [a-z]{3,5}| [-+]\d+)?"
    r"|z|utc|[a-z]{2,4}t|mes?z|msk|[a-z]+/[a-z_]+)?"
)
_YEAR_THEN_PERIOD = re.compile(r"(?P<year>\d{4})[-\s:]?(?P<unit>[qmwh])(?P<number>\d\d?)")
_PERIOD_THEN_YEAR = re.compile(r"(?P<unit>[qmwh])(?P<number>\d\d?)[-\s/](?P<year>\d{4})")
_WEEKDAY_OR_ORDINAL = re.compile(
    r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+|(?<=\d)(st|nd|rd|th)\b"
)
_BETWEEN_PARTS = re.compile(r"[-/.,\s]+|(?<=\d)(?=[a-z]{3})|(?<=[a-z])(?=\d)")


class Spelling(NamedTuple):
    """What is known of how labels are spelled: their `time_format`, if the user has named it.

    `bare_weeks` lets 2020-13 be a week, which in a column of text is more likely a mistake.
    """

    time_format: str | None = None
    bare_weeks: bool = True


UNKNOWN = Spelling()


class Times(NamedTuple):
    """The times of some labels, with NaT or NaN for one that has none, and of those before them.

    A time with a zone is in UTC. Times of day alone are timedelta64. `context` is None if the
    labels before are of another kind. If the labels read two ways, `forms` has the format that was
    taken and the other.
    """

    own: np.ndarray
    context: np.ndarray | None
    forms: tuple[str, str] | None = None

    @property
    def complete(self) -> bool:
        """Whether each of the labels is a date or a number."""
        return self.own.dtype.kind != "m" and not np.isnan(self.own).any()


def month_number(word: str) -> int | None:
    """Return the month whose name begins with a word of at least three letters."""
    word = word.lower().rstrip(".")
    return next((i for i, name in enumerate(MONTHS, 1) if word[2:] and name.startswith(word)), None)


def _seconds(stamps: Sequence[datetime.datetime]) -> np.ndarray:
    """Return the seconds since 1970. Raise TypeError if only some of the times have a zone."""
    epoch = _UTC_EPOCH if stamps and stamps[0].tzinfo else _EPOCH
    since = map(operator.sub, stamps, itertools.repeat(epoch))
    return np.fromiter(map(datetime.timedelta.total_seconds, since), float, len(stamps))


def _period_start(year: int, unit: str, number: int) -> datetime.datetime:
    """Return the start of a half, quarter, month, week or day of a year. Weeks are ISO 8601's."""
    if unit in "hqm":
        return datetime.datetime(year, 1 + {"h": 6, "q": 3, "m": 1}[unit] * (number - 1), 1)
    if unit == "d":
        return datetime.datetime(year, 1, 1) + datetime.timedelta(max(number - 1, -0.5))
    first, next_first = (datetime.datetime.fromisocalendar(each, 1, 1) for each in (year, year + 1))
    # Other calendars have a week 0, or a week 53 in any year. Those lie just before a week 1.
    start = first + datetime.timedelta(max(7 * (number - 1), -0.5))
    return min(start, next_first - datetime.timedelta(1)) if number == 53 else start


def _in_order(order: str, parts: list[str]) -> datetime.datetime:
    named = dict(zip(order, parts, strict=True))
    month = month_number(named["m"]) or named["m"]
    form = "%y %m %d" if len(named["y"]) == 2 else "%Y %m %d"
    return datetime.datetime.strptime(f"{named['y']} {month} {named.get('d', 1)}", form)


@functools.lru_cache(maxsize=1024)
def _day(text: str) -> dict[str, float]:
    """Return the seconds from 1970 to the start of a day, for each way that it can be read."""
    if not text:
        return {_NO_DAY: 0.0}
    text, starts = _BEFORE_CLOCK.sub("", text.lower()), {}
    if period := _YEAR_THEN_PERIOD.fullmatch(text) or _PERIOD_THEN_YEAR.fullmatch(text):
        with contextlib.suppress(ValueError, OverflowError):
            year, number = int(period["year"]), int(period["number"])
            starts[_PERIOD] = _period_start(year, period["unit"], number)
    parts = _BETWEEN_PARTS.split(_WEEKDAY_OR_ORDINAL.sub("", text).rstrip("."))
    for order in (order for order in _ORDERS if len(order) == len(parts)):
        with contextlib.suppress(ValueError):
            starts[order] = _in_order(order, parts)
    return dict(zip(starts, _seconds(list(starts.values())).tolist(), strict=True))


def _offset(clock: re.Match[str]) -> str:
    return clock["offset"] or (
        "+01" if time_formats.SUMMER_TIME.fullmatch(clock["zone"] or "") else ""
    )


def _clock(text: str) -> float:
    """Return the seconds from midnight, in UTC if there is a zone; NaN if it is no time of day."""
    if not text:
        return 0.0
    if found := _CLOCK.fullmatch(text.lower()):
        hours = int(found["hour"])
        if found["half"]:
            hours = hours % 12 + (12 if found["half"] == "pm" else 0)
        with contextlib.suppress(ValueError):  # The hour is added apart, since it may be 24.
            rest = datetime.datetime.fromisoformat(
                f"1970-01-01T00{found['minutes']}{_offset(found)}"
            )
            return HOUR * hours + _seconds([rest])[0] if hours <= 24 else math.nan
    return math.nan


def _cut(label: str) -> tuple[str, str]:
    """Return a label's day and its time of day, either of which may be empty."""
    if found := _CLOCK_START.search(label):
        return label[: found.start()], label[found.start() :]
    if found := _ISO_BASIC.fullmatch(label):
        year, month, day, hour, minute, second, zone = found.groups("00")
        return f"{year}-{month}-{day}", f"{hour}:{minute}:{second}{zone}"
    return label or "?", ""


def utc_offset(label: Any) -> np.timedelta64:
    """Return by how much a label's clock is ahead of the time that is read from it."""
    found = _CLOCK.fullmatch(_cut(spelled(label))[1].lower())
    return -_microseconds(_clock(f"0:00{_offset(found)}") if found else 0.0)


def on_the_clock(labels: Any, found: np.ndarray) -> np.ndarray:
    """Return the times that were read from some labels as their own clock shows them."""
    clock = _CLOCK.fullmatch(_cut(spelled(labels[0]))[1].lower())
    if not (clock and clock["zone"]):
        return found
    return found + np.array(list(map(utc_offset, labels)))


def _iso(labels: Iterable[str]) -> np.ndarray | None:
    try:
        return _seconds(list(map(datetime.datetime.fromisoformat, labels)))
    except (ValueError, TypeError):
        return None


def _plain_iso(labels: Sequence[str]) -> np.ndarray | None:
    """Return the times of labels of one length in ISO 8601 without a zone, which NumPy reads."""
    if not _PLAIN_ISO.fullmatch(labels[0]) or len(set(map(len, labels))) > 1:
        return None
    # NumPy only warns of a zone.
    with warnings.catch_warnings(action="error"), contextlib.suppress(ValueError, Warning):
        return np.array(labels, "datetime64[us]")
    return None


def is_time(field: str) -> bool:
    """Tell whether a field reads as a date, a time of day or both."""
    if len(field) > 64 or not re.search(r"\d", field):
        return False
    if _ISO_DAY.match(field) and _iso([field]) is not None:
        return True
    day, clock = _cut(field)
    return not math.isnan(_clock(clock)) and bool(_day(day))


def is_time_of_day(field: str) -> bool:
    """Tell whether a field is a time of day without a date."""
    return is_time(field) and not _cut(field)[0]


def _microseconds(seconds: Any) -> Any:
    return np.round(1e6 * seconds).astype("timedelta64[us]")


def _dated(seconds: np.ndarray) -> np.ndarray:
    return np.datetime64(0, "us") + _microseconds(seconds)


def _in_their_centuries(dates: np.ndarray) -> np.ndarray:
    """Let years of two digits run on, up to the last century that is not far in the future."""
    if not (known := ~np.isnat(dates)).any():
        return dates
    months = dates[known].astype("datetime64[M]")
    given = 1970 + months.astype(np.int64) // 12
    years = np.unwrap(given, period=100, discont=80)
    years += (datetime.date.today().year + 10 - years.max()) // 100 * 100
    moved = dates.copy()
    moved[known] = (months + 12 * (years - given)) + (dates[known] - months)
    return moved


def _for_each(texts: Sequence[str], value: Callable[[str], float]) -> np.ndarray:
    values = {text: value(text) for text in dict.fromkeys(texts)}
    return np.fromiter(map(values.get, texts), float, len(texts))


def _readings(labels: Sequence[str]) -> dict[str, np.ndarray]:
    """Return the labels' times for each way in which some of the first can be read."""
    cuts = list(map(_cut, labels))
    days, clocks = [day for day, _ in cuts], [clock for _, clock in cuts]
    since_midnight, read_days = _for_each(clocks, _clock), {day: _day(day) for day in set(days)}
    readings = {}
    for way in (*_ORDERS, _PERIOD, _NO_DAY):
        if example := [day for day in days[:1000] if way in read_days[day]]:
            starts = {day: ways.get(way, math.nan) for day, ways in read_days.items()}
            seconds = _for_each(days, starts.__getitem__) + since_midnight
            if way == _NO_DAY:
                readings[way] = _microseconds(seconds)
            elif re.search(r"\d{4}", example[0]):
                readings[way] = _dated(seconds)
            else:
                readings[way] = _in_their_centuries(_dated(seconds))
    return readings


def _weeks_or_days(labels: Sequence[str]) -> np.ndarray | None:
    """Read a year with a bare number that is no month, as in 2020-53 or 2020-366."""
    if not all(re.fullmatch(r"[12]\d{3}[-\s:]\d{1,3}", label) for label in labels):
        return None
    numbers = [int(label[5:]) for label in labels]
    if min(numbers) >= 1 and max(numbers) <= 12:
        return None
    unit = "w" if max(numbers) <= 53 else "d"
    starts = map(
        _period_start, (int(label[:4]) for label in labels), itertools.repeat(unit), numbers
    )
    return _dated(_seconds(list(starts)))


def _best_reading(labels: Sequence[str], known: int) -> Times | None:
    """Return the reading under which labels run forwards and evenly. `known` of them come first."""
    readings = _readings(labels)

    def faults(way: str) -> tuple[float, ...]:
        reading = readings[way]
        own = reading[known:]
        backwards = spacing.runs_backwards(own)
        forwards = np.concatenate([reading[:known], own[::-1] if backwards else own])
        back, uneven, usual = spacing.irregularity(forwards[~np.isnat(forwards)])
        return np.isnat(reading).sum(), back, backwards, uneven, usual

    if len(readings) < 2:
        return next((Times(reading, None) for reading in readings.values()), None)
    ranks = {way: faults(way) for way in readings}
    best, *others = sorted(readings, key=ranks.__getitem__)
    for way in others:
        if ranks[way][:2] == ranks[best][:2] and (readings[way] != readings[best]).any():
            taken, other = (time_formats.like(*_cut(labels[-1]), each) for each in (best, way))
            return Times(readings[best], None, (taken, other))
    return Times(readings[best], None)


def _from_text(labels: Sequence[str], known: int, spelling: Spelling) -> Times | None:
    """Read labels alike, of which the first `known` come before the others."""
    if form := spelling.time_format:
        dates = time_formats.read(labels, form)
        return Times(_in_their_centuries(dates) if "%y" in form else dates, None)
    if _HOUR_IN_PARTS.fullmatch(labels[-1]):
        labels = [f"{label[:10]}T{(label[11:].replace('-', ':') + ':00')[:8]}" for label in labels]
    if (plain := _plain_iso(labels)) is not None:
        return Times(plain, None)
    if _ISO_DAY.match(labels[0]) and (seconds := _iso(labels)) is not None:
        return Times(_dated(seconds), None)
    if spelling.bare_weeks and (found := _weeks_or_days(labels)) is not None:
        return Times(found, None)
    return _best_reading(labels, known)


def number_in(cell: Any) -> float:
    """Return a year, a month by number or name, a quarter or another plain time; or else NaN."""
    text = spelled(cell)
    with contextlib.suppress(ValueError):
        return float(month_number(text) or text.lstrip("QqMm").replace(",", "."))
    return math.nan


def numbers_in(cells: Any) -> np.ndarray:
    """Return `number_in` of each cell."""
    try:
        return np.asarray(cells, float)
    except (TypeError, ValueError, OverflowError):
        return np.array(list(map(number_in, cells)))


def _from_digits(x: np.ndarray) -> np.ndarray | None:
    """Read 202403, 20240305 or 2024030512 as dates, unless many are none, as weeks would be."""
    forms = {100: "{0}01", 10**4: "{0}", 10**6: "{0:.8}T{0[8]}{0[9]}"}
    for factor, form in forms.items():
        # Ten digits below 19 hundred million are more likely seconds since 1970.
        first_year = 1900 if factor == 10**6 else 1600
        if first_year * factor <= x.min() and x.max() < 2300 * factor and not (x % 1).any():
            distinct, places = np.unique(x, return_inverse=True)
            texts = [form.format(str(int(number))) for number in distinct]
            if (seconds := _iso(texts)) is None:
                each = (_iso([text]) for text in texts)
                seconds = np.array([math.nan if one is None else one[0] for one in each])
            if np.isnan(seconds).mean() <= MOST_IMPOSSIBLE:
                return _dated(seconds[places])
    return None


def _from_numbers(x: np.ndarray) -> np.ndarray:
    """Read dates in digits and seconds since 1970 as dates, and leave other numbers."""
    if (dates := _from_digits(x)) is not None:
        return dates
    if x.min() >= 1e9 and x.max() < 3e9:
        return _dated(x)
    return np.where(np.isinf(x), np.nan, x)


def typed(cells: Any) -> np.ndarray | None:
    """Return NumPy's or pandas' dates or periods as datetime64, and their durations as seconds.

    For cells of another type, return None.
    """
    if hasattr(cells, "to_timestamp"):
        cells = cells.to_timestamp()
    kind = getattr(getattr(cells, "dtype", None), "kind", "")
    if kind == "m":
        return np.asarray(cells) / np.timedelta64(1, "s")
    if kind != "M":
        return None
    if isinstance(cells, np.ndarray):
        return cells if np.datetime_data(cells.dtype)[0] == "ns" else cells.astype("M8[us]")
    index = sys.modules["pandas"].DatetimeIndex(cells)
    return (index.tz_convert(None) if index.tz else index).to_numpy()


def _are_numbers(cells: Any) -> bool:
    return bool(
        re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", spelled(cells[0]), re.IGNORECASE)
    )


def _of_the_same_kind(labels: Sequence[str], cells: Any) -> np.ndarray | None:
    """Return the times of labels that were spelled from cells like these."""
    with contextlib.suppress(ValueError):
        if hasattr(cells, "to_timestamp"):
            return typed(sys.modules["pandas"].array(labels, dtype=cells.dtype))
        if cells.dtype.kind == "m":
            import pandas as pd

            return typed(pd.to_timedelta(list(labels)))
        if "[ns" in str(cells.dtype):  # The standard library drops nanoseconds.
            import pandas as pd

            return typed(pd.to_datetime(list(labels), format="ISO8601", utc=True))
    found = read(labels)
    return found.own if found and found.complete else None


def _texts(cells: Any) -> list[str]:
    try:
        return list(map(str.strip, cells))
    except TypeError:
        return list(map(spelled, cells))


def _read_apart(cells: Any, context: Sequence[str], spelling: Spelling) -> Times | None:
    """Return the times of labels that are spelled otherwise than their context."""
    if not (alone := read(cells, (), spelling)):
        return None
    # Digits such as 20240305 may go on from dates.
    earlier = read(context, (), spelling) if _are_numbers(cells) else None
    if earlier and earlier.complete and earlier.own.dtype == alone.own.dtype:
        return Times(alone.own, earlier.own)
    return Times(alone.own, None)


def read(cells: Any, context: Sequence[str] = (), spelling: Spelling = UNKNOWN) -> Times | None:
    """Return the times of some labels, read like the `context` before them; None if they are none.

    01/02/2024 reads two ways. The one is taken that makes the labels run forwards and evenly.
    """
    if cells is None or not len(cells):
        return None
    if (own := typed(cells)) is not None:
        before = _of_the_same_kind(context, cells) if context else own[:0]
        alike = before is not None and before.dtype.kind == own.dtype.kind
        return Times(own, before if alike else None)
    known, found = len(context), None
    if _are_numbers(cells) and not spelling.time_format:
        found = Times(_from_numbers(np.append(numbers_in(context), numbers_in(cells))), None)
    elif known or len(cells) <= FIRST_LOOK or read(cells[:FIRST_LOOK], (), spelling):
        found = _from_text([*context, *_texts(cells)], known, spelling)
    if found is None:
        return None
    before, own = found.own[:known], found.own[known:]
    if not np.isnan(before).any():
        return Times(own, before, found.forms)
    return _read_apart(cells, context, spelling)
