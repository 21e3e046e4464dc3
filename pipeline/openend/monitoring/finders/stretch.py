"""One learning sample and the monitoring after it: observations in, at most one change out."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from openend.errors import InputError
from openend.method import plug_in
from openend.method.adjustments import applied, learned, restored_adjustments, saved_adjustments
from openend.method.adjustments.base import Adjustment, Circumstances
from openend.method.changes.change import Change, shifted
from openend.method.detectors.base import Snapshot
from openend.method.learning.outliers import Fences
from openend.method.scores import InfluenceFunction, restored_score, saved_score
from openend.method.scores.base import Observations, Score
from openend.method.sequential import SequentialTest
from openend.method.variables import Categories, as_table
from openend.monitoring.finders.shapes import AnyHistory, Sample, check_steady, shape_of
from openend.monitoring.finders.wild import WildValues
from openend.monitoring.result import StretchSummary
from openend.monitoring.settings import Settings

LEAST_TO_REDATE = 20  # Values before the earliest plausible date.


class Context(NamedTuple):
    """What a stretch may need to know, beside its settings and its learning sample.

    `period_steps` counts the steps of time in a period, and `calendar_periods` the rows in a day, a
    week or a year. It `may_refuse` an unsteady sample only if the user chose that.
    """

    categories: Categories
    period_steps: int = 0
    calendar_periods: Sequence[int] = ()
    may_refuse: bool = False


def _stuck(settings: Settings, learning: Observations, context: Context) -> tuple[str, ...]:
    """Return the joint columns that are constant, if the others are to be watched without them."""
    names, score = settings.variables.columns, settings.score
    if context.may_refuse or settings.paper or score.chooses_points or not settings.sigma.estimator:
        return ()
    spreads = np.ptp(as_table(learning.values), axis=0)
    stuck = tuple(name for name, spread in zip(names, spreads, strict=False) if not spread)
    return stuck if len(stuck) < len(names) else ()


@dataclasses.dataclass(kw_only=True)
class Stretch:
    """Adjusts and scores observations, tests the scores, and dates the change at the alarm.

    Its test counts from its own first value, which follows so many `earlier` ones. `score_sigma` is
    the long-run deviation of the learning sample's scores, and `cautions` are on that sample. The
    `history` is needed only until the alarm. Unless the score is bounded or the test is the
    paper's, `wild` values are tamed before they are scored.
    """

    settings: Settings
    earlier: int
    adjustments: tuple[Adjustment, ...]
    wild: WildValues | None
    score: Score
    score_sigma: float
    cautions: tuple[str, ...]
    test: SequentialTest
    history: AnyHistory | None

    @classmethod
    def learn(cls, settings: Settings, learning: Observations, context: Context) -> "Stretch":
        """Begin a stretch with this learning sample. Raise InputError if it will not do."""
        score, seasons_expected = settings.score, settings.period
        if settings.span and learning.seasons is not None:  # A week may have only working days.
            seasons_expected = np.unique(learning.seasons).size
        given = Circumstances(
            settings.variables,
            context.categories,
            seasons_expected,
            context.period_steps,
            for_mean=score.is_identity,
            for_order=score.is_bounded,
        )
        adjustments, values, of_adjustments = learned(learning, given, not settings.paper)
        settings = dataclasses.replace(settings, stuck=_stuck(settings, learning, context))
        values = settings.without_stuck(values)
        fences = None if settings.paper or score.is_bounded else Fences.around(values)
        learning = learning._replace(values=fences.tamed(values) if fences else values)
        score, wild = score.fitted(learning), fences and WildValues(fences)
        scores = score(learning)
        if wild:
            wild.note(learning.first, score(learning._replace(values=values)) - scores)
        settings, score = settings.in_dimension(scores.shape[1]), score.after(learning)
        sample = Sample(learning, score, scores, context.calendar_periods)
        if context.may_refuse and not settings.paper:
            check_steady(settings, sample)
        test, cautions = shape_of(settings).test(settings, sample)
        return cls(
            settings=settings,
            earlier=learning.first - 1,
            adjustments=adjustments,
            wild=wild,
            score=score,
            score_sigma=test.sigma,
            cautions=(*cautions, *of_adjustments, *score.cautions(learning)),
            test=test,
            history=shape_of(settings).history(settings, score, test, scores),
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

    def scored(self, rows: Observations) -> tuple[Observations, np.ndarray, np.ndarray | None]:
        """Return the adjusted observations and their scores. This takes none of them.

        If any is wild, the third result is what taming took off each score.
        """
        rows = applied(self.adjustments, rows)
        rows = rows._replace(values=self.settings.without_stuck(rows.values))
        scores = self.score(rows)
        if not self.wild or np.array_equal(
            tamed := self.wild.fences.tamed(rows.values), rows.values
        ):
            return rows, scores, None
        rows = rows._replace(values=tamed)
        return rows, self.score(rows), scores - self.score(rows)

    def _dated(self, history: AnyHistory, position: int) -> Change:
        """Return the change behind an alarm at this position of the test's last piece."""
        sigma = self.test.sigma_at(position) if self.test.tracker else self.score_sigma
        findings, self.history = self.test.findings, None
        change = history.date(findings.alarm_index, sigma)
        if self.settings.cell.definition.estimates_change and not findings.change_index:
            self.test.set_change_index(history.papers_estimate(findings.alarm_index))
        if self.settings.restart:
            self.test.end(sigma)
        change = shifted(change, self.earlier)
        return self.wild.untamed(change, self.settings.watched.columns) if self.wild else change

    def redated(self, change: Change, rows: Observations) -> Change:
        """Return the change that ended the stretch, as rows that go on beyond its alarm show it."""
        count = min(self.settings.m, (change.earliest or 0) - rows.first)
        if count < LEAST_TO_REDATE:
            return change
        return dataclasses.replace(
            self.dated_in(rows, count, change.alarm_index), reason=change.reason
        )

    def dated_in(self, rows: Observations, count: int, alarm: int) -> Change:
        """Return a change that lies in these rows: after the first `count`, and up to an alarm."""
        before = rows.first - 1
        rows, scores, excesses = self.scored(rows)
        score, shape = self.score.after(rows.part(0, count)), shape_of(self.settings)
        history = shape.history(self.settings, score, self.test, scores[:count])
        history.take(rows.values[count:], scores[count:])
        change = shifted(history.date(alarm - before, self.test.sigma), before)
        if not self.wild or excesses is None:
            return change
        wild = WildValues(self.wild.fences)
        wild.note(rows.first, excesses)
        return wild.untamed(change, self.settings.watched.columns)

    def take_value(self, value: float) -> Change | None:
        """Take a checked number that needs no adjustment. Return the change if it alarms."""
        score, wild = value, self.wild
        if wild and not wild.low <= value <= wild.high:
            return self.take(Observations(np.array([value], float), None, self.end + 1))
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
        rows, scores, excesses = self.scored(rows)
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
                if self.wild and excesses is not None:
                    self.wild.note(rows.first + start, excesses[start:stop])
                if alarm_at is not None:
                    change = self._dated(history, alarm_at)
            start += judged.size
        return change

    def places(self) -> np.ndarray:
        """Return the observations of the whole series that a later change could name."""
        if not (self.history and self.test.running):
            return np.empty(0, int)
        candidates = np.array(list(self.test.running.candidates()), int)
        return self.earlier + np.append(self.history.places(), candidates)

    def summary(self, categories: Categories) -> StretchSummary:
        """Return what a report needs of it."""
        fits = [fit for each in self.adjustments for fit in each.coefficients(categories)]
        test, wild = self.test, (self.wild.count, self.wild.places[-1:]) if self.wild else (0, [])
        return StretchSummary(
            self.earlier, test.findings, test.sigma, test.covariance, self.score, fits, *wild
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
            "wild": self.wild and dataclasses.asdict(self.wild),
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
            wild=saved["wild"] and WildValues.restore(saved["wild"]),
            score=score,
            score_sigma=saved["score_sigma"],
            cautions=tuple(saved["cautions"]),
            test=test,
            history=history,
        )
