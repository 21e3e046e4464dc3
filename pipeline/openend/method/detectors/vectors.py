"""R and T in d dimensions: |g| becomes sqrt(g' g / d), for scores that have been whitened."""

import numpy as np

from openend.kernels.stream import vectors
from openend.method.detectors.base import RunningVectors, Snapshot
from openend.method.detectors.running import grown


class VectorT(RunningVectors):
    """T at every k, in O(d^2) time a step and O(d^2) memory. It has no change estimate itself."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._m, self._k, self._mass = (float(snapshot.numbers[key]) for key in ("m", "k", "mass"))
        self._total, self._mean, self._squares = (
            np.array(snapshot.arrays[key], float, order="C")
            for key in ("vector_total", "vector_mean", "vector_squares")
        )
        d = self.dimension = self._total.size
        if (self._total.shape, self._mean.shape, self._squares.shape) != ((d,), (d,), (d, d)):
            raise ValueError("its arrays do not fit together")

    @classmethod
    def start(cls, learning: np.ndarray) -> "VectorT":
        m, d = learning.shape
        total = learning.sum(axis=0)
        arrays = {"vector_total": total, "vector_mean": total / m}
        arrays["vector_squares"] = np.zeros((d, d))
        return cls(Snapshot({"m": m, "k": m, "mass": m * m}, arrays))

    def save(self) -> Snapshot:
        arrays = {"vector_total": self._total, "vector_mean": self._mean}
        arrays["vector_squares"] = self._squares
        return Snapshot({"m": self._m, "k": self._k, "mass": self._mass}, arrays)

    def advance(self, scores: np.ndarray, out: np.ndarray) -> None:
        self._mass = vectors.advance_t(
            scores, self._m, self._k, self._mass, self._total, self._mean, self._squares, out
        )
        self._k += len(scores)

    def transform(self, matrix: np.ndarray) -> None:
        squares = self._squares + np.triu(self._squares, 1).T
        self._squares = np.triu(matrix @ squares @ matrix.T)
        self._total, self._mean = matrix @ self._total, matrix @ self._mean


class VectorR(RunningVectors):
    """R at every k, by branch and bound. It keeps every partial sum, in O(n d) memory."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._m, self._farthest = int(snapshot.numbers["m"]), 0
        self._set_points(np.array(snapshot.arrays["vector_points"], float, order="C"))

    def _set_points(self, points: np.ndarray) -> None:
        self._size, self.dimension = points.shape
        if not self._size:
            raise ValueError("its arrays do not fit together")
        self._points, self._radii = points, np.empty(self._size)
        vectors.close_nodes(points, self._radii, 1, self._size - 1)

    @classmethod
    def start(cls, learning: np.ndarray) -> "VectorR":
        first = learning.sum(axis=0, keepdims=True)
        return cls(Snapshot({"m": len(learning)}, {"vector_points": first}))

    def save(self) -> Snapshot:
        return Snapshot({"m": self._m}, {"vector_points": self._points[: self._size]})

    def advance(self, scores: np.ndarray, out: np.ndarray) -> None:
        first, self._size = self._size, self._size + len(scores)
        self._points, self._radii = grown(self._points, self._size), grown(self._radii, self._size)
        self._points[first : self._size] = scores
        from_last = self._points[first - 1 : self._size]
        np.cumsum(from_last, axis=0, out=from_last)
        vectors.close_nodes(self._points, self._radii, first, self._size - 1)
        self._farthest = vectors.advance_r(
            self._points, self._radii, self._m, first, self._farthest, out
        )

    def transform(self, matrix: np.ndarray) -> None:
        origin = np.zeros(self.dimension)
        self._set_points(vectors.mapped(self._points[: self._size], origin, matrix))

    def candidates(self) -> set[int]:
        return set(range(self._m + 1, self._m + self._size + 1))
