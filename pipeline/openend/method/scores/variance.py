"""The score for a change in variance."""

import dataclasses
import math
from typing import Any

import numpy as np

from openend.method.samples import checked
from openend.method.scores.base import Observations, Score
from openend.method.variables import as_table


@dataclasses.dataclass(frozen=True)
class Variance(Score):
    """The squared distance from `anchor`, which is the learning sample's mean."""

    parameter = "variance"
    height_name = "standard deviation"

    anchor: Any = None

    def fitted(self, learning: Observations) -> "Variance":
        return Variance(learning.values.mean(axis=0))

    def __call__(self, rows: Observations) -> np.ndarray:
        squares = (rows.values - self.anchor) ** 2
        return as_table(checked(squares, "the influence function's result", rows.first))

    def heights(self, level: float, centre: float) -> list[float]:
        """Show a variance as one standard deviation to either side."""
        deviation = math.sqrt(max(level, 0))
        return [centre - deviation, centre + deviation]
