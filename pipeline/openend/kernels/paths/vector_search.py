"""Running maxima of R and T in d dimensions, by branch and bound.

With |.| the Euclidean length, the spreads of pathtree become

    R: max |P_j - j mu_k|     T: sqrt(sum |P_j - j mu_k|^2)     over m <= j <= k.

T^2 is a sum over the components, so a leaf's moments and box bound it. R has no convex hull, and
its search goes through pairs of nodes, one of j and one of k. Over such a pair, the last j times
the greatest distance between the two boxes bounds it. What no bound rules out is evaluated exactly,
with the components added in order, so the results equal the definition.
"""

import math
from collections.abc import Sequence

import numpy as np

from openend.kernels import codes
from openend.kernels.jit import inline, kernel
from openend.kernels.paths.bars import Weights, least_useful, raise_bars, weights_of
from openend.kernels.paths.pathtree import HIGH, LEAF, LOW, steps_of
from openend.kernels.paths.vector_path import MEANS, SPREADS, Summaries
from openend.kernels.weights import CellArrays

_MOST_PENDING = 128  # Each split of a pair adds one, and neither tree is 32 levels deep.


@inline
def _t_bound(path: Summaries, d: int, leaf: int) -> float:
    """Bound T's spread at every step of a leaf."""
    node, total = path.boxes.shape[0] // 2 + leaf, 0.0
    for c in range(d):
        mean = path.moments[leaf + 1, MEANS, c]
        gap = max(mean - path.boxes[node, LOW, c], path.boxes[node, HIGH, c] - mean)
        total += path.moments[leaf + 1, SPREADS, c] + path.masses[leaf + 1] * gap * gap
    return math.sqrt(total)


@inline
def _t_squares(path: Summaries, d: int, m: int, leaf: int, totals: np.ndarray) -> None:
    """Put the square of T's spread at each step of a leaf in `totals`."""
    totals[:] = 0.0
    for c in range(d):
        mass, mean, squares = (
            path.masses[leaf],
            path.moments[leaf, MEANS, c],
            path.moments[leaf, SPREADS, c],
        )
        for i in range(LEAF):
            step = leaf * LEAF + 1 + i
            k = float(m + step)
            gap, share = path.sums[c, step] / k - mean, k * k / (mass + k * k)
            totals[i] += squares + mass * gap * gap
            squares += gap * gap * mass * share
            mean += gap * share
            mass += k * k


@kernel
def _raise_t(
    path: Summaries, d: int, weights: Weights, m: int, first: int, last: int, bars: np.ndarray
) -> None:
    """Raise the bars of T's cells to their maxima over steps first, ..., last."""
    totals = np.empty(LEAF)
    for leaf in range((first - 1) // LEAF, (last - 1) // LEAF + 1):
        start = leaf * LEAF + 1
        useful = least_useful(weights, codes.T, max(start, first), bars)
        if _t_bound(path, d, leaf) <= useful:
            continue
        _t_squares(path, d, m, leaf, totals)
        for step in range(min(start + LEAF - 1, last), max(start, first) - 1, -1):
            spread = math.sqrt(totals[step - start])
            if spread > useful:
                raise_bars(weights, m, codes.T, step, spread, bars)
                useful = least_useful(weights, codes.T, max(start, first), bars)


@inline
def _farthest(boxes: np.ndarray, d: int, one: int, other: int) -> float:
    """Return the greatest distance between the boxes of two nodes."""
    total = 0.0
    for c in range(d):
        above = boxes[one, HIGH, c] - boxes[other, LOW, c]
        gap = max(above, boxes[other, HIGH, c] - boxes[one, LOW, c])
        total += gap * gap
    return math.sqrt(total)


@inline
def _distances_to_box(
    path: Summaries, d: int, m: int, node: int, start: int, squares: np.ndarray
) -> None:
    """Put in `squares` the square of k times the greatest distance from mu_k to a box."""
    squares[:] = 0.0
    for c in range(d):
        low, high = path.boxes[node, LOW, c], path.boxes[node, HIGH, c]
        sums = path.sums[c, start:]
        for i in range(LEAF):
            k = float(m + start + i)
            gap = max(sums[i] - k * low, k * high - sums[i])
            squares[i] += gap * gap


@inline
def _r_spread(path: Summaries, d: int, m: int, start: int, step: int, squares: np.ndarray) -> float:
    """Return R's spread at a step, over the j of the leaf at `start`. The first has j = m too."""
    squares[:] = 0.0
    at_m = 0.0
    for c in range(d):
        mu, sums = path.sums[c, step] / (m + step), path.sums[c, start:]
        for i in range(LEAF):
            residual = sums[i] - float(m + start + i) * mu
            squares[i] += residual * residual
        if start == 1:
            at_m += (path.sums[c, 0] - m * mu) ** 2
    largest = at_m
    for i in range(min(LEAF, step - start)):
        largest = max(largest, squares[i])
    return math.sqrt(largest)


@inline
def _raise_r_in_leaves(
    path: Summaries,
    d: int,
    weights: Weights,
    m: int,
    j_node: int,
    k_start: int,
    first: int,
    last: int,
    bars: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Raise R's bars by the j of one leaf, and steps first, ..., last of the leaf at k_start."""
    j_start, j_end = steps_of(path.boxes.shape[0] // 2, path.steps, j_node)
    useful = least_useful(weights, codes.R, first, bars)
    distances, squares = scratch[0], scratch[1]
    _distances_to_box(path, d, m, j_node, k_start, distances)
    for step in range(max(first, j_start), last + 1):
        if distances[step - k_start] * (m + j_end) ** 2 <= (useful * (m + step)) ** 2:
            continue
        spread = _r_spread(path, d, m, j_start, step, squares)
        if spread > useful:
            raise_bars(weights, m, codes.R, step, spread, bars)
            useful = least_useful(weights, codes.R, first, bars)


@inline
def _r_bound(path: Summaries, d: int, m: int, j_node: int, k_node: int) -> float:
    """Bound R's spread over a pair of nodes; by 0 if no j of the one comes before a k."""
    leaves = path.boxes.shape[0] // 2
    j_start, j_end = steps_of(leaves, path.steps, j_node)
    k_start, k_end = steps_of(leaves, path.steps, k_node)
    if j_start > k_end or k_start > k_end:
        return 0.0
    return (m + min(j_end, k_end)) * _farthest(path.boxes, d, j_node, k_node)


@inline
def _looseness(m: int, start: int, end: int) -> float:
    """Return the square of the width that a node's box is expected to have."""
    return (end + 1 - start) / float(m + start) ** 2


@kernel
def _raise_r(
    path: Summaries, d: int, weights: Weights, m: int, first: int, last: int, bars: np.ndarray
) -> None:
    """Raise the bars of R's cells to their maxima over steps first, ..., last.

    The more promising half of a pair comes first, since a high record spares later work.
    """
    leaves, scratch = path.boxes.shape[0] // 2, np.empty((2, LEAF))
    pairs, bounds = np.empty((_MOST_PENDING, 2), np.int64), np.empty(_MOST_PENDING)
    pairs[0, 0] = pairs[0, 1] = 1  # The two roots.
    bounds[0] = math.inf
    size = 1
    while size:
        size -= 1
        j_node, k_node = pairs[size, 0], pairs[size, 1]
        k_start, k_end = steps_of(leaves, path.steps, k_node)
        begin, stop = max(k_start, first), min(k_end, last)
        if begin > stop or bounds[size] <= least_useful(weights, codes.R, begin, bars):
            continue
        if j_node >= leaves and k_node >= leaves:
            _raise_r_in_leaves(path, d, weights, m, j_node, k_start, begin, stop, bars, scratch)
            continue
        j_start, j_end = steps_of(leaves, path.steps, j_node)
        j_is_looser = _looseness(m, j_start, j_end) > _looseness(m, k_start, k_end)
        is_whole = begin == k_start and stop == k_end
        if k_node >= leaves or (j_node < leaves and j_is_looser and is_whole):
            one, other = (2 * j_node, k_node), (2 * j_node + 1, k_node)
        else:
            one, other = (j_node, 2 * k_node), (j_node, 2 * k_node + 1)
        bound, other_bound = _r_bound(path, d, m, *one), _r_bound(path, d, m, *other)
        if bound > other_bound:
            one, other, bound, other_bound = other, one, other_bound, bound
        pairs[size, 0], pairs[size, 1] = one
        pairs[size + 1, 0], pairs[size + 1, 1] = other
        bounds[size], bounds[size + 1] = bound, other_bound
        size += 2


class VectorSearch:
    """Searches the first d components of paths, for cells of R and T.

    In one dimension, a cell's detector over t would be its spread times its entry of `scales`.
    """

    def __init__(
        self, cells: CellArrays, scales: Sequence[float], m: int, steps: int, d: int
    ) -> None:
        self._m, self._d = m, d
        self._weights = weights_of(cells, [scale / math.sqrt(d) for scale in scales], m, steps)
        raisers = {codes.R: _raise_r, codes.T: _raise_t}
        self._raisers = [raisers[c] for c in raisers if cells.starts[c] < cells.starts[c + 1]]

    def running_maxima(self, path: Summaries, stops: np.ndarray) -> np.ndarray:
        """Return, by cell and increasing stop, the maximum of value / w over m < k <= m + stop."""
        bars, first = np.zeros(self._weights.scale.size), 1
        out = np.empty((bars.size, stops.size))
        for column, stop in enumerate(stops.tolist()):
            for raiser in self._raisers:
                raiser(path, self._d, self._weights, self._m, first, stop, bars)
            out[:, column] = bars
            first = stop + 1
        return out
