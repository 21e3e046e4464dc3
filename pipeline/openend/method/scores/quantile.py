"""The score for a change in a quantile."""

import dataclasses

import numpy as np

from openend.errors import InputError
from openend.kernels.plug_in import quantile_rank
from openend.method.scores.base import Observations, Score


@dataclasses.dataclass(frozen=True)
class Quantile(Score):
    """1 for a value above `anchor`, the learning sample's quantile at `level`, and otherwise 0."""

    parameter = "quantile"
    levels_from_values = True
    is_bounded = True

    level: float = 0.5
    anchor: float | None = None

    def _of(self, values: np.ndarray) -> float:
        return float(np.sort(values)[quantile_rank(self.level, values.size) - 1])

    def fitted(self, learning: Observations) -> "Quantile":
        anchor = self._of(learning.values)
        if anchor == learning.values.max():
            raise InputError(
                f"no value of the learning sample lies above its {self}",
                "use a larger m or a lower quantile",
            )
        return Quantile(self.level, anchor)

    def __call__(self, rows: Observations) -> np.ndarray:
        return (rows.values > self.anchor).astype(float).reshape(-1, 1)

    def levels(self, earlier: np.ndarray, later: np.ndarray) -> tuple[float | None, float | None]:
        return self.anchor, self._of(later) if later.size else None

    def __str__(self) -> str:
        return f"{self.level:.15g} quantile"
