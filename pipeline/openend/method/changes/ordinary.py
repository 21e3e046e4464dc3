"""Telling a step from what a trend, a cycle, a slow wander or a burst does to a series."""

import math

import numpy as np

from openend.method.learning import diagnostics
from openend.method.ranks import mid_ranks

# A run of values stands out if its ranks add up to so many times those of any earlier run.
TIMES_AN_EARLIER_RUN = 1.7
LEAST_EARLIER_RUNS = 6
# A step that is found by looking back needs so many values on each side, and this z. It must leave
# no slope with a z above MOST_SLOPE, and a sigma of at most MOST_SIGMA times that of an AR(1).
LEAST_ON_A_SIDE, LEAST_Z, MOST_SLOPE, MOST_SIGMA = 10, 5, 2.3, 1.2
MOST_CORRELATION = diagnostics.STEP_CORRELATION


def trimmed_mean(x: np.ndarray) -> float:
    """Return the mean of n values without the sqrt(n) lowest and the sqrt(n) highest."""
    cut = min(math.isqrt(x.size), (x.size - 1) // 2)
    return float(np.sort(x)[cut : x.size - cut].mean())


def is_steady(x: np.ndarray) -> bool:
    """Tell whether the ranks of a sample show no change."""
    ranks = mid_ranks(x)
    return not (ranks.any() and diagnostics.change_in(ranks))


def has_earlier_run(x: np.ndarray, h: int) -> bool:
    """Tell whether some earlier h values stood out by their ranks nearly as the last h do."""
    if x.size - h < LEAST_EARLIER_RUNS * h:
        return False
    ranks = mid_ranks(x)
    ranks -= ranks[:-h].mean()
    sums = np.append(0, np.cumsum(ranks[:-h]))
    return bool(abs(ranks[-h:].sum()) < TIMES_AN_EARLIER_RUN * np.abs(sums[h:] - sums[:-h]).max())


def _along_a_line(x: np.ndarray) -> float:
    """Return the slope of a sample over its standard error, for values of variance 1."""
    line = np.arange(x.size) - (x.size - 1) / 2
    return float(x @ line) / math.sqrt(line @ line)


def slope_of_ramp(x: np.ndarray, count: int) -> float | None:
    """Return the slope of a line that fits a sample better than a step after so many values."""
    by_line, step = _along_a_line(x - x.mean()), x[count:].mean() - x[:count].mean()
    if by_line**2 <= step**2 * count * (x.size - count) / x.size:
        return None
    return by_line / math.sqrt(x.size * (x.size**2 - 1) / 12)


def plain_step(x: np.ndarray) -> int | None:
    """Return the number of values before a step, if the sample is level on both its sides."""
    ranks = mid_ranks(x)
    if not (ranks.any() and (found := diagnostics.change_in(ranks, 0))):
        return None
    count, rest = found
    sigma = diagnostics.sturdy_sigma(rest)[0]
    z = abs(ranks[:count].sum()) * math.sqrt(x.size / (count * (x.size - count)))
    # Fitting the split takes some noise with it, which the last factor restores.
    if min(count, x.size - count) < LEAST_ON_A_SIDE or z <= LEAST_Z * sigma * (1 + 20 / x.size):
        return None
    beats_a_line = rest @ rest < ranks @ ranks - _along_a_line(ranks) ** 2
    slopes = (abs(_along_a_line(side)) for side in np.split(rest, [count]))
    is_level = max(slopes) <= MOST_SLOPE * max(sigma, rest.std())
    phi = min(max(diagnostics.correlation(rest), 0), MOST_CORRELATION)
    is_noise = sigma <= MOST_SIGMA * rest.std() * math.sqrt((1 + phi) / (1 - phi))
    return count if beats_a_line and is_level and is_noise else None
