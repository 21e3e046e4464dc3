"""One learning sample and the monitoring after it: observations in, at most one change out."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from openend.errors import InputError
from openend.kernels.longrun import SigmaTracker
from openend.method import diagnostics, plug_in, shape
from openend.method.scores.base import Observations, Score
from openend.method.scores.quantile import Quantile
from openend.method.scores.seasons import Seasons
from openend.method.sequential import PIECE, SequentialTest
from openend.monitoring.dating import Change, History, moved
from openend.monitoring.plan import Plan

LEAST_TO_REDATE = 20  # Values before the earliest plausible date.


class Learned(NamedTuple):
    """What a learning sample gave: the fitted score, sigma, and reasons to doubt them.

    The score is taken of what `seasons`, if any, leave. A calibrated sigma is the first of many.
    """

    score: Score
    sigma: float
    cautions: tuple[str, ...] = ()
    seasons: Seasons | None = None


@dataclasses.dataclass
class Stretch:
    """Scores observations, tests the scores, and dates the change at the alarm.

    Its test and its change count from its own first value, which follows `earlier` others. At the
    alarm `history` gives way to `change`.
    """

    plan: Plan
    learned: Learned
    test: SequentialTest
    history: History | None
    earlier: int = 0
    change: Change | None = None

    @classmethod
    def learn(
        cls,
        plan: Plan,
        learning: Observations,
        seasons: Seasons | None,
        suggested_periods: Sequence[int] = (),
    ) -> "Stretch":
        """Begin a stretch with this learning sample. Raise InputError if it will not do."""
        earlier, own_cautions = learning.first - 1, []
        if seasons:
            seasons, adjusted = seasons.fit(learning)
            own_cautions += seasons.cautions(learning)
            learning = learning._replace(values=adjusted[:, 0])
        score, scores = plan.score.fit(learning)
        own_cautions += score.cautions(learning)
        column = scores[:, 0]
        sigma = plan.sigma(column)  # This refuses a sample that is constant, calibrated or not.
        tracker = SigmaTracker(column) if plan.steepness else None
        if tracker and not (sigma := tracker.sigma) > 0:
            raise InputError("the learning sample follows an exact pattern", "use a larger m")
        cautions = diagnostics.cautions(
            column,
            sigma if plan.sigma.estimator else None,
            calibrated=bool(tracker),
            earlier=earlier,
            papers=plan.sigma.estimator == "prewhitened" and not tracker,
            has_period=bool(seasons),
            suggested_periods=suggested_periods,
        )
        running = plan.cell.definition.start(scores)
        if plan.cell.definition.needs_normality:
            running.allow(score.slack(column))
            if not score.is_bounded:
                own_cautions += shape.normality_cautions(column)
        learned = Learned(score, sigma, (*cautions, *own_cautions), seasons)
        test = SequentialTest(plan.rule, running, tracker or sigma)
        return cls(plan, learned, test, History.begin(score, scores), earlier)

    def use_plug_in(self, x: np.ndarray) -> None:
        """Test the whole series x with the plug-in detector, in place of that of its scores."""
        score, sigma, m = self.learned.score, self.learned.sigma, self.plan.m
        level = None
        if isinstance(score, Quantile) and score.anchor is not None:
            level = score.level
            if self.plan.sigma.estimator:  # A quantile's is its indicators' sigma over the density.
                sigma /= plug_in.density_at(x[:m], score.anchor)
            else:  # The change is still dated by the indicators.
                indicators = score(Observations(x[:m], None, 1))
                self.learned = self.learned._replace(sigma=float(indicators.std()))
        running = plug_in.RunningPlugIn(self.plan.cell.detector, x, m, level)
        self.test = SequentialTest(self.plan.rule, running, sigma)

    def scored(self, rows: Observations) -> tuple[np.ndarray, np.ndarray]:
        """Return the values less any seasons, and their scores."""
        if self.learned.seasons:
            rows = rows._replace(values=self.learned.seasons(rows)[:, 0])
        return rows.values, self.learned.score(rows)

    def _date(self, history: History, position: int) -> None:
        """Date the change behind an alarm at this position of the test's last piece."""
        sigma = self.test.sigma_at(position) if self.test.tracker else self.learned.sigma
        self.change, self.history = history.date(self.test.findings.alarm_index, sigma), None
        if self.plan.restart:
            self.test.end(sigma)

    def redated(self, change: Change, rows: Observations) -> Change:
        """Return the change that ended the stretch, as rows that go on beyond its alarm show it.

        The change counts from the first observation of all, as the rows do.
        """
        before = rows.first - 1
        count = min(self.plan.m, (change.earliest or 0) - 1 - before)
        if count < LEAST_TO_REDATE:
            return change
        values, scores = self.scored(rows)
        history = History.begin(self.learned.score, scores[:count])
        history.take(values[count:], scores[count:])
        return moved(history.date(change.alarm_index - before, self.test.sigma), before)

    def raises_alarm(self, value: float) -> bool:
        """Take a checked value that is its own score. Tell whether it raises the alarm."""
        alarmed, history = self.test.take_one(value), self.history
        if history is None:
            return False
        history.recent.append(value)
        if alarmed:
            self._date(history, 0)
        elif len(history.recent) >= history.full_at:
            history.fold()
        return alarmed

    def take(self, rows: Observations, normalized: np.ndarray | None) -> None:
        """Take observations, and fill `normalized` with the detector at each.

        Under a plan that restarts, it takes none after its alarm.
        """
        values, scores = self.scored(rows)
        if self.test.running:
            self.test.running.foresee(scores, self.learned.sigma)
        for start in range(0, len(scores), PIECE):
            judged, alarm_at = self.test.take(scores[start : start + PIECE])
            if normalized is not None:
                normalized[start : start + judged.size] = judged
            if history := self.history:
                stop = start + (judged.size if alarm_at is None else alarm_at + 1)
                history.take(values[start:stop], scores[start:stop])
                if alarm_at is not None:
                    self._date(history, alarm_at)
            if self.change and self.plan.restart:
                return

    def places(self) -> set[int]:
        """Return the observations of the whole series that a later change could name."""
        if not (self.history and self.test.running):
            return set()
        return {self.earlier + k for k in self.history.places() | self.test.running.candidates()}
