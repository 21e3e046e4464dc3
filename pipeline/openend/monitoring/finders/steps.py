"""The step detector W on one series: values in, and dated and sized changes out."""

import dataclasses
import math
from typing import Any

import numpy as np

from openend.kernels.stream import steps, yardsticks
from openend.kernels.stream.yardsticks import VALUES_KEPT, WINDOWS
from openend.method.changes import ordinary
from openend.method.changes.change import Change, restored_change
from openend.method.changes.levels import robust_level, robust_levels
from openend.monitoring.finders.base import Detection

FIRST_ALARM = 20  # The first value at which W can raise an alarm.
BOUND, AT_ALPHA = 12, 0.05  # The bound on z^2 that simulations show to hold this alpha.
# The level before a change rests on MANY_BEFORE values if those are steady, or else on FEW_BEFORE.
FEW_BEFORE, MANY_BEFORE = 20, 100
REVISED_AFTER = 50  # The level after a change is estimated again once it has so many values.
ORDINARY = 3.5  # A step of under so many yardsticks is one that the series often makes.


class Steps:
    """W on the values of a series that follow so many `earlier` ones. Its state is bounded.

    Indices count from the start of the series, which has had n values. W raises no alarm up to
    `quiet_until`, and raised its last at `last_alarm`.
    """

    def __init__(self, alpha: float, earlier: int = 0) -> None:
        self.earlier = self.n = earlier
        self.last_alarm = 0
        self.level: float | None = None  # After the last change, if W itself has told that.
        self._to_revise: Change | None = None
        # A doubtful change of L's is looked at again: the values after so many, and up to when.
        self._to_review: tuple[int, int] | None = None
        self._series, self._judge = np.zeros(1, yardsticks.SERIES), np.zeros(1, steps.JUDGE)
        self._scales, self._values = np.zeros(WINDOWS.size, yardsticks.SCALE), np.zeros(VALUES_KEPT)
        self._step = np.zeros(1, steps.STEP)
        self.set_alpha(alpha)
        self.keep_quiet(0)

    def set_alpha(self, alpha: float) -> None:
        self._judge["bound"] = BOUND + 2 * math.log(AT_ALPHA / alpha)

    def succeed(self, other: "Steps") -> None:
        """Know of the last change that another W has told of the same series."""
        self._series["start"] = max(other.last_start - self.earlier, 0)
        self.last_alarm, self.level = other.last_alarm, other.level

    def work_alone(self, until: int) -> None:
        """Tell small shifts too, up to this observation. After it they are left to L."""
        self._judge["alone_until"], self._to_review = until - self.earlier, None

    @property
    def is_alone(self) -> bool:
        """Whether it tells small shifts too."""
        return bool(self.n - self.earlier < self._judge["alone_until"][0])

    def keep_quiet(self, until: int) -> None:
        """Learn from the values up to this observation, but raise no alarm on them."""
        self.quiet_until = max(until, self.earlier + FIRST_ALARM - 1)
        self._judge["quiet_until"] = self.quiet_until - self.earlier

    @property
    def noise(self) -> float:
        """The deviation of single values, as their neighbours show it."""
        return math.sqrt(self._series["gap_square"][0] / 2)

    @property
    def oldest(self) -> int:
        """The count of the values before the oldest that it holds."""
        return max(self.earlier, self.n - VALUES_KEPT)

    @property
    def last_start(self) -> int:
        """The count of the values before the last change, or before the oldest that it holds."""
        return max(self.earlier + int(self._series["start"][0]), self.oldest)

    def _slope(self, h: int) -> float:
        """Return the trend for each value, as the longest window up to h has seen it."""
        longest = min(h, (self.n - self.earlier) // 2)
        i = max(int(WINDOWS.searchsorted(longest, "right")) - 1, 0)
        return float(self._scales["centre"][i] / (1.5 * WINDOWS[i]))

    def _flat(self, first: int, j: int, slope: float) -> np.ndarray:
        """Return the values after the `first` so many, as a trend would make them at j + 1."""
        flat = steps.flattened(self._values, first - self.earlier, self.n - self.earlier, slope)
        return flat - slope * (self.n - 1 - j)

    def _tell(self, counts: list[int], levels: tuple[float, float], is_final: bool) -> Detection:
        """Note a change after its best, earliest and latest count of values, and return it."""
        (index, earliest, latest), (before, after) = (count + 1 for count in counts), levels
        change = Change(
            alarm_index=self.n,
            index=index,
            earliest=earliest,
            latest=latest,
            before=before,
            after=after,
            after_count=self.n - index + 1,
        )
        self.accept(change, is_final)
        self.last_alarm, self.level = self.n, after
        self._to_revise = change if self.n - index + 1 < REVISED_AFTER else None
        return Detection(change)

    def _take_as_trend(self, slope: float) -> None:
        """Let every window expect this slope from now on, with its steps spread as before."""
        scales = self._scales
        spread = scales["square"] - scales["mean"] ** 2
        scales["centre"] = scales["mean"] = 1.5 * WINDOWS * slope
        scales["square"] = spread + scales["mean"] ** 2
        self._judge["size"] = 0

    def _step_found(self) -> list[Detection]:
        """Return the step at which the kernel has stopped, with its size in the series' units.

        If the values since the last change lie along a line, they are a new trend and no step.
        """
        *own_counts, window, is_recovery = self._step[0].tolist()
        self.n, *counts = (self.earlier + count for count in own_counts)
        j, few = counts[0], max(2 * window, FEW_BEFORE)
        slope = self._slope(window)
        ramp = ordinary.slope_of_ramp(self._flat(self.last_start, j, slope), j - self.last_start)
        if ramp is not None and not is_recovery:
            self._take_as_trend(slope + ramp)
            return []
        first = max(self.last_start, j - max(few, MANY_BEFORE))
        earlier, later = np.split(self._flat(first, j, self._slope(3 * window)), [j - first])
        if earlier.size > few and not ordinary.is_steady(earlier):
            earlier = earlier[-few:]
        return [self._tell(counts, robust_levels(earlier, later), is_recovery)]

    def _revised(self, change: Change) -> list[Detection]:
        """Size a change again from all the values since, if those are steady at its new level."""
        assert change.before is not None and change.after is not None
        later = self._flat(self.last_start, self.last_start, self._slope(REVISED_AFTER))
        after, self._to_revise = robust_level(later), None
        latest = robust_level(later[-steps.SHORTEST :])
        has_ended = abs(latest - change.before) < abs(latest - change.after)
        if has_ended or not ordinary.is_steady(later):
            return []
        better = dataclasses.replace(change, after=after, after_count=later.size)
        return [Detection(better, revised_at=self.n)]

    @property
    def _due(self) -> int | None:
        """The observation at which a change is to be revised or reviewed, if one is."""
        if self._to_review:
            return self._to_review[1]
        return self.last_start + REVISED_AFTER if self._to_revise else None

    def update(self, x: np.ndarray) -> list[Detection]:
        """Take values. The changes do not depend on how a series is cut into calls."""
        found = []
        while x.size:
            first, due = self.n, self._due
            piece = x[: due - first] if due else x
            state = self._series, self._judge, self._scales, self._values
            if steps.advance(*state, piece, self._step):
                found += self._step_found()
            else:
                self.n += piece.size
            if self.n == self._due and self._to_review:
                (since, _), self._to_review = self._to_review, None
                found += self.look_back(self._flat(max(since, self.oldest), 0, 0.0))
            elif self.n == self._due and self._to_revise:
                found += self._revised(self._to_revise)
            x = x[self.n - first :]
        return found

    def review_later(self, change: Change, since: int) -> None:
        """Look again at a doubtful change once it has lasted twice as long.

        The values up to observation `since` are left out, since they may hold another.
        """
        j = (change.index or 0) - 1
        side = max(2 * (self.n - j), MANY_BEFORE)
        first = max(j - side, self.last_start, min(since, j))
        due = max(min(j + side, first + VALUES_KEPT), self.n + 1)
        self._to_review, self._to_revise = (first, due), None

    def accept(self, change: Change, is_final: bool = False) -> None:
        """Look on from a change that has been told. Unless it `is_final`, tell if it is undone."""
        before, after = change.before or 0, change.after or 0
        self._series["start"] = max((change.index or 0) - 1, self.last_start) - self.earlier
        # A change that is told late has set records meanwhile, though it is no ordinary step.
        is_its = self._scales["record_at"] > self._series["start"]
        self._scales["record"][is_its] = self._scales["old_record"][is_its]
        self._judge["old_level"], self._judge["size"] = before, 0 if is_final else after - before
        self.level = self._to_revise = self._to_review = None

    def look_back(self, x: np.ndarray) -> list[Detection]:
        """Tell a plain step among the last values, x, which W could not measure as they came."""
        if not (count := ordinary.plain_step(x)):
            return []
        before, after = robust_levels(x[:count], x[count:])
        self._step["alarm"] = self.n
        steps.date(x, before, after, float(np.var(np.diff(x))) / 2, self._step)
        counts = list(self._step[["best", "earliest", "latest"]][0].tolist())
        return [self._tell(counts, (before, after), is_final=True)]

    def has_told(self, change: Change) -> bool:
        """Tell whether another detector's change is only W's last one again.

        It is if it is dated before W's alarm, or if it leads to the level that W has told.
        """
        if self.level is None or change.before is None or change.after is None:
            return (change.index or 0) <= self.last_alarm
        is_old = abs(change.after - self.level) < abs(change.before - self.level)
        return is_old or (change.index or 0) <= self.last_alarm

    def is_ordinary(self, change: Change) -> bool:
        """Tell whether a change that another detector has just found is usual for the series.

        One that lies further back than the values that W holds is taken to be real.
        """
        j = min((change.index or 0) - 1, self.n - 3)
        h, known = max(self.n - j, 6), np.flatnonzero(self._scales["variance"] > 0)
        if j <= self.oldest or not known.size:
            return False
        if ordinary.has_earlier_run(self._flat(self.last_start, j, 0.0), self.n - j):
            return True
        i, count = known[np.abs(np.log(WINDOWS[known] / h)).argmin()], min(2 * h, j - self.oldest)
        earlier, later = np.split(self._flat(j - count, j, self._slope(WINDOWS[i])), [count])
        step = ordinary.trimmed_mean(later) - ordinary.trimmed_mean(earlier)
        # Beyond the longest window, the variance is taken to fall as among independent values.
        variance = self._scales["variance"][i] * min(1, 1.2 * WINDOWS[i] / h)
        return bool(step**2 <= ORDINARY**2 * variance * (1 + h / count) / 1.5)

    def save(self) -> dict[str, Any]:
        """Return all that it holds, as JSON values and arrays."""
        return {
            "earlier": self.earlier,
            "last_alarm": self.last_alarm,
            "level": self.level,
            "to_revise": self._to_revise and dataclasses.asdict(self._to_revise),
            "to_review": self._to_review,
            "series": self._series[0].tolist(),
            "judge": self._judge[0].tolist(),
            "scales": self._scales.view(float),
            "values": self._values[: self.n - self.earlier],
        }

    @classmethod
    def restore(cls, saved: dict[str, Any]) -> "Steps":
        """Undo `save`."""
        own = cls(AT_ALPHA, saved["earlier"])
        own._series[0], own._judge[0] = tuple(saved["series"]), tuple(saved["judge"])
        own._scales.view(float)[:] = saved["scales"]
        own._values[: saved["values"].size] = saved["values"]
        own._to_revise = saved["to_revise"] and restored_change(saved["to_revise"])
        own.level = saved["level"]
        own._to_review = saved["to_review"] and tuple(saved["to_review"])
        own.n, own.last_alarm = own.earlier + int(own._series["n"][0]), saved["last_alarm"]
        own.keep_quiet(own.earlier + int(own._judge["quiet_until"][0]))
        return own
