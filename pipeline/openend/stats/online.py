"""The five detectors at every k, in O(log n) amortized time a step.

One kernel serves batch and streaming use, so a stream gives the same bits however it is cut.
With P_j the partial sums of the centred data and mu_j = P_j / j:

- R's maximum of |k P_j - j P_k| lies on the upper or lower convex hull of the points (j, P_j).
- S is sum j |mu_j - mu_k|, read from a search tree over mu_j (see ordertree).
- T comes from the mean and the squared deviations of mu_j under the weights j^2.
- E needs the running extremes of mu_j, and Q needs mu_m.
"""

import math

import numpy as np

from openend.jit import inline, kernel
from openend.stats import ordertree
from openend.stats.cells import DETECTORS, E, Q, R, S, T

# Entries of `scalars`. Counts are floats, which are exact far beyond any allowed n.
FIELDS = (
    *("m", "k", "centre", "sum", "sum_error", "sum_at_m", "mass", "mean", "squares"),
    *("low_j", "low_sum", "high_j", "high_sum", "upper_size", "lower_size"),
)
(
    M, K, CENTRE, SUM, SUM_ERROR, SUM_AT_M, MASS, MEAN, SQUARES,
    LOW_J, LOW_SUM, HIGH_J, HIGH_SUM, UPPER_SIZE, LOWER_SIZE,
) = range(len(FIELDS))  # fmt: skip
# Rows of the output after the five detectors.
CHANGE_R, CHANGE_E = 5, 6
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
    while size > 1:
        base_j, base_p = hull[size - 2, 0], hull[size - 2, 1]
        if (hull[size - 1, 1] - base_p) * (k - base_j) > (p - base_p) * (
            hull[size - 1, 0] - base_j
        ):
            break
        size -= 1
    hull[size, 0], hull[size, 1] = k, p
    return size + 1, value, j


@kernel
def _learn(learning: np.ndarray, scalars: np.ndarray) -> None:
    m, centre, total, error = float(learning.size), centre_of(learning), 0.0, 0.0
    for value in learning:
        total, error = _add(total, error, value - centre)
    scalars[M] = scalars[K] = scalars[LOW_J] = scalars[HIGH_J] = m
    scalars[CENTRE], scalars[SUM], scalars[SUM_ERROR] = centre, total, error
    scalars[SUM_AT_M] = scalars[LOW_SUM] = scalars[HIGH_SUM] = total + error
    scalars[MASS], scalars[MEAN] = m * m, (total + error) / m
    scalars[UPPER_SIZE] = scalars[LOWER_SIZE] = 1.0


@kernel
def advance(
    x: np.ndarray,
    wanted: int,
    scalars: np.ndarray,
    hulls: np.ndarray,
    tree: np.ndarray,
    out: np.ndarray,
) -> None:
    """Take the observations x; column i of out gets the detectors and change estimates at x[i].

    Bit d of `wanted` asks for detector d. The caller ensures room in the hulls and the tree.
    """
    m = scalars[M]
    root = math.sqrt(m)
    upper, lower = hulls[0], hulls[1]  # The lower hull is kept as the upper hull of -P.
    for i in range(x.size):
        total, error = _add(scalars[SUM], scalars[SUM_ERROR], x[i] - scalars[CENTRE])
        k, p = scalars[K] + 1.0, total + error
        scalars[K], scalars[SUM], scalars[SUM_ERROR] = k, total, error
        mu = p / k
        if wanted >> R & 1:
            size, above, above_j = _hull_step(upper, int(scalars[UPPER_SIZE]), k, p)
            scalars[UPPER_SIZE] = size
            size, below, below_j = _hull_step(lower, int(scalars[LOWER_SIZE]), k, -p)
            scalars[LOWER_SIZE] = size
            out[R, i] = max(above, below) / (m * root)
            first = above > below or (above == below and above_j < below_j)
            out[CHANGE_R, i] = (above_j if first else below_j) + 1
        if wanted >> S & 1:
            out[S, i] = k * ordertree.insert(tree, k, mu) / (m * m * root)
        if wanted >> T & 1:
            gap, mass = mu - scalars[MEAN], scalars[MASS]
            out[T, i] = k * math.sqrt(scalars[SQUARES] + mass * gap * gap) / (m * m)
            share = k * k / (mass + k * k)
            scalars[SQUARES] += gap * gap * mass * share
            scalars[MEAN] += gap * share
            scalars[MASS] = mass + k * k
        if wanted >> E & 1:
            high_j, low_j = scalars[HIGH_J], scalars[LOW_J]
            above = (k * scalars[HIGH_SUM] - high_j * p) / high_j
            below = (low_j * p - k * scalars[LOW_SUM]) / low_j
            out[E, i] = max(above, below) / root
            first = above > below or (above == below and high_j < low_j)
            out[CHANGE_E, i] = (high_j if first else low_j) + 1
            if above < 0:
                scalars[HIGH_J], scalars[HIGH_SUM] = k, p
            if below < 0:
                scalars[LOW_J], scalars[LOW_SUM] = k, p
        if wanted >> Q & 1:
            out[Q, i] = abs(k * scalars[SUM_AT_M] - m * p) / (m * root)


def _grown(array: np.ndarray, axis: int, needed: int) -> np.ndarray:
    shape = list(array.shape)
    shape[axis] = max(needed, 2 * shape[axis])
    grown = np.empty(shape)
    grown[tuple(slice(size) for size in array.shape)] = array
    return grown


class OnlineDetectors:
    """The state of some detectors. S and T bring R along, for its change estimate."""

    PIECE = 4096  # Longer updates are cut up, so that the hulls reserve little spare room.

    def __init__(self, learning: np.ndarray, detectors: str) -> None:
        self.wanted = sum(1 << DETECTORS.index(name) for name in detectors)
        if "S" in detectors or "T" in detectors:
            self.wanted |= 1 << R
        self.scalars = np.zeros(len(FIELDS))
        _learn(learning, self.scalars)
        m, p = learning.size, self.scalars[SUM_AT_M]
        self.hulls = np.array([[[m, p]], [[m, -p]]])
        self.tree = ordertree.plant(np.array([p / m] if "S" in detectors else []), m)
        self._room = 0

    def _reserve(self, count: int) -> None:
        """Make room for count more observations, and remember how many more will fit."""
        self._room = self.PIECE
        if self.wanted >> R & 1:
            used = int(max(self.scalars[UPPER_SIZE], self.scalars[LOWER_SIZE]))
            needed = used + max(min(count, self.PIECE), 64)
            if needed > self.hulls.shape[1]:
                self.hulls = _grown(self.hulls, 1, needed)
            self._room = self.hulls.shape[1] - used
        if self.wanted >> S & 1:
            used = int(self.scalars[K] - self.scalars[M]) + 1
            needed = ordertree.nodes_for(used + max(count, 64))
            if needed > len(self.tree):
                self.tree = _grown(self.tree, 0, needed)
            self._room = min(self._room, max(count, 64))

    def step(self, x: np.ndarray, out: np.ndarray) -> None:
        """Take at most PIECE observations, and fill the first columns of out."""
        if x.size > self._room:
            self._reserve(x.size)
        self._room -= x.size
        advance(x, self.wanted, self.scalars, self.hulls, self.tree, out)

    def run(self, x: np.ndarray) -> np.ndarray:
        """Take any number of observations, and return the output for all."""
        self._reserve(x.size)
        result, out = np.empty((ROWS, x.size)), np.empty((ROWS, min(x.size, self.PIECE)))
        for start in range(0, x.size, self.PIECE):
            piece = x[start : start + self.PIECE]
            self.step(piece, out)
            result[:, start : start + piece.size] = out[:, : piece.size]
        return result

    def export(self) -> dict[str, np.ndarray]:
        """Return the state as arrays that do not depend on the tree's shape."""
        return {
            "scalars": self.scalars[:UPPER_SIZE].copy(),
            "upper_hull": self.hulls[0, : int(self.scalars[UPPER_SIZE])].copy(),
            "lower_hull": self.hulls[1, : int(self.scalars[LOWER_SIZE])].copy(),
            "means": ordertree.means_of(self.tree),
        }

    @classmethod
    def restore(cls, arrays: dict[str, np.ndarray], detectors: str) -> "OnlineDetectors":
        """Undo `export`. Raise ValueError on shapes that would send the kernel out of bounds."""
        state = cls(np.zeros(1), detectors)
        upper, lower, means = arrays["upper_hull"], arrays["lower_hull"], arrays["means"]
        state.scalars[:] = [*arrays["scalars"], len(upper), len(lower)]
        count = state.scalars[K] - state.scalars[M] + 1 if "S" in detectors else 0
        if not (len(upper) and len(lower)) or means.shape != (count,):
            raise ValueError("its arrays do not fit together")
        state.hulls = np.empty((2, max(len(upper), len(lower)), 2))
        state.hulls[0, : len(upper)], state.hulls[1, : len(lower)] = upper, lower
        state.tree = ordertree.plant(means.astype(float), int(state.scalars[M]))
        return state
