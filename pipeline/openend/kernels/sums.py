"""The partial sums P_j of centred data, formed alike in the monitor and in simulations."""

from typing import Any

import numpy as np

from openend.kernels.jit import inline, kernel

# Fields of a detector's record. P_k is kept in two parts, `total` and what rounding lost from it.
# Counts of observations are floats, which are exact far beyond any allowed n.
FIELDS = "m", "k", "centre", "total", "total_error", "sum_at_m"


@kernel
def centre_of(learning: np.ndarray) -> float:
    """Return the learning value nearest the learning mean.

    Subtracting it removes a large offset and keeps whole numbers whole, so that ties stay exact.
    """
    total = 0.0
    for value in learning:
        total += value - learning[0]
    mean = learning[0] + total / learning.size
    centre = learning[0]
    for value in learning:
        if abs(value - mean) < abs(centre - mean):
            centre = value
    return centre


@inline
def _add(total: float, error: float, value: float) -> tuple[float, float]:
    """Add to a sum while keeping what rounding loses (Knuth's two-sum)."""
    new = total + value
    taken = new - total
    return new, error + ((total - (new - taken)) + (value - taken))


@kernel
def learned(learning: np.ndarray) -> tuple[float, ...]:
    """Return the FIELDS after a learning sample."""
    m, centre, total, error = float(learning.size), centre_of(learning), 0.0, 0.0
    for value in learning:
        total, error = _add(total, error, value - centre)
    return m, m, centre, total, error, total + error


@inline
def take(state: Any, value: float) -> tuple[float, float]:
    """Add a value to a record that has the FIELDS, and return k and P_k."""
    total, error = _add(state.total, state.total_error, value - state.centre)
    state.k += 1.0
    state.total, state.total_error = total, error
    return state.k, total + error


@kernel
def partial_sums(x: np.ndarray, m: int, out: np.ndarray) -> None:
    """Fill out with P_m, ..., P_n, exactly as `take` forms them."""
    centre, total, error = centre_of(x[:m]), 0.0, 0.0
    for i in range(x.size):
        total, error = _add(total, error, x[i] - centre)
        if i >= m - 1:
            out[i - m + 1] = total + error
