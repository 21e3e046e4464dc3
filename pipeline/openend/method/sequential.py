"""The sequential test: a detector over sigma w(t), which alarms once it passes a threshold."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from openend.kernels.stream import alarm
from openend.kernels.stream.longrun import SIGMA, SigmaTracker
from openend.method.cells import Cell, weight_arrays
from openend.method.detectors.base import VALUE, Running, RunningVectors
from openend.method.sigma.covariance_tracker import CovarianceTracker
from openend.method.sigma.metric import Metric

PIECE = 4096  # The most scores that a test takes at once. They then stay in the processor's cache.
Tracker = SigmaTracker | CovarianceTracker


class Rule(NamedTuple):
    """The rule by which a test alarms: its cell, its learning sample's size and its threshold.

    A calibrated one has the `steepness` of its limit's tail. One that `stops` judges nothing past
    its alarm.
    """

    cell: Cell
    m: int
    threshold: float
    steepness: float | None = None
    stops: bool = False


class TestState(NamedTuple):
    """What a test has found, counting from its learning sample's first value; 0 stands for none."""

    n: int
    statistic: float
    maximum: float
    alarm_index: int
    change_index: int


class SequentialTest:
    """Judges scores as they come. Sigma is a number or, if it is calibrated, a tracker of it.

    The results are the same bits however the scores are cut into pieces.
    """

    def __init__(self, rule: Rule, running: Running | None, sigma: float | Tracker) -> None:
        self.running = running
        self.tracker: Any = sigma if isinstance(sigma, Tracker) else None
        self._rules, self._found = np.zeros(1, alarm.RULE), np.zeros(1, alarm.FINDINGS)
        self._rules["m"] = self._found["n"] = rule.m
        self._rules["sigma"] = self.tracker.sigma if self.tracker else sigma
        self._rules["threshold"], self._rules["stops"] = rule.threshold, rule.stops
        self._rules["steepness"] = rule.steepness or 0
        self._rules["shape"], self._knots = weight_arrays([rule.cell])
        self._sigmas = np.empty((2, PIECE if self.tracker else 0))
        # Arrays for `take_one`, which could not afford to make them.
        self._one, self._one_out = np.empty((1, 1)), np.zeros((1, 2))

    @property
    def findings(self) -> TestState:
        return TestState(*self._found.item())

    @property
    def n(self) -> int:
        return self._found["n"].item()

    def restore(self, findings: Mapping[str, float]) -> None:
        for name in TestState._fields:
            self._found[name] = findings[name]

    @property
    def covariance(self) -> np.ndarray:
        return np.array([[self.sigma**2]])

    @property
    def sigma(self) -> float:
        return self.tracker.sigma if self.tracker else self._rules["sigma"].item()

    def sigma_at(self, position: int) -> float:
        """Return the sigma that judged the score at this position of the last piece."""
        return float(self._sigmas[SIGMA, position]) if self.tracker else self.sigma

    @property
    def room(self) -> int:
        """The most scores that it can take now."""
        return PIECE

    def foresee(self, scores: np.ndarray, sigma: float) -> None:
        """Show the detector all the scores that it is about to get."""
        if self.running:
            self.running.foresee(scores, sigma)

    def _advance(self, scores: np.ndarray, out: np.ndarray) -> None:
        assert self.running
        self.running.advance(scores, out)
        if self.tracker:
            self.tracker.step(scores[:, 0], self._sigmas)

    def take(self, scores: np.ndarray) -> tuple[np.ndarray, int | None]:
        """Take scores that it has room for, and return the normalized detector at those judged.

        With that comes the position among them of a new alarm, if they raise one.
        """
        out, before = np.zeros((len(scores), 2)), self.n
        self._advance(scores, out)
        if not alarm.judge(self._rules, self._knots, self._found, out, self._sigmas):
            return out[:, VALUE], None
        found = self.findings
        position = found.alarm_index - before - 1
        return out[: found.n - before, VALUE], position if position >= 0 else None

    def take_one(self, score: float) -> bool:
        """Take one score of one dimension, and tell whether there is an alarm so far."""
        assert self.running
        self._one[0, 0] = score
        self.running.advance(self._one, self._one_out)
        if self.tracker:
            self.tracker.step(self._one[0], self._sigmas)
        return alarm.judge(self._rules, self._knots, self._found, self._one_out, self._sigmas)

    def set_change_index(self, k: int) -> None:
        """Take the paper's estimate of the change, for a detector that does not give it."""
        self._found["change_index"] = k

    def stop_at_alarm(self) -> None:
        """Judge nothing past an alarm from now on."""
        self._rules["stops"] = True

    def end(self, sigma: float) -> None:
        """Keep only the findings, and this as their sigma."""
        self.running, self.tracker, self._rules["sigma"] = None, None, sigma


class VectorTest(SequentialTest):
    """Judges vectors of scores, whose long-run covariance is that of a `metric` times sigma^2."""

    def __init__(
        self, rule: Rule, running: Running | None, sigma: float | Tracker, metric: Metric
    ) -> None:
        super().__init__(rule, running, sigma)
        self.metric = metric

    @property
    def covariance(self) -> np.ndarray:
        return self.metric.covariance * self.sigma**2

    @property
    def room(self) -> int:
        return min(PIECE, self.tracker.room) if self.tracker else PIECE

    def foresee(self, scores: np.ndarray, sigma: float) -> None:
        if not isinstance(self.running, RunningVectors):
            super().foresee(self.metric(scores), sigma)

    def _advance(self, scores: np.ndarray, out: np.ndarray) -> None:
        assert self.running
        if self.tracker:
            if (matrix := self.tracker.refresh()) is not None:
                assert isinstance(self.running, RunningVectors)
                self.running.transform(matrix)
            self.tracker.step(scores, self._sigmas)
        self.running.advance(self.metric(scores), out)


def first_alarm(rule: Rule, scores: np.ndarray) -> TestState:
    """Run a calibrated test on a whole series, until it alarms."""
    learning = scores[: rule.m]
    test = SequentialTest(rule, rule.cell.definition.start(learning), SigmaTracker(learning[:, 0]))
    for start in range(rule.m, len(scores), PIECE):
        _, position = test.take(scores[start : start + PIECE])
        if position is not None:
            break
    return test.findings
