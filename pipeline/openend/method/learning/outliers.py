"""Wild values: single ones so far out that they would swamp sigma, and hide every later change."""

from typing import NamedTuple

import numpy as np

from openend.method.ranks import unusual
from openend.method.variables import as_table

# A value is wild beyond both so many standard deviations from the median, and so many times the
# largest ordinary deviation. The second bound leaves a long tail alone.
DEVIATIONS, TIMES_THE_LARGEST = 12, 4
LEAST_VALUES = 20
# Up to so many of a learning sample can be wild, or one in a hundred. More are part of its nature.
MOST_WILD = 5
LEAST_VARIED = 10  # The others must have so many values that differ from the commonest.


def _reach(x: np.ndarray) -> float:
    """Return how far a value may lie from the median of a sample without being wild."""
    most = min(max(MOST_WILD, x.size // 100), x.size // 10, int(unusual(x).sum()) - LEAST_VARIED)
    deviations = np.sort(np.abs(x - np.median(x)))
    spreads = np.sqrt(np.cumsum(deviations**2) / np.arange(1, x.size + 1))
    reaches = np.maximum(DEVIATIONS * spreads, TIMES_THE_LARGEST * deviations)
    for count in range(x.size - most, x.size):  # The count of ordinary values.
        if deviations[count] > reaches[count - 1]:
            return float(reaches[count - 1])
    return float(reaches[-1]) or np.inf


class Fences(NamedTuple):
    """For each column, the values beyond which one is wild."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def around(cls, learning: np.ndarray) -> "Fences | None":
        """Return the fences of a learning sample, unless it is too short to tell."""
        if len(table := as_table(learning)) < LEAST_VALUES:
            return None
        centres, reaches = np.median(table, axis=0), np.array([_reach(x) for x in table.T])
        return cls(centres - reaches, centres + reaches)

    def tamed(self, values: np.ndarray) -> np.ndarray:
        """Return values or rows, with each wild one moved in to its fence."""
        return np.minimum(np.maximum(values, self.low), self.high)
