"""The threshold function w(t), and cells in the form that kernels take.

    w(t) = t^(power + eta) max(((t - 1) / t)^gamma, RAMP_FLOOR),    t = k / m > 1,

where `power` belongs to the detector, and (t - 1) / t is called the ramp.
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from openend.kernels.jit import inline

RAMP_FLOOR = 1e-10
_LOG_RAMP_FLOOR = -23.025850929940457

# What decides one cell's w.
SHAPE = np.dtype([("power", float), ("eta", float), ("gamma", float)], align=True)


class CellArrays(NamedTuple):
    """A SHAPE for each cell. The cells of detector d are order[starts[d]:starts[d + 1]]."""

    shapes: np.ndarray
    order: np.ndarray
    starts: np.ndarray


def _formula(raised: Any, times: Any, floor: float) -> Callable[[Any, float, float], float]:
    def formula(shape: Any, t: float, ramp: float) -> float:
        growth = raised(t, shape["power"] + shape["eta"])
        return times(growth, max(raised(ramp, shape["gamma"]), floor))

    return inline(formula)


# w(shape, t, ramp), for the monitor.
w = _formula(operator.pow, operator.mul, RAMP_FLOOR)
# The same between logarithms, for simulations: log_w(shape, log t, log ramp). It needs only sums
# and products, which every CPU rounds alike, and t may be beyond the range of floating point.
log_w = _formula(operator.mul, operator.add, _LOG_RAMP_FLOOR)
