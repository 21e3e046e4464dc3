"""The score for any change in a distribution (Holmes, Kojadinovic and Verhoijsen)."""

import dataclasses
import itertools

import numpy as np

from openend.errors import InputError
from openend.method.scores.base import Observations, Score
from openend.method.sigma.collinear import independent, standardized
from openend.method.variables import as_table

USUAL_POINTS = {1: 5, 2: 4, 3: 3}  # For each of so many columns, as in npcp.
SPARSENESS = 1.5  # A box may hold so many times less than its share under independence.


def _indicators(table: np.ndarray, points: np.ndarray) -> np.ndarray:
    below = table[:, :1] <= points[:, 0]
    for c in range(1, table.shape[1]):
        below &= table[:, c : c + 1] <= points[:, c]
    return below.astype(float)


def _in_boxes(column: np.ndarray, r: int) -> np.ndarray:
    """Mark in row i the values with i / (r + 1) < rank / (m + 1) <= (i + 1) / (r + 1).

    A tied value has all the ranks of its ties.
    """
    ordered, edges = np.sort(column), (column.size + 1) * np.arange(r + 1)[:, None]
    lowest, highest = ordered.searchsorted(column) + 1, ordered.searchsorted(column, "right")
    return ((r + 1) * highest > edges[:-1]) & ((r + 1) * lowest <= edges[1:])


def quantile_grid(table: np.ndarray, r: int) -> np.ndarray:
    """Return each column's quantiles at 1, ..., r over r + 1."""
    return np.quantile(table, np.arange(1, r + 1) / (r + 1), axis=0)


def _candidates(table: np.ndarray, r: int) -> np.ndarray:
    """Return the points of the grid of quantiles that have enough rows in the box below them."""
    count = table.shape[1]
    quantiles = quantile_grid(table, r)
    boxes = [_in_boxes(column, r) for column in table.T]
    points = []
    for backwards in itertools.product(range(r), repeat=count):
        place = backwards[::-1]  # The first column runs fastest.
        inside = np.all([box[i] for box, i in zip(boxes, place, strict=True)], axis=0)
        if count == 1 or inside.mean() >= 1 / (SPARSENESS * (r + 1) ** count):
            points.append(quantiles[place, range(count)])
    return np.array(points).reshape(-1, count)


@dataclasses.dataclass(frozen=True)
class Distribution(Score):
    """For each of some `points`, 1 if a row is at most the point in every column, and otherwise 0.

    The points lie on a grid of `r` quantiles of each column of the learning `sample`.
    """

    parameter = "distribution"
    is_bounded = True
    chooses_points = True

    r: int
    points: np.ndarray | None = None
    sample: np.ndarray | None = None

    def dimension(self, columns: int) -> int:
        return self.r**columns

    def fitted(self, learning: Observations) -> "Distribution":
        """Choose the points. Where ties make one say nothing beyond the others, it is left out."""
        table = as_table(learning.values)
        points = _candidates(table, self.r)
        points = points[independent(standardized(_indicators(table, points))[0])]
        if not len(points):
            raise InputError(
                "no point of the grid divides the learning sample, since nearly all its values are "
                "equal or lie off the grid",
                "use a larger m or more points",
            )
        return Distribution(self.r, points, table.copy())

    def __call__(self, rows: Observations) -> np.ndarray:
        assert self.points is not None
        return _indicators(as_table(rows.values), self.points)
