"""The usual finder: it learns, tests each later value, and may restart after an alarm."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from openend.method.adjustments import restored_adjustments, saved_adjustments
from openend.method.adjustments.base import Adjustment
from openend.method.adjustments.drift import Drift
from openend.method.samples import MOST_OBSERVATIONS
from openend.method.scores import InfluenceFunction
from openend.method.scores.base import Observations
from openend.method.variables import Categories
from openend.monitoring.finders.base import Detection, Finder
from openend.monitoring.finders.clock import Clock
from openend.monitoring.finders.doubts import UNEVEN_DATES, Doubts
from openend.monitoring.finders.stretch import Context, Stretch
from openend.monitoring.finders.stretches import Stretches
from openend.monitoring.finders.tail import Tail
from openend.monitoring.learning_rules import LearningRule
from openend.monitoring.options import Options
from openend.monitoring.result import FinderState
from openend.monitoring.settings import Settings
from openend.monitoring.trace import Trace
from openend.reading.dates import spacing, times
from openend.reading.rows import Rows
from openend.text import spelled


def _joined(earlier: Rows, later: Rows) -> Rows:
    """Join rows, and read all their dates again: later ones may settle how earlier ones read."""
    both = earlier.joined(dataclasses.replace(later, times=None) if earlier else later)
    if not (earlier and later.times is not None and earlier.labels is not None):
        return both
    read = times.read(later.labels, list(map(spelled, earlier.labels)), later.spelling)
    if not (read and read.complete) or read.context is None:
        return both
    return dataclasses.replace(both, times=np.concatenate([read.context, read.own]))


def _quick_until(stretches: Stretches) -> float:
    """Return the n up to which a value needs no adjustment, and can bring no warning."""
    stretch, settings = stretches.last, stretches.last.settings
    if settings.has_vectors or stretch.adjustments or stretches.learning_after is not None:
        return 0
    horizon = None if stretches.horizon_warning else settings.level_holds_until
    return min(stretch.earlier + (horizon or math.inf), MOST_OBSERVATIONS)


class Learner(Finder):
    """Gathers rows until its learning rule is met. From then on it hands them to its stretches."""

    name = "restarts"

    def __init__(self, rule: LearningRule | None, trace: Trace | None) -> None:
        self._rule, self._trace = rule, trace
        self._gathered = Rows.empty()
        self._stretches: Stretches | None = None
        self._clock: Clock | None = None
        self._first_adjustments: tuple[Adjustment, ...] = ()
        self._categories: Categories = {}
        self._refresh()

    @classmethod
    def suits(cls, options: Options) -> bool:
        return True

    def _refresh(self) -> None:
        """Bring the public fields up to date."""
        stretches = self._stretches
        self.n = stretches.n if stretches else len(self._gathered)
        self.quick_until = _quick_until(stretches) if stretches else 0
        self.learning_after = stretches.learning_after if stretches else None
        self.horizon_warning = stretches.horizon_warning if stretches else ""

    def _learn(self, settings: Settings, rows: Rows) -> Rows:
        """Begin the first stretch. Return those of the rows that follow its learning sample."""
        first, rest = rows.cut(settings.passed_over + settings.m)
        clock = Clock.of(first, settings.period) if settings.period else None
        seasons = clock.seasons(first) if clock else None
        learning = Observations(first.values, seasons, 1).part(settings.passed_over, len(first))
        steps, calendar = (clock.steps, ()) if clock else (0, spacing.calendar_periods(first.times))
        may_refuse = bool(self._rule and self._rule.is_users)
        stretch = Stretch.learn(
            settings, learning, Context(rows.categories, steps, calendar, may_refuse)
        )
        if settings.plug_in:
            stretch.use_plug_in(rows.values[settings.passed_over :])
        drift = Drift(settings.m) if settings.variables.covariates else None
        if drift:
            drift.learn(settings.variables, rows.categories, learning)
        doubts = Doubts(list(stretch.cautions), bool(stretch.cautions), drift=drift)
        if clock and seasons is not None:
            clock.advance(first, seasons)
            if first.times is not None and not clock.step:
                doubts.add(UNEVEN_DATES)
        self._stretches = Stretches(
            last=stretch,
            n=len(first),
            doubts=doubts,
            tail=Tail(settings.variables.row_shape),
            period_steps=steps,
            trace=self._trace,
        )
        self._clock, self._first_adjustments = clock, stretch.adjustments
        self._gathered = Rows.empty()
        return rest

    def _to_monitor(self, rows: Rows) -> Rows:
        """Gather rows if it has not learned yet, and return those that are to be monitored."""
        self._categories = self._categories | rows.categories
        if rows and not self._stretches:
            assert self._rule
            rows = _joined(self._gathered, rows)
            if settings := self._rule.settings(rows):
                rows = self._learn(settings, rows)
            else:
                self._gathered, rows = rows, Rows.empty()
            self._refresh()
        return rows

    def update(self, rows: Rows) -> list[Detection]:
        rows, clock = self._to_monitor(rows), self._clock
        if not (rows and self._stretches):
            return []
        seasons = clock.seasons(rows) if clock else None
        found = self._stretches.take(
            Observations(rows.values, seasons, self.n + 1), self._categories
        )
        if clock and seasons is not None:
            clock.advance(rows, seasons)
        self._refresh()
        return found

    def one_by_one(self, rows: Rows) -> Iterator[Sequence[Detection]]:
        rows = self._to_monitor(rows)
        for place, value in enumerate(rows.values.tolist()):
            if self.n < self.quick_until and not self._trace:
                yield self.update_value(value)
            else:
                yield self.update(rows.row(place))

    def update_value(self, x: float) -> Sequence[Detection]:
        stretches: Any = self._stretches
        found = stretches.take_value(x)
        self.n += 1
        if found:
            self._refresh()
        return found

    def restart_from_now(self, last_rows: Rows) -> list[Detection]:
        assert self._stretches
        values, seasons = last_rows.values, None
        if self._clock and (seasons := self._clock.past_seasons(last_rows)) is None:
            values, seasons = values[:0], np.empty(0, int)
        last = Observations(values, seasons, self.n - len(values) + 1)
        found = self._stretches.restart_from_now(last, self._categories)
        self._refresh()
        return found

    def status(self) -> FinderState | None:
        if not (stretches := self._stretches):
            return None
        return FinderState(
            settings=stretches.last.settings,
            stretch=stretches.last.summary(self._categories),
            learning_after=stretches.learning_after,
            cautions=stretches.doubts.cautions(stretches.last),
            is_doubtful=stretches.doubts.concern_level(stretches.last.settings),
            first_adjustments=self._first_adjustments,
        )

    def gathered(self) -> Rows:
        return self._gathered

    def places(self) -> set[int]:
        return self._stretches.places() if self._stretches else set(range(1, self.n + 1))

    def save(self) -> dict[str, Any]:
        if not self._stretches:
            return {"gathered": self._gathered.save()}
        return {
            "stretches": self._stretches.save(),
            "clock": self._clock and vars(self._clock),
            "first_adjustments": saved_adjustments(self._first_adjustments),
            "categories": self._categories,
        }

    def restore(self, saved: dict[str, Any], influence: InfluenceFunction | None) -> None:
        if "gathered" in saved:
            self._gathered = Rows(**saved["gathered"])
        else:
            self._stretches = Stretches.restore(saved["stretches"], influence, self._trace)
            self._clock = saved["clock"] and Clock(**saved["clock"])
            self._first_adjustments = restored_adjustments(saved["first_adjustments"])
            self._categories = saved["categories"]
        self._refresh()
