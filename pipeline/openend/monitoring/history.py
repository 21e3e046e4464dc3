"""What a monitor remembers in order to date a change, and the dating itself.

It keeps the last `reach(k)` values. Of the earlier partial sums it keeps their convex hull, which
gives the exact date, and a grid that gets coarser with age. An end of the interval that lies among
those is moved out to the next point that was kept.
"""

import array
import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from openend.kernels import dating, online, plug_in
from openend.method.parameters import Influence

# The 95% point of the likelihood ratio statistic at the true date, -2 log(1 - sqrt(0.95)), for a
# small shift. It is on the safe side for a large one.
BOUND = 7.35
SLACK = 4096  # Values that may pile up before the oldest are folded into the hull.
_NOTHING = np.empty((0, 2)), np.empty(0)
_POINTS = "old_upper", "old_lower", "old_grid"


def reach(k: int) -> int:
    """R, S and T notice a shift of d sigma within about 2 sqrt(k) / d steps, so this serves 0.3."""
    return 512 + math.isqrt(64 * k)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Change:
    """When an alarm was raised, and the change behind it as it was estimated then.

    `index` is the first observation after the change, and `earliest` to `latest` a 95% interval for
    it. `before` and `after` are the monitored quantity on each side. What is not known is None.
    """

    alarm_index: int
    alarm_label: Any = None
    index: int | None = None
    label: Any = None
    earliest: int | None = None
    earliest_label: Any = None
    latest: int | None = None
    latest_label: Any = None
    before: float | None = None
    after: float | None = None


# The fields of a change that count observations, each with that of its label.
PLACES = {
    "alarm_index": "alarm_label",
    "index": "label",
    "earliest": "earliest_label",
    "latest": "latest_label",
}


@dataclasses.dataclass
class _Sums:
    """`total` is P_j at j = `last`, the end of the hulls. `variance` is the learning sample's."""

    centre: float
    last: int
    total: float
    variance: float | None


def _span(j: np.ndarray, plausible: np.ndarray) -> list[float]:
    """Return the ends of the plausible j, moved out to the next point if some lie between."""
    found = np.flatnonzero(plausible)
    ends = (found[0], max(found[0] - 1, 0)), (found[-1], min(found[-1] + 1, j.size - 1))
    return [j[inner] if abs(j[outer] - j[inner]) == 1 else j[outer] for inner, outer in ends]


class History:
    """`recent` holds the monitored values, or for a quantile the observations themselves."""

    def __init__(
        self,
        influence: Influence,
        sums: _Sums,
        hulls: list[np.ndarray],
        grid: np.ndarray,
        recent: np.ndarray,
    ) -> None:
        self._influence, self._sums = influence, sums
        self._hulls, self._grid = hulls, grid  # The hulls are the upper ones of P and of -P.
        self.recent = array.array("d", recent.astype(float).tobytes())
        self.full_at = len(self.recent) + SLACK

    @classmethod
    def begin(cls, learning: np.ndarray, influence: Influence) -> "History":
        """Start from a learning sample, already transformed."""
        m, centre = learning.size, online.centre_of(learning)
        total = float((learning - centre).sum())
        hulls = [np.array([[m, total]]), np.array([[m, -total]])]
        return cls(influence, _Sums(centre, m, total, float(learning.var())), hulls, *_NOTHING)

    @classmethod
    def from_detectors(cls, detectors: online.OnlineDetectors, influence: Influence) -> "History":
        """Start from all that a monitor without a history knows: its hulls, or for E and Q less."""
        sums, arrays = detectors.export()
        k, total = sums["k"], sums["total"] + sums["total_error"]
        hulls = [
            np.vstack([hull[hull[:, 0] < k], [k, sign * total]])
            for hull, sign in ((arrays["upper_hull"], 1), (arrays["lower_hull"], -1))
        ]
        return cls(influence, _Sums(sums["centre"], int(k), total, None), hulls, *_NOTHING)

    def take(self, x: np.ndarray, values: np.ndarray) -> None:
        """Take observations, and their transformed values."""
        self.recent.frombytes((x if self._influence.level else values).tobytes())
        if len(self.recent) >= self.full_at:
            self.fold()

    def _monitored(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the first recent values, transformed, and the partial sum at each."""
        values = np.array(self.recent[:count])
        values = self._influence(values) if self._influence.level else values
        return values, dating.running_sums(values, self._sums.centre, self._sums.total)

    def fold(self) -> None:
        """Move the values beyond reach into the hulls. When that is done changes no result."""
        k, sums = self._sums.last + len(self.recent), np.empty(0)
        if (count := len(self.recent) - reach(k)) > 0:
            _, sums = self._monitored(count)
        self._grid = dating.thinned(self._grid, self._sums.last + 1, sums, k)
        if count > 0:
            self._hulls = [
                dating.extended(hull, self._sums.last + 1, sums, sign)
                for hull, sign in zip(self._hulls, (1.0, -1.0), strict=True)
            ]
            self._sums.last, self._sums.total = self._sums.last + count, float(sums[-1])
            del self.recent[:count]
        # Folding copies the hulls, which for a smooth curve are long.
        self.full_at = len(self.recent) + max(SLACK, *map(len, self._hulls))

    def places(self) -> set[int]:
        """Return the observations that a later change could name."""
        self.fold()
        first = self._sums.last + 1
        vertices = (int(j) + 1 for points in (*self._hulls, self._grid) for j in points[:, 0])
        return {*vertices, *range(first, first + len(self.recent))}

    def _allowance(self, sigma: float, shift: float, after: np.ndarray) -> float:
        """Return how much less than the best split a plausible one may gain.

        Sigma is scaled up if the variance has grown. A large shift is dated by single values, which
        may be noisier than sigma says; the second term makes one of them mislead no more often than
        among independent values.
        """
        variance = self._sums.variance or sigma**2
        later = float(after.var(ddof=1)) if after.size > 1 and self._sums.variance else 0.0
        growth, excess = max(later / variance, 1), max(math.sqrt(variance) - sigma, 0)
        return BOUND * growth * sigma**2 + 2 * abs(shift) * excess * math.sqrt(BOUND * growth)

    def date(self, alarm: int, sigma: float) -> Change:
        """Estimate the change from all that has been taken, to lie no later than `alarm`."""
        self.fold()
        last, centre = self._sums.last, self._sums.centre
        values, sums = self._monitored(len(self.recent))
        k, total = last + values.size, sums[-1] if sums.size else self._sums.total
        upper, lower = self._hulls
        recent = np.column_stack([np.arange(last + 1, k + 1), sums])
        points = np.vstack([upper, lower * [1, -1], self._grid, recent])
        j, places = np.unique(points[:, 0], return_index=True)
        j, p = j[j < alarm], points[places[j < alarm], 1]
        gains = dating.gains(j, p, float(k), total)
        best = int(gains.argmax())
        split = int(j[best])
        since = max(split - last, 0)
        means = float(p[best]) / split, float(total - p[best]) / (k - split)
        least = gains[best] - self._allowance(sigma, means[1] - means[0], values[since:])
        earliest, latest = _span(j, gains >= least)
        before = centre + means[0]
        after: float | None = centre + means[1]
        if level := self._influence.level:
            later, before = sorted(self.recent[since:]), self._influence.anchor
            after = later[plug_in.quantile_rank(level, len(later)) - 1] if later else None
        return Change(
            alarm_index=alarm,
            index=split + 1,
            earliest=int(earliest) + 1,
            latest=int(latest) + 1,
            before=before,
            after=after,
        )

    def export(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        self.fold()
        arrays = dict(zip(_POINTS, (*self._hulls, self._grid), strict=True))
        return dataclasses.asdict(self._sums), {**arrays, "recent": np.array(self.recent)}

    @classmethod
    def restore(
        cls, fields: Mapping[str, Any], arrays: Mapping[str, np.ndarray], influence: Influence
    ) -> "History":
        """Undo `export`. Raise ValueError on shapes that would send the kernel out of bounds."""
        *hulls, grid = (np.array(arrays[name], float, order="C") for name in _POINTS)
        if any(each.shape[1:] != (2,) for each in (*hulls, grid)) or not all(map(len, hulls)):
            raise ValueError("its history does not fit together")
        sums = _Sums(*(fields[field.name] for field in dataclasses.fields(_Sums)))
        return cls(influence, sums, hulls, grid, arrays["recent"])
