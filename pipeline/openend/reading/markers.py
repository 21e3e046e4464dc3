"""Values such as -999 that parse, but most likely stand for a missing one."""

import collections
import math
from typing import Any, NamedTuple

import numpy as np

from openend.errors import InputError
from openend.method.variables import Categories, Variables, as_table

_NINES = [
    float(f"{'9' * whole}.{'9' * part}") for whole in range(1, 11) for part in range(11 - whole)
]
_WRITTEN = [
    *(-x for x in _NINES if x > 9.9),
    *(x for x in _NINES if x > 99),
    *(-32768, 32767),
    *(-float("8" * count) for count in range(3, 11)),
]
# In single precision too, where that keeps all their digits.
_SHORT = [x for x in _WRITTEN if float(f"{x:.6g}") == x]
_USUAL = np.union1d(_WRITTEN, np.array(_SHORT, np.float32))
USUAL = frozenset(_USUAL.tolist())
HUGE = 1e20
# These are real as often as not.
_DOUBTFUL = -1, 99
# A lone negative value is a marker if it comes so often far below the rest, or in so long a run.
# The rest must have so many different values, or the series may be one of signs or codes.
LEAST_REPEATS, LONG_RUN, LEAST_OTHERS = 3, 10, 6


class Suspect(NamedTuple):
    """A value that looks like a marker, and its first place. Unless `sure`, it may well be real."""

    value: float
    at: int
    reason: str
    sure: bool


def marker_error(suspect: Suspect, name: str) -> InputError:
    """Return the error for a marker among values from Python, which are called `name`."""
    return InputError(
        f"at observation {suspect.at} of {name}, {suspect.reason}",
        "drop it, or if it is a real value, give check_markers=False",
    )


def _reason(value: float, low: float, high: float) -> str:
    return (
        f"{value:.10g} looks like a marker of a missing value, since the others lie between "
        f"{low:g} and {high:g}"
    )


def _range(values: np.ndarray) -> tuple[float, float]:
    return values.min(initial=math.inf), values.max(initial=-math.inf)


def _are_whole(values: np.ndarray) -> bool:
    return bool((values == values.round()).all())


class _ColumnWatch:
    """Keeps the range of the ordinary values, and the first place of each usual marker."""

    def __init__(self) -> None:
        self._low, self._high, self._whole = math.inf, -math.inf, True
        self._places: dict[float, int] = {}

    def see(self, values: np.ndarray, places: Any) -> None:
        """Take values, each with the line or observation at which it stands."""
        low, high = _range(values)
        odd = (values == _DOUBTFUL[0]) | (values == _DOUBTFUL[1])
        if _USUAL.searchsorted(low) < _USUAL.searchsorted(high, "right"):
            odd |= _USUAL[_USUAL[:-1].searchsorted(values)] == values
        if max(high, -low) >= HUGE:
            odd |= np.abs(values) >= HUGE
        if odd.any():
            distinct, firsts = np.unique(values[odd], return_index=True)
            rows = np.flatnonzero(odd)[firsts[:100]]
            for value, row in zip(distinct.tolist(), rows.tolist(), strict=False):
                self._places.setdefault(value, int(places[row]))
            values = values[~odd]
            low, high = _range(values)
        self._low, self._high = min(low, self._low), max(high, self._high)
        self._whole = self._whole and _are_whole(values[:10]) and _are_whole(values)

    def _stands_out(self, value: float) -> bool:
        span = self._high - self._low
        far = not self._low - span / 2 <= value <= self._high + span / 2
        only_negative = value < 0 <= self._low
        if value == 99:
            return span > 0 and value > self._high + 3 * span
        if value != -1:
            return far or only_negative
        # Beside one other value, as in a series of signs, -1 is no marker.
        return span > 0 and only_negative and (far or self._whole)

    def take_suspect(self) -> Suspect | None:
        """Return the likeliest marker among the values seen since the last call."""
        places, self._places = self._places, {}
        found = [value for value in places if self._low <= self._high and self._stands_out(value)]
        if not found:
            return None
        value = min(found, key=lambda value: (value in _DOUBTFUL, places[value]))
        reason = _reason(value, self._low, self._high)
        return Suspect(value, places[value], reason, sure=value not in _DOUBTFUL)


class _LoneNegative:
    """Watches for any value that is a series' only negative one, and recurs as a marker would."""

    def __init__(self) -> None:
        self._value: float | None = None  # It becomes NaN once there are two negative values.
        self._count = self._longest_run = 0
        self._place: int | None = None
        self._low, self._high = math.inf, -math.inf
        self._others: set[float] = set()  # A few of them.

    def see(self, values: np.ndarray, places: Any) -> None:
        """Take values, each with the line or observation at which it stands."""
        if self._value is not None and math.isnan(self._value):
            return
        if (rows := np.flatnonzero(values < 0)).size:
            self._value = self._value or float(values[rows[0]])
            if (values[rows] != self._value).any():
                self._value = math.nan
                return
            self._place = int(places[rows[0]]) if self._place is None else self._place
            self._count += rows.size
            runs = np.diff(np.flatnonzero(np.diff(rows, prepend=-2, append=-2) != 1))
            self._longest_run = max(self._longest_run, int(runs.max()))
            values = np.delete(values, rows)
        low, high = _range(values)
        self._low, self._high = min(low, self._low), max(high, self._high)
        if len(self._others) < LEAST_OTHERS:
            self._others |= set(np.unique(values[:10_000])[:LEAST_OTHERS].tolist())

    def take_suspect(self) -> Suspect | None:
        """Return the negative value, if it is a marker and has come since the last call."""
        value, place, self._place = self._value, self._place, None
        if place is None or value is None or math.isnan(value) or len(self._others) < LEAST_OTHERS:
            return None
        is_far = value < self._low - (self._high - self._low) / 2
        if not ((is_far and self._count >= LEAST_REPEATS) or self._longest_run >= LONG_RUN):
            return None
        return Suspect(value, place, _reason(value, self._low, self._high), sure=True)


class MarkerWatch:
    """Watches each column of numbers in rows that hold these variables."""

    def __init__(self, variables: Variables) -> None:
        self._variables = variables
        self._columns: dict[int, tuple[_ColumnWatch, _LoneNegative]] = collections.defaultdict(
            lambda: (_ColumnWatch(), _LoneNegative())
        )

    def see(self, rows: np.ndarray, places: Any, categories: Categories) -> None:
        """Take rows, each with the line or observation at which it stands."""
        if rows.shape[1:] == self._variables.row_shape:  # A state's may be of other columns.
            for column in self._variables.numbers(categories):
                for watch in self._columns[column]:
                    watch.see(np.ascontiguousarray(as_table(rows)[:, column]), places)

    def take_suspect(self) -> Suspect | None:
        """Return the likeliest marker among the rows seen since the last call."""
        suspects = []
        for column, watches in self._columns.items():
            for found in filter(None, [watch.take_suspect() for watch in watches]):
                where = (
                    f"in {self._variables.titles[column]}, " if self._variables.row_shape else ""
                )
                suspects.append(found._replace(reason=where + found.reason))
        return min(suspects, key=lambda each: (not each.sure, each.at), default=None)
