"""The usual finder: it learns, tests each later value, and may restart after an alarm."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from openend.method.adjustments import restored_adjustments, saved_adjustments
from openend.method.adjustments.base import Adjustment
from openend.method.adjustments.drift import Drift
from openend.method.learning.choice import Passed
from openend.method.samples import MOST_OBSERVATIONS
from openend.method.scores import InfluenceFunction
from openend.method.scores.base import Observations
from openend.method.variables import Categories
from openend.monitoring.finders.base import Detection, Finder
from openend.monitoring.finders.clock import Clock, WallClock, clock_for, restored_clock
from openend.monitoring.finders.doubts import UNEVEN_DATES, Doubts
from openend.monitoring.finders.stretch import Context, Stretch
from openend.monitoring.finders.stretches import Stretches
from openend.monitoring.finders.tail import Tail
from openend.monitoring.learning_rules import Gathered, LearningRule
from openend.monitoring.options import Options
from openend.monitoring.result import FinderState
from openend.monitoring.settings import Settings, check_m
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


class Taken(NamedTuple):
    """What a learner made of some rows: the changes `found`, and the rows that it `monitored`.

    If it has just learned, `learned` has the rows up to the end of its learning sample.
    """

    found: list[Detection]
    learned: Observations | None
    monitored: Observations


class Learner(Finder):
    """Gathers rows until its learning rule is met. From then on it hands them to its stretches."""

    name = "restarts"

    def __init__(self, rule: LearningRule | None, trace: Trace | None) -> None:
        self._rule, self._trace = rule, trace
        self._gathered = Gathered(Rows.empty())
        self._stretches: Stretches | None = None
        self._clock: Clock | WallClock | None = None
        self.first_adjustments: tuple[Adjustment, ...] = ()
        self._categories: Categories = {}
        self._refresh()

    @classmethod
    def suits(cls, options: Options) -> bool:
        return True

    def _refresh(self) -> None:
        """Bring the public fields up to date."""
        stretches = self._stretches
        self.n = stretches.n if stretches else self._gathered.n
        self.settings = stretches.last.settings if stretches else None
        self.quick_until = _quick_until(stretches) if stretches else 0
        self.learning_after = stretches.learning_after if stretches else None
        self.may_revise = self.learning_after is not None
        self.horizon_warning = stretches.horizon_warning if stretches else ""

    @property
    def expected(self) -> Settings:
        """Its settings, or until it has learned, those that its rule expects."""
        if self.settings:
            return self.settings
        assert self._rule
        return self._rule.expected(self._gathered)

    def _learn(self, settings: Settings, gathered: Gathered) -> tuple[Observations, Rows]:
        """Begin the first stretch. Return what `Taken` has as `learned`, and the rows after it."""
        rows, dropped = gathered.rows, sum(gathered.dropped)
        start = settings.passed_over - dropped
        first, rest = rows.cut(start + settings.m)
        clock = clock_for(settings, first)
        seasons = clock.seasons(first) if clock else None
        held = Observations(first.values, seasons, dropped + 1)
        learning = held.part(start, len(first))
        steps, calendar = (clock.steps, ()) if clock else (0, spacing.calendar_periods(first.times))
        may_refuse = bool(self._rule and self._rule.is_users)
        stretch = Stretch.learn(
            settings, learning, Context(rows.categories, steps, calendar, may_refuse)
        )
        if settings.plug_in:
            stretch.use_plug_in(rows.values[start:])
        drift = Drift(settings.m) if settings.variables.covariates else None
        if drift:
            drift.learn(settings.variables, rows.categories, learning)
        doubts = Doubts(list(stretch.cautions), bool(stretch.cautions), drift=drift)
        if clock and seasons is not None:
            clock.advance(first, seasons)
            if first.times is not None and not clock.follows_dates:
                doubts.add(UNEVEN_DATES)
        self._stretches = Stretches(
            last=stretch,
            n=dropped + len(first),
            doubts=doubts,
            tail=Tail(settings.variables.row_shape),
            period_steps=steps,
            trace=self._trace,
        )
        self._clock, self.first_adjustments = clock, stretch.adjustments
        self._gathered = Gathered(Rows.empty())
        return held, rest

    def _gather(self, rows: Rows) -> tuple[Observations | None, Rows]:
        """Gather rows until it can learn. Return what it learns from, and the rows to monitor."""
        self._categories, learned = self._categories | rows.categories, None
        if rows and not self._stretches:
            assert self._rule
            gathered = self._gathered._replace(rows=_joined(self._gathered.rows, rows))
            if settings := self._rule.settings(gathered):
                learned, rows = self._learn(settings, gathered)
            else:
                self._gathered, rows = self._rule.trimmed(gathered), Rows.empty()
            self._refresh()
        return learned, rows

    def take(self, rows: Rows) -> Taken:
        """Do as `update`, and also say what became of the rows."""
        (learned, rows), clock = self._gather(rows), self._clock
        seasons = clock.seasons(rows) if clock and rows else None
        monitored = Observations(rows.values, seasons, self.n + 1)
        if not (rows and self._stretches):
            return Taken([], learned, monitored)
        found = self._stretches.take(monitored, self._categories)
        if clock and seasons is not None:
            clock.advance(rows, seasons)
        self._refresh()
        return Taken(found, learned, monitored)

    def update(self, rows: Rows) -> list[Detection]:
        return self.take(rows).found

    def one_by_one(self, rows: Rows) -> Iterator[Sequence[Detection]]:
        _, rows = self._gather(rows)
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

    def status(self) -> FinderState:
        if not (stretches := self._stretches):
            assert self._rule
            return FinderState(settings=self.expected, waiting=self._rule.progress(self._gathered))
        return FinderState(
            settings=stretches.last.settings,
            stretch=stretches.last.summary(self._categories),
            learning_after=stretches.learning_after,
            cautions=stretches.doubts.cautions(stretches.last),
            is_doubtful=stretches.doubts.concern_level(stretches.last.settings),
            noise=stretches.last.score_sigma if stretches.last.score.is_identity else 0.0,
            first_adjustments=self.first_adjustments,
        )

    def cautions_on_rows(self) -> list[str]:
        """Return those of its cautions that hold for any detector."""
        return self._stretches.doubts.on_rows(self.expected) if self._stretches else []

    def check_end(self) -> None:
        if not self.settings:
            assert self._rule
            self._rule.check_end(self._gathered)
        elif not self.settings.reason:
            check_m(self.settings.m, self.n)

    def gathered(self) -> Rows:
        return self._gathered.rows

    def held(self) -> Observations:
        """Return the values from its last change on, as far as it still holds them."""
        if stretches := self._stretches:
            start = (stretches.last_change and stretches.last_change.index) or 1
            return stretches.tail.after(max(self.n - len(stretches.tail), start - 1), self.n)
        return Observations(self._gathered.rows.values, None, sum(self._gathered.dropped) + 1)

    def places(self) -> np.ndarray:
        if self._stretches:
            return self._stretches.places()
        return np.arange(self.held().first, self.n + 1)

    def save(self) -> dict[str, Any]:
        if not self._stretches:
            return {"gathered": self._gathered.rows.save(), "dropped": self._gathered.dropped}
        return {
            "stretches": self._stretches.save(),
            "clock": self._clock and vars(self._clock),
            "first_adjustments": saved_adjustments(self.first_adjustments),
            "categories": self._categories,
        }

    def restore(self, saved: dict[str, Any], influence: InfluenceFunction | None) -> None:
        if "gathered" in saved:
            self._gathered = Gathered(Rows(**saved["gathered"]), Passed(*saved["dropped"]))
        else:
            self._stretches = Stretches.restore(saved["stretches"], influence, self._trace)
            self._clock = saved["clock"] and restored_clock(saved["clock"])
            self.first_adjustments = restored_adjustments(saved["first_adjustments"])
            self._categories = saved["categories"]
        self._refresh()
