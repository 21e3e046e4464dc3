"""R = k m^-1.5 max |P_j - j mu_k| over m <= j < k, which lies on a convex hull."""

import math

import numpy as np

from openend.kernels import codes, hulls, sums
from openend.kernels.jit import kernel
from openend.method.detectors.base import CHANGE, VALUE, Detector, Search
from openend.method.detectors.running import WithHulls
from openend.method.detectors.vectors import VectorR


@kernel
def _advance(
    scores: np.ndarray, states: np.ndarray, upper: np.ndarray, lower: np.ndarray, out: np.ndarray
) -> None:
    state = states[0]
    for i in range(len(scores)):
        k, p = sums.take(state, scores[i, 0])
        largest, j = hulls.take(state, upper, lower, k, p)
        out[i, VALUE] = largest / (state.m * math.sqrt(state.m))
        if out.shape[1] > CHANGE:
            out[i, CHANGE] = j + 1


class RunningR(WithHulls):
    """R at every k, in O(log n) amortized time a step."""

    def advance(self, scores: np.ndarray, out: np.ndarray) -> None:
        self.reserve(len(scores))
        _advance(scores, self.states, self.upper, self.lower, out)


def _scale(m: int) -> float:
    return 1 / math.sqrt(m)


DETECTOR = Detector(
    name="R",
    start=RunningR,
    restore=RunningR.restore,
    vectors=VectorR,
    power=1.5,
    critical_gamma=0.5,
    default_gamma=0.25,
    estimates_change=True,
    search=Search(codes.R, _scale, dated_by=codes.R),
    limit_code=codes.R,
)
