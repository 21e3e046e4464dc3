"""Q = k m^-0.5 |mu_m - mu_k|, the ordinary CUSUM. It has no change estimate."""

import math

import numpy as np

from openend.kernels import codes, sums
from openend.kernels.jit import kernel
from openend.method.detectors.base import VALUE, Detector, Search
from openend.method.detectors.running import WithSums


@kernel
def _advance(scores: np.ndarray, states: np.ndarray, out: np.ndarray) -> None:
    state = states[0]
    m = state.m
    for i in range(len(scores)):
        k, p = sums.take(state, scores[i, 0])
        out[i, VALUE] = abs(k * state.sum_at_m - m * p) / (m * math.sqrt(m))


class RunningQ(WithSums):
    """Q at every k, in constant time a step."""

    def advance(self, scores: np.ndarray, out: np.ndarray) -> None:
        _advance(scores, self.states, out)


DETECTOR = Detector(
    name="Q",
    start=RunningQ,
    restore=RunningQ.restore,
    power=1,
    weighted=False,
    search=Search(codes.Q, math.sqrt, dated_by=None),
    limit_code=codes.Q,
)
