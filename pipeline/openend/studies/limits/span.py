"""The stretch of time over which a limit is simulated, in doublings of t - 1."""

import functools
import math

from openend.kernels import codes
from openend.kernels.limits import brownian
from openend.kernels.weights import NAMED
from openend.method.cells import Cell, cell_arrays

# This doubling lies beyond the last finite horizon.
LAST_FINITE = 388


def first_doubling(cell: Cell) -> int:
    """Return a doubling before which the cell is under a quarter of its size at t = 1.1."""
    return -4 - math.ceil(round(2 / (cell.definition.critical_gamma - cell.gamma), 6))


def last_doubling(cell: Cell) -> int:
    """Return the doubling that stands for infinity. By then t^-eta is under 0.71."""
    if cell.weight and cell.weight.t:  # A table is constant in the end, so none will do.
        return LAST_FINITE
    if cell.weight:
        return NAMED[cell.weight.label].doublings
    if cell.eta and cell.definition.needs_normality:  # Its tail is so steep that 0.85 will do.
        return brownian.SETTLED + math.ceil(round(0.25 / cell.eta, 6))
    return brownian.SETTLED + (math.ceil(round(0.5 / cell.eta, 6)) if cell.eta else 0)


@functools.lru_cache(maxsize=2)
def make_grid(cells: tuple[Cell, ...], resolution: int, first: int, last: int) -> brownian.Grid:
    """Return the grid for doublings first, ..., last - 1.

    Detectors that shrink faster near t = 1 than the slowest of the cells begin that much later.
    """
    extra = min(map(first_doubling, cells)) - first
    begins, cell_codes = [last] * codes.COUNT, []
    for cell in cells:
        code = cell.definition.limit_code
        assert code is not None
        begins[code] = min(begins[code], first_doubling(cell) - extra)
        cell_codes.append(code)
    return brownian.make_grid(cell_arrays(cells, cell_codes), begins, resolution, last)
