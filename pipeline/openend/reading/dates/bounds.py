"""Where a date that the user gives, such as --start, falls among the times of some rows."""

import contextlib
import re
import shlex
from collections.abc import Sequence
from typing import Any

import numpy as np

from openend.errors import InputError
from openend.reading.dates import time_formats, times
from openend.reading.dates.times import Spelling
from openend.text import spelled

_ISO_BOUND = re.compile(r"\d{4}(-\d\d(-\d\d([T ]\d.*)?)?)?")
_HAS_CLOCK = re.compile(r":|^\d{10}|^\d{4}(-\d\d){3}|^\d{8}T")
_HAS_ZONE = re.compile(r"[:t].*(z|utc|[a-z]{2}t|[-+]\d\d:?(\d\d)?)$")
_INSTANT, _DAY = np.timedelta64(1, "us"), np.timedelta64(1, "D")


def _iso_edge(text: str, inclusive: bool) -> np.datetime64 | None:
    """Return the start of a year, month, day or moment in ISO 8601, or if `inclusive` its end."""
    if not _ISO_BOUND.fullmatch(text):
        return None
    if len(text) > 10:
        found = times.read([text])
        return found.own[0] + int(inclusive) * _INSTANT if found and found.complete else None
    with contextlib.suppress(ValueError):
        start = np.datetime64(text)
        unit: Any = np.datetime_data(start.dtype)
        return (start + np.timedelta64(int(inclusive), unit)).astype("datetime64[us]")
    return None


def _first(beyond: np.ndarray) -> int:
    return int(beyond.argmax()) if beyond.any() else beyond.size


def _check_not_a_count(number: float, text: str, option: str) -> None:
    """Refuse a date as the bound of numbers that would be dates in some format."""
    if (form := time_formats.of_number(number)) and (len(text) > 4 or form != "excel"):
        raise InputError(
            f"{option} {text} is a date, but the rows' times are numbers such as {number:.0f}; if "
            f"they stand for dates, give --time-format {shlex.quote(form)}"
        )


def count_before(
    found: np.ndarray | None,
    labels: Any,
    date: Any,
    option: str,
    *,
    inclusive: bool,
    context: Sequence[str] = (),
    spelling: Spelling = times.UNKNOWN,
) -> int:
    """Count the times `found` before a date, or up to its end. A day, month or year counts whole.

    The date is in ISO 8601, or written like the labels; without a zone it is in theirs.
    """
    if found is None:
        raise InputError(
            f"{option} needs rows with dates, and these have none that can be read; label the "
            "values with dates, or give the learning sample by its size"
        )
    text, dated = spelled(date), found.dtype.kind == "M"
    edge = _iso_edge(text, inclusive)
    if edge is not None and not dated:
        _check_not_a_count(found[0], text, option)
        if len(text) > 4 and 1000 <= found[0] < 3000:  # Years, perhaps with fractions.
            year = edge.astype("datetime64[Y]")
            return _first(found >= 1970 + year.astype(int) + (edge - year) / (365 * _DAY))
    if edge is None or not dated:
        bound = times.read([text], [*context, *map(spelled, labels[-1000:])], spelling)
        if not (bound and bound.complete and bound.context is not None):
            raise InputError(
                f"{option} must be a date such as 2024-03-05, or be written like the rows' "
                f"{spelled(labels[0])!r}, got {text!r}"
            )
        if not dated:
            return _first(found > bound.own[0] if inclusive else found >= bound.own[0])
        edge = bound.own[0] + int(inclusive) * (_INSTANT if _HAS_CLOCK.search(text) else _DAY)
    if not _HAS_ZONE.search(text.lower()):
        edge = edge - times.utc_offset(labels[min(_first(found >= edge), found.size - 1)])
    return _first(found >= edge)
