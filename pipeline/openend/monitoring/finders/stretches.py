"""Stretches one after another, from the end of the first learning sample on."""

import dataclasses
import math
from typing import Any

import numpy as np

from openend.errors import InputError
from openend.method.changes.change import Change, restored_change
from openend.method.changes.history import SLACK, reach
from openend.method.scores import InfluenceFunction
from openend.method.scores.base import Observations
from openend.method.sequential import PIECE
from openend.method.variables import Categories
from openend.monitoring.finders import revision
from openend.monitoring.finders.base import Detection
from openend.monitoring.finders.doubts import Doubts
from openend.monitoring.finders.shapes import clear_change
from openend.monitoring.finders.stretch import Context, Stretch
from openend.monitoring.finders.tail import Tail
from openend.monitoring.trace import Trace
from openend.text import roughly

DRIFTED = "the covariates have left what was learned, and the fit's error could explain it"


@dataclasses.dataclass(kw_only=True)
class Stretches:
    """Monitors the `last` stretch. If the settings restart, it learns a new one after each alarm.

    Indices count from the first observation of all, and there have been n. The `tail` has the last
    ones, since a new learning sample begins at the change, which lies before the alarm. While it
    waits for that sample, `learning_after` counts the values before it.
    """

    last: Stretch
    n: int
    doubts: Doubts
    tail: Tail
    period_steps: int
    trace: Trace | None
    learning_after: int | None = None
    last_change: Change | None = None
    horizon_warning: str = ""

    def take(self, rows: Observations, categories: Categories) -> list[Detection]:
        """Take checked observations, or none if any is refused."""
        if self.last.settings.restart:
            self.last.scored(rows)  # This refuses a value whose score is not finite.
            found = []
            # A user's detector goes through all the values so far for each piece.
            size = len(rows.values) if self.last.settings.cell.own else PIECE
            for start in range(0, len(rows.values), size):
                piece = rows.part(start, start + size)
                self.tail.extend(piece.values, piece.seasons)
                self.n += len(piece.values)
                found += self._catch_up(categories)
        else:
            found = self._monitor(rows, categories)
            self.n += len(rows.values)
        self.horizon_warning = self.horizon_warning or _horizon_warning(self.last)
        return found

    def take_value(self, x: float) -> list[Detection] | tuple[()]:
        """Take a checked value that needs no adjustment, while no restart is learning."""
        change = self.last.take_value(x)
        self.n += 1
        if not self.last.settings.restart:
            return [self._found(change)] if change else ()
        self.tail.values.append(x)
        if change:
            return [self._found(change), *self._catch_up({})]
        if not self.n % SLACK:
            self.trim()
        return ()

    def restart_from_now(self, last: Observations, categories: Categories) -> list[Detection]:
        """Restart after each alarm from now on. Of the observations so far it has only the last."""
        self.last.end_at_alarm()
        self.tail.extend(last.values, last.seasons)
        if self.last_change:
            self._learn_after(self.last_change)
        return self._catch_up(categories)

    def _monitor(self, rows: Observations, categories: Categories) -> list[Detection]:
        """Give observations to the last stretch."""
        stretch, before = self.last, self.last.end
        normalized = np.full(len(rows.values), np.nan) if self.trace else None
        change = stretch.take(rows, normalized)
        if self.doubts.drift:
            judged = rows.part(0, stretch.end - before)
            self.doubts.drift.see(stretch.settings.variables, categories, judged)
        if self.trace and normalized is not None:
            # A new stretch judges values before the last alarm again. The first judgement is shown.
            again = max((self.last_change.alarm_index if self.last_change else 0) - before, 0)
            self.trace.add_detector(before + again, normalized[again : stretch.end - before])
        return [self._found(change)] if change else []

    def _found(self, change: Change) -> Detection:
        """Note the change that the last stretch has found."""
        papers_index = None
        if self._explained_by_covariates(change):
            change = dataclasses.replace(change, reason=DRIFTED)
        if self.last_change:  # The new stretch may alarm among the values that it judged again.
            alarm_index = max(change.alarm_index, self.last_change.alarm_index)
            change = dataclasses.replace(change, alarm_index=alarm_index)
        else:
            papers_index = self.last.test.findings.change_index or None
        self.last_change = change
        if self.last.settings.restart:
            self._learn_after(change)
        return Detection(change, papers_index)

    def _learn_after(self, change: Change) -> None:
        """Let a learning sample begin at a change, or else at the oldest value that was kept."""
        self.learning_after = max((change.index or 0) - 1, self._forgotten())

    def _forgotten(self) -> int:
        """Count the first values of the series, which the tail no longer held at the last alarm."""
        k = self.last.test.n
        return max(self.last.earlier + max(k - reach(k), 0), self.n - len(self.tail))

    def _catch_up(self, categories: Categories) -> list[Detection]:
        """Learn and monitor in turn, up to the end of the tail."""
        found = []
        while True:
            if (earlier := self.learning_after) is None and self.last.end < self.n:
                found += self._monitor(self.tail.after(self.last.end, self.n), categories)
            elif earlier is not None and self.n - earlier >= self.last.settings.m:
                found += self._try_to_restart(earlier, categories)
            else:
                self.trim()
                return found

    def _will_revise(self) -> bool:
        """Tell whether the next learning sample is to revise the last change."""
        earlier = self.learning_after
        return self.last.settings.revises and earlier is not None and earlier < self.last.end

    def _try_to_restart(self, earlier: int, categories: Categories) -> list[Detection]:
        """Learn from the m values after so many. If they will not do, try later ones next."""
        ended, settings, found = self.last, self.last.settings, []
        learning = self.tail.after(earlier, self.n).part(0, settings.m)
        change = self.last_change if self._will_revise() else None
        if change and (count := revision.values_at_old_level(ended, change, learning)):
            self.learning_after = earlier + count
            return []
        try:
            stretch = Stretch.learn(settings, learning, Context(categories, self.period_steps))
        except InputError as error:
            self.doubts.add(f"A restart had to wait for later values, because {error.problem}.")
            self.learning_after = earlier + settings.m
            return []
        if not settings.paper and (
            split := clear_change(stretch.settings, stretch.scored(learning)[0])
        ):
            return self._pass_over_change(stretch, learning, split)
        self.horizon_warning = self.horizon_warning or _horizon_warning(ended)
        if change:
            kept = self.tail.after(self._forgotten(), self.n)
            found = revision.revised(ended, change, learning, kept)
        self.last, self.learning_after = stretch, None
        if self.doubts.drift:
            self.doubts.drift.learn(settings.variables, categories, learning)
        self.doubts.note_restart(stretch)
        return found

    def _pass_over_change(
        self, tried: Stretch, learning: Observations, count: int
    ) -> list[Detection]:
        """Learn from after a change that follows so many values of a learning sample, and tell it.

        It is not told if it is the last change again, because that was dated too early.
        """
        self.learning_after, last = learning.first - 1 + count, self.last_change
        if count < 2 or (last and self.learning_after < (last.latest or 0)):
            return []
        end = max(learning.first + len(learning.values) - 1, last.alarm_index if last else 0)
        change = tried.dated_in(learning, max(count // 2, 2), end)
        if tried.score.levels_from_values and change.index and not change.moved:
            # The score was fitted to both sides, and the level before must rest on one.
            rows, count = tried.scored(learning)[0], change.index - learning.first
            score = tried.score.fitted(rows.part(0, count))
            before, after = score.levels(rows.values[:0], rows.values[count:])
            change = dataclasses.replace(change, before=before, after=after)
        self.last_change = change
        return [Detection(change)]

    def _explained_by_covariates(self, change: Change) -> bool:
        """Tell whether a change may only be the error of a fit whose covariates have drifted."""
        settings, drift = self.last.settings, self.doubts.drift
        if not (settings.follows_drift and drift and drift.cautions):
            return False
        earlier = max((change.index or 0) - 1, self.n - len(self.tail))
        later = self.tail.after(earlier, self.n).part(0, self.last.end - earlier).values
        sizes = {each.name: each.after - each.before for each in change.moved}
        shifts = [sizes.get(name, 0) for name in settings.variables.columns]
        shifts = shifts or [(change.after or 0) - (change.before or 0)]
        return any(each.could_explain(later, np.array(shifts)) for each in self.last.adjustments)

    def trim(self) -> None:
        """Drop the values that no restart can need."""
        if self.learning_after is None:
            self.tail.keep(reach(self.last.test.n))
        elif self._will_revise():
            self.tail.keep(self.n - self._forgotten())
        else:
            self.tail.keep(self.n - self.learning_after)

    def places(self) -> np.ndarray:
        """Return the observations that a later change could name."""
        self.trim()
        return np.append(self.last.places(), np.arange(self.n - len(self.tail), self.n) + 1)

    def save(self) -> dict[str, Any]:
        """Return all that it holds, as JSON values and arrays."""
        self.trim()
        return {
            "last": self.last.save(),
            "n": self.n,
            "doubts": dataclasses.asdict(self.doubts),
            "tail": (np.array(self.tail.values), np.array(self.tail.seasons)),
            "period_steps": self.period_steps,
            "learning_after": self.learning_after,
            "last_change": self.last_change and dataclasses.asdict(self.last_change),
        }

    @classmethod
    def restore(
        cls, saved: dict[str, Any], influence: InfluenceFunction | None, trace: Trace | None
    ) -> "Stretches":
        """Undo `save`."""
        last = Stretch.restore(saved["last"], influence)
        if (saved["learning_after"] is None) != bool(last.test.running):
            raise ValueError("its detector does not fit its last change")
        tail = Tail(last.settings.variables.row_shape)
        tail.extend(*saved["tail"])
        parts: dict[str, Any] = {
            "last": last,
            "doubts": Doubts.restore(saved["doubts"]),
            "tail": tail,
            "last_change": saved["last_change"] and restored_change(saved["last_change"]),
        }
        return cls(**saved | parts, trace=trace)


def _horizon_warning(stretch: Stretch) -> str:
    """Return a warning if a stretch is longer than its threshold holds the level for."""
    settings = stretch.settings
    if stretch.test.n <= (until := settings.level_holds_until or math.inf):
        return ""
    passed = f"this threshold holds its level only up to about n = {roughly(until)}"
    if horizon := settings.threshold.horizon:
        passed = f"the monitor has passed its horizon of {horizon:,}"
    return (
        f"{passed}, and the {'stretch' if settings.restart else 'series'} has {stretch.test.n:,} "
        "observations: beyond that point a false alarm is more likely than alpha = "
        f"{settings.alpha:g}; choose a longer horizon"
    )
