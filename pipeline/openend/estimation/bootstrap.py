"""Empirical quantiles under resampling of whole paths, without forming the resamples.

A resample is kept as the number of times that it has drawn each path. Its quantile is found by
going down the sorted values, and adding up those counts until they reach the quantile's rank.
"""

import numpy as np

from openend.estimation.window import MissedError, Window
from openend.kernels.jit import kernel

RESAMPLES = 1000
# Beyond this many paths, path i joins group i mod MOST_GROUPS and whole groups are resampled.
# Paths are independent, so that estimates the same variance in bounded memory.
MOST_GROUPS = 50_000


@kernel
def _copies(members: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return how many values each resample holds, if group g has members[g] of them."""
    held = np.zeros(counts.shape[1], np.int32)
    for group in range(members.size):
        if members[group]:
            row, size = counts[group], np.int32(members[group])
            for b in range(held.size):
                held[b] += size * np.int32(row[b])
    return held


@kernel
def _places(groups: np.ndarray, counts: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """Return, for each resample b, the place of its value of the rank ranks[b].

    The values are in order, and resample b holds counts[groups[i], b] copies of the one at place i.
    """
    passed, places = np.zeros(ranks.size, np.int32), np.zeros(ranks.size, np.int32)
    for group in groups:
        row = counts[group]
        for b in range(ranks.size):
            passed[b] += row[b]
            places[b] += passed[b] <= ranks[b]
    return places


class PathBootstrap:
    """One set of resamples, shared by all columns so that their dependence is kept."""

    def __init__(self, paths: int, rng: np.random.Generator, resamples: int = RESAMPLES) -> None:
        groups = min(paths, MOST_GROUPS)
        counts = np.empty((resamples, groups), np.uint8)
        for b in range(resamples):
            counts[b] = np.bincount(rng.integers(groups, size=groups), minlength=groups)
        self.counts = np.ascontiguousarray(counts.T)
        self._sizes: dict[int, np.ndarray] = {}

    def _sizes_of(self, paths: int) -> np.ndarray:
        """Return how many of the first so many paths each resample holds."""
        if paths not in self._sizes:
            # The first `larger` groups have one member more than the others.
            members, larger = divmod(paths, len(self.counts))
            of_larger = self.counts[:larger].sum(axis=0, dtype=np.int64)
            self._sizes[paths] = len(self.counts) * members + of_larger
        return self._sizes[paths]

    def quantiles(self, window: Window) -> np.ndarray:
        """Return each resample's quantile at the window's level, with linear interpolation.

        A smaller study's window has seen only the first paths. Each resample then keeps only its
        draws of those, so that two studies with one seed are resampled alike.
        """
        order = np.argsort(-window.values)
        values, groups = window.values[order], window.groups[order]
        higher = _copies(window.above, self.counts)

        def from_the_top(ranks: np.ndarray) -> np.ndarray:
            places = _places(groups, self.counts, (ranks - higher).astype(np.int32))
            if (ranks < higher).any() or (places == values.size).any():
                raise MissedError
            return values[places]

        last = self._sizes_of(window.paths) - 1
        position = last * (1 - window.level)
        rank = np.floor(position)
        upper, lower = from_the_top(rank), from_the_top(np.minimum(rank + 1, last))
        return upper + (lower - upper) * (position - rank)


def robust_spread(values: np.ndarray) -> float:
    """Return half the central 68.27% range: the standard deviation, if values are normal."""
    low, high = np.quantile(values, [0.158655, 0.841345])
    return float(high - low) / 2
