"""The least-squares date of a change in mean, from the partial sums P_j."""

import numpy as np

from openend.kernels.hulls import add_point
from openend.kernels.jit import inline, kernel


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
def running_sums(values: np.ndarray, centre: float, total: float) -> np.ndarray:
    """Return the centred partial sums that go on from `total`."""
    sums = np.empty(values.size)
    for i in range(values.size):
        total += values[i] - centre
        sums[i] = total
    return sums


@kernel
def extended(hull: np.ndarray, first: int, sums: np.ndarray, sign: float) -> np.ndarray:
    """Return an upper hull with the points (first + i, sign sums[i]) added.

    A vertex lies above all new points to its left, or all to its right. In noise few points do.
    """
    right, count, highest = np.empty(sums.size, np.int64), 0, -np.inf
    for i in range(sums.size - 1, -1, -1):
        if sign * sums[i] >= highest:
            right[count], highest = i, sign * sums[i]
            count += 1
    peak, size, highest = right[count - 1], len(hull), -np.inf
    grown = np.empty((size + peak + count, 2))
    for i in range(size):
        grown[i, 0], grown[i, 1] = hull[i, 0], hull[i, 1]
    for i in range(peak):
        if sign * sums[i] > highest:
            highest = sign * sums[i]
            size = add_point(grown, size, float(first + i), highest)
    for place in range(count - 1, -1, -1):
        size = add_point(grown, size, float(first + right[place]), sign * sums[right[place]])
    return grown[:size].copy()


@inline
def _is_kept(j: int, k: int) -> bool:
    """Tell whether j is a multiple of a power of 2 that is at least a 64th of its age."""
    return 64 * (j & -j) >= k - j


@kernel
def thinned(points: np.ndarray, first: int, sums: np.ndarray, k: int) -> np.ndarray:
    """Return, of these points and of (first + i, sums[i]), a grid that gets coarser with age."""
    kept, size = np.empty((len(points) + sums.size, 2)), 0
    for i in range(len(points)):
        if _is_kept(int(points[i, 0]), k):
            kept[size, 0], kept[size, 1] = points[i, 0], points[i, 1]
            size += 1
    for i in range(sums.size):
        if _is_kept(first + i, k):
            kept[size, 0], kept[size, 1] = first + i, sums[i]
            size += 1
    return kept[:size].copy()
