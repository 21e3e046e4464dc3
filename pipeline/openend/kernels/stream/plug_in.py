"""R, S and T with each mean replaced by the variance or a quantile of the same stretch."""

import math

import numpy as np

from openend.kernels.codes import R, S, T
from openend.kernels.jit import inline, kernel

CHANGE = 3  # The row of the change estimate, after those of R, S and T.


@inline
def quantile_rank(level: float, count: int) -> int:
    """Return which order statistic, from 1, inverts the empirical distribution function."""
    return max(1, math.ceil(level * count - 1e-9))


@kernel
def _suffix_variances(x: np.ndarray, first: int, out: np.ndarray) -> None:
    """Set out[j] to the variance of x[j:], for j from first on."""
    mean = squares = 0.0
    for j in range(x.size - 1, first - 1, -1):
        gap, share = x[j] - mean, 1 / (x.size - j)
        mean += gap * share
        squares += gap * (x[j] - mean)
        out[j] = squares * share


@kernel
def _suffix_quantiles(
    x: np.ndarray, order: np.ndarray, first: int, level: float, out: np.ndarray
) -> None:
    """Set out[j] to the quantile of x[j:], for j from first on, in linear time.

    `order` sorts a series that begins with x. The values form a sorted linked list; as they leave
    it, the quantile moves by at most one link.
    """
    place, values = np.empty(x.size, np.int64), np.empty(x.size + 2)
    count = 0
    for index in order:
        if first <= index < x.size:
            count += 1
            place[index], values[count] = count, x[index]
    down, up = np.arange(-1, count + 1), np.arange(1, count + 3)
    rank = at = quantile_rank(level, count)
    for j in range(first, x.size):
        wanted = quantile_rank(level, x.size - j)
        while rank < wanted:
            at, rank = up[at], rank + 1
        while rank > wanted:
            at, rank = down[at], rank - 1
        out[j], leaving = values[at], place[j]
        if leaving <= at:
            rank -= 1
        if leaving == at:
            at = down[at]
        up[down[leaving]], down[up[leaving]] = up[leaving], down[leaving]


@kernel
def _plug_in(
    x: np.ndarray, order: np.ndarray, heads: np.ndarray, m: int, level: float
) -> np.ndarray:
    out, tails = np.empty((4, x.size - m)), np.empty(x.size)
    for k in range(m + 1, x.size + 1):
        if level > 0:
            _suffix_quantiles(x[:k], order, m, level, tails)
        else:
            _suffix_variances(x[:k], m, tails)
        largest, total, squares, change = -1.0, 0.0, 0.0, m
        for j in range(m, k):
            term = j * (k - j) * abs(heads[j] - tails[j]) / (m * math.sqrt(m))
            total += term
            squares += term * term
            if term > largest:
                largest, change = term, j + 1
        i = k - m - 1
        out[R, i], out[S, i], out[T, i] = largest, total / m, math.sqrt(squares / m)
        out[CHANGE, i] = change
    return out


def detectors(x: np.ndarray, m: int, level: float | None) -> np.ndarray:
    """Return the rows for the quantile at `level`, or for the variance if level is None."""
    x = x - x[0]
    # The first j values of x are the last j of its reverse.
    reverse, suffixes = x[::-1].copy(), np.zeros(x.size + 1)
    if level:
        _suffix_quantiles(reverse, np.argsort(reverse), 0, level, suffixes)
    else:
        _suffix_variances(reverse, 0, suffixes)
    return _plug_in(x, np.argsort(x), suffixes[::-1].copy(), m, level or 0.0)
