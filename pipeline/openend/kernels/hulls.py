"""The convex hulls of the points (j, P_j), on which any convex function of them is greatest.

`hulls[0]` is the upper hull, and `hulls[1]` the lower one, kept as the upper hull of -P.
"""

from typing import Any

import numpy as np

from openend.kernels.jit import inline

FIELDS = "upper_size", "lower_size"  # Of a detector's record: the points in each hull.


@inline
def add_point(hull: np.ndarray, size: int, k: float, p: float) -> int:
    """Add (k, p) at the right of an upper hull of so many points, and return its new size."""
    while size > 1:
        base_j, base_p = hull[size - 2, 0], hull[size - 2, 1]
        rise, run = hull[size - 1, 1] - base_p, hull[size - 1, 0] - base_j
        if rise * (k - base_j) > (p - base_p) * run:
            break
        size -= 1
    hull[size, 0], hull[size, 1] = k, p
    return size + 1


@inline
def _tangent(hull: np.ndarray, size: int, k: float, p: float) -> tuple[float, float]:
    """Return max (k P_j - j p) over an upper hull, and the first such j."""
    low, high = 0, size - 1
    while low < high:
        middle = (low + high) >> 1
        rise, run = hull[middle + 1, 1] - hull[middle, 1], hull[middle + 1, 0] - hull[middle, 0]
        if rise * k > p * run:
            low = middle + 1
        else:
            high = middle
    return k * hull[low, 1] - hull[low, 0] * p, hull[low, 0]


@inline
def take(
    state: Any, upper: np.ndarray, lower: np.ndarray, k: float, p: float
) -> tuple[float, float]:
    """Return max |k P_j - j p| over the points so far and the first such j, then add (k, p).

    This takes O(log n) amortized time. The caller ensures room in the hulls.
    """
    above, above_j = _tangent(upper, state.upper_size, k, p)
    below, below_j = _tangent(lower, state.lower_size, k, -p)
    state.upper_size = add_point(upper, state.upper_size, k, p)
    state.lower_size = add_point(lower, state.lower_size, k, -p)
    if above > below or (above == below and above_j < below_j):
        return above, above_j
    return below, below_j
