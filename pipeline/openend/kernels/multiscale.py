"""The scale of L's term at a split, which the monitor and the Brownian limit share.

With v = j (k - j) / k^2, the term is |P_j - j mu_k| over sqrt(k v (1 + log(1 / (4 v)) / 4)). That
denominator is concave in j, so the largest term lies at a vertex of the convex hull of (j, P_j).
"""

import math

import numpy as np

from openend.kernels import portable
from openend.kernels.jit import inline


@inline
def _above_log(x: float) -> float:
    """Return a quick upper bound of log(x).

    A float's bits, read as an integer, give the chords of log2 between powers of two, and those lie
    less than 0.087 below it.
    """
    return (np.float64(x).view(np.int64) * 2.0**-52 - 1023 + 0.087) * math.log(2)


@inline
def raised(best: float, gap: float, k: float, v: float) -> float:
    """Return the square of a split's term if its gap is positive and that beats `best`."""
    # The logarithm is slow, and with its bound the term can only be larger.
    if gap <= 0 or gap * gap <= best * k * v * (1 - _above_log(4 * v) / 4):
        return best
    return max(best, gap * gap / (k * v * (1 - portable.log(4 * v) / 4)))
