"""The score that a caller's influence function gives."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from openend.errors import InputError
from openend.method.samples import as_observations
from openend.method.scores.base import Observations, Score

InfluenceFunction = Callable[[np.ndarray], Any]


@dataclasses.dataclass(frozen=True)
class Own(Score):
    """The values of a function, which is not saved and must be given again on loading."""

    parameter = "own"
    needs_function = True

    function: InfluenceFunction | None = None

    def __call__(self, rows: Observations) -> np.ndarray:
        assert self.function is not None
        result = self.function(rows.values.copy())
        scores = as_observations(result, "the influence function's result", rows.first)
        if len(scores) != rows.values.size:
            raise InputError(
                f"the influence function returned {len(scores)} values for {rows.values.size}",
                "it must return one for each observation",
            )
        return scores.reshape(-1, 1)

    def heights(self, level: float, centre: float) -> list[float]:
        return []

    @property
    def level_name(self) -> str:
        return "influence function's mean"

    def __str__(self) -> str:
        return "caller's influence function"
