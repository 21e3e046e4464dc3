"""The last observations of a series, for a restart to learn from."""

import array
import math

import numpy as np

from openend.method.scores.base import Observations


class Tail:
    """The last values, or rows of some shape, as they came and with any seasons."""

    def __init__(self, row_shape: tuple[int, ...]) -> None:
        self.values, self.seasons = array.array("d"), array.array("q")
        self._row_shape, self._width = row_shape, math.prod(row_shape)

    def __len__(self) -> int:
        return len(self.values) // self._width

    def extend(self, values: np.ndarray, seasons: np.ndarray | None) -> None:
        self.values.frombytes(values.astype(float).tobytes())
        if seasons is not None:
            self.seasons.frombytes(seasons.astype(np.int64).tobytes())

    def after(self, earlier: int, n: int) -> Observations:
        """Return the observations `earlier` + 1 to n, where n is the last that it was given."""
        start = len(self) - (n - earlier)
        values = np.array(self.values[start * self._width :]).reshape(-1, *self._row_shape)
        seasons = np.array(self.seasons[start:]) if self.seasons else None
        return Observations(values, seasons, earlier + 1)

    def keep(self, count: int) -> None:
        surplus = max(len(self) - count, 0)
        del self.values[: surplus * self._width], self.seasons[:surplus]
