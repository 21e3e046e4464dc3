"""Exponential moving averages."""

import numpy as np

from openend.kernels.jit import kernel


@kernel
def moving_average(x: np.ndarray, weight: float, start: float) -> np.ndarray:
    """Return the average after each value, which has this weight in it."""
    out = np.empty(x.size)
    for i in range(x.size):
        start += weight * (x[i] - start)
        out[i] = start
    return out
