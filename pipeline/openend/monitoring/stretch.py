"""One learning sample and the monitoring after it: observations in, at most one change out."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from openend.errors import InputError
from openend.kernels.longrun import SigmaTracker
from openend.method import plug_in
from openend.method.adjustments.regression import Regression
from openend.method.adjustments.seasons import Seasons
from openend.method.changes.history import Change, History, shifted
from openend.method.changes.vector_history import VectorHistory
from openend.method.learning import diagnostics, shape
from openend.method.ranks import mid_ranks
from openend.method.scores import Distribution
from openend.method.scores.base import Observations, Score
from openend.method.scores.quantile import Quantile
from openend.method.sequential import SequentialTest, VectorTest
from openend.method.sigma.collinear import check_independent
from openend.method.sigma.covariance_tracker import CovarianceTracker
from openend.method.sigma.metric import Metric
from openend.method.variables import Categories, as_table
from openend.monitoring.plan import Plan

LEAST_TO_REDATE = 20  # Values before the earliest plausible date.


class Learned(NamedTuple):
    """What a learning sample gave: the fitted score, sigma, and reasons to doubt them.

    The score is taken of what any `regression` and `seasons` leave. A calibrated sigma is the first
    of many. For vectors, the long-run covariance is sigma^2 times that of the test's metric.
    """

    score: Score
    sigma: float
    cautions: tuple[str, ...] = ()
    seasons: Seasons | None = None
    regression: Regression | None = None

    def adjusted(self, rows: Observations) -> Observations:
        """Return the monitored values less the effects of any covariates and seasons."""
        if self.regression:
            rows = rows._replace(values=self.regression(rows.values))
        if self.seasons:
            rows = rows._replace(values=self.seasons(rows).reshape(rows.values.shape))
        return rows


def _scalar_test(
    plan: Plan, score: Score, scores: np.ndarray, earlier: int, suggested_periods: Sequence[int]
) -> tuple[SequentialTest, list[str]]:
    """Return the test that begins with a learning sample of one column, and cautions on that."""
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
        has_period=bool(plan.period),
        suggested_periods=suggested_periods,
    )
    running = plan.cell.definition.start(scores)
    if plan.cell.definition.needs_normality:
        running.allow(score.slack(column))
        if not score.is_bounded:
            cautions += shape.normality_cautions(column)
    return SequentialTest(plan.rule, running, tracker or sigma), cautions


def _vector_test(plan: Plan, scores: np.ndarray) -> VectorTest:
    """Return the test that begins with a learning sample of vectors."""
    plan.check_size()
    if plan.sigma.estimator and not isinstance(plan.score, Distribution):
        check_independent(scores, list(map(repr, plan.variables.columns)))
    if plan.steepness:
        tracker = CovarianceTracker.start(scores)
        metric = tracker.metric
    else:
        metric = Metric(scores.mean(axis=0), plan.sigma.covariance(scores))
    detector = plan.cell.definition
    running = (detector.vectors or detector).start(metric(scores))
    return VectorTest(plan.rule, running, tracker if plan.steepness else 1.0, metric)


def _vector_cautions(
    plan: Plan, learning: Observations, suggested_periods: Sequence[int]
) -> list[str]:
    """Return the cautions of the first column that has any, and any on the sample's size."""
    cautions = []
    for name, x in zip(plan.variables.columns or [""], as_table(learning.values).T, strict=True):
        found = diagnostics.cautions(
            mid_ranks(x) if plan.score.is_bounded else x,
            None,
            calibrated=bool(plan.steepness),
            earlier=learning.first - 1,
            has_period=bool(plan.period),
            suggested_periods=suggested_periods,
        )
        if found:
            cautions = [f"In {name!r}: {text}" if name else text for text in found]
            break
    if plan.sigma.estimator:
        cautions += diagnostics.of_dimension(plan.m, plan.cell.dimension, bool(plan.steepness))
    return cautions


@dataclasses.dataclass
class Stretch:
    """Scores observations, tests the scores, and dates the change at the alarm.

    Its test and its change count from its own first value, which follows `earlier` others. At the
    alarm `history` gives way to `change`.
    """

    plan: Plan
    learned: Learned
    test: SequentialTest
    history: History | VectorHistory | None
    earlier: int = 0
    change: Change | None = None

    @classmethod
    def learn(
        cls,
        plan: Plan,
        learning: Observations,
        seasons: Seasons | None,
        categories: Categories,
        suggested_periods: Sequence[int] = (),
    ) -> "Stretch":
        """Begin a stretch with this learning sample. Raise InputError if it will not do."""
        earlier, own_cautions, regression = learning.first - 1, [], None
        if plan.variables.covariates:
            regression = Regression.fit(plan.variables, categories, learning)
            own_cautions += regression.cautions(plan.m)
            learning = learning._replace(values=regression(learning.values))
        if seasons:
            seasons, adjusted = seasons.fit(learning)
            own_cautions += seasons.cautions(learning)
            learning = learning._replace(values=adjusted.reshape(learning.values.shape))
        score, scores = plan.score.fit(learning)
        own_cautions += score.cautions(learning)
        test: SequentialTest
        if plan.has_vectors:
            plan = plan.in_dimension(scores.shape[1])
            test = _vector_test(plan, scores)
            cautions = _vector_cautions(plan, learning, suggested_periods)
        else:
            test, cautions = _scalar_test(plan, score, scores, earlier, suggested_periods)
        learned = Learned(score, test.sigma, (*cautions, *own_cautions), seasons, regression)
        stretch = cls(plan, learned, test, None, earlier)
        stretch.history = stretch._history_of(scores)
        return stretch

    def _history_of(self, learning: np.ndarray) -> History | VectorHistory:
        score = self.learned.score
        if isinstance(self.test, VectorTest):
            return VectorHistory.begin(score, self.plan.variables, self.test.metric, learning)
        return History.begin(score, learning)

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
        """Return the adjusted values, and their scores."""
        rows = self.learned.adjusted(rows)
        return rows.values, self.learned.score(rows)

    def _date(self, history: History | VectorHistory, position: int) -> None:
        """Date the change behind an alarm at this position of the test's last piece."""
        sigma = self.test.sigma_at(position) if self.test.tracker else self.learned.sigma
        found = self.test.findings
        self.change, self.history = history.date(found.alarm_index, sigma), None
        lacks_estimate = self.plan.cell.definition.estimates_change and not found.change_index
        if lacks_estimate and isinstance(history, VectorHistory):
            self.test.set_change_index(history.papers_estimate(found.alarm_index))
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
        history = self._history_of(scores[:count])
        history.take(values[count:], scores[count:])
        return shifted(history.date(change.alarm_index - before, self.test.sigma), before)

    def raises_alarm(self, value: float) -> bool:
        """Take a checked value that is its own score. Tell whether it raises the alarm."""
        alarmed, history = self.test.take_one(value), self.history
        if history is None:
            return False
        assert isinstance(history, History)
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
        self.test.foresee(scores, self.learned.sigma)
        start = 0
        while start < len(scores):
            judged, alarm_at = self.test.take(scores[start : start + self.test.room])
            if normalized is not None:
                normalized[start : start + judged.size] = judged
            if history := self.history:
                stop = start + (judged.size if alarm_at is None else alarm_at + 1)
                history.take(values[start:stop], scores[start:stop])
                if alarm_at is not None:
                    self._date(history, alarm_at)
            if self.change and self.plan.restart:
                return
            start += judged.size

    def places(self) -> set[int]:
        """Return the observations of the whole series that a later change could name."""
        if not (self.history and self.test.running):
            return set()
        return {self.earlier + k for k in self.history.places() | self.test.running.candidates()}
