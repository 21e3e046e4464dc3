"""T = k m^-2 sqrt(sum (P_j - j mu_k)^2) over m <= j < k. Its change estimate is R's.

The sum follows from the mean and the squared deviations of the mu_j under the weights j^2.
"""

import math

import numpy as np

from openend.kernels import codes, hulls, sums
from openend.kernels.jit import kernel
from openend.method.detectors.base import CHANGE, VALUE, Detector, Search
from openend.method.detectors.running import WithHulls, record
from openend.method.detectors.vectors import VectorT


@kernel
def _advance(
    scores: np.ndarray, states: np.ndarray, upper: np.ndarray, lower: np.ndarray, out: np.ndarray
) -> None:
    state = states[0]
    for i in range(len(scores)):
        k, p = sums.take(state, scores[i, 0])
        gap, mass = p / k - state.weighted_mean, state.mass
        out[i, VALUE] = k * math.sqrt(state.squares + mass * gap * gap) / (state.m * state.m)
        share = k * k / (mass + k * k)
        state.squares += gap * gap * mass * share
        state.weighted_mean += gap * share
        state.mass = mass + k * k
        if out.shape[1] > CHANGE:
            _, j = hulls.take(state, upper, lower, k, p)
            out[i, CHANGE] = j + 1


class RunningT(WithHulls):
    """T at every k, in constant time a step beside the change estimate. `mass` is sum j^2."""

    RECORD = record("mass", "weighted_mean", "squares")

    def __init__(self, learning: np.ndarray) -> None:
        super().__init__(learning)
        m, p = self.point
        self.states["mass"], self.states["weighted_mean"] = m * m, p / m

    def advance(self, scores: np.ndarray, out: np.ndarray) -> None:
        self.reserve(len(scores))
        _advance(scores, self.states, self.upper, self.lower, out)


def _scale(m: int) -> float:
    return 1 / m


DETECTOR = Detector(
    name="T",
    start=RunningT,
    restore=RunningT.restore,
    vectors=VectorT,
    power=2.0,
    critical_gamma=1.0,
    default_gamma=0.45,
    estimates_change=True,
    search=Search(codes.T, _scale, dated_by=codes.R),
    limit_code=codes.T,
)
