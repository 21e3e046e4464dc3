"""Running maxima and first alarms of normalized detectors, by branch and bound over a path tree.

A normalized detector is a spread (see pathtree) times a weight that never rises with k. A run of
steps is skipped only if an upper bound of its spread, times the weight at its start, cannot beat
the bar of any cell. The bar is the record so far, or the alarm threshold. Every other step is
evaluated exactly, so the results equal the definition.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from openend.jit import inline, kernel
from openend.stats import pathtree, portable
from openend.stats.cells import POWER, RAMP_FLOOR, Cell, CellArrays, S, T, cell_arrays
from openend.stats.online import partial_sums
from openend.stats.pathtree import HIGH, LEAF, LOW, PathTree, rounding_allowance, spread

# Bounds are raised by this factor, which covers relative rounding in sums, chords and weights.
MARGIN = 1 + 1e-9
_LOG_FLOOR = -23.025850929940457
assert math.isclose(_LOG_FLOOR, math.log(RAMP_FLOOR))
# Weights are tabulated at every step below 2 KNOTS, then at KNOTS steps in each doubling.
KNOTS = 512


class Weights(NamedTuple):
    """weight = scale t^-decay / max(((t - 1) / t)^gamma, floor), and its values at the knots."""

    cells: CellArrays
    scale: np.ndarray
    decay: np.ndarray
    table: np.ndarray


@inline
def _knot(step: int) -> int:
    """Return the row of the last knot at or before this step."""
    row = 0
    while step >= 2 * KNOTS:
        step >>= 1
        row += KNOTS
    return row + step


@inline
def _weight(weights: Weights, cell: int, log_t: float, log_ramp: float) -> float:
    ramp = max(weights.cells.gamma[cell] * log_ramp, _LOG_FLOOR)
    return weights.scale[cell] * portable.exp(-weights.decay[cell] * log_t - ramp)


@kernel
def _tabulate(weights: Weights, m: int) -> None:
    for row in range(1, weights.table.shape[0]):
        doublings = max(row // KNOTS - 1, 0)
        step = (row - doublings * KNOTS) << doublings
        log_t, log_ramp = portable.log((m + step) / m), portable.log(step / (m + step))
        for cell in range(weights.scale.size):
            weights.table[row, cell] = _weight(weights, cell, log_t, log_ramp)


@inline
def _least_useful(weights: Weights, detector: int, step: int, bars: np.ndarray) -> float:
    """Return the spread that must be exceeded, from this step on, to beat some cell's bar."""
    order, starts, row = weights.cells.order, weights.cells.starts, _knot(step)
    least = math.inf
    for position in range(starts[detector], starts[detector + 1]):
        cell = order[position]
        least = min(least, bars[cell] / weights.table[row, cell])
    return least / MARGIN


@kernel
def _search(
    tree: PathTree,
    weights: Weights,
    m: int,
    detector: int,
    first: int,
    last: int,
    bars: np.ndarray,
    alarms: np.ndarray,
) -> None:
    """Search steps first, ..., last for values above the bars of one detector's cells.

    With an empty `alarms` each bar is raised to the maximum. Otherwise steps are taken in order;
    the first k above a bar goes into `alarms`, and that bar becomes infinite.
    """
    sums, nodes = tree.sums, tree.nodes
    steps, exact = sums.size - 1, nodes.shape[0]
    leaves, in_order = exact // 2, alarms.size > 0
    order, starts = weights.cells.order, weights.cells.starts
    pending = np.empty((64, 3), np.int64)  # Node, its first step, its number of steps.
    bounds = np.empty(LEAF)
    pending[0, 0], pending[0, 1], pending[0, 2] = 1, 1, leaves * LEAF
    size = 1
    while size:
        size -= 1
        node, start, width = pending[size, 0], pending[size, 1], pending[size, 2]
        begin, end = max(start, first), min(start + width - 1, steps)
        if begin > min(end, last):
            continue
        low, high = nodes[node, LOW], nodes[node, HIGH]
        allowance = rounding_allowance(tree, m, detector, end)
        needed = _least_useful(weights, detector, begin, bars) - allowance
        if detector == S:  # Cauchy-Schwarz bounds S by T, which costs far less.
            cheap = max(spread(tree, m, T, end, low, exact), spread(tree, m, T, end, high, exact))
            if cheap * math.sqrt(end + 1) <= needed:
                continue
        depth = leaves * LEAF // width * 2 if node < leaves else exact
        at_low = spread(tree, m, detector, end, low, depth)
        at_high = spread(tree, m, detector, end, high, depth)
        if max(at_low, at_high) <= needed:
            continue

        if node < leaves:
            # Go first where mu is most extreme: a high record early spares later work.
            left, half = 2 * node, width // 2
            if at_low > at_high:
                turn = int(not in_order and nodes[left + 1, LOW] < nodes[left, LOW])
            else:
                turn = int(not in_order and nodes[left + 1, HIGH] > nodes[left, HIGH])
            for child in (1 - turn, turn):
                pending[size, 0], pending[size, 1] = left + child, start + child * half
                pending[size, 2] = half
                size += 1
            continue

        # In a leaf, the chord between the two extremes bounds each step.
        count = min(end, last) - begin + 1
        for offset in range(count):
            mu = sums[begin + offset] / (m + begin + offset)
            share = (mu - low) / (high - low) if high > low else 0.0
            bounds[offset] = at_low + (at_high - at_low) * share
        for visit in range(count):
            offset = visit if in_order else int(np.argmax(bounds[:count]))
            bound, step = bounds[offset], begin + offset
            bounds[offset] = -math.inf
            if bound <= needed:
                if in_order:
                    continue
                break
            step_needs = _least_useful(weights, detector, step, bars)
            if bound + allowance <= step_needs:
                continue
            value = spread(tree, m, detector, step, sums[step] / (m + step), exact)
            if value <= step_needs:
                continue
            row = _knot(step)
            log_t, log_ramp = portable.log((m + step) / m), portable.log(step / (m + step))
            for position in range(starts[detector], starts[detector + 1]):
                cell = order[position]
                if value * weights.table[row, cell] * MARGIN > bars[cell]:
                    normalized = value * _weight(weights, cell, log_t, log_ramp)
                    if normalized > bars[cell] and in_order:
                        alarms[cell], bars[cell] = m + step, math.inf
                    elif normalized > bars[cell]:
                        bars[cell] = normalized
            needed = _least_useful(weights, detector, begin, bars) - allowance


@kernel
def _scan(
    tree: PathTree,
    weights: Weights,
    m: int,
    stops: np.ndarray,
    bars: np.ndarray,
    alarms: np.ndarray,
    out: np.ndarray,
) -> None:
    """Search the path up to each stop in turn, and copy the bars there into a column of out."""
    pathtree.summarize(tree, m)
    starts = weights.cells.starts
    for column in range(stops.size):
        first = stops[column - 1] + 1 if column else 1
        for detector in range(starts.size - 1):
            if starts[detector] < starts[detector + 1]:
                _search(tree, weights, m, detector, first, stops[column], bars, alarms)
        for cell in range(bars.size):
            out[cell, column] = bars[cell]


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
    """Searches paths of m + steps observations for a set of cells, reusing its buffers."""

    def __init__(self, cells: Sequence[Cell], m: int, steps: int) -> None:
        self.m, self.steps = m, steps
        self._tree = pathtree.allocate(steps)
        root = math.sqrt(m)
        scales = (1 / root, 1 / (m * root), 1 / m, root, root)
        self._weights = Weights(
            cells=cell_arrays(cells),
            scale=np.array([scales[cell.code] for cell in cells]),
            decay=np.array([POWER[cell.code] - 1 + (cell.eta or 0.0) for cell in cells]),
            table=np.empty(((max(steps // KNOTS, 1).bit_length() + 1) * KNOTS, len(cells))),
        )
        _tabulate(self._weights, m)

    def draw(self, rng: np.random.Generator) -> None:
        """Take the path rng.standard_normal(m + steps)."""
        pathtree.draw_sums(rng, self.m, self._tree.sums)

    def load(self, x: np.ndarray) -> None:
        """Take a path of m + steps finite float64 observations."""
        partial_sums(x, self.m, self._tree.sums)

    def running_maxima(self, stops: np.ndarray) -> np.ndarray:
        """Return, by cell and increasing stop, the maximum of value / w over m < k <= m + stop."""
        bars = np.zeros(self._weights.scale.size)
        out = np.empty((bars.size, stops.size))
        _scan(self._tree, self._weights, self.m, stops, bars, np.empty(0, np.int64), out)
        return out

    def first_alarms(self, thresholds: np.ndarray) -> np.ndarray:
        """Return, by cell, the first k at which value / w exceeds the threshold, or 0."""
        alarms = np.zeros(thresholds.size, np.int64)
        stops, unused = np.array([self.steps]), np.empty((thresholds.size, 1))
        _scan(self._tree, self._weights, self.m, stops, thresholds.copy(), alarms, unused)
        return alarms

    def change_estimate(self, detector: str, k: int) -> int:
        """Return 1 + the first maximizing j at k: E's own for E, and R's otherwise. O(k) time."""
        return _first_maximizer(self._tree.sums, self.m, k, detector == "E") + 1
