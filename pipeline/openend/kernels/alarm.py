"""Normalizing raw detector values, and noting the first one above the threshold."""

import numpy as np

from openend.kernels import weights
from openend.kernels.jit import kernel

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
# How it judges. The rows are those of the detectors' output; `change_row` is -1 for none.
RULE = np.dtype(
    [
        ("m", float),
        ("sigma", float),
        ("threshold", float),
        ("row", np.int64),
        ("change_row", np.int64),
        ("shape", weights.SHAPE),
    ],
    align=True,
)


@kernel
def judge(
    rules: np.ndarray, knots: np.ndarray, findings: np.ndarray, rows: np.ndarray, count: int
) -> bool:
    """Normalize the first `count` raw values in place, and return whether there is an alarm.

    `rules` and `findings` are arrays of one record each.
    """
    rule, found = rules[0], findings[0]
    for i in range(count):
        k = found.n + 1.0
        w = weights.w(rule["shape"], knots, k / rule.m, (k - rule.m) / k)
        value = rows[rule.row, i] / (rule.sigma * w)
        rows[rule.row, i] = found.statistic = value
        found.n += 1
        found.maximum = max(found.maximum, value)
        if value > rule.threshold and not found.alarm_index:
            found.alarm_index = found.n
            found.change_index = rows[rule.change_row, i] if rule.change_row >= 0 else 0
    return found.alarm_index > 0
