"""Seasonal means, learned once and then subtracted.

Their errors repeat with the period and so, unlike that of a fitted trend, never add up.
"""

import math

import numpy as np

MOST_SEASONS = 1_000_000


def learn(x: np.ndarray, seasons: np.ndarray, cycle: int, mean: bool) -> tuple[np.ndarray, ...]:
    """Return what to subtract in each season of the cycle, and the learning sample so adjusted.

    Fitting p means shrinks the learning sample's variance by (m - p) / (m - 1), which is undone so
    that sigma is not too small. Later values carry the means' errors too. In a `mean` those cancel
    over a period, and within one add at most (p / 2 m)^2 to the variance of m values' sum. For any
    other parameter the learning sample is spread as widely as the later values will be.
    """
    counts, centre = np.bincount(seasons, minlength=cycle), x.mean()
    offsets = np.bincount(seasons, x - centre, cycle) / np.maximum(counts, 1)
    m, p = x.size, int(np.count_nonzero(counts))
    scale = math.sqrt(((m - 1) * (1 + (p / (2 * m)) ** 2) if mean else m + p) / max(m - p, 1))
    return offsets, centre + scale * (x - centre - offsets[seasons])
