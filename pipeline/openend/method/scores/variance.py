"""The score for a change in variance."""

import dataclasses
import math

import numpy as np

from openend.method.scores.base import Observations, Score, checked_column


@dataclasses.dataclass(frozen=True)
class Variance(Score):
    """The squared distance from `anchor`, which is the learning sample's mean."""

    parameter = "variance"

    anchor: float | None = None

    def fitted(self, learning: Observations) -> "Variance":
        return Variance(float(learning.values.mean()))

    def __call__(self, rows: Observations) -> np.ndarray:
        return checked_column((rows.values - self.anchor) ** 2, rows)

    def heights(self, level: float) -> list[float]:
        """Show a variance as one standard deviation to either side."""
        assert self.anchor is not None
        deviation = math.sqrt(max(level, 0))
        return [self.anchor - deviation, self.anchor + deviation]
