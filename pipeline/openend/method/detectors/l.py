"""L, a likelihood ratio over all splits that charges short stretches for their number.

    L = max over m <= j < k of z_j / sqrt(1 + log(1 / (4 v)) / 4),
    z_j = |P_j - j mu_k| / sqrt(k v),    v = j (k - j) / k^2.

It is our own, and not the paper's. Its delay hardly grows with the age of the monitor. A score may
have a slack, which is taken off each |P_j - j mu_k|.
"""

import math

import numpy as np

from openend.kernels import codes, hulls, multiscale, sums
from openend.kernels.jit import inline, kernel
from openend.method.detectors.base import VALUE, Detector
from openend.method.detectors.running import WithHulls, record

LIKELY_SHARE = 0.8  # Of the last squared L. It affects the speed alone.


@inline
def _over_hull(hull: np.ndarray, size: int, k: float, p: float, slack: float, best: float) -> float:
    """Return the largest squared term on an upper hull, unless `best` is more."""
    inverse = 1 / k
    for i in range(size):
        j = hull[i, 0]
        gap = (k * hull[i, 1] - j * p) * inverse - slack
        best = multiscale.raised(best, gap, k, j * (k - j) * inverse * inverse)
    return best


@kernel
def _advance(
    scores: np.ndarray, states: np.ndarray, upper: np.ndarray, lower: np.ndarray, out: np.ndarray
) -> None:
    state, best = states[0], 0.0
    for i in range(len(scores)):
        k, p = sums.take(state, scores[i, 0])
        # L seldom falls far in a step, so most terms are ruled out by its last value.
        for floor in (LIKELY_SHARE * best, 0.0):
            best = _over_hull(upper, state.upper_size, k, p, state.slack, floor)
            best = _over_hull(lower, state.lower_size, k, -p, state.slack, best)
            if best > floor:
                break
        out[i, VALUE] = math.sqrt(best)
        state.upper_size = hulls.add_point(upper, state.upper_size, k, p)
        state.lower_size = hulls.add_point(lower, state.lower_size, k, -p)


class RunningL(WithHulls):
    """L at every k. A step goes through the hulls, which for noise have O(log n) vertices."""

    RECORD = record("slack")

    def allow(self, slack: float) -> None:
        self.states["slack"] = slack

    def advance(self, scores: np.ndarray, out: np.ndarray) -> None:
        self.reserve(len(scores))
        _advance(scores, self.states, self.upper, self.lower, out)


DETECTOR = Detector(
    name="L",
    start=RunningL,
    restore=RunningL.restore,
    power=0.0,
    has_gamma=False,
    needs_normality=True,
    limit_code=codes.L,
)
