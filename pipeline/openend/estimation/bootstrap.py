"""Empirical quantiles under resampling of whole paths, without forming the resamples."""

import numpy as np

from openend.kernels.jit import kernel

RESAMPLES = 1000
# Beyond this many paths, path i joins group i mod MOST_GROUPS and whole groups are resampled.
# Paths are independent, so that estimates the same variance in bounded memory.
MOST_GROUPS = 50_000
_STRIPE = 32


@kernel
def _from_the_top(
    values: np.ndarray, groups: np.ndarray, counts: np.ndarray, ranks: np.ndarray
) -> np.ndarray:
    """Return, for each resample b, its values at the increasing ranks[b] counted from the top.

    values is in decreasing order, and resample b holds counts[groups[i], b] copies of values[i].
    """
    resamples, wanted = ranks.shape
    out = np.empty((resamples, wanted))
    passed, found = np.zeros(resamples, np.int64), np.zeros(resamples, np.int64)
    stripe, open_resamples = np.empty(resamples, np.int32), resamples
    for start in range(0, values.size, _STRIPE):
        stop = min(start + _STRIPE, values.size)
        stripe[:] = 0
        for i in range(start, stop):
            row = counts[groups[i]]
            for b in range(resamples):
                stripe[b] += row[b]
        for b in range(resamples):
            if found[b] < wanted and passed[b] + stripe[b] > ranks[b, found[b]]:
                reached = passed[b]
                for i in range(start, stop):
                    reached += counts[groups[i], b]
                    while found[b] < wanted and reached > ranks[b, found[b]]:
                        out[b, found[b]] = values[i]
                        found[b] += 1
                open_resamples -= found[b] == wanted
            passed[b] += stripe[b]
        if not open_resamples:
            break
    return out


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
            members, larger = divmod(paths, len(self.counts))  # The first have one member more.
            of_larger = self.counts[:larger].sum(axis=0, dtype=np.int64)
            self._sizes[paths] = len(self.counts) * members + of_larger
        return self._sizes[paths]

    def quantiles(self, column: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Return, by resample and level, the quantile with linear interpolation.

        The column may have only the first of the paths, and is then resampled as their part.
        """
        order = np.argsort(-column)
        last = self._sizes_of(column.size)[:, None] - 1
        position = last * (1 - levels)
        above = np.floor(position).astype(np.int64)
        ranks = np.hstack([above, np.minimum(above + 1, last)])
        sorter = np.argsort(ranks, axis=1)
        sorted_ranks = np.take_along_axis(ranks, sorter, axis=1)
        found = _from_the_top(column[order], order % len(self.counts), self.counts, sorted_ranks)
        ends = np.empty_like(found)
        np.put_along_axis(ends, sorter, found, axis=1)
        upper, lower = np.hsplit(ends, 2)
        return upper + (lower - upper) * (position - above)


def robust_spread(values: np.ndarray) -> float:
    """Return half the central 68.27% range: the standard deviation, if values are normal."""
    low, high = np.quantile(values, [0.158655, 0.841345])
    return float(high - low) / 2
