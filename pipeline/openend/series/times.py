"""Labels as points in time: datetime64, or plain numbers such as years."""

import contextlib
import datetime
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from openend.errors import InputError
from openend.series import dates, fields
from openend.series.bulk import TextColumn
from openend.series.labelled import Labels
from openend.series.spacing import TOLERANCE

_ISO = re.compile(r"\d{4}(-\d\d(-\d\d([T ]\d.*)?)?)?")
# A year, then a quarter, month, week or half; or a bare week or day, from two columns.
_PERIOD = re.compile(r"(\d{4})[-\s:]?([qmwh]?)(\d{1,3})|([qmwh])(\d{1,2})[-\s/](\d{4})", re.I)
_HOUR_IN_PARTS = re.compile(r"(\d{4}-\d\d-\d\d)-(\d\d(?:-\d\d)*)")


def _assembled(year: Any, month: Any, day: Any, second: Any = 0.0) -> np.ndarray:
    months = (12 * (year - 1970) + month - 1).astype(np.int64).astype("datetime64[M]")
    microseconds = np.round(1e6 * ((day - 1) * dates.DAY + second)).astype(np.int64)
    return months.astype("datetime64[us]") + microseconds.astype("timedelta64[us]")


def _from_numbers(x: np.ndarray) -> np.ndarray | None:
    """Read 202403, 20240305 and seconds since 1970 as dates, and leave other numbers."""
    if not np.isfinite(x).all():
        return None
    if x.min() >= 1e9 and x.max() < 3e9:
        return np.round(1e6 * x).astype(np.int64).astype("datetime64[us]")
    for year, month, day in ((x // 100, x % 100, 1), (x // 10_000, x // 100 % 100, x % 100)):
        sound = (year >= 1600) & (year < 2300) & (month >= 1) & (month <= 12) & (x % 1 == 0)
        if (sound & (day >= 1) & (day <= 31)).all():
            return _assembled(year, month, day * np.ones(x.size))
    return x


def _from_periods(texts: list[str]) -> np.ndarray | None:
    found = [match for text in texts if (match := _PERIOD.fullmatch(text))]
    if len(found) < len(texts):
        return None
    year, part = np.array([(each[1] or each[6], each[3] or each[5]) for each in found], float).T
    unit = (found[0][2] or found[0][4] or ("w" if part.max() <= 53 else "d")).lower()
    months, days = {"h": 6, "q": 3, "m": 1}.get(unit, 0), {"w": 7, "d": 1}.get(unit, 0)
    return _assembled(year, 1 + months * (part - 1), 1 + days * (part - 1))


def _unevenness(times: np.ndarray) -> tuple[float, ...]:
    steps = np.diff(times).astype(float)
    usual = np.median(steps) if steps.size else 0
    return (steps <= 0).sum(), (np.abs(steps - usual) > TOLERANCE * usual).sum(), usual


def _from_text(texts: list[str]) -> np.ndarray | None:
    """Of two readings of 01/02/2024, take that with fewer steps back, or else the more even."""
    if _HOUR_IN_PARTS.fullmatch(texts[0]):
        return dates.stamps([f"{text[:10]}T{text[11:].replace('-', ':')}" for text in texts])
    if (periods := _from_periods(texts)) is not None:
        return periods
    found = []
    for order, (year, *rest) in dates.readings(texts).items():
        if order not in ("time", "period") and not np.isnan(year).any():
            # Two-digit years end in the last century that does not put them far in the future.
            centuries = (datetime.date.today().year + 10 - year[-1]) // 100 * (year[0] < 100)
            found.append(_assembled(year + 100 * centuries, *rest))
    return min(found, key=_unevenness, default=None)


def _typed(cells: Any) -> np.ndarray | None:
    if (found := dates.stamps(cells)) is not None:
        return None if np.isnat(found).any() else found.astype("datetime64[us]")
    if isinstance(cells, TextColumn) or getattr(getattr(cells, "dtype", 0), "kind", "") != "m":
        with contextlib.suppress(TypeError, ValueError):
            float(fields.spelled(cells[0]).replace(",", "."))
            return _from_numbers(dates.parts(cells))
    return None


def read(labels: Any, earlier: Sequence[str] = ()) -> np.ndarray | None:
    """Return the times of `earlier` labels and then of these, read alike, if they have any."""
    if labels is None or not len(labels):
        return None
    cells = labels.cells() if isinstance(labels, Labels) else labels
    own = _typed(cells)
    before = _typed(earlier) if earlier else None if own is None else own[:0]
    if own is not None and before is not None:
        return np.concatenate([before, own]) if own.dtype == before.dtype else None
    texts = [*earlier, *map(fields.spelled, cells)]
    return _from_text(texts) if (alike := _typed(texts)) is None else alike


def _utc_offset(label: Any) -> np.timedelta64:
    with contextlib.suppress(ValueError):
        if offset := datetime.datetime.fromisoformat(fields.spelled(label)).utcoffset():
            return np.timedelta64(offset)
    return np.timedelta64(0, "s")


def _iso_edge(text: str, inclusive: bool) -> np.datetime64 | None:
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(ValueError):
        if _ISO.fullmatch(text):
            edge = np.datetime64(text) if len(text) <= 10 else np.datetime64(text, "us")
            unit: Any = np.datetime_data(edge.dtype)[0]
            return (edge + np.timedelta64(int(inclusive), unit)).astype("datetime64[us]")
    return None


def _first(beyond: np.ndarray) -> int:
    return int(beyond.argmax()) if beyond.any() else beyond.size


def count_before(
    labels: Any, date: Any, option: str, inclusive: bool, earlier: Sequence[str] = ()
) -> int:
    """Count the labels before a date, or up to its end. A day, month or year counts whole."""
    text, times = fields.spelled(date), read(labels, earlier)
    if times is None:
        raise InputError(
            f"{option} needs rows with dates, and these have none that can be read; choose their "
            "column, or give the learning sample by its size"
        )
    times, edge = times[len(earlier) :], _iso_edge(text, inclusive)
    if times.dtype.kind == "M" and edge is not None:
        # A date without a zone is meant in that of the rows.
        if not re.search(r":.*(Z|[-+]\d\d:?(\d\d)?)$", text):
            edge -= _utc_offset(labels[min(_first(times >= edge), times.size - 1)])
        return _first(times >= edge)
    if edge is not None and len(text) > 4 and 1000 <= times[0] < 3000:  # The rows have years.
        year = edge.astype("datetime64[Y]")
        share = (edge - year) / np.timedelta64(365, "D")
        return _first(times >= 1970 + year.astype(int) + share)
    both = read([text], [*earlier, *map(fields.spelled, labels[-1000:])])
    if both is None or both.dtype != times.dtype:
        raise InputError(
            f"{option} must be a date such as 2024-03-05, or be written like the rows' "
            f"{fields.spelled(labels[0])!r}, got {text!r}"
        )
    if inclusive and times.dtype.kind == "M" and not re.search(r":|^\d{10}|^\d{4}(-\d\d){3}", text):
        return _first(times >= both[-1] + np.timedelta64(1, "D"))
    return _first(times > both[-1] if inclusive else times >= both[-1])
