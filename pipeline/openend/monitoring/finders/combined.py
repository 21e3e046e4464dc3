"""The finder of `watch`: L for small shifts in a steady series, and W for steps in any series."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from openend.kernels.stream.steps import SHORTEST
from openend.method.adjustments import applied
from openend.method.changes.change import Change, restored_change
from openend.method.changes.levels import robust_levels
from openend.method.changes.relevance import matters
from openend.method.learning.choice import LEAST_M
from openend.method.samples import MOST_OBSERVATIONS
from openend.method.scores import InfluenceFunction
from openend.method.scores.base import Observations
from openend.method.variables import as_table
from openend.monitoring.finders.base import Detection, Finder
from openend.monitoring.finders.learner import Learner
from openend.monitoring.finders.steps import AT_ALPHA, Steps
from openend.monitoring.finders.stretches import DRIFTED
from openend.monitoring.learning_rules import NOT_YET, LearningRule
from openend.monitoring.options import W_ALONE, Options
from openend.monitoring.result import FinderState
from openend.monitoring.settings import Settings
from openend.monitoring.trace import Trace
from openend.reading.rows import Rows

TRUSTED_AFTER = 2000  # L gets its say back after so many values without an alarm of its own.
UNSURE_PERIODS = 3  # Until the seasons are learned, W must first see what steps they make.
ROWS_KEPT = 64  # With covariates, to tell whether those were unusual around a step.
MOST_HELD = 20  # Of the changes that wait for the first fit.


def _set_up(steps: Steps, settings: Settings) -> Steps:
    """Return W with the alpha and the part that these settings give it."""
    steps.set_alpha(settings.alpha)
    steps.work_alone(MOST_OBSERVATIONS if settings.steps == W_ALONE else 0)
    return steps


def _new_steps(settings: Settings, earlier: int) -> Steps:
    return _set_up(Steps(settings.alpha, earlier), settings)


class Combined(Finder):
    """Runs L and W side by side. W's changes are all told, and W weighs each of L's.

    W is given the values less the first fit of any seasons and covariates, since it would take a
    later fit for a step.
    """

    name = "combined"

    def __init__(self, rule: LearningRule | None, trace: Trace | None) -> None:
        self._learner, self._is_traced = Learner(rule, trace), bool(trace)
        self._steps = _new_steps(self._learner.expected, 0) if rule else Steps(AT_ALPHA)
        # Where L last alarmed, where such an alarm was last told, and where L last lost its say.
        self._last_of_l = self._told_of_l = self._wanders_since = 0
        self._l_saw_a_rise = self._has_alarmed = False
        self._held: list[Change] = []  # Steps that seasons or covariates may yet explain.
        self._last_rows: np.ndarray | None = None  # With their covariates, if there are any.
        self._one = np.empty(1)
        self.learning_after = None  # W watches while L learns afresh.
        self._refresh()

    @classmethod
    def suits(cls, options: Options) -> bool:
        return bool(options["steps"])

    def _refresh(self) -> None:
        """Bring the public fields up to date."""
        learner = self._learner
        self.n, self.quick_until = learner.n, learner.quick_until
        self.settings, self.horizon_warning = learner.settings, learner.horizon_warning
        self.may_revise = learner.may_revise

    def _weighed(self, proposal: Detection) -> list[Detection]:
        """Return a detection of L's, unless W has told that change or finds it ordinary."""
        steps, change = self._steps, proposal.change
        if proposal.revised_at:
            return [proposal] if self._last_of_l == self._told_of_l > steps.last_alarm else []
        since, self._last_of_l = self._last_of_l, steps.n
        saw_a_rise, self._l_saw_a_rise = self._l_saw_a_rise, matters(change, "up", None)
        if self._learner.expected.steps == W_ALONE:
            return []
        if change.reason:  # It is ignored anyway, as the error of a fit.
            return [proposal]
        is_new = not steps.has_told(change)
        if steps.is_alone:
            steps.work_alone(steps.n + TRUSTED_AFTER)
            # Two alarms the same way are a trend, and three are a cycle.
            if is_new and since == self._wanders_since and saw_a_rise != self._l_saw_a_rise:
                steps.review_later(change, since)
            return []
        if not is_new:
            return []
        if steps.is_ordinary(change):
            self._wanders_since, l_goes_on = steps.n, self._learner.expected.restart
            steps.work_alone(steps.n + TRUSTED_AFTER if l_goes_on else MOST_OBSERVATIONS)
            steps.review_later(change, since)
            return []
        steps.accept(change)
        self._told_of_l = steps.n
        return [proposal]

    def _adjusted(self, rows: Observations) -> np.ndarray:
        if not len(rows.values):
            return np.empty(0)
        return np.array(applied(self._learner.first_adjustments, rows).values, float)

    def _unsure_until(self) -> int:
        """Return up to where, before the first fit, a step may be a season's or a covariate's."""
        settings = self._learner.expected
        if settings.variables.covariates:
            return MOST_OBSERVATIONS
        return UNSURE_PERIODS * (settings.period or 0)

    def _while_learning(self, values: np.ndarray) -> list[Detection]:
        """Give W values that come before the first fit. Hold back what that fit may explain."""
        found, until = [], self._unsure_until()
        for each in self._steps.update(as_table(values)[:, 0].astype(float)):
            if each.change.alarm_index > until:
                found.append(each)
            elif not each.revised_at:
                self._held = [*self._held, each.change][-MOST_HELD:]
        return found

    def _unexplained(self, x: np.ndarray) -> list[Detection]:
        """Return the held changes that the last values x still show, once they are adjusted."""
        found, n = [], self._steps.n
        for change in self._held:
            assert change.index and change.before is not None and change.after is not None
            if (j := change.index - 1 - (n - x.size)) <= 0:
                continue
            before, after = robust_levels(x[max(j - SHORTEST, 0) : j], x[j : j + SHORTEST])
            if (after - before) / (change.after - change.before or math.inf) > 0.5:
                levels: dict[str, Any] = {"before": before, "after": after, "after_count": SHORTEST}
                found.append(Detection(dataclasses.replace(change, alarm_index=n, **levels)))
        self._held = []
        return found

    def _once_learned(self, rows: Observations) -> list[Detection]:
        """Take L's first learning sample, after any values that were passed over for it."""
        settings, x = self._learner.expected, self._adjusted(rows)
        found, looked_at = self._unexplained(x), x[-settings.m - LEAST_M :]
        told_after = max(settings.passed_over - LEAST_M, self._unsure_until())
        has_told = found or self._steps.last_alarm > told_after
        if self._learner.first_adjustments:
            old, self._steps = self._steps, _new_steps(settings, settings.passed_over)
            self._steps.keep_quiet(settings.passed_over + settings.m)
            self._steps.update(x[-settings.m :])
            self._steps.succeed(old)
        if settings.passed_over and not has_told:
            return self._steps.look_back(looked_at)
        return found

    def _steps_in(self, x: np.ndarray, rows: Observations, until: int) -> list[Detection]:
        """Give W the adjusted values x of some rows, up to an observation.

        A step is ignored if the covariates on one of its sides are so unusual that the error of the
        first fit could explain it.
        """
        piece = slice(self._steps.n - rows.first + 1, until - rows.first + 1)
        found = self._steps.update(x[piece])
        if not (self._learner.expected.variables.covariates and x[piece].size):
            return found
        earlier = [] if self._last_rows is None else [self._last_rows]
        known = np.vstack([*earlier, rows.values[piece]])
        self._last_rows = known[-ROWS_KEPT:].copy()
        for place, each in enumerate(found):
            change, kept = each.change, known[: len(known) - until + each.time][-ROWS_KEPT:]
            j = max(len(kept) - each.time + (change.index or 0) - 1, 0)
            size = np.array([(change.after or 0) - (change.before or 0)])
            sides = [side for side in (kept[:j][-SHORTEST:], kept[j:]) if len(side)]
            if any(
                fit.could_explain(side, size)
                for fit in self._learner.first_adjustments
                for side in sides
            ):
                found[place] = each._replace(change=dataclasses.replace(change, reason=DRIFTED))
        return found

    def _as_far_as_allowed(self, found: list[Detection]) -> list[Detection]:
        """Return the detections. A monitor that does not restart tells only its first."""
        if found and not self._learner.expected.restart:
            found = [] if self._has_alarmed else found[:1]
        self._has_alarmed |= bool(found)
        self._refresh()
        return found

    def update(self, rows: Rows) -> list[Detection]:
        taken, found = self._learner.take(rows), []
        before = taken.monitored.first - 1
        if before > self._steps.n:
            found += self._while_learning(rows.values[: before - self._steps.n])
        if taken.learned:
            found += self._once_learned(taken.learned)
        x = self._adjusted(taken.monitored)
        for proposal in taken.found:
            found += self._steps_in(x, taken.monitored, proposal.time)
            found += self._weighed(proposal)
        found += self._steps_in(x, taken.monitored, self._learner.n)
        return self._as_far_as_allowed(found)

    def one_by_one(self, rows: Rows) -> Iterator[Sequence[Detection]]:
        for place, value in enumerate(rows.values.tolist()):
            if self.n < self.quick_until and not self._is_traced:
                yield self.update_value(value)
            else:
                yield self.update(rows.row(place))

    def update_value(self, x: float) -> Sequence[Detection]:
        proposals, self._one[0] = self._learner.update_value(x), x
        found = self._steps.update(self._one)
        for proposal in proposals:
            found += self._weighed(proposal)
        return self._as_far_as_allowed(found)

    def restart_from_now(self, last_rows: Rows) -> list[Detection]:
        proposals = self._learner.restart_from_now(last_rows)
        return self._as_far_as_allowed([each for x in proposals for each in self._weighed(x)])

    def status(self) -> FinderState:
        state, quiet_until = self._learner.status(), self._steps.quiet_until
        if not self.settings:
            quiet_until = max(quiet_until, self._unsure_until())
        if self._held:
            caution = (
                f"The level stepped at observation {self._held[0].index}. Whether seasons or "
                "covariates explain that is judged once they are learned."
            )
            state = dataclasses.replace(state, cautions=[caution])
        waiting = state.waiting
        if self.n > quiet_until:
            waiting = None
        elif waiting and quiet_until < MOST_OBSERVATIONS:
            waiting = f"{NOT_YET} that takes {quiet_until + 1:,} values, and there are {self.n:,}."
        state = dataclasses.replace(
            state, waiting=waiting, learning_after=None, noise=self._steps.noise
        )
        # L's later learning samples are not the user's choice, and W weighs what L makes of them.
        if self._last_of_l or state.settings.steps == W_ALONE:
            cautions = self._learner.cautions_on_rows()
            state = dataclasses.replace(state, cautions=cautions, is_doubtful=False)
        if state.settings.steps == W_ALONE:
            return dataclasses.replace(state, stretch=None)
        if self._steps.is_alone:
            return dataclasses.replace(state, wanders_since=self._wanders_since)
        return state

    def check_end(self) -> None:
        self._learner.check_end()

    def gathered(self) -> Rows:
        return self._learner.gathered()

    def places(self) -> np.ndarray:
        return np.append(self._learner.places(), np.arange(self._steps.oldest, self.n) + 1)

    def save(self) -> dict[str, Any]:
        return self._learner.save() | {
            "steps": self._steps.save(),
            "alarms_of_l": (self._last_of_l, self._told_of_l, self._wanders_since),
            "last_rows": self._last_rows,
            "held": list(map(dataclasses.asdict, self._held)),
            "l_saw_a_rise": self._l_saw_a_rise,
            "has_alarmed": self._has_alarmed,
        }

    def restore(self, saved: dict[str, Any], influence: InfluenceFunction | None) -> None:
        """Take up what `save` returned. If only a learner was saved, W starts from its values."""
        self._learner.restore(saved, influence)
        if "steps" in saved:
            self._steps, self._has_alarmed = Steps.restore(saved["steps"]), saved["has_alarmed"]
            self._last_of_l, self._told_of_l, self._wanders_since = saved["alarms_of_l"]
            if not self._learner.settings:  # Until then a job may change its options.
                _set_up(self._steps, self._learner.expected)
            self._last_rows = saved["last_rows"]
            self._l_saw_a_rise = saved["l_saw_a_rise"]
            self._held = list(map(restored_change, saved["held"]))
        else:
            held = self._learner.held()
            self._steps = _new_steps(self._learner.expected, held.first - 1)
            self._steps.keep_quiet(self._learner.n)
            self._steps.update(as_table(self._adjusted(held))[:, 0].copy())
            if self._learner.may_revise:
                self._last_of_l = self._told_of_l = self._learner.n
        self._refresh()
