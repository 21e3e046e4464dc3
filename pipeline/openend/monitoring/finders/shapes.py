"""The test and the history of a stretch, for scores that are numbers or that are vectors."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from openend.errors import InputError
from openend.kernels.stream.longrun import SigmaTracker
from openend.method.changes.history import History
from openend.method.changes.vector_history import VectorHistory
from openend.method.detectors.base import Snapshot
from openend.method.learning import diagnostics, refusals, shape
from openend.method.ranks import mid_ranks
from openend.method.scores.base import Observations, Score
from openend.method.sequential import SequentialTest, VectorTest
from openend.method.sigma.collinear import check_independent
from openend.method.sigma.covariance_tracker import CovarianceTracker
from openend.method.sigma.metric import Metric
from openend.method.variables import as_table
from openend.monitoring.settings import Settings

AnyHistory = History | VectorHistory


class Sample(NamedTuple):
    """An adjusted learning sample, with its fitted score and its scores.

    `calendar_periods` are the numbers of rows in a day, a week or a year.
    """

    rows: Observations
    score: Score
    scores: np.ndarray
    calendar_periods: Sequence[int]


class ScoreShape(Protocol):
    """Makes, saves and restores the parts of a stretch that depend on its dimension."""

    def test(self, settings: Settings, sample: Sample) -> tuple[SequentialTest, list[str]]:
        """Return the test that begins with a learning sample, and the cautions on that sample."""

    def history(
        self, settings: Settings, score: Score, test: Any, scores: np.ndarray
    ) -> AnyHistory:
        """Return the history that begins with these scores."""

    def save(self, test: Any) -> dict[str, Any]:
        """Return what a test holds beside its detector and its findings."""

    def restored_test(self, settings: Settings, saved: dict[str, Any]) -> SequentialTest:
        """Return a saved test, without its findings. One that has ended has no `detector`."""

    def restored_history(
        self, settings: Settings, score: Score, test: Any, saved: Snapshot
    ) -> AnyHistory:
        """Return a saved history."""


class Numbers:
    """The `ScoreShape` of one score for each row."""

    def test(self, settings: Settings, sample: Sample) -> tuple[SequentialTest, list[str]]:
        column, score = sample.scores[:, 0], sample.score
        sigma = settings.sigma(column)  # This refuses a sample that is constant, calibrated or not.
        tracker = SigmaTracker(column, not score.follows_level) if settings.steepness else None
        if tracker and not (sigma := tracker.sigma) > 0:
            raise InputError("the learning sample follows an exact pattern", "use a larger m")
        cautions = diagnostics.cautions(
            column,
            sigma if settings.sigma.estimator else None,
            calibrated=bool(tracker),
            earlier=sample.rows.first - 1,
            papers=settings.sigma.estimator == "prewhitened" and not tracker,
            has_period=bool(settings.period),
            suggested_periods=sample.calendar_periods,
        )
        running = settings.cell.definition.start(sample.scores)
        if settings.cell.definition.needs_normality:
            running.allow(score.slack(column))
            if not score.is_bounded:
                cautions += shape.normality_cautions(column)
        return SequentialTest(settings.rule, running, tracker or sigma), cautions

    def history(self, settings: Settings, score: Score, test: Any, scores: np.ndarray) -> History:
        return History.begin(score, scores)

    def save(self, test: SequentialTest) -> dict[str, Any]:
        return {"calibration": test.tracker and test.tracker.export()}

    def restored_test(self, settings: Settings, saved: dict[str, Any]) -> SequentialTest:
        restore: Any = settings.cell.definition.restore
        running = saved["detector"] and restore(Snapshot(*saved["detector"]))
        tracker = saved["calibration"] and SigmaTracker.restore(*saved["calibration"])
        return SequentialTest(settings.rule, running, tracker or saved["sigma"])

    def restored_history(
        self, settings: Settings, score: Score, test: Any, saved: Snapshot
    ) -> History:
        return History(score, saved)


def _columns(settings: Settings, rows: Observations) -> list[tuple[str, np.ndarray]]:
    """Return each monitored column's name and its values, or their ranks if only those count."""
    names, columns = settings.watched.columns or [""], as_table(rows.values).T
    ordered = map(mid_ranks, columns) if settings.score.is_bounded else columns
    return list(zip(names, ordered, strict=True))


def check_steady(settings: Settings, sample: Sample) -> None:
    """Refuse a learning sample with a column that is clearly unsteady."""
    periods = None if settings.period else sample.calendar_periods
    for name, x in _columns(settings, sample.rows):
        subject = f"the learning sample of {name!r}" if name else "the learning sample"
        refusals.check_steady(x, subject, sample.rows.first - 1, periods)


def clear_change(settings: Settings, rows: Observations) -> int | None:
    """Return the number of rows before a step that some column holds beyond doubt."""
    counts = (refusals.clear_change(x - x.mean()) for _, x in _columns(settings, rows) if x.std())
    return next(filter(None, counts), None)


def _cautions_of_columns(settings: Settings, sample: Sample) -> list[str]:
    """Return the cautions of the first column that has any."""
    for name, x in _columns(settings, sample.rows):
        cautions = diagnostics.cautions(
            x,
            None,
            calibrated=bool(settings.steepness),
            earlier=sample.rows.first - 1,
            has_period=bool(settings.period),
            suggested_periods=sample.calendar_periods,
        )
        if cautions:
            return [f"In {name!r}: {text}" if name else text for text in cautions]
    return []


class Vectors:
    """The `ScoreShape` of joint columns, and of a score with several parts."""

    def test(self, settings: Settings, sample: Sample) -> tuple[SequentialTest, list[str]]:
        scores, detector, tracker = sample.scores, settings.cell.definition, None
        settings.check_size()
        if settings.sigma.estimator and not (sample.score.chooses_points or sample.score.parts):
            check_independent(scores, list(map(repr, settings.watched.columns)))
        if settings.steepness:
            tracker = CovarianceTracker.start(scores)
            metric = tracker.metric
        else:
            metric = Metric(scores.mean(axis=0), settings.sigma.covariance(scores))
        running = (detector.vectors or detector).start(metric(scores))
        cautions = _cautions_of_columns(settings, sample)
        if settings.sigma.estimator:
            cautions += diagnostics.of_dimension(settings.m, scores.shape[1], bool(tracker))
        return VectorTest(settings.rule, running, tracker or 1.0, metric), cautions

    def history(
        self, settings: Settings, score: Score, test: VectorTest, scores: np.ndarray
    ) -> VectorHistory:
        return VectorHistory.begin(score, settings.watched, test.metric, scores)

    def save(self, test: VectorTest) -> dict[str, Any]:
        metric = test.metric.centre, test.metric.covariance
        return {"calibration": test.tracker and test.tracker.save(), "metric": metric}

    def restored_test(self, settings: Settings, saved: dict[str, Any]) -> SequentialTest:
        metric, calibration = Metric(*saved["metric"]), saved["calibration"]
        restore: Any = settings.cell.definition.vectors
        running = saved["detector"] and restore(Snapshot(*saved["detector"]))
        if running and not running.dimension == metric.centre.size == settings.cell.dimension:
            raise ValueError("its dimensions differ")
        tracker = calibration and CovarianceTracker.restore(Snapshot(*calibration), metric)
        return VectorTest(settings.rule, running, tracker or saved["sigma"], metric)

    def restored_history(
        self, settings: Settings, score: Score, test: VectorTest, saved: Snapshot
    ) -> VectorHistory:
        return VectorHistory(score, settings.watched, test.metric, saved)


def shape_of(settings: Settings) -> ScoreShape:
    """Return the one of the two that suits these settings."""
    return Vectors() if settings.has_vectors else Numbers()
