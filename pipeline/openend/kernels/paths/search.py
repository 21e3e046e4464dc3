"""Running maxima and first alarms of normalized detectors, by branch and bound over a path tree.

A normalized detector is a spread (see pathtree) times a weight (see bars). A run of steps is
skipped only if an upper bound of its spread, times the weight at its start, cannot beat the bar of
any cell. Every other step is evaluated exactly, so the results equal the definition.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from openend.kernels import codes
from openend.kernels.codes import E, S, T
from openend.kernels.jit import inline, kernel, spliced, uncounted
from openend.kernels.paths import pathtree
from openend.kernels.paths.bars import KNOTS, MARGIN, Weights, least_useful, raise_bars, weights_of
from openend.kernels.paths.bits import bit_length
from openend.kernels.paths.pathtree import (
    HIGH,
    LEAF,
    LOW,
    PathTree,
    node_over,
    root_of_squares,
    rounding_allowance,
    spread,
    steps_of,
)
from openend.kernels.random import normals, seeding, ziggurat
from openend.kernels.sums import partial_sums
from openend.kernels.weights import CellArrays


class Reach(NamedTuple):
    """Bounds of a node's spread at its least and greatest mu, and their allowance for rounding."""

    at_low: float
    at_high: float
    allowance: float


class Scratch(NamedTuple):
    """Room for a search: its stack of nodes, and a leaf's candidate steps with their bounds."""

    pending: np.ndarray
    steps: np.ndarray
    bounds: np.ndarray


@spliced
def _reach(tree: PathTree, m: int, detector: int, node: int, end: int, useful: float) -> Reach:
    """Bound the spread at all the steps of a node, whose last step is `end`.

    The spread is convex in the mean mu, so it is evaluated at the node's least and greatest mu.
    Only a spread above `useful` could raise a maximum. One of the two is skipped, and given as
    minus infinity, if it is already clear whether the node exceeds that.
    """
    exact, low, high = tree.nodes.shape[0], tree.nodes[node, LOW], tree.nodes[node, HIGH]
    allowance, is_leaf = rounding_allowance(tree, m, detector, end), 2 * node >= exact
    t_low, t_high = root_of_squares(tree, m, end, low), root_of_squares(tree, m, end, high)
    if detector == T:
        return Reach(t_low, t_high, allowance)
    # Cauchy-Schwarz bounds S by T, which costs far less.
    if detector == S and max(t_low, t_high) * math.sqrt(end + 1) <= useful - allowance:
        return Reach(-math.inf, -math.inf, allowance)
    depth = 1 << bit_length(node)  # Nodes are opened down to this one's own level.
    # A floor would raise the chord across a leaf, and with it the number of steps to evaluate.
    floor = 0.0 if is_leaf else (useful - allowance) / MARGIN
    # The end at which T is larger is nearly always that of the other detectors too.
    likely, other = (low, high) if t_low > t_high else (high, low)
    at_likely, at_other = spread(tree, m, detector, end, likely, depth, floor), -math.inf
    if is_leaf or at_likely + allowance <= useful:
        at_other = spread(tree, m, detector, end, other, depth, floor)
    if t_low > t_high:
        return Reach(at_likely, at_other, allowance)
    return Reach(at_other, at_likely, allowance)


@inline
def _chord(tree: PathTree, m: int, leaf: int, reach: Reach, step: int) -> float:
    """Bound the spread at one step of a leaf, by the chord between the leaf's extremes."""
    low, high = tree.nodes[leaf, LOW], tree.nodes[leaf, HIGH]
    slope = (reach.at_high - reach.at_low) / (high - low) if high > low else 0.0
    mu = tree.sums[np.uint64(step)] / (m + step)
    return reach.at_low + slope * (mu - low) + reach.allowance


@spliced
def _evaluate(
    tree: PathTree, weights: Weights, m: int, detector: int, step: int, bars: np.ndarray
) -> None:
    """Evaluate one step exactly, and raise to its normalized value each bar that it exceeds."""
    mu, useful = tree.sums[step] / (m + step), least_useful(weights, detector, step, bars)
    value = spread(tree, m, detector, step, mu, tree.nodes.shape[0], useful)
    if value > useful:
        raise_bars(weights, m, detector, step, value, bars)


@spliced
def _search_leaf(
    tree: PathTree,
    weights: Weights,
    m: int,
    detector: int,
    count: int,
    scratch: Scratch,
    bars: np.ndarray,
) -> None:
    """Evaluate the most promising of so many candidate steps, until none can beat a bar."""
    steps, bounds = scratch.steps, scratch.bounds
    while count:
        kept, best, most = 0, 0, 0.0
        for i in range(count):
            step, bound = steps[i], bounds[i]
            promise = bound / least_useful(weights, detector, step, bars)
            steps[kept], bounds[kept] = step, bound
            best, most = (kept, promise) if promise > most else (best, most)
            kept += promise >= 1
        if not kept:
            break
        count = kept - 1
        step = steps[best]
        steps[best], bounds[best] = steps[count], bounds[count]
        _evaluate(tree, weights, m, detector, step, bars)


@spliced
def _raise_records(
    tree: PathTree,
    weights: Weights,
    m: int,
    detector: int,
    first: int,
    last: int,
    scratch: Scratch,
    bars: np.ndarray,
) -> None:
    """Raise the bars of one detector's cells to their maxima over steps first, ..., last.

    The most promising steps come first, since a high record spares later work.
    """
    nodes, pending = tree.nodes, scratch.pending
    pending[0], size = node_over(nodes.shape[0] // 2, first, last), 1
    while size:
        size -= 1
        node = pending[size]
        start, end = steps_of(tree.nodes.shape[0] // 2, tree.sums.size - 1, node)
        begin, stop = max(start, first), min(end, last)
        if begin > stop:
            continue
        if (begin > start or stop < end) and 2 * node < nodes.shape[0]:
            # The node's bound would cover steps that are not asked for, and seldom rule it out.
            pending[size], pending[size + 1] = 2 * node + 1, 2 * node
            size += 2
            continue
        useful = least_useful(weights, detector, begin, bars)
        reach = _reach(tree, m, detector, node, end, useful)
        if max(reach.at_low, reach.at_high) + reach.allowance <= useful:
            continue
        if 2 * node < nodes.shape[0]:
            left = 2 * node
            if reach.at_low > reach.at_high:
                turn = int(nodes[left + 1, LOW] < nodes[left, LOW])
            else:
                turn = int(nodes[left + 1, HIGH] > nodes[left, HIGH])
            pending[size], pending[size + 1] = left + 1 - turn, left + turn
            size += 2
            continue
        count = 0
        for step in range(stop, begin - 1, -1):
            bound = _chord(tree, m, node, reach, step)
            scratch.steps[np.uint64(count)], scratch.bounds[np.uint64(count)] = step, bound
            count += bound > useful
        _search_leaf(tree, weights, m, detector, count, scratch, bars)


@spliced
def _find_alarms(
    tree: PathTree, weights: Weights, m: int, detector: int, bars: np.ndarray, alarms: np.ndarray
) -> None:
    """Put in `alarms` the first k at which each of one detector's cells exceeds its bar.

    Steps are taken in order, and the bar of a cell that has alarmed becomes infinite.
    """
    pending, raised = np.empty(64, np.int64), bars.copy()
    pending[0], size = 1, 1
    while size:
        size -= 1
        node = pending[size]
        start, end = steps_of(tree.nodes.shape[0] // 2, tree.sums.size - 1, node)
        if start > end:
            continue
        useful = least_useful(weights, detector, start, bars)
        reach = _reach(tree, m, detector, node, end, useful)
        if max(reach.at_low, reach.at_high) + reach.allowance <= useful:
            continue
        if 2 * node < tree.nodes.shape[0]:
            pending[size], pending[size + 1] = 2 * node + 1, 2 * node
            size += 2
            continue
        for step in range(start, end + 1):
            bound = _chord(tree, m, node, reach, step)
            if bound > useful and bound > least_useful(weights, detector, step, bars):
                _evaluate(tree, weights, m, detector, step, raised)
                for cell in range(bars.size):
                    if raised[cell] > bars[cell]:
                        alarms[cell], bars[cell], raised[cell] = m + step, math.inf, math.inf


@uncounted
def _running_maxima(
    tree: PathTree, weights: Weights, m: int, stops: np.ndarray, scratch: Scratch, out: np.ndarray
) -> None:
    """Fill out, by stop and cell. It starts as zeros, and each row serves as the bars in turn."""
    starts = weights.cells.starts
    for row in range(stops.size):
        bars, first = out[row], stops[row - 1] + 1 if row else 1
        for cell in range(bars.size if row else 0):
            bars[cell] = out[row - 1, cell]
        for detector in range(codes.COUNT):
            if starts[detector] < starts[detector + 1]:
                _raise_records(tree, weights, m, detector, first, stops[row], scratch, bars)


@kernel
def _maxima_of_streams(
    tree: PathTree,
    weights: Weights,
    m: int,
    stops: np.ndarray,
    scratch: Scratch,
    states: np.ndarray,
    out: np.ndarray,
) -> None:
    earlier = np.empty(min(m, normals.PIECE))
    for path in range(states.shape[0]):
        total = 0.0
        for start in range(0, m - 1, earlier.size):
            piece = earlier[: m - 1 - start]
            ziggurat.draw(states[path], piece, total)
            total = piece[-1]
        ziggurat.draw(states[path], tree.sums, total)
        pathtree.summarize(tree, m)
        _running_maxima(tree, weights, m, stops, scratch, out[path])


@kernel
def _first_alarms(
    tree: PathTree, weights: Weights, m: int, bars: np.ndarray, alarms: np.ndarray
) -> None:
    for detector in range(codes.COUNT):
        if weights.cells.starts[detector] < weights.cells.starts[detector + 1]:
            _find_alarms(tree, weights, m, detector, bars, alarms)


@kernel
def _first_maximizer(sums: np.ndarray, m: int, k: int, divide: bool) -> int:
    best, largest = m, -1.0
    for j in range(m, k):
        distance = abs(k * sums[j - m] - j * sums[k - m])
        distance = distance / j if divide else distance
        if distance > largest:
            best, largest = j, distance
    return best


class PathSearch:
    """Searches paths of m + steps observations for a set of cells, reusing its buffers.

    A cell's detector over t is its spread times its entry of `scales`.
    """

    def __init__(self, cells: CellArrays, scales: Sequence[float], m: int, steps: int) -> None:
        self.m, self.steps = m, steps
        self._tree = pathtree.allocate(m, steps)
        self._weights = weights_of(cells, scales, m, steps)
        self._scratch = Scratch(np.empty(64, np.int64), np.empty(LEAF, np.int64), np.empty(LEAF))

    @staticmethod
    def bytes_needed(cells: int, steps: int) -> int:
        """Return about how much memory a search takes, if steps is a power of 2."""
        return 12 * steps + 8 * KNOTS * steps.bit_length() * cells

    def draw(self, rng: np.random.Generator) -> None:
        """Take the path rng.standard_normal(m + steps)."""
        normals.fill_sums(rng, self.m, self._tree.sums)
        pathtree.summarize(self._tree, self.m)

    def load(self, x: np.ndarray) -> None:
        """Take a path of m + steps finite float64 observations."""
        partial_sums(x, self.m, self._tree.sums)
        pathtree.summarize(self._tree, self.m)

    def running_maxima(self, stops: np.ndarray) -> np.ndarray:
        """Return, by cell and increasing stop, the maximum of value / w over m < k <= m + stop."""
        out = np.zeros((stops.size, self._weights.scale.size))
        _running_maxima(self._tree, self._weights, self.m, stops, self._scratch, out)
        return out.T

    def maxima_of_paths(self, seed: int, paths: range, stops: np.ndarray) -> np.ndarray:
        """Draw each of these paths of a seed, and return its running maxima.

        That is one call of a kernel, which may be made only if `normals.kernel_agrees`.
        """
        states = seeding.states(seed, paths)
        out = np.zeros((len(paths), stops.size, self._weights.scale.size))
        _maxima_of_streams(self._tree, self._weights, self.m, stops, self._scratch, states, out)
        return np.ascontiguousarray(out.swapaxes(1, 2))

    def first_alarms(self, thresholds: np.ndarray) -> np.ndarray:
        """Return, by cell, the first k at which value / w exceeds the threshold, or 0."""
        bars, alarms = thresholds.copy(), np.zeros(thresholds.size, np.int64)
        _first_alarms(self._tree, self._weights, self.m, bars, alarms)
        return alarms

    def change_estimate(self, detector: int, k: int) -> int:
        """Return 1 + the first j that maximizes the term of R or of E at k. O(k) time."""
        return _first_maximizer(self._tree.sums, self.m, k, detector == E) + 1
