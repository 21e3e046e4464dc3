"""Values such as -999 that parse, but most likely stand for a missing one."""

import math
from typing import NamedTuple

import numpy as np

_NINES = [
    float(f"{'9' * whole}.{'9' * part}") for whole in range(1, 11) for part in range(11 - whole)
]
_USUAL = np.sort(
    [
        *(-x for x in _NINES if x > 9.9),
        *(x for x in _NINES if x > 99),
        -32768,
        32767,
        *(-float("8" * count) for count in range(3, 11)),
    ]
)


class Suspect(NamedTuple):
    """One that is not `sure` may well be a real value."""

    value: float
    at: int
    reason: str
    sure: bool


class MarkerWatch:
    """Keeps the range of the ordinary values, and the first place of each usual marker."""

    def __init__(self) -> None:
        self._low, self._high, self._whole = math.inf, -math.inf, True
        self._places: dict[float, int] = {}

    def see(self, values: np.ndarray, places: np.ndarray) -> None:
        low, high = values.min(initial=math.inf), values.max(initial=-math.inf)
        odd = values == -1
        if _USUAL.searchsorted(low) < _USUAL.searchsorted(high, "right"):
            odd |= _USUAL[_USUAL[:-1].searchsorted(values)] == values
        if max(high, -low) >= 1e20:
            odd |= np.abs(values) >= 1e20
        if odd.any():
            self._note(values[odd], places[odd])
            values = values[~odd]
            low, high = values.min(initial=math.inf), values.max(initial=-math.inf)
        self._low, self._high = min(low, self._low), max(high, self._high)
        self._whole = self._whole and all((x == x.round()).all() for x in (values[:10], values))

    def _note(self, odd: np.ndarray, places: np.ndarray) -> None:
        distinct, firsts = np.unique(odd, return_index=True)
        for value, place in zip(distinct[:100].tolist(), places[firsts].tolist(), strict=False):
            self._places.setdefault(value, place)

    def take_suspect(self) -> Suspect | None:
        """Return the likeliest marker among the values seen since the last call."""
        places, self._places, span = self._places, {}, self._high - self._low
        found = []
        for value, at in places.items() if span >= 0 else ():
            far = not self._low - span / 2 <= value <= self._high + span / 2
            negative = value < 0 <= self._low
            # Beside one other value, as in a series of signs, -1 is no marker.
            counts = self._whole and self._low > 0
            if (span and negative and (far or counts)) if value == -1 else (far or negative):
                reason = (
                    f"{value:.10g} looks like a marker of a missing value, since the others lie "
                    f"between {self._low:g} and {self._high:g}"
                )
                found.append(Suspect(value, at, reason, sure=value != -1))
        return min(found, key=lambda suspect: (not suspect.sure, suspect.at), default=None)
