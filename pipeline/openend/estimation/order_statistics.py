"""A confidence interval for a quantile that holds for any continuous distribution."""

import bisect
import functools
import math

import numpy as np
from scipy.special import betainc

CONFIDENCE = 0.95


@functools.lru_cache(maxsize=256)
def _ranks(n: int, level: float) -> tuple[int, int]:
    """Return the ranks, from 1, whose values each fail to bound the quantile in at most 2.5%.

    The number of values below the quantile is binomial. A rank of 0 or n + 1 stands for no bound.
    """

    def at_most(count: int) -> float:
        return betainc(n - count, count + 1, 1 - level)

    tail = (1 - CONFIDENCE) / 2
    lower = bisect.bisect_right(range(n), tail, key=at_most)
    return lower, 1 + bisect.bisect_left(range(n), 1 - tail, key=at_most)


def interval(values: np.ndarray, level: float) -> tuple[float, float]:
    """Return two of the values between which the quantile lies, or an infinity if none will do."""
    lower, upper = _ranks(values.size, level)
    ordered = np.partition(np.concatenate([[-math.inf], values, [math.inf]]), [lower, upper])
    return float(ordered[lower]), float(ordered[upper])
