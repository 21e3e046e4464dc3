"""One learning sample and the monitoring after it: observations in, at most one change out."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from openend.errors import InputError
from openend.method import plug_in
from openend.method.adjustments import ADJUSTMENTS, restored_adjustments, saved_adjustments
from openend.method.adjustments.base import Adjustment, Circumstances
from openend.method.changes.change import Change, shifted
from openend.method.detectors.base import Snapshot
from openend.method.scores import InfluenceFunction, restored_score, saved_score
from openend.method.scores.base import Observations, Score
from openend.method.sequential import SequentialTest
from openend.method.variables import Categories
from openend.monitoring.finders.shapes import AnyHistory, Sample, shape_of
from openend.monitoring.result import StretchSummary
from openend.monitoring.settings import Settings

LEAST_TO_REDATE = 20  # Values before the earliest plausible date.


@dataclasses.dataclass(kw_only=True)
class Stretch:
    """Adjusts and scores observations, tests the scores, and dates the change at the alarm.

    Its test counts from its own first value, which follows so many `earlier` ones. `score_sigma` is
    the long-run deviation of the learning sample's scores, and `cautions` are on that sample. The
    `history` is needed only until the alarm.
    """

    settings: Settings
    earlier: int
    adjustments: tuple[Adjustment, ...]
    score: Score
    score_sigma: float
    cautions: tuple[str, ...]
    test: SequentialTest
    history: AnyHistory | None

    @classmethod
    def learn(
        cls,
        settings: Settings,
        learning: Observations,
        categories: Categories,
        period_steps: int = 0,
        calendar_periods: Sequence[int] = (),
    ) -> "Stretch":
        """Begin a stretch with this learning sample. Raise InputError if it will not do."""
        given = Circumstances(
            settings.variables,
            categories,
            settings.period,
            period_steps,
            settings.score.is_identity,
        )
        adjustments, own_cautions = [], []
        for kind in ADJUSTMENTS.values():
            if fit := kind.learn(learning, given):
                adjustments.append(fit.adjustment)
                own_cautions += fit.cautions
                learning = learning._replace(values=fit.values)
        score = settings.score.fitted(learning)
        scores, score = score(learning), score.after(learning)
        settings = settings.in_dimension(scores.shape[1])
        shape = shape_of(settings)
        test, cautions = shape.test(settings, Sample(learning, score, scores, calendar_periods))
        return cls(
            settings=settings,
            earlier=learning.first - 1,
            adjustments=tuple(adjustments),
            score=score,
            score_sigma=test.sigma,
            cautions=(*cautions, *own_cautions, *score.cautions(learning)),
            test=test,
            history=shape.history(settings, score, test, scores),
        )

    @property
    def end(self) -> int:
        """The last observation of the whole series that it has judged."""
        return self.earlier + self.test.n

    def use_plug_in(self, x: np.ndarray) -> None:
        """Test the whole series x with the plug-in detector, in place of that of its scores."""
        score: Any = self.score
        level, sigma, m = getattr(score, "level", None), self.score_sigma, self.settings.m
        if level and self.settings.sigma.estimator:
            # A quantile's sigma is that of its indicators, over the density.
            sigma /= plug_in.density_at(x[:m], score.anchor)
        elif level:  # The change is still dated by the indicators.
            self.score_sigma = float(score(Observations(x[:m], None, 1)).std())
        running = plug_in.RunningPlugIn(self.settings.cell.detector, x, m, level)
        self.test = SequentialTest(self.settings.rule, running, sigma)

    def end_at_alarm(self) -> None:
        """Take no observation after the alarm from now on, since another stretch is to follow."""
        self.settings = dataclasses.replace(self.settings, restart=True)
        self.test.stop_at_alarm()
        if not self.history:
            self.test.end(self.test.sigma)

    def scored(self, rows: Observations) -> tuple[Observations, np.ndarray]:
        """Return the adjusted observations, and their scores. This takes none of them."""
        for adjustment in self.adjustments:
            rows = rows._replace(values=adjustment.adjusted(rows))
        return rows, self.score(rows)

    def _dated(self, history: AnyHistory, position: int) -> Change:
        """Return the change behind an alarm at this position of the test's last piece."""
        sigma = self.test.sigma_at(position) if self.test.tracker else self.score_sigma
        findings, self.history = self.test.findings, None
        change = history.date(findings.alarm_index, sigma)
        if self.settings.cell.definition.estimates_change and not findings.change_index:
            self.test.set_change_index(history.papers_estimate(findings.alarm_index))
        if self.settings.restart:
            self.test.end(sigma)
        return shifted(change, self.earlier)

    def redated(self, change: Change, rows: Observations) -> Change:
        """Return the change that ended the stretch, as rows that go on beyond its alarm show it."""
        before = rows.first - 1
        count = min(self.settings.m, (change.earliest or 0) - 1 - before)
        if count < LEAST_TO_REDATE:
            return change
        rows, scores = self.scored(rows)
        score, shape = self.score.after(rows.part(0, count)), shape_of(self.settings)
        history = shape.history(self.settings, score, self.test, scores[:count])
        history.take(rows.values[count:], scores[count:])
        return shifted(history.date(change.alarm_index - before, self.test.sigma), before)

    def take_value(self, value: float) -> Change | None:
        """Take a checked number that needs no adjustment. Return the change if it alarms."""
        score = value
        if not self.score.is_identity:
            row = Observations(np.array([value], float), None, self.end + 1)
            score, self.score = self.score(row).item(), self.score.after(row)
        alarmed = self.test.take_one(score)
        history: Any = self.history
        if history is None:
            return None
        history.recent.append(value if self.score.levels_from_values else score)
        if alarmed:
            return self._dated(history, 0)
        if len(history.recent) >= history.full_at:
            history.fold()
        return None

    def take(self, rows: Observations, normalized: np.ndarray | None = None) -> Change | None:
        """Take observations, and return the change if they raise the alarm.

        `normalized` gets the detector at each that is judged.
        """
        rows, scores = self.scored(rows)
        self.score = self.score.after(rows)
        self.test.foresee(scores, self.score_sigma)
        start, change = 0, None
        while start < len(scores) and self.test.running:
            judged, alarm_at = self.test.take(scores[start : start + self.test.room])
            if normalized is not None:
                normalized[start : start + judged.size] = judged
            if history := self.history:
                stop = start + (judged.size if alarm_at is None else alarm_at + 1)
                history.take(rows.values[start:stop], scores[start:stop])
                if alarm_at is not None:
                    change = self._dated(history, alarm_at)
            start += judged.size
        return change

    def places(self) -> set[int]:
        """Return the observations of the whole series that a later change could name."""
        if not (self.history and self.test.running):
            return set()
        return {self.earlier + k for k in self.history.places() | self.test.running.candidates()}

    def summary(self, categories: Categories) -> StretchSummary:
        """Return what a report needs of it."""
        fits = [fit for each in self.adjustments for fit in each.coefficients(categories)]
        test = self.test
        return StretchSummary(
            self.earlier, test.findings, test.sigma, test.covariance, self.score, fits
        )

    def save(self) -> dict[str, Any]:
        """Return all that it holds, as JSON values and arrays."""
        if not self.settings.cell.definition.restore:
            raise InputError(
                f"detector {self.settings.cell.detector} cannot be saved; monitor the whole series "
                "each time"
            )
        test, history = self.test, self.history
        saved = {
            "settings": self.settings.save(),
            "earlier": self.earlier,
            "adjustments": saved_adjustments(self.adjustments),
            "score": saved_score(self.score),
            "score_sigma": self.score_sigma,
            "cautions": self.cautions,
            "findings": test.findings._asdict(),
            "test": {
                "detector": test.running and test.running.save(),
                "sigma": test.sigma,
                **shape_of(self.settings).save(test),
            },
            "history": history and history.save(),
        }
        if history and history.score is not self.score:  # The score has a memory.
            saved["score_of_history"] = saved_score(history.score)
        return saved

    @classmethod
    def restore(cls, saved: dict[str, Any], influence: InfluenceFunction | None) -> "Stretch":
        """Undo `save`."""
        settings = Settings.restore(saved["settings"], influence)
        shape, history = shape_of(settings), None
        score = older_score = restored_score(saved["score"], influence)
        test = shape.restored_test(settings, saved["test"])
        test.restore(saved["findings"])
        if "score_of_history" in saved:
            older_score = restored_score(saved["score_of_history"], influence)
        if saved["history"]:
            snapshot = Snapshot(*saved["history"])
            history = shape.restored_history(settings, older_score, test, snapshot)
        return cls(
            settings=settings,
            earlier=saved["earlier"],
            adjustments=restored_adjustments(saved["adjustments"]),
            score=score,
            score_sigma=saved["score_sigma"],
            cautions=tuple(saved["cautions"]),
            test=test,
            history=history,
        )
