"""The score for a change in a quantile."""

import dataclasses
import math
from typing import Any

import numpy as np

from openend.errors import InputError
from openend.kernels.stream.plug_in import quantile_rank
from openend.method.scores.base import Observations, Score
from openend.method.variables import as_table

LEAST_IN_TAIL = 10  # With fewer values beyond it, their share is uncertain by over a third.


@dataclasses.dataclass(frozen=True)
class Quantile(Score):
    """1 for a value above `anchor`, the learning sample's quantile at `level`, and otherwise 0."""

    parameter = "quantile"
    levels_from_values = True
    is_bounded = True

    level: float = 0.5
    anchor: Any = None

    @property
    def least_m(self) -> int:
        return math.ceil(round(LEAST_IN_TAIL / min(self.level, 1 - self.level), 6))

    def _of(self, values: np.ndarray) -> Any:
        return np.sort(values, axis=0)[quantile_rank(self.level, len(values)) - 1]

    def fitted(self, learning: Observations) -> "Quantile":
        anchor = self._of(learning.values)
        if np.any(anchor == learning.values.max(axis=0)):
            raise InputError(
                f"no value of the learning sample lies above its {self}",
                "use a larger m or a lower quantile",
            )
        return Quantile(self.level, anchor)

    def __call__(self, rows: Observations) -> np.ndarray:
        return as_table((rows.values > self.anchor).astype(float))

    def levels(self, earlier: np.ndarray, later: np.ndarray) -> tuple[float | None, float | None]:
        return float(self.anchor), float(self._of(later)) if later.size else None

    def __str__(self) -> str:
        return f"{self.level:.15g} quantile"
