"""Normalizing raw detector values, and noting the first one above the threshold."""

import math

import numpy as np

from openend.kernels import weights
from openend.kernels.jit import inline, kernel
from openend.kernels.stream.longrun import NOISE, SIGMA

VALUE, CHANGE = range(2)  # The columns of a detector's output.
# What a monitor has found. `alarm_index` and `change_index` are 0 for none.
FINDINGS = np.dtype(
    [
        ("n", np.int64),
        ("statistic", float),
        ("maximum", float),
        ("alarm_index", np.int64),
        ("change_index", np.int64),
    ],
    align=True,
)
# How it judges. `steepness` is 0 unless it is calibrated.
# One that `stops` judges nothing past its alarm.
RULE = np.dtype(
    [
        ("m", float),
        ("sigma", float),
        ("threshold", float),
        ("steepness", float),
        ("stops", np.int64),
        ("shape", weights.SHAPE),
    ],
    align=True,
)


@inline
def _discounted(value: float, doubt: float) -> float:
    """Return the value that is as rare with sigma known as this one is with sigma estimated.

    A tail exp(-c z^2 / 2) becomes Student's (1 + 2 c s^2 z^2)^(-1 / (4 s^2)) if log sigma has the
    variance s^2. Here `doubt` is 2 c s^2.
    """
    return math.sqrt(math.log1p(doubt * min(value, 1e150) ** 2) / doubt)


@kernel
def judge(
    rules: np.ndarray,
    knots: np.ndarray,
    findings: np.ndarray,
    out: np.ndarray,
    sigmas: np.ndarray,
) -> bool:
    """Normalize a detector's values in its output `out`, and return whether there is an alarm.

    `rules` and `findings` are arrays of one record each. `sigmas` is what `longrun.track` gave.
    """
    rule, found = rules[0], findings[0]
    for i in range(len(out)):
        k = found.n + 1.0
        w = weights.w(rule["shape"], knots, k / rule.m, (k - rule.m) / k)
        if rule.steepness:
            value = out[i, VALUE] / (sigmas[SIGMA, i] * w)
            value = _discounted(value, 2 * rule.steepness * sigmas[NOISE, i])
        else:
            value = out[i, VALUE] / (rule.sigma * w)
        out[i, VALUE] = found.statistic = value
        found.n += 1
        found.maximum = max(found.maximum, value)
        if value > rule.threshold and not found.alarm_index:
            found.alarm_index = found.n
            found.change_index = out[i, CHANGE]
            if rule.stops:
                break
    return found.alarm_index > 0
