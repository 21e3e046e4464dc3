"""The label and the time of each row of a table, from the columns that tell them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from openend.reading.dates import times
from openend.reading.dates.times import Spelling, Times
from openend.text import spelled


class Timing(NamedTuple):
    """Rows' labels, their times as read in a `spelling`, and keys that sort them.

    The key of a row whose date cannot be is NaN or NaT.
    """

    labels: Any
    found: Times | None
    keys: np.ndarray
    spelling: Spelling

    @property
    def on_a_clock(self) -> bool:
        """Whether the times were read off a clock, which may go back with summer time."""
        return self.keys.dtype.kind != "f"


def _later_part(cell: Any) -> str:
    """Return a month, quarter, day or hour as it goes into a label after the year."""
    text, number = spelled(cell), times.number_in(cell)
    if np.isnan(number):
        return f" {text}"
    return f"-{text.upper()}" if text[0] in "Qq" else f"-{number:02.0f}"


def _calendar_labels(parts: list[Any]) -> np.ndarray:
    """Return labels such as 2024-03-05 from columns of numbers."""
    labels = np.fromiter(map(spelled, parts[0]), object)
    for cells in parts[1:]:
        spellings = {cell: _later_part(cell) for cell in set(cells)}
        labels += np.array([spellings.get(cell, " ") for cell in cells], object)
    return labels


def calendar_keys(parts: list[Any]) -> np.ndarray:
    """Return numbers that sort rows by their parts, the first part first."""
    keys = times.numbers_in(parts[0])
    for cells in parts[1:]:
        numbers = times.numbers_in(cells)
        keys = keys * (np.fmax.reduce(numbers) + 1) + numbers
    return keys


def _day_and_clock(day: str, *clock: str) -> str:
    """Join a day with a time of day, or with an hour and perhaps a minute and a second."""
    if not all(part.isdecimal() for part in clock):
        return " ".join([day, *clock])
    parts = [f"{int(part):02}" for part in clock]
    return f"{day} {':'.join(parts if len(parts) > 1 else [*parts, '00'])}"


def joined(parts: list[Any]) -> Any:
    """Return the cells of each row as one label, with spaces between."""
    if len(parts) == 1:
        return parts[0]
    rows = zip(*(map(spelled, cells) for cells in parts), strict=True)
    return np.fromiter(map(" ".join, rows), object)


def _of_a_calendar(parts: list[Any], context: Sequence[str], spelling: Spelling) -> Timing:
    """Read a year, a month and so on. They are in order even if they are no dates that we know."""
    labels, keys = _calendar_labels(parts), calendar_keys(parts)
    found = times.read(labels, context, spelling)
    if found and found.own.dtype.kind == "M":
        impossible = np.isnat(found.own)
        if impossible.mean() <= times.MOST_IMPOSSIBLE or context:
            keys = found.own
    return Timing(labels, found, keys, spelling)


def timing_of(
    parts: list[Any], context: Sequence[str], spelling: Spelling, in_numbers: bool
) -> Timing:
    """Join and read the columns of a time. `in_numbers` says that the first holds numbers."""
    if len(parts) == 1 or spelling.time_format:
        labels = joined(parts)
    elif in_numbers:
        return _of_a_calendar(parts, context, spelling)
    else:
        labels = np.fromiter(map(_day_and_clock, *(map(spelled, cells) for cells in parts)), object)
    found = times.read(labels, context, spelling)
    return Timing(labels, found, found.own if found else np.full(len(labels), np.nan), spelling)
