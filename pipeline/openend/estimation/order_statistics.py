"""A quantile's confidence interval and standard error, for any continuous distribution."""

import bisect
import functools
import math

from scipy.special import betainc

from openend.estimation.window import Window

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


def interval(window: Window) -> tuple[float, float]:
    """Return two values between which the quantile lies, or an infinity if no value will do."""
    lower, upper = _ranks(window.paths, window.level)
    return (
        float(window.ranked(lower - 1)[0]) if lower > 0 else -math.inf,
        float(window.ranked(upper - 1)[0]) if upper <= window.paths else math.inf,
    )


def standard_error(window: Window) -> float:
    """Return sqrt(p (1 - p) / paths) times the slope of the quantile function near p."""
    level = window.level
    error = math.sqrt(level * (1 - level) / window.paths)
    # A wider step gives a steadier slope, as long as it stays well short of the tail's end.
    step = max(error, min(min(level, 1 - level) / 5, 4 * error))
    low, high = max(level - step, 0), min(level + step, 1)
    return error * (window.quantile(high) - window.quantile(low)) / (high - low)
