"""Dating a change in vectors of scores, by least squares in the metric of their covariance.

The last `reach(k)` rows are kept whole. Vectors have no convex hull, so of the earlier partial sums
only the grid is kept: an old date is then exact to within a 32nd of its age.
"""

import array
import math

import numpy as np

from openend.method.changes import movements
from openend.method.changes.change import Change
from openend.method.changes.history import SLACK, allowance, interval, reach
from openend.method.detectors.base import Snapshot
from openend.method.scores.base import Observations, Score
from openend.method.sigma.metric import Metric
from openend.method.variables import Variables


class VectorHistory:
    """The past of one stretch's vectors, as far as dating a change needs it.

    Each row of `old_points` is j and P_j, from j = m to the last before the `recent` values.
    `single_covariance` is that of one score in the learning sample. `score` is
    the score as it stood before the recent values.
    """

    def __init__(
        self, score: Score, variables: Variables, metric: Metric, snapshot: Snapshot
    ) -> None:
        self.score, self._names, self._metric = score, variables.columns, metric
        self._row_shape = (len(self._names),) if self._names else ()
        self._points = np.array(snapshot.arrays["old_points"], float)
        self._single = snapshot.arrays["single_covariance"]
        if self._points.shape[1:] != (1 + metric.centre.size,) or not len(self._points):
            raise ValueError("its history does not fit together")
        self._recent = array.array("d", snapshot.arrays["recent"].astype(float).tobytes())
        self._unfolded = 0

    @classmethod
    def begin(
        cls, score: Score, variables: Variables, metric: Metric, learning: np.ndarray
    ) -> "VectorHistory":
        """Return the history of a learning sample's scores."""
        first = np.append(len(learning), (learning - metric.centre).sum(axis=0))
        single = np.atleast_2d(np.cov(learning.T, ddof=0))
        arrays = {"old_points": first[None], "single_covariance": single, "recent": np.empty(0)}
        return cls(score, variables, metric, Snapshot({}, arrays))

    def save(self) -> Snapshot:
        self.fold()
        arrays = {"old_points": self._points, "single_covariance": self._single}
        return Snapshot({}, {**arrays, "recent": np.array(self._recent)})

    def take(self, values: np.ndarray, scores: np.ndarray) -> None:
        """Take observations. Their scores are computed again when they are needed."""
        self._recent.frombytes(values.tobytes())
        self._unfolded += len(values)
        # A fold also reads the rows that it keeps. Waiting for twice as many keeps the cost linear.
        if self._unfolded >= max(SLACK, 2 * reach(int(self._points[-1, 0]))):
            self.fold()

    def _recent_rows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the recent values, their scores, and the points of all the j that are known."""
        values, last = np.array(self._recent).reshape(-1, *self._row_shape), self._points[-1]
        scores = self.score(Observations(values, None, int(last[0]) + 1))
        steps = np.column_stack([np.ones(len(values)), scores - self._metric.centre])
        later = np.cumsum(np.vstack([last, steps]), axis=0)
        return values, scores, np.vstack([self._points[:-1], later])

    def fold(self) -> None:
        """Move the rows beyond reach into the grid. When that is done changes no result."""
        values, _, points = self._recent_rows()
        k = int(points[-1, 0])
        count = max(len(values) - reach(k), 0)
        old = points[: len(self._points) + count]
        j = old[:, 0].astype(np.int64)
        # A point stays while its age is at most 64 times the largest power of 2 that divides j.
        kept = 64 * (j & -j) >= k - j
        kept[[0, -1]] = True
        if count:
            self.score = self.score.after(Observations(values[:count], None, k - len(values) + 1))
        self._points, self._unfolded = old[kept], 0
        del self._recent[: values[:count].size]

    def places(self) -> np.ndarray:
        """Return the observations that a later change could name."""
        self.fold()
        return self._recent_rows()[2][:, 0].astype(int) + 1

    def _cusums(self, points: np.ndarray, alarm: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the j before an alarm, and the whitened P_j - j mu_k at each."""
        k, total = points[-1, 0], points[-1, 1:]
        j, sums = np.split(points[points[:, 0] < alarm], [1], axis=1)
        return j[:, 0], (sums - j * total / k) @ self._metric.whitening.T

    def papers_estimate(self, alarm: int) -> int:
        """Return R's change estimate at an alarm that the last row has raised."""
        self.fold()
        j, cusums = self._cusums(self._recent_rows()[2], alarm)
        return int(j[np.square(cusums).sum(axis=1).argmax()]) + 1

    def _allowance(self, sigma: float, shift: np.ndarray, after: np.ndarray) -> float:
        """Return the allowance of the scores' component along a shift, and more for the others."""
        whitened = self._metric.whitening @ shift
        size = float(np.linalg.norm(whitened))
        along = self._metric.whitening.T @ whitened / (size or 1)
        later = float((after @ along).var(ddof=1)) if len(after) > 1 else 0.0
        variance = float(along @ self._single @ along) or sigma**2
        return allowance(sigma, variance, later, size) + sigma**2 * math.sqrt(shift.size - 1)

    def date(self, alarm: int, sigma: float) -> Change:
        """Estimate the change from all that has been taken, to lie no later than `alarm`."""
        self.fold()
        values, scores, points = self._recent_rows()
        k = int(points[-1, 0])
        j, cusums = self._cusums(points, alarm)
        gains = np.square(cusums).sum(axis=1) * k / (j * (k - j))
        best = int(gains.argmax())
        split, up_to_split = int(j[best]), points[best, 1:]
        since = max(len(values) - (k - split), 0)
        before, after = up_to_split / split, (points[-1, 1:] - up_to_split) / (k - split)
        allowed = self._allowance(sigma, after - before, scores[since:])
        earliest, latest = interval(j, gains >= gains[best] - allowed)
        sides = values[:since], values[since:]
        if self.score.chooses_points:
            moved, description = movements.of_distribution(self.score, self._names, *sides)
        else:
            noise = self._metric.covariance * sigma**2 * k / (split * (k - split))
            shift = movements.Shift(self._metric.centre + before, after - before, noise)
            moved, description = movements.of_columns(self.score, self._names, shift, *sides)
        return Change(
            alarm_index=alarm,
            index=split + 1,
            earliest=earliest + 1,
            latest=latest + 1,
            after_count=k - split,
            moved=moved,
            description=description,
        )
