"""Running suprema of T's Brownian limit in several dimensions, on the grid of `brownian`.

T^2 is the mean of the components' T^2. Each of those is a quadratic in the line's slope and offset,
so it follows from three sums over the component's walk, and a step costs O(d).
"""

import math

import numpy as np

from openend.kernels.jit import inline, kernel
from openend.kernels.limits.brownian import BETA, Grid, Point, clock, point_of, thin


@inline
def _sum_gaps(b: float, jb: float, bb: float, point: Point) -> tuple[float, float]:
    """Return the trapezoid sums of gap^2 and of gap s / t for one component.

    It is given the sums of b_j, j b_j and b_j^2 over 0 < j < i.
    """
    _, _, slope, offset, ratio, delta = point
    i = float(point.i)
    sum_j = 0.5 * i * (i - 1)
    gaps = b - slope * sum_j + offset * (i - 0.5)
    j_gaps = jb - slope * sum_j * (2 * i - 1) * (1 / 3) + offset * sum_j
    b_gaps = bb - slope * jb + offset * b
    return b_gaps - slope * j_gaps + offset * gaps, ratio * gaps + delta * j_gaps


@kernel
def _follow(
    normals: np.ndarray, z: float, p: float, q: float, walk: np.ndarray, totals: np.ndarray
) -> None:
    """Take one component through a doubling, and add its squared gaps at each step to `totals`."""
    size, squares, crosses = normals.size, totals[0], totals[1]
    b = jb = bb = 0.0
    for j in range(size + 1):
        b, jb, bb = b + walk[j], jb + j * walk[j], bb + walk[j] ** 2
    later, position = walk[size + 1 :], walk[size]
    for step in range(size):
        i, position = size + 1 + step, position + normals[step]
        later[step] = position
        square, cross = _sum_gaps(b, jb, bb, point_of(i, position, z, p, q))
        squares[step] += square
        crosses[step] += cross * cross
        b, jb, bb = b + position, jb + i * position, bb + position**2
    thin(walk, size)


@kernel
def factors_of(grid: Grid) -> np.ndarray:
    """Return delta t^power / w(t) by cell and step."""
    size, decays, ramps = grid.resolution, grid.decays, grid.ramps
    factors = np.empty((grid.decay_column.size, len(decays)))
    for step in range(len(decays)):
        p, q = clock(grid.first + step // size, size)
        delta = q / (p + q * (size + 1 + step % size))
        for cell in range(len(factors)):
            ramp = ramps[min(step, len(ramps) - 1), grid.ramp_column[cell]]
            factors[cell, step] = delta * decays[step, grid.decay_column[cell]] * ramp
    return factors


@kernel
def _normalized(totals: np.ndarray, d: int, factors: np.ndarray, values: np.ndarray) -> None:
    """Fill `values` with a cell's normalized detector at each step of a doubling."""
    squares, crosses = totals[0], totals[1]
    for i in range(values.size):
        lifted = (squares[i] + BETA * math.sqrt(crosses[i])) / math.sqrt(squares[i] * d)
        values[i] = lifted * factors[i]


@kernel
def running_suprema(
    grid: Grid,
    factors: np.ndarray,
    dimensions: np.ndarray,
    normals: np.ndarray,
    stops: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill out[cell, column] with the cell's supremum over the first stops[column] steps.

    `normals` has a row for each component, and a cell takes the first so many as its dimension.
    """
    size, count = grid.resolution, len(normals)
    walks, values = np.zeros((count, 2 * size + 1)), np.empty(size)
    for c in range(count):
        for i in range(1, size + 1):
            walks[c, i] = walks[c, i - 1] + normals[c, i]
    records, columns = np.zeros(len(out)), np.zeros(len(out), np.int64)
    for first in range(0, factors.shape[1], size):
        p, q = clock(grid.first + first // size, size)
        start, totals = size + 1 + first, np.zeros((2, size))
        for c in range(count):
            z = normals[c, 0] * math.sqrt(p * q)
            _follow(normals[c, start : start + size], z, p, q, walks[c], totals)
            for cell in range(len(out)):
                if dimensions[cell] != c + 1:
                    continue
                _normalized(totals, c + 1, factors[cell, first : first + size], values)
                record, column = records[cell], columns[cell]
                for i in range(size):
                    record = max(record, values[i])
                    while column < stops.size and stops[column] == first + i + 1:
                        out[cell, column] = record
                        column += 1
                records[cell], columns[cell] = record, column
