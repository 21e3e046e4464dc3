"""Guards against values that parse but are not what they seem."""

import math
import re

from openend.errors import InputError
from openend.series import fields

_NINES = re.compile(r"-9{2,}(\.9+)?|-9\.99+|9{3,}(\.9+)?|99\.9+|-32768|32767|-8{3,}")


class TimeOrder:
    """Checks that times strictly increase, under at least one way of reading them all."""

    def __init__(self, name: str) -> None:
        self._name, self._label = name, ""
        self._keys: dict[str, fields.Key] = {}

    def check(self, keys: dict[str, fields.Key], label: str, line: int) -> None:
        if self._keys:
            shared = [reading for reading in keys if reading in self._keys]
            later = {r: keys[r] for r in shared if _follows(keys[r], self._keys[r], r)}
            if not later:
                repeat = any(keys[reading] == self._keys[reading] for reading in shared)
                problem = "repeats" if repeat else "runs backwards from" if shared else "is unlike"
                raise InputError(
                    f"{self._name}, line {line}: the date {label!r} {problem} the one before, "
                    f"{self._label!r}; sort the rows oldest first with one row a date, or give "
                    "--time none to take them as they stand"
                )
            keys = later
        self._keys, self._label = keys, label


def _follows(key: fields.Key, last: fields.Key, reading: str) -> bool:
    # A two-digit year may roll over from the end of one century to the start of the next.
    return key > last or ("y" in reading and 90 <= last[0] < 100 and key[0] < 10)


class MarkerWatch:
    """Notices values such as -999 that lie far from all others."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._low, self._high = math.inf, -math.inf
        self._suspects: dict[float, int] = {}

    def see(self, value: float, line: int) -> None:
        if self._low <= value <= self._high:
            return
        if abs(value) >= 1e20 or (abs(value) > 9.9 and _NINES.fullmatch(f"{value:.10g}")):
            self._suspects.setdefault(value, line)
        else:
            self._low, self._high = min(self._low, value), max(self._high, value)

    def check(self) -> None:
        span = self._high - self._low
        for value, line in self._suspects.items():
            far = not self._low - span / 2 <= value <= self._high + span / 2
            if span >= 0 and (far or value < 0 <= self._low):
                raise InputError(
                    f"{self._name}, line {line}: {value:.10g} looks like a marker of a missing "
                    f"value, since the others lie between {self._low:g} and {self._high:g}; if it "
                    f"is, give --missing-value={value:.10g} --missing drop, and if it is real, "
                    "--missing-value none"
                )
        self._suspects.clear()
