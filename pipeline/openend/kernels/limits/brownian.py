"""Running suprema of the detectors' Brownian limits, at a cost linear in log(horizon).

Time is t = 1 + tau. Doubling d covers UNIT 2^d < tau <= UNIT 2^(d + 1) in `resolution` steps of
length h, and the past is kept on the same spacing: after each doubling every second point is
dropped. The walk b is W(1 + tau) - W(1) in units of sqrt(h), so nothing overflows. In these units
the point j lies

    gap_j = (W(s_j) - (s_j / t) W(t)) / sqrt(h) = b_j - j slope + offset

off the line through the origin and the current point i. With delta = h / t, and before t^-eta and
the ramp, R = delta^0.5 max |gap|, S = delta^1.5 sum |gap| and T = delta sqrt(sum gap^2), with sums
by the trapezoid rule. E and Q follow V = W(1) - W(t) / t = sqrt(h) offset. L is the largest
term of `multiscale`, with k = 1 / delta.

A grid understates the supremum of a Brownian motion by BETA times one step's standard deviation,
to first order. That much is added back for the supremum over t, and in R, E and L for that over s.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from openend.kernels import hulls, multiscale, portable
from openend.kernels.codes import COUNT, E, L, Q, R, S, T
from openend.kernels.jit import inline, kernel
from openend.kernels.weights import CellArrays, log_w

UNIT = 0.1
BETA = 0.5825971579390107  # -zeta(1/2) / sqrt(2 pi)
# By this doubling V has a standard deviation of 2e-4 left, and E and Q stop.
SETTLED = 28
_MARGIN = 1 + 1e-9


class Grid(NamedTuple):
    """The time grid, and t^power / w(t) for each step and cell.

    That weight is decays[step, .] ramps[step, .], two factors that many cells share.
    """

    resolution: int
    first: int
    begins: np.ndarray  # The first doubling of each detector.
    cells: CellArrays
    decay_column: np.ndarray
    ramp_column: np.ndarray
    decays: np.ndarray
    ramps: np.ndarray


@inline
def clock(doubling: int, resolution: int) -> tuple[float, float]:
    """Return (p, q), at most 1, such that t is proportional to p + q i and h = q / p."""
    if doubling > 900:
        return 0.0, 1.0
    h = math.ldexp(UNIT / resolution, doubling)
    return (1.0, h) if h < 1 else (1 / h, 1.0)


@kernel
def _tabulate(grid: Grid, decays: np.ndarray, ramps: np.ndarray) -> None:
    size, knots = grid.resolution, grid.cells.knots
    for step in range(grid.decays.shape[0]):
        doubling, i = grid.first + step // size, size + 1 + step % size
        p, q = clock(doubling, size)
        log_h = portable.log(UNIT / size) + doubling * portable.LOG_2
        log_t = portable.log(p + q * i) + max(log_h, 0.0)
        for column in range(decays.size):
            grid.decays[step, column] = portable.exp(-log_w(decays[column], knots, log_t, 0.0))
        if step < grid.ramps.shape[0]:
            log_ramp = portable.log(q * i / (p + q * i))
            for column in range(ramps.size):
                grid.ramps[step, column] = portable.exp(-log_w(ramps[column], knots, 0.0, log_ramp))


def make_grid(cells: CellArrays, begins: Sequence[int], resolution: int, last: int) -> Grid:
    """Return the grid on which detector d runs through doublings begins[d], ..., last - 1."""
    first, growths = min(begins), cells.shapes.copy()
    growths["power"] = growths["gamma"] = 0
    decays, decay_column = np.unique(growths, return_inverse=True)
    gammas, ramp_column = np.unique(cells.shapes["gamma"], return_inverse=True)
    ramps = np.zeros(gammas.size, growths.dtype)
    ramps["gamma"] = gammas
    grid = Grid(
        resolution=resolution,
        first=first,
        begins=np.array(begins),
        cells=cells,
        decay_column=decay_column,
        ramp_column=ramp_column,
        decays=np.empty(((last - first) * resolution, decays.size)),
        # From doubling 60 on the ramp rounds to 1.
        ramps=np.empty(((min(last, 62) - first) * resolution, ramps.size)),
    )
    _tabulate(grid, decays, ramps)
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
            decays[np.uint64(grid.decay_column[cell])] * ramps[np.uint64(grid.ramp_column[cell])]
        )
        records[cell] = max(records[cell], value * weight)
        needed = min(needed, records[cell] / weight)
    return needed / _MARGIN


class Point(NamedTuple):
    """The walk's point i, and the line through it. `ratio` is 1 / t."""

    i: int
    b: float
    slope: float
    offset: float
    ratio: float
    delta: float


class Gaps(NamedTuple):
    """A line, and bounds on the gaps from it up to now: their largest, sum and sum of squares."""

    slope: float
    offset: float
    largest: float
    total: float
    squares: float


@inline
def point_of(i: int, b: float, z: float, p: float, q: float) -> Point:
    """Return point i of a doubling with the clock (p, q), where z is W(1) sqrt(p q)."""
    inverse = 1 / (p + q * i)
    return Point(i, b, (z + q * b) * inverse, (z * i - p * b) * inverse, p * inverse, q * inverse)


@inline
def _sum_gaps(walk: np.ndarray, point: Point) -> tuple[float, float, float, float, float]:
    """Return max(|gap| + BETA s / t) and the trapezoid sums of |gap| and gap^2.

    Then come the sums of sign(gap) s / t and gap s / t, which say how fast S and T move with W(t).
    """
    i, _, slope, offset, ratio, delta = point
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


@inline
def _extended(gaps: Gaps, point: Point) -> tuple[Gaps, float]:
    """Add a point to the gaps from an earlier line, and return its own gap too."""
    drift = abs(point.b - point.i * gaps.slope + gaps.offset)
    largest, total, squares = max(gaps.largest, drift), gaps.total + drift, gaps.squares + drift**2
    return Gaps(gaps.slope, gaps.offset, largest, total, squares), drift


@inline
def _bounds(gaps: Gaps, drift: float, point: Point) -> tuple[float, float, float]:
    """Bound R, S and T at a point, whose line differs from that of the gaps by drift s / t."""
    i, ratio, delta = point.i, point.ratio, point.delta
    room, root_delta = drift + BETA, math.sqrt(delta)
    norm = math.sqrt(i * (ratio * ratio + ratio + 1) / 3 + 1)
    return (
        (gaps.largest + room + BETA) * root_delta,
        (gaps.total + room * i * (1 + ratio) / 2) * delta * root_delta,
        (math.sqrt(gaps.squares) + room * norm) * delta,
    )


@inline
def _evaluate(walk: np.ndarray, point: Point) -> tuple[Gaps, tuple[float, float, float]]:
    """Return the gaps from a point's own line, and R, S and T there."""
    largest, total, squares, signed, cross = _sum_gaps(walk, point)
    root, root_delta = math.sqrt(squares), math.sqrt(point.delta)
    return Gaps(point.slope, point.offset, largest, total, squares), (
        (largest + BETA) * root_delta,
        (total + BETA * abs(signed)) * point.delta * root_delta,
        (root + BETA * abs(cross) / root) * point.delta,
    )


@inline
def _follow_v(
    point: Point, root_h: float, lowest: float, highest: float
) -> tuple[float, float, tuple[float, float]]:
    """Return the range of V up to a point, and E and Q there."""
    v, lift = root_h * point.offset, BETA * root_h * point.ratio
    highest, lowest = max(highest, v + lift), min(lowest, v - lift)
    return lowest, highest, (max(highest - v, v - lowest) + lift, abs(v) + lift)


@inline
def _largest_l(hull: np.ndarray, size: int, sign: float, point: Point, best: float) -> float:
    """Return L^2 over an upper hull of the walk times `sign`, unless `best` is more."""
    k = 1 / point.delta
    for vertex in range(size):
        j = hull[vertex, 0]
        share = point.ratio + j * point.delta
        gap = hull[vertex, 1] + sign * (point.offset - j * point.slope) + BETA * share
        gap += BETA if j else 0.0  # The first point ends the range of s, and may be far finer.
        v = share * (point.i - j) * point.delta
        if v > 0:
            best = multiscale.raised(best, gap, k, v)
    return best


@inline
def _add_to_hulls(both: np.ndarray, sizes: tuple[int, int], i: int, b: float) -> tuple[int, int]:
    """Add a point to the upper hull of the walk, and to that of its negative."""
    upper_size = hulls.add_point(both[0], sizes[0], float(i), b)
    return upper_size, hulls.add_point(both[1], sizes[1], float(i), -b)


@inline
def thin(walk: np.ndarray, size: int) -> None:
    """Keep every second point, in the units of a step that is twice as long."""
    for i in range(1, size + 1):
        walk[i] = walk[2 * i] * 0.7071067811865476


@kernel
def running_suprema(grid: Grid, normals: np.ndarray, stops: np.ndarray, out: np.ndarray) -> None:
    """Fill out[cell, column] with the cell's supremum over the first stops[column] steps.

    R, S and T are evaluated afresh only where a bound from their last evaluation allows a record.
    """
    size, records, walk = grid.resolution, np.zeros(out.shape[0]), np.zeros(2 * grid.resolution + 1)
    for i in range(1, size + 1):
        walk[i] = walk[i - 1] + normals[i]
    needs = np.full(COUNT, math.inf)  # What each detector must exceed to set a record.
    lowest = highest = 0.0
    both_hulls = np.empty((2, walk.size, 2))
    step = column = 0
    for doubling in range(grid.first, grid.first + grid.decays.shape[0] // size):
        for detector in range(COUNT):
            if doubling == grid.begins[detector]:
                needs[detector] = 0.0
        follows_v = doubling < SETTLED and min(needs[E], needs[Q]) < math.inf
        follows_gaps = min(needs[R], needs[S], needs[T]) < math.inf
        p, q = clock(doubling, size)
        z, gaps = normals[0] * math.sqrt(p * q), Gaps(0.0, 0.0, math.inf, 0.0, 0.0)
        follows_hulls, sizes = needs[L] < math.inf, (0, 0)
        if follows_hulls:
            for i in range(size + 1):
                sizes = _add_to_hulls(both_hulls, sizes, i, walk[i])
        for i in range(size + 1, 2 * size + 1):
            walk[i] = walk[i - 1] + normals[size + 1 + step]
            point = point_of(i, walk[i], z, p, q)
            if follows_v:
                lowest, highest, (at_e, at_q) = _follow_v(point, math.sqrt(q / p), lowest, highest)
                for detector, value in ((E, at_e), (Q, at_q)):
                    if value > needs[detector]:
                        needs[detector] = _offer(grid, detector, step, value, records)
            if follows_gaps:
                gaps, drift = _extended(gaps, point)
                r, s, t = _bounds(gaps, drift, point)
                if r > needs[R] or s > needs[S] or t > needs[T] or gaps.largest == math.inf:
                    gaps, (r, s, t) = _evaluate(walk, point)
                    for detector, value in ((R, r), (S, s), (T, t)):
                        if value > needs[detector]:
                            needs[detector] = _offer(grid, detector, step, value, records)
            if follows_hulls:
                least = needs[L] * needs[L]
                best = _largest_l(both_hulls[0], sizes[0], 1.0, point, least)
                best = _largest_l(both_hulls[1], sizes[1], -1.0, point, best)
                if best > least:
                    needs[L] = _offer(grid, L, step, math.sqrt(best), records)
                sizes = _add_to_hulls(both_hulls, sizes, i, walk[i])
            step += 1
            while column < stops.size and stops[column] == step:
                for cell in range(records.size):
                    out[cell, column] = records[cell]
                column += 1
        thin(walk, size)
