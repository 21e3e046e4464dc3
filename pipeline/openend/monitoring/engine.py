"""The monitor of one series: stretches one after another, and all that they have found."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from openend.errors import InputError, warn
from openend.method.adjustments.drift import Drift
from openend.method.adjustments.seasons import Seasons
from openend.method.changes.history import PLACES, SLACK, Change, reach, shifted
from openend.method.changes.relevance import matters
from openend.method.learning import diagnostics
from openend.method.ranks import mid_ranks
from openend.method.samples import LARGEST_VALUE, MOST_OBSERVATIONS, as_observations
from openend.method.scores.base import Observations
from openend.method.scores.mean import Mean
from openend.method.sequential import PIECE
from openend.method.variables import Categories, as_table
from openend.monitoring.plan import Plan
from openend.monitoring.stretch import Learned, Stretch
from openend.monitoring.tail import Tail
from openend.text import roughly

_WILD_SIGMA = (
    "A few outlying values make up most of sigma, which may hide a change for a long time. Give "
    "--parameter rank, which they cannot sway."
)


@dataclasses.dataclass(kw_only=True)
class Engine:
    """Monitors a series stretch by stretch, learning afresh after each alarm if it restarts.

    Indices here count from the first observation of all.
    """

    plan: Plan
    first: Learned  # What the first stretch learned.
    stretch: Stretch  # The last one that was monitored.
    n: int
    # While a restart waits for its learning sample, the number of values before that sample.
    learning_after: int | None = None
    changes: list[Change] = dataclasses.field(default_factory=list)
    ignored: list[Change] = dataclasses.field(default_factory=list)  # Those that do not matter.
    change_index: int | None = None  # The paper's estimate at the first alarm.
    lasting_cautions: list[str] = dataclasses.field(default_factory=list)
    doubtful_stretches: int = 0  # Those after the first that had cautions of their own.
    season: int = 0  # That of the last value, in steps of time from the start of a period.
    categories: Categories = dataclasses.field(default_factory=dict)
    drift: Drift | None = None  # If there are covariates.
    # The rest describes one run's input, and is not saved. `labels` is indexed from 0.
    labels: Any = None
    input_cautions: list[str] = dataclasses.field(default_factory=list)

    def __post_init__(self) -> None:
        self.tail = Tail(self.plan.variables.row_shape)
        self._warned = False
        self.takes_numbers = not self.plan.variables.row_shape  # And not rows.
        self._set_quick_until()

    @classmethod
    def begin(
        cls,
        plan: Plan,
        x: np.ndarray,
        steps: np.ndarray | None = None,
        length: int | None = None,
        suggested_periods: Sequence[int] = (),
        categories: Categories | None = None,
    ) -> "Engine":
        """Return a monitor that has learned from the last m of the checked values or rows x.

        For seasons, `steps` says how many steps of time lie between each value and the one before,
        and `length` how many make a period. By default each row is one step.
        """
        seasons = at = None
        if plan.period:
            seasons = Seasons(plan.period, length or plan.period, isinstance(plan.score, Mean))
            at = _seasons_after(-1, steps, len(x), seasons.length)
        learning = Observations(x, at, 1).part(plan.passed_over, len(x))
        categories = {} if categories is None else categories
        stretch = Stretch.learn(plan, learning, seasons, categories, suggested_periods)
        drift = Drift(plan.m) if plan.variables.covariates else None
        if drift:
            drift.learn(plan.variables, categories, learning)
        return cls(
            plan=stretch.plan,
            categories=categories,
            drift=drift,
            first=stretch.learned,
            stretch=stretch,
            n=len(x),
            lasting_cautions=list(stretch.learned.cautions),
            season=0 if at is None else int(at[-1]),
        )

    @property
    def level_holds_until(self) -> float | None:
        until = self.plan.level_holds_until
        return until and self.stretch.earlier + until

    @property
    def past_horizon(self) -> bool:
        return self.stretch.test.n > (self.plan.level_holds_until or math.inf)

    @property
    def is_spent(self) -> bool:
        """Whether it has raised the only alarm that it can."""
        return bool(self.changes) and not self.plan.restart

    @property
    def is_doubtful(self) -> bool:
        """Whether a learning sample has given reason to doubt the level."""
        return bool(self.first.cautions or self.doubtful_stretches or self._drift_cautions)

    @property
    def last_change(self) -> Change | None:
        """The last change that was found, whether it matters or not."""
        lasts = [*self.changes[-1:], *self.ignored[-1:]]
        return max(lasts, key=lambda change: (change.alarm_index, change.index or 0), default=None)

    @property
    def coefficients(self) -> list[dict[str, float]]:
        """The last regression on any covariates, for each monitored column."""
        if not (regression := self.stretch.learned.regression):
            return []
        columns = range(self.plan.variables.monitored)
        return [regression.coefficients(self.categories, column) for column in columns]

    def label(self, k: int | None) -> Any:
        return None if k is None or self.labels is None else self.labels[k - 1]

    def _set_quick_until(self) -> None:
        """Set the n up to which a single value needs no check but its own."""
        self._quick_until: float = 0
        own_score = (
            isinstance(self.plan.score, Mean) and self.takes_numbers and not self.plan.period
        )
        if own_score and self.learning_after is None:
            horizon = None if self._warned else self.level_holds_until
            self._quick_until = min(horizon or math.inf, MOST_OBSERVATIONS)

    def silence(self) -> None:
        """Give no warning, or no more, that the horizon has been passed."""
        self._warned = True
        self._set_quick_until()

    def _check_horizon(self) -> None:
        if self._warned or not self.past_horizon:
            return
        self.silence()
        if horizon := self.plan.threshold.horizon:
            passed = f"the monitor has passed its horizon of {horizon:,}"
        else:
            until = roughly(self.plan.level_holds_until or math.inf)
            passed = f"this threshold holds its level only up to about n = {until}"
        warn(
            f"{passed}, and the {'stretch' if self.plan.restart else 'series'} has "
            f"{self.stretch.test.n:,} observations: beyond that point a false alarm is "
            f"more likely than alpha = {self.plan.alpha:g}; choose a longer horizon"
        )

    def update(self, x: Any) -> bool:
        """Take one value or many, or none if any is rejected. Tell whether there is an alarm."""
        is_number = isinstance(x, (float, int)) and abs(x) <= LARGEST_VALUE
        if not (is_number and self.n + 1 <= self._quick_until):
            self.take(as_observations(x, "the stream", self.n + 1))
            return bool(self.changes)
        self.n += 1
        alarmed = self.stretch.raises_alarm(x)
        if self.plan.restart:
            self.tail.values.append(x)
            if alarmed or not self.n % SLACK:
                self._catch_up(None)
        elif alarmed:
            self._record_change()
        return bool(self.changes)

    def skip(self, count: int) -> None:
        """Let so many steps of time pass without a value."""
        if seasons := self.stretch.learned.seasons:
            self.season = (self.season + count) % seasons.length

    def take(
        self, x: np.ndarray, steps: np.ndarray | None = None, normalized: np.ndarray | None = None
    ) -> None:
        """Take checked values. `normalized` gets the detector at each, or NaN while learning."""
        if not len(x):
            return
        at = None
        if seasons := self.stretch.learned.seasons:
            at = _seasons_after(self.season, steps, len(x), seasons.length)
        rows = Observations(x, at, self.n + 1)
        if self.plan.restart:
            self._take_in_stretches(rows, normalized)
        else:
            self._monitor(rows, normalized)
            self.n += len(x)
            self._record_change()
        if at is not None:
            self.season = int(at[-1])
        self._check_horizon()

    def _monitor(self, rows: Observations, normalized: np.ndarray | None) -> None:
        before = self.stretch.test.n
        self.stretch.take(rows, normalized)
        if self.drift:
            taken = rows.part(0, self.stretch.test.n - before)
            self.drift.see(self.plan.variables, self.categories, taken)

    def start_restarting(self, last: Observations) -> None:
        """Restart from now on. Of the observations so far, only the `last` can be learned from."""
        stretch = self.stretch
        self.plan = stretch.plan = dataclasses.replace(self.plan, restart=True)
        stretch.test.stop_at_alarm()
        self.tail.extend(last.values, last.seasons)
        if self.changes:
            stretch.test.end(stretch.test.sigma)
            self._learn_after_change()
        self._catch_up(None)

    def _record_change(self) -> bool:
        """Move the stretch's change, if it has a new one, to the list. Tell whether it had."""
        stretch = self.stretch
        if not (change := stretch.change):
            return False
        change, plan = shifted(change, stretch.earlier), self.plan
        if last := self.last_change:  # A restart looks again at values before the last alarm.
            change = dataclasses.replace(
                change, alarm_index=max(change.alarm_index, last.alarm_index)
            )
        elif not (plan.watch or plan.direction or plan.min_change):
            self.change_index = stretch.test.findings.change_index or None
        is_alarm = matters(change, plan.direction, plan.min_change)
        found = self.changes if is_alarm else self.ignored
        found.append(change)
        stretch.change = None
        return True

    def _take_in_stretches(self, rows: Observations, normalized: np.ndarray | None) -> None:
        # What would be rejected on the way is rejected before any is taken.
        self.stretch.scored(rows)
        if normalized is not None:
            normalized[:] = np.nan
        for start in range(0, len(rows.values), PIECE):
            piece = rows.part(start, start + PIECE)
            self.tail.extend(piece.values, piece.seasons)
            self.n += len(piece.values)
            self._catch_up(None if normalized is None else normalized[start : start + PIECE])

    def _catch_up(self, normalized: np.ndarray | None) -> None:
        """Monitor and learn in turn, up to the tail's end, which is that of `normalized` too."""
        while self.learning_after is None or self._restart():
            stretch = self.stretch
            if count := self.n - stretch.earlier - stretch.test.n:
                judged = np.full(count, np.nan)
                self._monitor(self.tail.after(self.n - count, self.n), judged)
                last_alarm = self.last_change.alarm_index if self.last_change else 0
                if normalized is not None:
                    shown = min(count, normalized.size, self.n - last_alarm)
                    normalized[normalized.size - shown :] = judged[count - shown :]
            if not self._record_change():
                break
            self._check_horizon()
            self._learn_after_change()
        self._set_quick_until()
        self.trim()

    def _learn_after_change(self) -> None:
        """Let a learning sample begin at the last change, or else at the oldest value kept."""
        assert self.last_change
        self.learning_after = max((self.last_change.index or 0) - 1, self._forgotten())

    def _forgotten(self) -> int:
        """Return the number of values before those that were kept at the stretch's alarm."""
        k = self.stretch.test.n
        return max(self.stretch.earlier + max(k - reach(k), 0), self.n - len(self.tail))

    @property
    def _will_revise(self) -> bool:
        """Whether `watch` is learning from values that begin before the last alarm."""
        earlier, end = self.learning_after, self.stretch.earlier + self.stretch.test.n
        return self.plan.watch and earlier is not None and earlier < end

    def _ranks(self, learning: Observations) -> list[np.ndarray]:
        """Return the ranks of each monitored column, less what the last stretch's covariates do."""
        regression = self.stretch.learned.regression
        values = regression(learning.values) if regression else learning.values
        return list(map(mid_ranks, as_table(values).T))

    def _revise(self, learning: Observations) -> None:
        """Date and size the last change again, if a steady learning sample goes past it.

        One that was ignored raises an alarm if it matters after all, steady sample or not.
        """
        change, end = self.last_change, learning.first + len(learning.values) - 1
        assert change
        if end <= change.alarm_index:
            return
        forgotten = self._forgotten()
        rows = self.tail.after(forgotten, self.n).part(0, end - forgotten)
        revised = self.stretch.redated(change, rows)
        found = self.changes if self.changes[-1:] == [change] else self.ignored
        if found is self.ignored and matters(revised, self.plan.direction, self.plan.min_change):
            self.ignored.pop()
            self.changes.append(revised)
        elif not any(map(diagnostics.change_in, self._ranks(learning))):
            found[-1] = revised

    def _values_before_change(self, learning: Observations) -> int:
        """Return how many of a learning sample still have the old level, if it began too early."""
        change = self.last_change
        assert change
        if change.before is None or change.after is None:
            return 0
        [ranks] = self._ranks(learning)
        count, _ = diagnostics.change_in(ranks) or (0, None)
        same_way = (ranks[:count].sum() < 0) == (change.after > change.before)
        return count if same_way and learning.first + count <= change.alarm_index else 0

    def _restart(self) -> bool:
        """Begin a new stretch if a learning sample for it is complete, and tell whether one is."""
        m = self.plan.m
        while (earlier := self.learning_after) is not None and self.n - earlier >= m:
            learning = self.tail.after(earlier, self.n).part(0, m)
            if self._will_revise and (count := self._values_before_change(learning)):
                self.learning_after = earlier + count
                continue
            try:
                seasons = self.stretch.learned.seasons
                stretch = Stretch.learn(self.plan, learning, seasons, self.categories)
            except InputError as error:
                caution = f"A restart had to wait for later values, because {error.problem}."
                if caution not in self.lasting_cautions:
                    self.lasting_cautions.append(caution)
                self.learning_after = earlier + m
            else:
                if self._will_revise:
                    self._revise(learning)
                self.plan, self.stretch, self.learning_after = stretch.plan, stretch, None
                if self.drift:
                    self.drift.learn(self.plan.variables, self.categories, learning)
                if self.stretch.learned.cautions:
                    self.doubtful_stretches += 1
        return self.learning_after is None

    def trim(self) -> None:
        """Drop the values that no restart can need."""
        if self.learning_after is None:
            self.tail.keep(reach(self.stretch.test.n))
        elif self._will_revise:
            self.tail.keep(self.n - self._forgotten())  # For revising the change.
        else:
            self.tail.keep(self.n - self.learning_after)

    def named_places(self) -> set[int]:
        """Return the observations that a summary names."""
        named = [
            getattr(change, place) for change in (*self.changes, *self.ignored) for place in PLACES
        ]
        for earlier in (0, self.plan.passed_over, self.stretch.earlier, self.learning_after or 0):
            named += [earlier + 1, earlier + self.plan.m]
        return {k for k in (*named, self.change_index, self.n) if k and k <= self.n}

    def places(self) -> set[int]:
        """Return the observations that a summary names, or that a later one could."""
        self.trim()
        in_tail = range(self.n - len(self.tail) + 1, self.n + 1)
        return {k for k in (*self.named_places(), *self.stretch.places(), *in_tail) if k <= self.n}

    @property
    def has_restarted(self) -> bool:
        return self.stretch.earlier > self.plan.passed_over

    @property
    def _has_wild_sigma(self) -> bool:
        """Whether a few values dominate the calibrated sigma of a mean that has not alarmed."""
        test = self.stretch.test
        is_scalar_mean = isinstance(self.plan.score, Mean) and not self.plan.has_vectors
        if not (test.tracker and is_scalar_mean) or test.findings.alarm_index:
            return False
        return test.tracker.wild_share > 0.5  # They then outweigh all the other values.

    @property
    def _drift_cautions(self) -> list[str]:
        found = self.drift.cautions if self.drift else {}
        return [found[name] for name in self.plan.variables.covariates if name in found]

    @property
    def cautions(self) -> list[str]:
        earlier = self.stretch.earlier
        own = self.stretch.learned.cautions if self.has_restarted else ()
        later = [f"From observation {earlier + 1}: {text}" for text in own]
        if others := self.doubtful_stretches - (1 if own else 0):
            later.append(
                f"The learning sample drew a caution at {others:,} of the earlier restarts, so an "
                "alarm after one of those may be false. Look at the series with --plot."
            )
        if self._has_wild_sigma:
            later.append(_WILD_SIGMA)
        return [*self.lasting_cautions, *later, *self._drift_cautions, *self.input_cautions]


def _seasons_after(season: int, steps: np.ndarray | None, count: int, length: int) -> np.ndarray:
    """Return the seasons of the next values, each one step, or so many, after the one before."""
    elapsed = np.arange(1, count + 1) if steps is None else np.cumsum(steps)
    return (season + elapsed) % length
