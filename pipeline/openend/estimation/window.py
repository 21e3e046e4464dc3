"""Exact quantiles of a long column of values, in one pass and in little memory.

A quantile, its interval and its resamples depend only on the values near it, and on how many lie
above those. So a window keeps the near values, counts the higher ones, and narrows as it sees more.
Of n values it keeps a multiple of sqrt(n).
"""

import math

import numpy as np

# How far a window extends to either side of the quantile, in standard deviations of its rank. With
# this reach, the chance of dropping a value that is needed later is below one in a billion.
USUAL_REACH = 9
_SPARE_RANKS = 30  # It extends by this many more values, since ranks far in a tail are skewed.


class MissedError(Exception):
    """A window has dropped a value that is needed. One with a longer reach would keep it."""


class Window:
    """The values of a column that lie near its quantile at `level`.

    The bootstrap resamples groups of paths, and path i is in group i mod `groups`. So the window
    notes the group of each value that it keeps, and `above` counts each group's higher values.
    """

    def __init__(self, level: float, groups: int, reach: float = USUAL_REACH) -> None:
        self.level, self.paths, self._reach = level, 0, reach
        self.above = np.zeros(groups, np.int32)
        self._low, self._high = -math.inf, math.inf
        self.values, self.groups = np.empty(0), np.empty(0, np.int32)

    @staticmethod
    def bytes_needed(level: float, groups: int, paths: int) -> int:
        """Return about the most memory that a window of the usual reach takes."""
        return 4 * groups + 12 * min(paths, 3 * _margin(level, paths, USUAL_REACH))

    @property
    def _below(self) -> int:
        return self.paths - int(self.above.sum()) - self.values.size

    def add(self, values: np.ndarray) -> None:
        """Take the values of the next paths."""
        places = np.flatnonzero(values >= self._low)
        groups = ((self.paths + places) % self.above.size).astype(np.int32)
        self.values = np.concatenate([self.values, values[places]])
        self.groups = np.concatenate([self.groups, groups])
        self.paths += values.size
        self._drop_outside()
        margin = _margin(self.level, self.paths, self._reach)
        if self.values.size > 3 * margin:
            self._narrow(margin)

    def _drop_outside(self) -> None:
        is_higher = self.values > self._high
        np.add.at(self.above, self.groups[is_higher], np.int32(1))
        inside = (self.values >= self._low) & ~is_higher
        self.values, self.groups = self.values[inside], self.groups[inside]

    def _narrow(self, margin: int) -> None:
        """Keep only `margin` values on either side of the quantile of the paths so far."""
        ordered, centre = np.sort(self.values), round(self.level * self.paths) - self._below
        if 0 < centre - margin < ordered.size:
            self._low = ordered[centre - margin]
        if 0 <= centre + margin < ordered.size:
            self._high = ordered[centre + margin]
        self._drop_outside()

    def ranked(self, *ranks: int) -> np.ndarray:
        """Return the column's values at these ranks, where the smallest has rank 0."""
        places = np.array(ranks) - self._below
        if places.min() < 0 or places.max() >= self.values.size:
            raise MissedError
        return np.partition(self.values, places)[places]

    def quantile(self, level: float) -> float:
        """Return what np.quantile would for the whole column, at the window's level or near it."""
        position = (self.paths - 1) * level
        rank = math.floor(position)
        neighbours = self.ranked(rank, min(rank + 1, self.paths - 1))
        return float(np.quantile(neighbours, position - rank))


def _margin(level: float, paths: int, reach: float) -> int:
    return math.ceil(reach * math.sqrt(paths * level * (1 - level))) + _SPARE_RANKS
