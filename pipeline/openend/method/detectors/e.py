"""E = k m^-0.5 max |mu_j - mu_k| over m <= j < k, which needs only the extremes of mu_j."""

import math

import numpy as np

from openend.kernels import codes, sums
from openend.kernels.jit import kernel
from openend.method.detectors.base import CHANGE, VALUE, Detector, Search
from openend.method.detectors.running import WithSums, record


@kernel
def _advance(scores: np.ndarray, states: np.ndarray, out: np.ndarray) -> None:
    state = states[0]
    for i in range(len(scores)):
        k, p = sums.take(state, scores[i, 0])
        high_j, low_j = state.high_j, state.low_j
        above = (k * state.high_sum - high_j * p) / high_j
        below = (low_j * p - k * state.low_sum) / low_j
        out[i, VALUE] = max(above, below) / math.sqrt(state.m)
        if out.shape[1] > CHANGE:
            at_high = above > below or (above == below and high_j < low_j)
            out[i, CHANGE] = (high_j if at_high else low_j) + 1
        if above < 0:
            state.high_j, state.high_sum = k, p
        if below < 0:
            state.low_j, state.low_sum = k, p


class RunningE(WithSums):
    """E at every k, in constant time a step. It keeps j and P_j at the least and greatest mu_j."""

    RECORD = record("low_j", "low_sum", "high_j", "high_sum")

    def __init__(self, learning: np.ndarray) -> None:
        super().__init__(learning)
        self.states["low_j"], self.states["low_sum"] = self.point
        self.states["high_j"], self.states["high_sum"] = self.point

    def advance(self, scores: np.ndarray, out: np.ndarray) -> None:
        _advance(scores, self.states, out)

    def candidates(self) -> set[int]:
        return {int(self.states[0][name]) + 1 for name in ("low_j", "high_j")}


DETECTOR = Detector(
    name="E",
    start=RunningE,
    restore=RunningE.restore,
    power=1,
    weighted=False,
    estimates_change=True,
    search=Search(codes.E, math.sqrt, dated_by=codes.E),
    limit_code=codes.E,
)
