"""Summaries of one path, from which a detector is evaluated or bounded without a full pass.

With P_j the partial sums and mu_j = P_j / j, each detector is a multiple of a *spread* of the
points j = m, ..., k about a slope mu, taken at mu = mu_k:

    R: max |P_j - j mu|     S: sum |P_j - j mu|     T: sqrt(sum (P_j - j mu)^2)
    E: max |mu_j - mu|      Q: |mu_m - mu|

The point j = k adds nothing there. Each spread grows with k and is convex in mu, so over a run of
steps it is at most its value at the last step and at the run's least or greatest mu_k.

Step i means k = m + i. A leaf holds LEAF steps, and leaf q starts at step q LEAF + 1. Nodes form
a binary heap: the root is 1, and leaf q is node `leaves` + q, where `leaves` is half their number.
"""

import math
from typing import NamedTuple

import numpy as np

from openend.kernels.codes import E, Q, R, S, T
from openend.kernels.jit import inline, kernel, uncounted
from openend.kernels.paths import lanes
from openend.kernels.paths.bits import bit_length

LEAF = 32
# Columns of `nodes`: the range of mu_j, the sums of P_j and of j, and the last j.
LOW, HIGH, SUM_P, SUM_J, LAST = range(5)
# Columns of `before`, over all points before a leaf: the total, mean and sum of squared
# deviations of mu_j under the weights j^2, and the range of mu_j.
MASS, MEAN, SQUARES, LEAST, MOST = range(5)
# Rows of `measures`, which has a column for each of the leaves that are measured side by side:
# the range of mu_j, the sum of P_j, and the leaf's own mass, mean and squares as in `before`.
_LOW, _HIGH, _SUM_P, _MASS, _MEAN, _SQUARES = range(6)


class PathTree(NamedTuple):
    """Buffers for paths of one length. sums[i] is P at k = m + i."""

    sums: np.ndarray
    nodes: np.ndarray
    before: np.ndarray
    stack: np.ndarray


def allocate(m: int, steps: int) -> PathTree:
    """Return a tree with the columns that no path changes, SUM_J and LAST, filled in."""
    leaves = 1 << (-(-steps // LEAF) - 1).bit_length()
    nodes = np.zeros((2 * leaves, 5))
    nodes[:, LOW], nodes[:, HIGH] = math.inf, -math.inf
    first_j = m + np.arange(1.0, steps + 1, LEAF)
    last_j = np.minimum(first_j + (LEAF - 1), m + steps)
    used = nodes[leaves : leaves + first_j.size]
    used[:, SUM_J], used[:, LAST] = (last_j - first_j + 1) * ((first_j + last_j) / 2), last_j
    level = leaves // 2
    while level:
        parents = nodes[level : 2 * level]
        left, right = nodes[2 * level : 4 * level : 2], nodes[2 * level + 1 : 4 * level : 2]
        parents[:, SUM_J] = left[:, SUM_J] + right[:, SUM_J]
        parents[:, LAST] = np.maximum(left[:, LAST], right[:, LAST])
        level //= 2
    before, stack = np.empty((leaves + 1, 5)), np.empty(128, np.int64)
    return PathTree(room_for_sums(steps, 1)[0, : steps + 1], nodes, before, stack)


def room_for_sums(steps: int, rows: int) -> np.ndarray:
    """Return rows for sums whose leaves start on cache lines, and zeros for lanes to read."""
    length = (steps // lanes.WIDTH + LEAF + 2) * lanes.WIDTH
    room = np.zeros(rows * length + lanes.WIDTH)
    # The first leaf begins at sums[1], which must therefore lie on a multiple of WIDTH floats.
    address = room.ctypes.data // room.itemsize
    start = -(address + 1) % lanes.WIDTH
    return room[start : start + rows * length].reshape(rows, length)


@inline
def _measure_leaves(sums: np.ndarray, m: int, first: int, count: int, measures: np.ndarray) -> None:
    """Measure the first `count` steps of the leaf at step `first`, and of those after it.

    Each leaf has a lane to itself, so its sums keep their order.
    """
    zero, one = lanes.filled(0.0), lanes.filled(1.0)
    j = lanes.spaced(m + first, LEAF)
    middle = j + lanes.filled((count - 1) / 2)
    # Residuals about the leaf's own slope are small, so their squares do not cancel.
    slope = lanes.columns(sums, first, LEAF)[0] / j
    low = high = slope
    total = cross = squares = zero
    for offset in range(0, count, lanes.WIDTH):
        columns = lanes.columns(sums, first + offset, LEAF)
        for column in range(lanes.WIDTH):
            if offset + column < count:
                p = columns[column]
                mu, residual = p / j, p - j * slope
                low, high = lanes.lesser(mu, low), lanes.greater(mu, high)
                total = total + p
                cross = cross + j * residual
                squares = squares + residual * residual
                j = j + one
    mass = lanes.filled(count) * (middle * middle + lanes.filled((count * count - 1) / 12))
    tilt = cross / mass
    lanes.store_row(measures, _LOW, low)
    lanes.store_row(measures, _HIGH, high)
    lanes.store_row(measures, _SUM_P, total)
    lanes.store_row(measures, _MASS, mass)
    lanes.store_row(measures, _MEAN, slope + tilt)
    lanes.store_row(measures, _SQUARES, lanes.greater(zero, squares - cross * tilt))


@kernel
def summarize(tree: PathTree, m: int) -> None:
    """Fill the tree's summaries from its sums. O(n) time; every sum has a fixed order."""
    sums, nodes, before, _ = tree
    steps, leaves = sums.size - 1, nodes.shape[0] // 2
    measures = np.empty((6, lanes.WIDTH))
    mass, mean, squares = float(m) * m, sums[0] / m, 0.0
    least = most = mean
    before[0, MASS], before[0, MEAN], before[0, SQUARES] = mass, mean, squares
    before[0, LEAST], before[0, MOST] = least, most
    leaf = 0
    while leaf * LEAF < steps:
        # Take a whole leaf for each lane while there are any, and then the last, short one alone.
        left = steps - leaf * LEAF
        count, width = min(LEAF, left), max(1, min(lanes.WIDTH, left // LEAF))
        _measure_leaves(sums, m, leaf * LEAF + 1, count, measures)
        for lane in range(width):
            low, high = measures[_LOW, lane], measures[_HIGH, lane]
            node = np.uint64(leaves + leaf)
            nodes[node, LOW], nodes[node, HIGH] = low, high
            nodes[node, SUM_P] = measures[_SUM_P, lane]
            leaf_mass, gap = measures[_MASS, lane], measures[_MEAN, lane] - mean
            share = leaf_mass / (mass + leaf_mass)
            squares += measures[_SQUARES, lane] + gap * gap * mass * share
            mean += gap * share
            mass += leaf_mass
            least, most = min(least, low), max(most, high)
            leaf += 1
            row = np.uint64(leaf)
            before[row, MASS], before[row, MEAN], before[row, SQUARES] = mass, mean, squares
            before[row, LEAST], before[row, MOST] = least, most
    _join_leaves(nodes)


@inline
def _join_leaves(nodes: np.ndarray) -> None:
    for parent in range(nodes.shape[0] // 2 - 1, 0, -1):
        # numba checks a signed index for a negative value, and an unsigned one not.
        node, left, right = np.uint64(parent), np.uint64(2 * parent), np.uint64(2 * parent + 1)
        nodes[node, LOW] = min(nodes[left, LOW], nodes[right, LOW])
        nodes[node, HIGH] = max(nodes[left, HIGH], nodes[right, HIGH])
        nodes[node, SUM_P] = nodes[left, SUM_P] + nodes[right, SUM_P]


@inline
def steps_of(leaves: int, steps: int, node: int) -> tuple[int, int]:
    """Return the first and the last step under a node, in a tree of so many leaves and steps."""
    height = bit_length(leaves) - bit_length(node)
    first, beyond = (node << height) - leaves, ((node + 1) << height) - leaves
    return first * LEAF + 1, min(beyond * LEAF, steps)


@inline
def node_over(leaves: int, first: int, last: int) -> int:
    """Return the lowest node that has the steps first, ..., last under it."""
    left, right = leaves + (first - 1) // LEAF, leaves + (last - 1) // LEAF
    return left >> bit_length(left ^ right)


@inline
def _push_leaves_before(stack: np.ndarray, leaves: int, count: int) -> int:
    """Put on the stack the fewest nodes that cover the first `count` leaves; return how many."""
    if count == leaves:
        stack[0] = 1
        return 1
    size, node = 0, leaves + count
    while node > 1:
        if node & 1:
            stack[size] = node - 1
            size += 1
        node >>= 1
    return size


@inline
def _largest_in_leaf(sums: np.ndarray, m: int, first: int, count: int, mu: float) -> float:
    """Return the largest |P_j - j mu| of `count` steps from `first` on, where a leaf begins."""
    slope, largest = lanes.filled(mu), lanes.filled(0.0)
    whole = first + count // lanes.WIDTH * lanes.WIDTH
    for i in range(first, whole, lanes.WIDTH):
        p, line = lanes.loaded(sums, i), lanes.spaced(m + i, 1) * slope
        largest = lanes.greater(lanes.greater(p - line, line - p), largest)
    found = lanes.largest(largest)
    for i in range(whole, first + count):
        found = max(found, abs(sums[np.uint64(i)] - (m + i) * mu))
    return found


@inline
def _largest_residual(
    tree: PathTree, m: int, step: int, mu: float, depth: int, floor: float
) -> float:
    sums, nodes, _, stack = tree
    leaves, whole = nodes.shape[0] // 2, step // LEAF
    largest = max(floor, abs(sums[0] - m * mu))
    largest = max(largest, _largest_in_leaf(sums, m, whole * LEAF + 1, step % LEAF, mu))
    size = _push_leaves_before(stack, leaves, whole)
    while size:
        size -= 1
        node = stack[size]
        reach = nodes[node, LAST] * max(nodes[node, HIGH] - mu, mu - nodes[node, LOW])
        if reach <= largest:
            continue
        if node >= depth:
            largest = reach
        elif node >= leaves:
            first = (node - leaves) * LEAF + 1
            largest = max(largest, _largest_in_leaf(sums, m, first, LEAF, mu))
        else:
            left = 2 * node
            left_reach = nodes[left, LAST] * max(nodes[left, HIGH] - mu, mu - nodes[left, LOW])
            right_reach = nodes[node, LAST] * max(
                nodes[left + 1, HIGH] - mu, mu - nodes[left + 1, LOW]
            )
            turn = int(right_reach > left_reach)
            stack[size], stack[size + 1] = left + 1 - turn, left + turn
            size += 2
    return largest


@inline
def _total_residual(tree: PathTree, m: int, step: int, mu: float, depth: int) -> float:
    sums, nodes, _, stack = tree
    leaves, whole = nodes.shape[0] // 2, step // LEAF
    total = abs(sums[0] - m * mu)
    for i in range(whole * LEAF + 1, step + 1):
        total += abs(sums[np.uint64(i)] - (m + i) * mu)
    size = _push_leaves_before(stack, leaves, whole)
    while size:
        size -= 1
        node = stack[size]
        low, high = nodes[node, LOW], nodes[node, HIGH]
        if mu <= low or mu >= high:  # The node's residuals share a sign.
            total += abs(nodes[node, SUM_P] - mu * nodes[node, SUM_J])
        elif node >= depth:  # A convex function lies under its chord.
            at_low = abs(nodes[node, SUM_P] - low * nodes[node, SUM_J])
            at_high = abs(nodes[node, SUM_P] - high * nodes[node, SUM_J])
            total += at_low + (at_high - at_low) * ((mu - low) / (high - low))
        elif node >= leaves:
            first = (node - leaves) * LEAF + 1
            for i in range(first, first + LEAF):
                total += abs(sums[np.uint64(i)] - (m + i) * mu)
        else:
            stack[size], stack[size + 1] = 2 * node + 1, 2 * node
            size += 2
    return total


@inline
def root_of_squares(tree: PathTree, m: int, step: int, mu: float) -> float:
    """Return the spread of T. At the end of a leaf that takes O(1) time."""
    sums, before, whole = tree.sums, tree.before, step // LEAF
    gap = before[whole, MEAN] - mu
    squares = before[whole, SQUARES] + before[whole, MASS] * gap * gap
    for i in range(whole * LEAF + 1, step + 1):
        residual = sums[np.uint64(i)] - (m + i) * mu
        squares += residual * residual
    return math.sqrt(squares)


@uncounted
def spread(
    tree: PathTree, m: int, detector: int, step: int, mu: float, depth: int, floor: float
) -> float:
    """Return a detector's spread of the points j = m, ..., m + step about the slope mu.

    Nodes numbered `depth` or more are bounded without being opened, which gives an upper bound.
    The result is exact when depth is the number of nodes. A spread below `floor` may be given
    as `floor`, which spares R the nodes that cannot reach it.
    """
    if detector == R:
        return _largest_residual(tree, m, step, mu, depth, floor)
    if detector == S:
        return _total_residual(tree, m, step, mu, depth)
    if detector == T:
        return root_of_squares(tree, m, step, mu)
    sums, before, whole = tree.sums, tree.before, step // LEAF
    if detector == E:
        largest = max(before[whole, MOST] - mu, mu - before[whole, LEAST])
        for i in range(whole * LEAF + 1, step + 1):
            largest = max(largest, abs(sums[i] / (m + i) - mu))
        return largest
    return abs(sums[0] / m - mu) if detector == Q else math.nan


@inline
def rounding_allowance(tree: PathTree, m: int, detector: int, step: int) -> float:
    """Return a generous bound on the rounding error of a spread up to this step.

    A term P_j - j mu is off by a few units in the last place of j max|mu_j|. The allowance is
    1e-13 of that size, about 450 such units, carried through the detector's maximum or sum.
    """
    before, leaf = tree.before, (step + LEAF - 1) // LEAF
    allowance = 1e-13 * max(before[leaf, MOST], -before[leaf, LEAST])
    if detector == R:
        return allowance * (m + step)
    if detector == S:
        return allowance * (m + step) * (step + 1)
    if detector == T:
        return allowance * (m + step) * math.sqrt(step + 1)
    return allowance
