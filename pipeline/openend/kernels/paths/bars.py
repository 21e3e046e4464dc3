"""The weights of cells along a path, and the bars that a search of that path must beat.

A normalized detector is a spread times a weight that never rises with k. A cell's bar is its record
so far, or its alarm threshold.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from openend.kernels import portable
from openend.kernels.jit import inline, kernel
from openend.kernels.paths.bits import bit_length
from openend.kernels.weights import CellArrays, log_w

# Bounds are raised by this factor, which covers relative rounding in sums, chords and weights.
MARGIN = 1 + 1e-9
# Weights are tabulated at every step below 2 KNOTS, then at KNOTS steps in each doubling.
KNOTS = 512


class Weights(NamedTuple):
    """A cell's weight is scale t / w(t), and `cells` describes w(t) / t.

    `table` holds the weights by knot and cell.
    """

    cells: CellArrays
    scale: np.ndarray
    table: np.ndarray


@inline
def _knot(step: int) -> int:
    """Return the row of the last knot at or before this step."""
    doublings = max(bit_length(step) - bit_length(KNOTS), 0)
    return doublings * KNOTS + (step >> doublings)


@inline
def _logarithms(m: int, step: int) -> tuple[float, float]:
    """Return the logarithms of t and of the ramp."""
    return portable.log((m + step) / m), portable.log(step / (m + step))


@inline
def _weight(weights: Weights, cell: int, log_t: float, log_ramp: float) -> float:
    shape, knots = weights.cells.shapes[cell], weights.cells.knots
    return weights.scale[cell] * portable.exp(-log_w(shape, knots, log_t, log_ramp))


@kernel
def _tabulate(weights: Weights, m: int) -> None:
    for row in range(1, weights.table.shape[0]):
        doublings = max(row // KNOTS - 1, 0)
        step = (row - doublings * KNOTS) << doublings
        log_t, log_ramp = _logarithms(m, step)
        for cell in range(weights.scale.size):
            weights.table[row, cell] = _weight(weights, cell, log_t, log_ramp)


@inline
def least_useful(weights: Weights, detector: int, step: int, bars: np.ndarray) -> float:
    """Return the spread that must be exceeded, from this step on, to beat some cell's bar."""
    order, starts, row = weights.cells.order, weights.cells.starts, _knot(step)
    least = math.inf
    for position in range(starts[detector], starts[detector + 1]):
        cell = np.uint64(order[np.uint64(position)])
        least = min(least, bars[cell] / weights.table[np.uint64(row), cell])
    return least * (1 / MARGIN)


@inline
def raise_bars(
    weights: Weights, m: int, detector: int, step: int, spread: float, bars: np.ndarray
) -> None:
    """Raise to its normalized value each bar that a detector's spread at this step exceeds."""
    order, starts, row = weights.cells.order, weights.cells.starts, _knot(step)
    is_knot = row != _knot(step - 1)
    log_t, log_ramp = (0.0, 0.0) if is_knot else _logarithms(m, step)
    for position in range(starts[detector], starts[detector + 1]):
        cell = order[position]
        weight = weights.table[row, cell]
        if not is_knot and spread * weight * MARGIN > bars[cell]:
            weight = _weight(weights, cell, log_t, log_ramp)
        bars[cell] = max(bars[cell], spread * weight)


def weights_of(cells: CellArrays, scales: Sequence[float], m: int, steps: int) -> Weights:
    """Return the weights of cells whose detector over t is a spread times its entry of `scales`."""
    scale, shapes = np.array(scales), cells.shapes.copy()
    shapes["power"] -= 1
    table = np.empty(((max(steps // KNOTS, 1).bit_length() + 1) * KNOTS, scale.size))
    weights = Weights(cells._replace(shapes=shapes), scale, table)
    _tabulate(weights, m)
    return weights
