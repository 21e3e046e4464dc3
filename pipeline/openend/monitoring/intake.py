"""Feeding one series' rows to its engine, which may learn by date and count seasons by date."""

import dataclasses
from collections.abc import Callable, Iterator

import numpy as np

from openend.errors import InputError
from openend.method.learning.choice import Choice, Chooser
from openend.monitoring.engine import Engine
from openend.monitoring.ledger import Ledger
from openend.monitoring.plan import Plan, check_m
from openend.monitoring.state import Saved
from openend.reading.dates import spacing
from openend.reading.rows import Recent, Series
from openend.text import shown

MOST_GAPS = 3
FORGET_EVERY = 50_000  # Values of a stream, after which the labels that are not needed go.
_UNEVEN = (
    "The dates are unevenly spaced, so the period is counted in rows, and an absent row shifts "
    "every later season. If rows are absent, resample the series."
)


class Feed:
    """A series that comes in parts. `held` has been read, but not yet dealt with."""

    def __init__(self, parts: Iterator[Series], recent: Recent) -> None:
        self._parts, self._recent, self.held = parts, recent, Series.empty()

    def more(self) -> bool:
        """Read another part, and tell whether there was one."""
        if (part := next(self._parts, None)) is None:
            return False
        if self.held and part and self.held.timed:  # Later dates may settle how earlier ones read.
            both = self.held.joined(dataclasses.replace(part, times=None))
            self.held = dataclasses.replace(both, times=self._recent.read(both.labels))
        else:
            self.held = self.held.joined(part)
        return True

    def put_back(self, earlier: Series) -> None:
        """Put rows before those that are held."""
        self.held = earlier.joined(self.held)

    def hold(self, count: int) -> bool:
        """Read until so many values are held, and tell whether they are."""
        while len(self.held) < count and self.more():
            pass
        return len(self.held) >= count

    def pop(self, count: int) -> Series:
        first, self.held = self.held.cut(count)
        return first

    def choose(self, chooser: Chooser) -> Choice:
        """Read until a learning sample can be chosen, or until the series ends."""
        while True:
            choice = chooser(self.held.values, self._recent.categories)
            if choice.is_complete or not self.hold(choice.passed_over + choice.m):
                return choice

    def _count(self, rows: Series, date: object, inclusive: bool = True) -> int:
        return rows.count_before(date, "learn-until", inclusive, self._recent.spelling)

    def _next_row_is_later(self, date: object) -> bool:
        """Tell whether a row that came one usual step after the last would lie beyond a date."""
        held = self.held
        if held.times is None or len(held) < 2:
            return False
        a_step_later = dataclasses.replace(held, times=held.times + spacing.usual_step(held.times))
        return self._count(a_step_later, date) < len(held)

    def count_until(self, date: object, may_grow: bool) -> int | None:
        """Return the size of a learning sample that ends with a date, and read that far.

        If the series `may_grow` in a later run, that is None until the sample is complete.
        """
        while (m := self._count(self.held, date)) == len(self.held):
            if self.more():
                continue
            if may_grow and not self._next_row_is_later(date):
                return None
            if not may_grow and self._count(self.held, date, inclusive=False) == m:
                raise InputError(f"the series ends before learn-until {date}; give an earlier date")
            break
        if not m:
            raise InputError(
                f"the series begins after learn-until {date}, on {shown(self.held.labels[0])}; "
                "give a later date"
            )
        return m


def _steps_of_learning(learning: Series, ledger: Ledger, period: int) -> tuple[np.ndarray, int]:
    """Return the steps of time before each value and in a period, and set the ledger's step."""
    cycle = None if learning.times is None else spacing.cycle(learning.times, period)
    if cycle is None or learning.times is None:
        return learning.skipped + 1, period
    ledger.step, length = cycle
    return np.append(1, spacing.in_steps(learning.times, ledger.step)), length


class Intake:
    """One run's work on one series: its engine, the rows still to come, and their account.

    One that `will_save` keeps the whole account. One that is `traced` keeps the rows and the
    normalized detector, for a figure. `resumed_at` is the n of the state that it continues, if any.
    """

    def __init__(
        self, engine: Engine, feed: Feed, ledger: Ledger, *, will_save: bool, traced: bool
    ) -> None:
        self.engine, self.feed, self.ledger = engine, feed, ledger
        self.will_save, self.traced = will_save, traced
        engine.labels = ledger.labels
        self.told_alarms = len(engine.changes) - ledger.untold
        self.resumed_at: int | None = None
        self.notes: list[str] = []  # On how it found its place.
        self.trace: list[Series] = []
        self.trajectory: list[np.ndarray] = []  # The normalized detector, in parts.
        self._gaps = 0

    @classmethod
    def begin(
        cls, plan: Plan, feed: Feed, ledger: Ledger, *, will_save: bool, traced: bool
    ) -> "Intake":
        """Learn from the first rows."""
        if not feed.hold(plan.passed_over + plan.m):
            check_m(plan.m, len(feed.held))
        x, learning = feed.held.values, feed.pop(plan.passed_over + plan.m)
        categories = ledger.recent.categories
        if plan.period:
            steps, length = _steps_of_learning(learning, ledger, plan.period)
            engine = Engine.begin(plan, learning.values, steps, length, categories=categories)
            if learning.times is not None and not ledger.step:
                engine.lasting_cautions.append(_UNEVEN)
        else:
            suggested = spacing.calendar_periods(learning.times)
            engine = Engine.begin(
                plan, learning.values, suggested_periods=suggested, categories=categories
            )
        if plan.plug_in:
            engine.stretch.use_plug_in(x[plan.passed_over :])
        intake = cls(engine, feed, ledger, will_save=will_save, traced=traced)
        ledger.labels.add(1, learning.labels)
        ledger.note(learning, will_save)
        intake.keep_trace(learning)
        if traced and plan.passed_over:
            intake.trajectory.append(np.full(plan.passed_over, np.nan))
        return intake

    def keep_trace(self, series: Series) -> None:
        if self.traced and series:
            self.trace.append(series)

    def traced_series(self) -> Series:
        """Return a copy of the traced values and their times. Their labels are the engine's."""
        values = np.concatenate([part.values for part in self.trace])
        times = [part.times for part in self.trace if part.times is not None]
        dated = len(times) == len(self.trace) and len({each.dtype.kind for each in times}) == 1
        return Series(values, np.empty(0, int), times=np.concatenate(times) if dated else None)

    @property
    def normalized(self) -> np.ndarray:
        """The normalized detector at each value that was monitored, if it is traced."""
        parts = self.trajectory
        return parts[0] if len(parts) == 1 else np.concatenate([np.empty(0), *parts])

    @property
    def new_alarm(self) -> bool:
        return len(self.engine.changes) > self.told_alarms

    def _report_gaps(self, series: Series) -> None:
        recent = self.ledger.recent
        if recent.times is None or series.times is None:
            return
        found = spacing.gaps(recent.times, series.times, series.skipped + 1)
        for row in found[: MOST_GAPS + 1 - self._gaps].tolist():
            self._gaps += 1
            before = series.labels[row - 1] if row else recent.dates[-1]
            caution = (
                f"There is a gap between {shown(before)} and {shown(series.labels[row])}, before "
                f"observation {self.engine.n + row + 1}. The monitor has gone on, and will not "
                "take rows of that time later."
            )
            if self._gaps > MOST_GAPS:
                caution = "There are more gaps after these."
            self.engine.input_cautions.append(caution)

    def _steps(self, series: Series) -> np.ndarray | None:
        """Return the steps of time before each value, if seasons need them."""
        step, recent = self.ledger.step, self.ledger.recent
        if not step:
            return series.skipped + 1 if self.engine.plan.period else None
        if recent.times is None or series.times is None:
            raise InputError(
                f"the seasons are counted by date, but the rows after {recent.dates[-1]} have no "
                "dates like the earlier ones; write them as before"
            )
        return spacing.in_steps(np.concatenate([recent.times[-1:], series.times]), step)

    def _monitor(self, values: np.ndarray, steps: np.ndarray | None) -> None:
        if self.traced:
            self.trajectory.append(np.empty(len(values)))
        self.engine.take(values, steps, self.trajectory[-1] if self.traced else None)

    def _one_by_one(
        self, values: np.ndarray, steps: np.ndarray | None, enough: Callable[[], bool]
    ) -> int:
        """Monitor values until there are `enough`, and return how many were taken."""
        for i, value in enumerate(values.tolist()):
            if steps is None and values.ndim == 1 and not self.traced:
                self.engine.update(value)
            else:
                self._monitor(values[i : i + 1], None if steps is None else steps[i : i + 1])
            if enough():
                return i + 1
        return len(values)

    def take_held(self, enough: Callable[[], bool] | None = None) -> None:
        """Monitor what the feed holds: at once, or value by value until there are `enough`."""
        held, engine, before = self.feed.held, self.engine, self.engine.n
        if self.resumed_at is not None:
            self._report_gaps(held)
        steps, count = self._steps(held), len(held)
        self.ledger.labels.add(before + 1, held.labels)
        if enough is None:
            self._monitor(held.values, steps)
        else:
            count = self._one_by_one(held.values, steps, enough)
            if not self.traced and engine.n // FORGET_EVERY > before // FORGET_EVERY:
                self.ledger.labels.keep(engine.places())
        taken = self.feed.pop(count)
        self.ledger.note(taken, self.will_save)
        self.keep_trace(taken)

    @property
    def trailing(self) -> tuple[str, ...]:
        """The dates of the missing values after the last one taken."""
        return () if self.feed.held else self.feed.held.trailing

    def saved(self) -> Saved:
        """Return the monitor with its ledger brought up to date, to be saved."""
        self.ledger.labels.keep(self.engine.places())
        self.ledger.trailing = self.trailing
        self.ledger.untold = len(self.engine.changes) - self.told_alarms
        return Saved(self.engine, self.ledger)

    def finish(self) -> None:
        """Monitor all the rows that are left."""
        while self.feed.hold(1):
            self.take_held()
