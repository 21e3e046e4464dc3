"""The date, the interval and the size of a change, and what a monitor remembers to find them.

It keeps the last `reach(k)` values. Of the earlier partial sums it keeps their convex hull, which
gives the exact date, and a grid that gets coarser with age. An end of the interval that lies among
those is moved out to the next point that was kept.
"""

import array
import math
from typing import Any

import numpy as np

from openend.kernels.stream import dating
from openend.kernels.sums import centre_of
from openend.method.changes.change import CONFIDENCE, Change
from openend.method.changes.skewed_dates import likelihood_ratios
from openend.method.detectors.base import Snapshot
from openend.method.learning.shape import is_skewed
from openend.method.scores.base import Observations, Score

# The 95% point of the likelihood ratio statistic at the true date, -2 log(1 - sqrt(0.95)), for a
# small shift. It is on the safe side for a large one.
BOUND = 7.35
# For skewed scores it is higher, since the alarm has picked a cluster of large ones out of many.
SKEWED_BOUND = 10
SLACK = 4096  # Values that may pile up before the oldest are folded into the hull.


def reach(k: int) -> int:
    """Return how many of k values are kept whole.

    R, S and T notice a shift of d sigma within about 2 sqrt(k) / d steps, so this serves d = 0.3.
    """
    return 512 + math.isqrt(64 * k)


def interval(j: np.ndarray, plausible: np.ndarray) -> tuple[int, int]:
    """Return the ends of the plausible j, each moved out to the next point if some lie between."""
    first, last = np.flatnonzero(plausible)[[0, -1]]
    if first > 0 and j[first] - j[first - 1] > 1:
        first -= 1
    if last < j.size - 1 and j[last + 1] - j[last] > 1:
        last += 1
    return int(j[first]), int(j[last])


def allowance(sigma: float, variance: float, later: float, shift: float) -> float:
    """Return how much less than the best split a plausible one may gain.

    Sigma is scaled up if the `variance` of one score has grown to `later`. A large shift is dated
    by single values, which may be noisier than sigma says; the second term makes one of them
    mislead no more often than among independent values.
    """
    growth, excess = max(later / variance, 1), max(math.sqrt(variance) - sigma, 0)
    return BOUND * growth * sigma**2 + 2 * abs(shift) * excess * math.sqrt(BOUND * growth)


class History:
    """The past of one stretch's scores, as far as dating a change needs it.

    It is made from a snapshot. Among its numbers, `total` is P_j at j = `last`, where the hulls
    end. `variance` is the learning sample's, if known, and `skewed` says whether that was. `recent`
    holds the scores after `last` or, for a score that takes its levels from the observations,
    those.
    """

    def __init__(self, score: Score, snapshot: Snapshot) -> None:
        numbers, arrays = snapshot
        self.score, self._centre, self._variance = score, numbers["centre"], numbers["variance"]
        self._last, self._total = int(numbers["last"]), numbers["total"]
        self._skewed = bool(numbers.get("skewed"))
        # The lower hull is kept as the upper hull of -P.
        self._upper, self._lower, self._grid = (
            np.array(arrays[name], float, order="C")
            for name in ("old_upper", "old_lower", "old_grid")
        )
        points = self._upper, self._lower, self._grid
        if any(each.shape[1:] != (2,) for each in points) or not all(map(len, points[:2])):
            raise ValueError("its history does not fit together")
        self.recent = array.array("d", arrays["recent"].astype(float).tobytes())
        self.full_at = len(self.recent) + SLACK

    @classmethod
    def from_hulls(
        cls,
        score: Score,
        upper: np.ndarray,
        lower: np.ndarray,
        centre: float,
        variance: Any,
        skewed: bool = False,
    ) -> "History":
        """Return a history that knows only these hulls, which both end at the latest point."""
        last, total = upper[-1].tolist()
        numbers = {
            "centre": centre,
            "last": last,
            "total": total,
            "variance": variance,
            "skewed": skewed,
        }
        arrays = {"old_upper": upper, "old_lower": lower, "old_grid": np.empty((0, 2))}
        return cls(score, Snapshot(numbers, {**arrays, "recent": np.empty(0)}))

    @classmethod
    def begin(cls, score: Score, learning: np.ndarray) -> "History":
        """Return the history of a learning sample's scores."""
        column = learning[:, 0]
        m, centre = column.size, centre_of(column)
        total = float((column - centre).sum())
        upper, lower = np.array([[m, total]]), np.array([[m, -total]])
        return cls.from_hulls(score, upper, lower, centre, float(column.var()), is_skewed(column))

    def save(self) -> Snapshot:
        self.fold()
        numbers = {"centre": self._centre, "last": self._last, "total": self._total}
        arrays = {"old_upper": self._upper, "old_lower": self._lower, "old_grid": self._grid}
        numbers |= {"variance": self._variance, "skewed": self._skewed}
        return Snapshot(numbers, {**arrays, "recent": np.array(self.recent)})

    def take(self, values: np.ndarray, scores: np.ndarray) -> None:
        """Take observations, and their scores."""
        kept = values if self.score.levels_from_values else scores
        self.recent.frombytes(kept.tobytes())
        if len(self.recent) >= self.full_at:
            self.fold()

    def _first_recent(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the first so many recent scores, and the partial sum at each."""
        scores = np.array(self.recent[:count])
        if self.score.levels_from_values:
            scores = self.score(Observations(scores, None, self._last + 1))[:, 0]
        return scores, dating.running_sums(scores, self._centre, self._total)

    def fold(self) -> None:
        """Move the values beyond reach into the hulls. When that is done changes no result."""
        first, k = self._last + 1, self._last + len(self.recent)
        count = max(len(self.recent) - reach(k), 0)
        _, sums = self._first_recent(count)
        self._grid = dating.thinned(self._grid, first, sums, k)
        if count:
            self._upper = dating.extended(self._upper, first, sums, 1.0)
            self._lower = dating.extended(self._lower, first, sums, -1.0)
            self._last, self._total = self._last + count, float(sums[-1])
            del self.recent[:count]
        # Folding copies the hulls, which for a smooth curve are long.
        self.full_at = len(self.recent) + max(SLACK, len(self._upper), len(self._lower))

    def places(self) -> np.ndarray:
        """Return the observations that a later change could name."""
        self.fold()
        old = np.concatenate([self._upper, self._lower, self._grid])[:, 0].astype(int) + 1
        return np.append(old, self._last + 1 + np.arange(len(self.recent)))

    def papers_estimate(self, alarm: int) -> int:
        """Return 0, for none. In one dimension the detector gives the paper's estimate itself."""
        return 0

    def _splits(self, sums: np.ndarray, alarm: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the increasing j before an alarm whose P_j is known, and those P_j."""
        recent = np.column_stack([self._last + 1 + np.arange(sums.size), sums])
        points = np.vstack([self._upper, self._lower * [1, -1], self._grid, recent])
        j, rows = np.unique(points[:, 0], return_index=True)
        return j[j < alarm], points[rows[j < alarm], 1]

    def _plausible_if_skewed(self, scores: np.ndarray, alarm: int, sigma: float) -> np.ndarray:
        """Return the j at which skewed scores may split. Before the recent ones, that is m."""
        ratios = likelihood_ratios(scores)[: alarm - self._last]
        dependence = max(sigma**2 / self._variance, 1)
        j = self._last + np.flatnonzero(ratios >= ratios.max() - SKEWED_BOUND * dependence)
        return np.where(j == self._last, self._upper[0, 0], j)

    def date(self, alarm: int, sigma: float) -> Change:
        """Estimate the change from all that has been taken, to lie no later than `alarm`."""
        self.fold()
        scores, sums = self._first_recent(len(self.recent))
        k, total = self._last + scores.size, sums[-1] if sums.size else self._total
        j, p = self._splits(sums, alarm)
        gains = dating.gains(j, p, float(k), total)
        best = int(gains.argmax())
        split = int(j[best])
        since = max(split - self._last, 0)
        mean_before, mean_after = float(p[best]) / split, float(total - p[best]) / (k - split)
        later = (
            float(scores[since:].var(ddof=1)) if since + 1 < scores.size and self._variance else 0
        )
        allowed = allowance(sigma, self._variance or sigma**2, later, mean_after - mean_before)
        earliest, latest = interval(j, gains >= gains[best] - allowed)
        if self._skewed and alarm > self._last:
            also = self._plausible_if_skewed(scores, alarm, sigma)
            earliest, latest = min(earliest, int(also[0])), max(latest, int(also[-1]))
        levels: Any = self._centre + mean_before, self._centre + mean_after
        if self.score.levels_from_values:
            levels = self.score.levels(*np.split(np.array(self.recent), [since]))
        before, after = levels
        return Change(
            alarm_index=alarm,
            index=split + 1,
            earliest=earliest + 1,
            latest=latest + 1,
            before=before,
            after=after,
            after_count=k - split,
            confidence=None if self._skewed else CONFIDENCE,
        )
