"""R and T of whitened vectors, as they come. Entry i of `points` is P_j at j = m + i.

R has no convex hull. Its points form a binary tree by their index, in which a node's points all
lie within its radius of the chord between its ends. |P_j - j mu_k| is convex along that chord, so
the larger of its values at the ends, plus the radius, bounds it over the node.
"""

import math

import numpy as np

from openend.kernels.jit import inline, kernel
from openend.kernels.stream.alarm import CHANGE, VALUE

_MARGIN = 1 + 1e-12  # For rounding in a bound.
_MOST_PENDING = 128  # The tree has under 32 levels, and as many roots.


@kernel
def mapped(rows: np.ndarray, centre: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Return matrix (row - centre) for each row. Unlike in BLAS, batching changes no bit."""
    out = np.empty((len(rows), len(matrix)))
    for i in range(len(rows)):
        for c in range(len(matrix)):
            total = 0.0
            for other in range(centre.size):
                total += matrix[c, other] * (rows[i, other] - centre[other])
            out[i, c] = total
    return out


@kernel
def advance_t(
    scores: np.ndarray,
    m: float,
    k: float,
    mass: float,
    total: np.ndarray,
    mean: np.ndarray,
    squares: np.ndarray,
    out: np.ndarray,
) -> float:
    """Put T in `out`, and return the new `mass`, which is the sum of j^2.

    `total` is P_k. `mean` and the upper triangle of `squares` are the mean of the mu_j and the
    products of their deviations, under the weights j^2.
    """
    d, gap = total.size, np.empty(total.size)
    for i in range(len(scores)):
        k += 1.0
        spread = 0.0
        for c in range(d):
            total[c] += scores[i, c]
            gap[c] = total[c] / k - mean[c]
            spread += squares[c, c] + mass * gap[c] * gap[c]
        out[i, VALUE] = k * math.sqrt(spread / d) / (m * m)
        share = k * k / (mass + k * k)
        for c in range(d):
            mean[c] += share * gap[c]
            for other in range(c, d):
                squares[c, other] += mass * share * gap[c] * gap[other]
        mass += k * k
    return mass


@kernel
def close_nodes(points: np.ndarray, radii: np.ndarray, first: int, last: int) -> None:
    """Set the radius of each node that ends with one of the points first, ..., last.

    A node runs from a multiple of a power of 2 to the next, and is known by its middle.
    """
    for end in range(first, last + 1):
        length = 2
        while end % length == 0 and length <= end:
            start, largest = end - length, 0.0
            for i in range(start + 1, end):
                share, square = (i - start) / length, 0.0
                for c in range(points.shape[1]):
                    chord = points[start, c] + share * (points[end, c] - points[start, c])
                    square += (points[i, c] - chord) ** 2
                largest = max(largest, square)
            radii[start + length // 2] = math.sqrt(largest)
            length *= 2


@inline
def _distance(points: np.ndarray, i: int, m: int, mu: np.ndarray) -> float:
    square, row, j = 0.0, np.uint64(i), float(m + i)
    for c in range(mu.size):
        square += (points[row, c] - j * mu[c]) ** 2
    return math.sqrt(square)


@kernel
def advance_r(
    points: np.ndarray, radii: np.ndarray, m: int, first: int, farthest: int, out: np.ndarray
) -> int:
    """Put R and its change estimate in `out`, for the points from `first` on.

    The search begins with the point that was `farthest` before, and that at the end is returned.
    """
    d, mu = points.shape[1], np.empty(points.shape[1])
    # Pending nodes: their start and length, and the distances at their two ends.
    spans, ends = np.empty((_MOST_PENDING, 2), np.int64), np.empty((_MOST_PENDING, 2))
    for row in range(len(out)):
        latest = first + row
        for c in range(d):
            mu[c] = points[latest, c] / (m + latest)
        best = _distance(points, farthest, m, mu)
        size, end, at_end = 0, latest, 0.0
        while end:  # The roots are the longest nodes that reach the latest point, end to end.
            length = end & -end
            end -= length
            at_start = _distance(points, end, m, mu)
            if at_start > best or (at_start == best and end < farthest):
                best, farthest = at_start, end
            spans[size, 0], spans[size, 1] = end, length
            ends[size, 0], ends[size, 1] = at_start, at_end
            size, at_end = size + 1, at_start
        while size:
            size -= 1
            start, length = spans[size, 0], spans[size, 1]
            at_start, at_end = ends[size, 0], ends[size, 1]
            while length > 1:
                length //= 2
                middle = start + length
                if (max(at_start, at_end) + radii[middle]) * _MARGIN < best:
                    break
                at_middle = _distance(points, middle, m, mu)
                if at_middle > best or (at_middle == best and middle < farthest):
                    best, farthest = at_middle, middle
                spans[size, 0], spans[size, 1] = middle, length
                ends[size, 0], ends[size, 1] = at_middle, at_end
                size, at_end = size + 1, at_middle
        out[row, VALUE] = (m + latest) * best / (m * math.sqrt(m * d))
        if out.shape[1] > CHANGE:
            out[row, CHANGE] = m + farthest + 1
    return farthest
