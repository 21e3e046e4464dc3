"""The least-squares date of a change in mean, from the partial sums P_j."""

import numpy as np

from openend.kernels.jit import inline, kernel
from openend.kernels.online import hull_add


@inline
def _gain(j: float, p: float, k: float, total: float) -> float:
    return (k * p - j * total) ** 2 / (k * j * (k - j))


@kernel
def gains(j: np.ndarray, p: np.ndarray, k: float, total: float) -> np.ndarray:
    """Return how far the sum of squares of k values falls if they are split after each j < k.

    Along a line in the plane of (j, P_j) this is greatest at an end. So among any points it is
    greatest at a vertex of their convex hull.
    """
    out = np.empty(j.size)
    for i in range(j.size):
        out[i] = _gain(j[i], p[i], k, total)
    return out


@kernel
def least_squares(sums: np.ndarray, m: int, k: int) -> int:
    """Return the first observation after the best split of k values; `sums` begins with P_m."""
    best, largest = m, -1.0
    for j in range(m, k):
        gain = _gain(float(j), sums[j - m], float(k), sums[k - m])
        if gain > largest:
            best, largest = j, gain
    return best + 1


@kernel
def extend_hull(hull: np.ndarray, size: int, first: int, sums: np.ndarray) -> int:
    """Add the points (first + i, sums[i]) to an upper hull that has room; return its size."""
    for i in range(sums.size):
        size = hull_add(hull, size, float(first + i), sums[i])
    return size
