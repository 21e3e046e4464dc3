"""The threshold function w(t), and cells in the form that kernels take.

    w(t) = t^(power + eta) h(t) max(((t - 1) / t)^gamma, RAMP_FLOOR),    t = k / m > 1,

where `power` belongs to the detector, and (t - 1) / t is called the ramp. The paper's weight is
t^eta, with h = 1. Any other has eta = 0 and an h that never falls: one of NAMED, or a table.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from openend.kernels import portable
from openend.kernels.jit import inline, kernel

RAMP_FLOOR = 1e-10
_LOG_RAMP_FLOOR = -23.025850929940457


class Named(NamedTuple):
    """A weight that has a name. So many `doublings` of t - 1 stand for an infinite horizon."""

    code: int
    doublings: int


# The one list of the weights that have a name. Each has a branch in `_log_h`.
_TABLE, _LOG_LOG = -1, 1
NAMED = {"loglog": Named(_LOG_LOG, doublings=256)}

# What decides one cell's w. `h` is 0 for none, _TABLE or a name's code. A table's knots are the
# rows `first` to `last` of an array of (log t, log h).
SHAPE = np.dtype(
    [
        ("power", float),
        ("eta", float),
        ("gamma", float),
        ("h", np.int64),
        ("first", np.int64),
        ("last", np.int64),
    ],
    align=True,
)


class CellArrays(NamedTuple):
    """A SHAPE for each cell. The cells of the code d are order[starts[d]:starts[d + 1]]."""

    shapes: np.ndarray
    knots: np.ndarray
    order: np.ndarray
    starts: np.ndarray


def add_table(
    knots: list[tuple[float, float]], t: Sequence[float], h: Sequence[float]
) -> tuple[int, int, int]:
    """Append a table to the knots, and return the fields `h`, `first` and `last` of its SHAPE."""
    knots += [(portable.log(time), portable.log(value)) for time, value in zip(t, h, strict=True)]
    return _TABLE, len(knots) - len(t), len(knots) - 1


@inline
def _interpolated(knots: np.ndarray, low: int, high: int, log_t: float) -> float:
    if log_t <= knots[low, 0]:
        return knots[low, 1]
    if log_t >= knots[high, 0]:
        return knots[high, 1]
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if knots[middle, 0] <= log_t else (low, middle)
    share = (log_t - knots[low, 0]) / (knots[high, 0] - knots[low, 0])
    return knots[low, 1] + share * (knots[high, 1] - knots[low, 1])


@inline
def _log_h(shape: Any, knots: np.ndarray, log_t: float) -> float:
    if shape["h"] == _TABLE:
        return _interpolated(knots, shape["first"], shape["last"], log_t)
    if shape["h"] == _LOG_LOG and log_t > math.e:  # sqrt(log log t), from t = e^e on.
        return portable.log(portable.log(log_t)) / 2
    return 0.0


def _formula(raised: Any, times: Any, floor: float) -> Callable[..., float]:
    def formula(shape: Any, t: float, h: float, ramp: float) -> float:
        growth = times(raised(t, shape["power"] + shape["eta"]), h)
        return times(growth, max(raised(ramp, shape["gamma"]), floor))

    return inline(formula)


_directly = _formula(operator.pow, operator.mul, RAMP_FLOOR)
_in_logarithms = _formula(operator.mul, operator.add, _LOG_RAMP_FLOOR)


@inline
def w(shape: Any, knots: np.ndarray, t: float, ramp: float) -> float:
    """Return w(t), for the monitor."""
    h = math.exp(_log_h(shape, knots, math.log(t))) if shape["h"] else 1.0
    return _directly(shape, t, h, ramp)


@inline
def log_w(shape: Any, knots: np.ndarray, log_t: float, log_ramp: float) -> float:
    """Return log w(t), for simulations: every CPU rounds it alike, and t cannot overflow."""
    return _in_logarithms(shape, log_t, _log_h(shape, knots, log_t), log_ramp)


@kernel
def w_along(shapes: np.ndarray, knots: np.ndarray, k: np.ndarray, m: int) -> np.ndarray:
    """Return the first shape's w(k / m) for each k > m, rounded alike on every CPU."""
    out = np.empty(k.size)
    for i in range(k.size):
        log_t, log_ramp = portable.log(k[i] / m), portable.log((k[i] - m) / k[i])
        out[i] = portable.exp(log_w(shapes[0], knots, log_t, log_ramp))
    return out
