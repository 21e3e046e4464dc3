"""Running detectors whose memory is a record of numbers, which a kernel updates in place."""

from typing import ClassVar, Self

import numpy as np

from openend.kernels import hulls, sums
from openend.method.detectors.base import Running, Snapshot

LEAST_ROOM = 64  # Values for which an array that has to grow makes room.


def record(*own: str) -> np.dtype:
    """Return the type of a record that has the partial sums, the hulls' sizes and these floats."""
    floats = [(name, float) for name in (*sums.FIELDS, *own)]
    return np.dtype([*floats, *((name, np.int64) for name in hulls.FIELDS)])


def grown(array: np.ndarray, rows: int) -> np.ndarray:
    """Return the array, or a copy that is at least twice as long, with room for so many rows."""
    if rows <= len(array):
        return array
    longer = np.empty((max(rows, 2 * len(array)), *array.shape[1:]))
    longer[: len(array)] = array
    return longer


class WithSums(Running):
    """A running detector that keeps the partial sum, in `states`, an array of one RECORD."""

    RECORD: ClassVar[np.dtype] = record()

    def __init__(self, learning: np.ndarray) -> None:
        self.states = np.zeros(1, self.RECORD)
        for name, value in zip(sums.FIELDS, sums.learned(learning[:, 0]), strict=True):
            self.states[name] = value

    @property
    def point(self) -> tuple[float, float]:
        """The latest k, and P_k."""
        state = self.states[0]
        return state["k"], state["total"] + state["total_error"]

    def _floats(self) -> list[str]:
        return [name for name in self.RECORD.names or () if name not in hulls.FIELDS]

    def save(self) -> Snapshot:
        return Snapshot({name: self.states[name].item() for name in self._floats()}, {})

    def _load(self, snapshot: Snapshot) -> None:
        for name in self._floats():
            self.states[name] = snapshot.numbers[name]

    @classmethod
    def restore(cls, snapshot: Snapshot) -> Self:
        """Undo `save`."""
        running = cls(np.zeros((1, 1)))
        running._load(snapshot)
        return running


class WithHulls(WithSums):
    """A running detector that also keeps the convex hulls of the points (j, P_j)."""

    def __init__(self, learning: np.ndarray) -> None:
        super().__init__(learning)
        m, p = self.point
        self._set_hulls(np.array([[m, p]]), np.array([[m, -p]]))

    def _set_hulls(self, upper: np.ndarray, lower: np.ndarray) -> None:
        self.upper, self.lower = upper, lower
        self.states["upper_size"], self.states["lower_size"] = len(upper), len(lower)
        self._room = 0

    def _hulls(self) -> tuple[np.ndarray, np.ndarray]:
        state = self.states[0]
        return self.upper[: state["upper_size"]], self.lower[: state["lower_size"]]

    def _grow(self, count: int) -> None:
        """Make room for so many more values."""
        upper, lower = self._hulls()
        self.upper = grown(self.upper, len(upper) + count)
        self.lower = grown(self.lower, len(lower) + count)

    def reserve(self, count: int) -> None:
        """Call this before a kernel takes so many values."""
        if count > self._room:
            self._room = max(count, LEAST_ROOM)
            self._grow(self._room)
        self._room -= count

    def candidates(self) -> set[int]:
        return {int(j) + 1 for hull in self._hulls() for j in hull[:, 0]}

    def save(self) -> Snapshot:
        upper, lower = self._hulls()
        return Snapshot(super().save().numbers, {"upper_hull": upper, "lower_hull": lower})

    def _load(self, snapshot: Snapshot) -> None:
        super()._load(snapshot)
        upper = np.array(snapshot.arrays["upper_hull"], float, order="C")
        lower = np.array(snapshot.arrays["lower_hull"], float, order="C")
        if any(hull.shape[1:] != (2,) or not len(hull) for hull in (upper, lower)):
            raise ValueError("its arrays do not fit together")
        self._set_hulls(upper, lower)
