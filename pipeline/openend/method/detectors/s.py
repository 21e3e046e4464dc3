"""S = k m^-2.5 sum |P_j - j mu_k| over m <= j < k. Its change estimate is R's.

The sum is that of j |mu_j - mu_k|, which a search tree over the mu_j gives.
"""

import math

import numpy as np

from openend.kernels import codes, hulls, sums
from openend.kernels.jit import kernel
from openend.kernels.stream import ordertree
from openend.method.detectors.base import CHANGE, VALUE, Detector, Search, Snapshot
from openend.method.detectors.running import WithHulls, grown


@kernel
def _advance(
    scores: np.ndarray,
    states: np.ndarray,
    upper: np.ndarray,
    lower: np.ndarray,
    tree: np.ndarray,
    out: np.ndarray,
) -> None:
    state = states[0]
    m = state.m
    for i in range(len(scores)):
        k, p = sums.take(state, scores[i, 0])
        out[i, VALUE] = k * ordertree.insert(tree, k, p / k) / (m * m * math.sqrt(m))
        if out.shape[1] > CHANGE:
            _, j = hulls.take(state, upper, lower, k, p)
            out[i, CHANGE] = j + 1


class RunningS(WithHulls):
    """S at every k, in O(log n) time a step. It keeps every running mean."""

    def __init__(self, learning: np.ndarray) -> None:
        super().__init__(learning)
        m, p = self.point
        self._tree = ordertree.plant(np.array([p / m]), int(m))

    def _count(self) -> int:
        """Return the number of means in the tree."""
        state = self.states[0]
        return int(state["k"] - state["m"]) + 1

    def _grow(self, count: int) -> None:
        super()._grow(count)
        self._tree = grown(self._tree, ordertree.nodes_for(self._count() + count))

    def advance(self, scores: np.ndarray, out: np.ndarray) -> None:
        self.reserve(len(scores))
        _advance(scores, self.states, self.upper, self.lower, self._tree, out)

    def save(self) -> Snapshot:
        numbers, arrays = super().save()
        return Snapshot(numbers, {**arrays, "means": ordertree.means_of(self._tree)})

    def _load(self, snapshot: Snapshot) -> None:
        super()._load(snapshot)
        means = snapshot.arrays["means"]
        if means.shape != (self._count(),):
            raise ValueError("its arrays do not fit together")
        self._tree = ordertree.plant(means.astype(float), int(snapshot.numbers["m"]))


def _scale(m: int) -> float:
    return 1 / (m * math.sqrt(m))


DETECTOR = Detector(
    name="S",
    start=RunningS,
    restore=RunningS.restore,
    power=2.5,
    critical_gamma=1.5,
    default_gamma=0.85,
    estimates_change=True,
    search=Search(codes.S, _scale, dated_by=codes.R),
    limit_code=codes.S,
)
