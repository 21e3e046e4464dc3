"""The score for a change in mean."""

import dataclasses

import numpy as np

from openend.method.scores.base import Observations, Score
from openend.method.variables import as_table


@dataclasses.dataclass(frozen=True)
class Mean(Score):
    """The observation itself."""

    parameter = "mean"
    follows_level = True
    is_identity = True

    def __call__(self, rows: Observations) -> np.ndarray:
        return as_table(rows.values)
