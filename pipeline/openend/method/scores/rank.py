"""The score for a shift of any distribution: Wilcoxon's test, made sequential."""

import dataclasses

import numpy as np

from openend.method.changes.levels import robust_levels
from openend.method.scores.base import Observations, Score


@dataclasses.dataclass(frozen=True)
class Rank(Score):
    """A value's mid-rank in the learning sample, which is kept in `ordered`, over m + 1."""

    parameter = "rank"
    levels_from_values = True
    follows_level = True
    is_bounded = True

    ordered: np.ndarray | None = None

    def fitted(self, learning: Observations) -> "Rank":
        return Rank(np.sort(learning.values, axis=0))

    def __call__(self, rows: Observations) -> np.ndarray:
        assert self.ordered is not None
        if rows.values.ndim > 1:
            columns = enumerate(rows.values.T)
            return np.hstack([self.column(c)(rows._replace(values=x)) for c, x in columns])
        below = self.ordered.searchsorted(rows.values, "left")
        up_to = self.ordered.searchsorted(rows.values, "right")
        return ((below + up_to + 1) / (2 * (self.ordered.size + 1))).reshape(-1, 1)

    @property
    def level_name(self) -> str:
        return "level"

    def levels(self, earlier: np.ndarray, later: np.ndarray) -> tuple[float | None, float | None]:
        assert self.ordered is not None
        earlier = np.concatenate([self.ordered, earlier])
        return robust_levels(earlier, later) if later.size else (float(np.median(earlier)), None)

    def __str__(self) -> str:
        return "ranks"
