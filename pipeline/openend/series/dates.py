"""Parsing a series' dates as far as their order needs. As labels they stay as they were spelled."""

import contextlib
import datetime
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from openend.series import fields
from openend.series.bulk import TextColumn

DAY, HOUR = 86_400, 3600
# From this many dates on, importing pandas costs less than reading them one by one.
MANY = 30_000


def _seconds(stamps: np.ndarray) -> np.ndarray:
    """Return the seconds since the first midnight, which keeps their fractions exact enough."""
    known = stamps[~np.isnat(stamps)]
    start = known[0].astype("datetime64[D]") if known.size else np.datetime64(0, "D")
    return (stamps - start) / np.timedelta64(1, "s")


def stamps(labels: Any) -> np.ndarray | None:
    """Return dates, or their ISO text, as datetime64, in UTC if they have a zone; or else None."""
    if isinstance(labels, TextColumn):
        cast = labels.cast("timestamp[us]", "utc")
        return stamps(list(labels)) if cast is None else cast
    if hasattr(labels, "dt") or hasattr(labels, "tz") or hasattr(labels, "to_timestamp"):
        labels = getattr(labels, "array", labels)
        if hasattr(labels, "to_timestamp"):  # pandas' periods.
            labels = labels.to_timestamp()
        if hasattr(labels, "tz"):
            return np.asarray(labels.tz_convert(None) if labels.tz else labels)
    first = labels[0]
    iso = isinstance(first, str) and re.match(r"\d{4}-\d\d", first)
    if not (iso or isinstance(first, datetime.date | np.datetime64)):
        return None
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(ValueError, TypeError):
        native = isinstance(labels, np.ndarray) and labels.dtype.kind == "M"
        return labels if native else np.array(labels, "datetime64[us]")
    return None


def typed(labels: Any) -> np.ndarray | None:
    """Return the same as seconds, and pandas' periods in their own units."""
    if getattr(getattr(labels, "dtype", None), "freq", None):
        cells = getattr(labels, "array", labels)
        return np.where(cells.isna(), np.nan, cells.asi8 - cells.asi8[0])
    return None if (found := stamps(labels)) is None else _seconds(found)


def _by_pandas(texts: list[str]) -> np.ndarray | None:
    """Return dates of one format as seconds, if they increase under some guess at that format."""
    import pandas as pd

    for day_first in (True, False):
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(ValueError):
            if form := pd.tseries.api.guess_datetime_format(texts[0], dayfirst=day_first):
                seconds = _seconds(pd.to_datetime(texts, format=form, utc=True).values)
                if (np.diff(seconds) > 0).all():
                    return seconds
    return None


def readings(texts: Sequence[str]) -> dict[str, np.ndarray]:
    """Return rows of years, months, days and seconds for each way that the texts read as dates."""
    keys = list(map(fields.date_keys, texts))
    found = {}
    for order in dict.fromkeys(order for key in keys[:1000] for order in key):
        rows = [
            (*key[order][:-1], 0, 0)[:3] + key[order][-1:] if order in key else [np.nan] * 4
            for key in keys
        ]
        found[order] = np.array(rows, float).T
        # A two-digit year may roll over from the end of one century to the start of the next.
        years = found[order][0]
        steps = np.nan_to_num(np.diff(years, prepend=years[0]))
        years -= 100 * np.cumsum((np.abs(steps) > 80) * (years < 100) * np.sign(steps))
    return found


def _part(cell: Any) -> float:
    text = fields.spelled(cell)
    number = fields.number(text.replace(",", "."), ".")
    return (
        (fields.month_number(text) or fields.number(text.lstrip("Qq"), ".") or np.nan)
        if number is None
        else number
    )


def parts(column: Any) -> np.ndarray:
    """Return a column of years, months or other plain times as numbers, or NaN."""
    if isinstance(column, TextColumn):
        return parts(list(column)) if (cast := column.cast("double")) is None else cast
    try:
        return np.array(column, float)
    except (TypeError, ValueError):
        return np.array(list(map(_part, column)))


def keys(columns: Sequence[Any], numeric: bool) -> np.ndarray:
    """Return a number for each row that sorts as its date does, or NaN if it has none.

    01/02/2024 reads two ways. The reading that is taken is the one with the fewest faults.
    """
    if numeric:
        total = parts(columns[0])
        for column, room in zip(columns[1:], (400, 32, 25, 60, 61), strict=False):
            total = room * total + parts(column)
        return total
    if len(columns) == 1 and (seconds := typed(columns[0])) is not None:
        return seconds
    texts = [" ".join(map(fields.spelled, row)) for row in zip(*columns, strict=True)]
    for reading in (typed, *[_by_pandas] * (len(texts) >= MANY)):
        if (seconds := reading(texts)) is not None:
            return seconds

    def faults(seconds: np.ndarray) -> int:
        steps = np.diff(seconds)
        return int(np.isnan(seconds).sum() + min((steps <= 0).sum(), (steps >= 0).sum()))

    found = [
        ((year * 13 + month) * 32 + day) * DAY + second
        for year, month, day, second in readings(texts).values()
    ]
    return min(found, key=faults, default=np.full(len(texts), np.nan))


def clock_changes(seconds: np.ndarray) -> np.ndarray:
    """Return the places at which evenly spaced times go back an hour in the small hours."""
    steps = np.diff(seconds)
    usual = np.median(steps) if steps.size else 0
    if not 0 < usual <= HOUR:
        return np.empty(0, int)
    back = (np.abs(steps + HOUR - usual) <= usual / 10) & (steps <= 0)
    places = np.flatnonzero(back & ((seconds[1:] + HOUR) % DAY <= 4 * HOUR))
    return places if (np.diff(seconds[places]) > 300 * DAY).all() else places[:0]
