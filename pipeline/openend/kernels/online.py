"""The five detectors at every k, in O(log n) amortized time a step.

One kernel serves batch and streaming use, so a stream gives the same bits however it is cut.
With P_j the partial sums of the centred data and mu_j = P_j / j:

- R's maximum of |k P_j - j P_k| lies on the upper or lower convex hull of the points (j, P_j).
- S is sum j |mu_j - mu_k|, read from a search tree over mu_j (see ordertree).
- T comes from the mean and the squared deviations of mu_j under the weights j^2.
- E needs the running extremes of mu_j, and Q needs mu_m.
"""

import math
from collections.abc import Collection, Mapping

import numpy as np

from openend.kernels import ordertree
from openend.kernels.codes import E, Q, R, S, T
from openend.kernels.jit import inline, kernel

# The detectors' memory, beside their hulls and tree. Counts of observations are floats, which are
# exact far beyond any allowed n.
SUMS = (
    *("m", "k", "centre"),
    *("total", "total_error", "sum_at_m"),  # P_k in two parts, and P_m.
    *("mass", "weighted_mean", "squares"),  # T's sum of j^2, and its moments of mu_j.
    *("low_j", "low_sum", "high_j", "high_sum"),  # j and P_j at E's least and greatest mu_j.
)
# Bit d of `wanted` asks for detector d.
_COUNTS = "wanted", "upper_size", "lower_size"
STATE = np.dtype([*((name, float) for name in SUMS), *((name, np.int64) for name in _COUNTS)])
# Rows of the output after the five detectors.
CHANGE_R, CHANGE_E = 5, 6
CHANGE = {R: CHANGE_R, E: CHANGE_E}
ROWS = 7


@kernel
def centre_of(learning: np.ndarray) -> float:
    """Return the learning value nearest the learning mean.

    Subtracting it removes a large offset and keeps whole numbers whole, so that ties stay exact.
    """
    total = 0.0
    for value in learning:
        total += value - learning[0]
    mean = learning[0] + total / learning.size
    centre = learning[0]
    for value in learning:
        if abs(value - mean) < abs(centre - mean):
            centre = value
    return centre


@inline
def _add(total: float, error: float, value: float) -> tuple[float, float]:
    """Add to a sum while keeping what rounding loses (Knuth's two-sum)."""
    new = total + value
    taken = new - total
    return new, error + ((total - (new - taken)) + (value - taken))


@kernel
def partial_sums(x: np.ndarray, m: int, out: np.ndarray) -> None:
    """Fill out with the centred P_m, ..., P_n, exactly as `advance` forms them."""
    centre, total, error = centre_of(x[:m]), 0.0, 0.0
    for i in range(x.size):
        total, error = _add(total, error, x[i] - centre)
        if i >= m - 1:
            out[i - m + 1] = total + error


@inline
def hull_add(hull: np.ndarray, size: int, k: float, p: float) -> int:
    """Add (k, p) at the right of an upper hull of so many points, and return its new size."""
    while size > 1:
        base_j, base_p = hull[size - 2, 0], hull[size - 2, 1]
        rise, run = hull[size - 1, 1] - base_p, hull[size - 1, 0] - base_j
        if rise * (k - base_j) > (p - base_p) * run:
            break
        size -= 1
    hull[size, 0], hull[size, 1] = k, p
    return size + 1


@inline
def _hull_step(hull: np.ndarray, size: int, k: float, p: float) -> tuple[int, float, float]:
    """Add (k, p) to an upper hull; return its size, max (k P_j - j p) and the first such j."""
    low, high = 0, size - 1
    while low < high:
        middle = (low + high) >> 1
        rise, run = hull[middle + 1, 1] - hull[middle, 1], hull[middle + 1, 0] - hull[middle, 0]
        if rise * k > p * run:
            low = middle + 1
        else:
            high = middle
    value, j = k * hull[low, 1] - hull[low, 0] * p, hull[low, 0]
    return hull_add(hull, size, k, p), value, j


@kernel
def _learn(learning: np.ndarray, states: np.ndarray) -> None:
    state = states[0]
    m, centre, total, error = float(learning.size), centre_of(learning), 0.0, 0.0
    for value in learning:
        total, error = _add(total, error, value - centre)
    state.m = state.k = state.low_j = state.high_j = m
    state.centre, state.total, state.total_error = centre, total, error
    state.sum_at_m = state.low_sum = state.high_sum = total + error
    state.mass, state.weighted_mean = m * m, (total + error) / m
    state.upper_size = state.lower_size = 1


@kernel
def advance(
    x: np.ndarray, states: np.ndarray, hulls: np.ndarray, tree: np.ndarray, out: np.ndarray
) -> None:
    """Take the observations x; column i of out gets the detectors and change estimates at x[i].

    `states` is an array of one STATE. The caller ensures room in the hulls and the tree.
    """
    state = states[0]
    m, wanted = state.m, state.wanted
    root = math.sqrt(m)
    upper, lower = hulls[0], hulls[1]  # The lower hull is kept as the upper hull of -P.
    for i in range(x.size):
        total, error = _add(state.total, state.total_error, x[i] - state.centre)
        k, p = state.k + 1.0, total + error
        state.k, state.total, state.total_error = k, total, error
        mu = p / k
        if wanted >> R & 1:
            size, above, above_j = _hull_step(upper, state.upper_size, k, p)
            state.upper_size = size
            size, below, below_j = _hull_step(lower, state.lower_size, k, -p)
            state.lower_size = size
            out[R, i] = max(above, below) / (m * root)
            first = above > below or (above == below and above_j < below_j)
            out[CHANGE_R, i] = (above_j if first else below_j) + 1
        if wanted >> S & 1:
            out[S, i] = k * ordertree.insert(tree, k, mu) / (m * m * root)
        if wanted >> T & 1:
            gap, mass = mu - state.weighted_mean, state.mass
            out[T, i] = k * math.sqrt(state.squares + mass * gap * gap) / (m * m)
            share = k * k / (mass + k * k)
            state.squares += gap * gap * mass * share
            state.weighted_mean += gap * share
            state.mass = mass + k * k
        if wanted >> E & 1:
            high_j, low_j = state.high_j, state.low_j
            above = (k * state.high_sum - high_j * p) / high_j
            below = (low_j * p - k * state.low_sum) / low_j
            out[E, i] = max(above, below) / root
            first = above > below or (above == below and high_j < low_j)
            out[CHANGE_E, i] = (high_j if first else low_j) + 1
            if above < 0:
                state.high_j, state.high_sum = k, p
            if below < 0:
                state.low_j, state.low_sum = k, p
        if wanted >> Q & 1:
            out[Q, i] = abs(k * state.sum_at_m - m * p) / (m * root)


def _grown(array: np.ndarray, axis: int, needed: int) -> np.ndarray:
    shape = list(array.shape)
    shape[axis] = max(needed, 2 * shape[axis])
    grown = np.empty(shape)
    grown[tuple(slice(size) for size in array.shape)] = array
    return grown


class OnlineDetectors:
    """The state of some detectors. S and T bring R along, for its change estimate."""

    PIECE = 4096  # Longer updates are cut up, so that the hulls reserve little spare room.

    def __init__(self, learning: np.ndarray, detectors: Collection[int]) -> None:
        self._wanted = {*detectors, R} if S in detectors or T in detectors else set(detectors)
        self._states = np.zeros(1, STATE)
        self._states["wanted"] = sum(1 << detector for detector in self._wanted)
        _learn(learning, self._states)
        m, p = learning.size, self._states[0]["sum_at_m"]
        self._hulls = np.array([[[m, p]], [[m, -p]]])
        self._tree = ordertree.plant(np.array([p / m] if S in detectors else []), m)
        self._room = 0

    def _reserve(self, count: int) -> None:
        """Make room for count more observations, and remember how many more will fit."""
        state, self._room = self._states[0], self.PIECE
        if R in self._wanted:
            used = int(max(state["upper_size"], state["lower_size"]))
            needed = used + max(min(count, self.PIECE), 64)
            if needed > self._hulls.shape[1]:
                self._hulls = _grown(self._hulls, 1, needed)
            self._room = self._hulls.shape[1] - used
        if S in self._wanted:
            used = int(state["k"] - state["m"]) + 1
            needed = ordertree.nodes_for(used + max(count, 64))
            if needed > len(self._tree):
                self._tree = _grown(self._tree, 0, needed)
            self._room = min(self._room, max(count, 64))

    def step(self, x: np.ndarray, out: np.ndarray) -> None:
        """Take at most PIECE observations, and fill the first columns of out."""
        if x.size > self._room:
            self._reserve(x.size)
        self._room -= x.size
        advance(x, self._states, self._hulls, self._tree, out)

    def run(self, x: np.ndarray) -> np.ndarray:
        """Take any number of observations, and return the output for all."""
        self._reserve(x.size)
        result, out = np.empty((ROWS, x.size)), np.empty((ROWS, min(x.size, self.PIECE)))
        for start in range(0, x.size, self.PIECE):
            piece = x[start : start + self.PIECE]
            self.step(piece, out)
            result[:, start : start + piece.size] = out[:, : piece.size]
        return result

    def candidates(self) -> set[int]:
        """Return the observations that a later change estimate could be."""
        state = self._states[0]
        upper, lower = self._hulls[0, : state["upper_size"]], self._hulls[1, : state["lower_size"]]
        return {int(j) + 1 for j in (*upper[:, 0], *lower[:, 0], state["low_j"], state["high_j"])}

    def export(self) -> tuple[dict[str, float], dict[str, np.ndarray]]:
        """Return the SUMS by name, and arrays that do not depend on the tree's shape."""
        state = self._states[0]
        return {name: float(state[name]) for name in SUMS}, {
            "upper_hull": self._hulls[0, : state["upper_size"]].copy(),
            "lower_hull": self._hulls[1, : state["lower_size"]].copy(),
            "means": ordertree.means_of(self._tree),
        }

    @classmethod
    def restore(
        cls, sums: Mapping[str, float], arrays: Mapping[str, np.ndarray], detectors: Collection[int]
    ) -> "OnlineDetectors":
        """Undo `export`. Raise ValueError on shapes that would send the kernel out of bounds."""
        restored = cls(np.zeros(1), detectors)
        upper, lower, means = arrays["upper_hull"], arrays["lower_hull"], arrays["means"]
        count = sums["k"] - sums["m"] + 1 if S in detectors else 0
        if not (len(upper) and len(lower)) or means.shape != (count,):
            raise ValueError("its arrays do not fit together")
        state = restored._states[0]
        for name in SUMS:
            state[name] = sums[name]
        state["upper_size"], state["lower_size"] = len(upper), len(lower)
        restored._hulls = np.empty((2, max(len(upper), len(lower)), 2))
        restored._hulls[0, : len(upper)], restored._hulls[1, : len(lower)] = upper, lower
        restored._tree = ordertree.plant(means.astype(float), int(sums["m"]))
        return restored
