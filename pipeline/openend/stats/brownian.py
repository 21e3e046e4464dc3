"""Running suprema of the detectors' Brownian limits, at a cost linear in log(horizon).

Time is t = 1 + tau. Doubling d covers UNIT 2^d < tau <= UNIT 2^(d + 1) in `resolution` steps of
length h, and the past is kept on the same spacing: after each doubling every second point is
dropped. The walk b is W(1 + tau) - W(1) in units of sqrt(h), so nothing overflows. In these units
the point j lies

    gap_j = (W(s_j) - (s_j / t) W(t)) / sqrt(h) = b_j - j slope + offset

off the line through the origin and the current point i. With delta = h / t, and before t^-eta and
the ramp, R = delta^0.5 max |gap|, S = delta^1.5 sum |gap| and T = delta sqrt(sum gap^2), with sums
by the trapezoid rule. E and Q follow V = W(1) - W(t) / t = sqrt(h) offset.

A grid understates the supremum of a Brownian motion by BETA times one step's standard deviation,
to first order. That much is added back for the supremum over t, and for the one over s in R and E.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from openend.jit import inline, kernel
from openend.stats import portable
from openend.stats.cells import CRITICAL_GAMMA, Cell, CellArrays, E, Q, R, S, T, cell_arrays

UNIT = 0.1
BETA = 0.5825971579390107  # -zeta(1/2) / sqrt(2 pi)
# By this doubling V has a standard deviation of 2e-4 left, and E and Q stop.
SETTLED = 28
_MARGIN = 1 + 1e-9


def first_doubling(cell: Cell) -> int:
    """Return a doubling before which the cell is under a quarter of its size at t = 1.1."""
    return -4 - math.ceil(round(2 / (CRITICAL_GAMMA[cell.code] - cell.gamma), 6))


def last_doubling(cell: Cell) -> int:
    """Return a doubling beyond which t^-eta is under 0.71, and far under for a large eta."""
    return SETTLED if cell.eta is None else SETTLED + math.ceil(round(0.5 / cell.eta, 6))


class Grid(NamedTuple):
    """The time grid, and a weight for each cell and step as decays[step, .] ramps[step, .]."""

    resolution: int
    first: int
    begins: np.ndarray  # The first doubling of each detector.
    cells: CellArrays
    eta_column: np.ndarray
    gamma_column: np.ndarray
    decays: np.ndarray
    ramps: np.ndarray


@inline
def _clock(doubling: int, resolution: int) -> tuple[float, float]:
    """Return (p, q), at most 1, such that t is proportional to p + q i and h = q / p."""
    if doubling > 900:
        return 0.0, 1.0
    h = math.ldexp(UNIT / resolution, doubling)
    return (1.0, h) if h < 1 else (1 / h, 1.0)


@kernel
def _tabulate(grid: Grid, etas: np.ndarray, gammas: np.ndarray) -> None:
    size = grid.resolution
    for step in range(grid.decays.shape[0]):
        doubling, i = grid.first + step // size, size + 1 + step % size
        p, q = _clock(doubling, size)
        log_h = portable.log(UNIT / size) + doubling * portable.LOG_2
        log_t = portable.log(p + q * i) + max(log_h, 0.0)
        for column in range(etas.size):
            grid.decays[step, column] = portable.exp(-etas[column] * log_t)
        if step < grid.ramps.shape[0]:
            log_ramp = portable.log(q * i / (p + q * i))
            for column in range(gammas.size):
                grid.ramps[step, column] = min(portable.exp(-gammas[column] * log_ramp), 1e10)


def make_grid(cells: Sequence[Cell], resolution: int, first: int, last: int) -> Grid:
    """Return the grid for doublings first, ..., last - 1.

    Detectors that shrink faster near t = 1 than the slowest of the cells begin that much later.
    """
    arrays = cell_arrays(cells)
    etas, eta_column = np.unique(arrays.eta, return_inverse=True)
    gammas, gamma_column = np.unique(arrays.gamma, return_inverse=True)
    extra = min(map(first_doubling, cells)) - first
    begins = [
        min((first_doubling(cell) - extra for cell in cells if cell.code == code), default=last)
        for code in range(5)
    ]
    grid = Grid(
        resolution=resolution,
        first=first,
        begins=np.array(begins),
        cells=arrays,
        eta_column=eta_column,
        gamma_column=gamma_column,
        decays=np.empty(((last - first) * resolution, etas.size)),
        # From doubling 60 on the ramp rounds to 1.
        ramps=np.empty(((min(last, 62) - first) * resolution, gammas.size)),
    )
    _tabulate(grid, etas, gammas)
    return grid


def draws_needed(resolution: int, first: int, last: int) -> int:
    """Return the normals in a path: W(1), the steps before the first doubling, and the rest."""
    return 1 + (1 + last - first) * resolution


def steps_until(horizons: Sequence[float], resolution: int, first: int, last: int) -> np.ndarray:
    """Return the number of steps up to each horizon t, which must lie on the grid."""
    counts = []
    for horizon in horizons:
        mantissa, power = math.frexp(min(horizon - 1, 1e300) / UNIT)
        counts.append(round((power - 1 - first + 2 * mantissa - 1) * resolution))
    total = (last - first) * resolution
    return np.where(np.isinf(horizons), total, np.minimum(counts, total))


@kernel
def _offer(grid: Grid, detector: int, step: int, value: float, records: np.ndarray) -> float:
    """Update a detector's records; return the value that any later record must exceed."""
    order, starts, needed = grid.cells.order, grid.cells.starts, math.inf
    decays, ramps = grid.decays[step], grid.ramps[min(step, grid.ramps.shape[0] - 1)]
    for position in range(starts[detector], starts[detector + 1]):
        cell = np.uint64(order[position])
        weight = (
            decays[np.uint64(grid.eta_column[cell])] * ramps[np.uint64(grid.gamma_column[cell])]
        )
        records[cell] = max(records[cell], value * weight)
        needed = min(needed, records[cell] / weight)
    return needed / _MARGIN


@inline
def _gaps(
    walk: np.ndarray, i: int, slope: float, offset: float, ratio: float, delta: float
) -> tuple[float, float, float, float, float]:
    """Return max(|gap| + BETA s / t) and the trapezoid sums of |gap| and gap^2.

    Then come the sums of sign(gap) s / t and gap s / t, which say how fast S and T move with W(t).
    """
    largest = abs(offset) + BETA * ratio
    total, squares = abs(offset) / 2, offset * offset / 2
    signed, cross = math.copysign(ratio, offset) / 2, offset * ratio / 2
    j = 0.0
    for index in range(1, i):
        j += 1.0
        gap, share = walk[np.uint64(index)] - j * slope + offset, ratio + j * delta
        reach = abs(gap) + BETA * share
        largest = reach if reach > largest else largest
        total += abs(gap)
        squares += gap * gap
        signed += math.copysign(share, gap)
        cross += gap * share
    return largest, total, squares, signed, cross


@kernel
def running_suprema(grid: Grid, normals: np.ndarray, stops: np.ndarray, out: np.ndarray) -> None:
    """Fill out[cell, column] with the cell's supremum over the first stops[column] steps.

    R, S and T are evaluated afresh only where a bound from their last evaluation allows a record.
    """
    size, begins = grid.resolution, grid.begins
    records, walk = np.zeros(out.shape[0]), np.zeros(2 * size + 1)
    for i in range(1, size + 1):
        walk[i] = walk[i - 1] + normals[i]
    needs = np.full(5, math.inf)
    highest = lowest = 0.0
    step = column = 0
    for doubling in range(grid.first, grid.first + grid.decays.shape[0] // size):
        p, q = _clock(doubling, size)
        z = normals[0] * math.sqrt(p * q)
        for detector in range(5):
            if doubling == begins[detector]:
                needs[detector] = 0.0
        follow_v = doubling < SETTLED and min(needs[E], needs[Q]) < math.inf
        follow_gaps = min(needs[R], needs[S], needs[T]) < math.inf
        # The line of the last evaluation, and the gaps from it up to now.
        old_slope = old_offset = total = squares = 0.0
        largest = math.inf
        for i in range(size + 1, 2 * size + 1):
            b = walk[i - 1] + normals[size + 1 + step]
            walk[i] = b
            inverse = 1 / (p + q * i)
            delta, ratio = q * inverse, p * inverse
            offset = (z * i - p * b) * inverse

            if follow_v:
                root_h = math.sqrt(q / p)
                v, lift = root_h * offset, BETA * root_h * ratio
                highest, lowest = max(highest, v + lift), min(lowest, v - lift)
                value = max(highest - v, v - lowest) + lift
                if value > needs[E]:
                    needs[E] = _offer(grid, E, step, value, records)
                value = abs(v) + lift
                if value > needs[Q]:
                    needs[Q] = _offer(grid, Q, step, value, records)

            if follow_gaps:
                # The new line differs from the old by drift s / t.
                drift = abs(b - i * old_slope + old_offset)
                largest, total, squares = max(largest, drift), total + drift, squares + drift**2
                room, root_delta = drift + BETA, math.sqrt(delta)
                norm = math.sqrt(i * (ratio * ratio + ratio + 1) / 3 + 1)
                if (
                    (largest + room + BETA) * root_delta > needs[R]
                    or (total + room * i * (1 + ratio) / 2) * delta * root_delta > needs[S]
                    or (math.sqrt(squares) + room * norm) * delta > needs[T]
                    or largest == math.inf
                ):
                    old_slope, old_offset = (z + q * b) * inverse, offset
                    largest, total, squares, signed, cross = _gaps(
                        walk, i, old_slope, offset, ratio, delta
                    )
                    root = math.sqrt(squares)
                    value = (largest + BETA) * root_delta
                    if value > needs[R]:
                        needs[R] = _offer(grid, R, step, value, records)
                    value = (total + BETA * abs(signed)) * delta * root_delta
                    if value > needs[S]:
                        needs[S] = _offer(grid, S, step, value, records)
                    value = (root + BETA * abs(cross) / root) * delta
                    if value > needs[T]:
                        needs[T] = _offer(grid, T, step, value, records)

            step += 1
            while column < stops.size and stops[column] == step:
                for cell in range(records.size):
                    out[cell, column] = records[cell]
                column += 1
        for i in range(1, size + 1):
            walk[i] = walk[2 * i] * 0.7071067811865476
