"""Feeding one series' rows to its monitor, which may learn by date and count seasons by date."""

import array
import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from openend.errors import InputError, whole_number
from openend.monitoring.course import Course
from openend.monitoring.ledger import LabelBook, Ledger
from openend.monitoring.settings import Options, Settings, plan
from openend.monitoring.summary import shown
from openend.series import spacing, times
from openend.series.labelled import Series

MOST_GAPS = 3
FORGET_EVERY = 50_000  # Values of a stream, after which the labels that are not needed go.


def check_m(m: Any, n: int) -> int:
    m = whole_number("m", m, 1)
    if m >= n:
        raise InputError(
            f"m must be less than the number of values, got m = {m} and n = {n}; "
            "the first m are the learning sample, and only the rest are monitored"
        )
    return m


@dataclasses.dataclass(frozen=True, kw_only=True)
class Task:
    """What to do with a series. The learning sample is given by `m` or by `until`.

    `asked` holds the other choices that a later run must repeat. A task that is `saved` may end
    with its learning sample; one that is `traced` keeps the series and the detector for a figure.
    """

    options: Options
    m: int | None = None
    until: Any = None
    asked: dict[str, Any] = dataclasses.field(default_factory=dict)
    saved: bool = False
    traced: bool = False
    warns: bool = True
    _plans: dict[int, Settings] = dataclasses.field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        if (self.m is None) == (self.until is None):
            raise InputError(
                "give either m, the size of the learning sample, or learn-until, its last date"
            )
        if self.m is not None:
            object.__setattr__(self, "m", whole_number("m", self.m, 1))

    def plan(self, m: int) -> Settings:
        if m not in self._plans:
            self._plans[m] = plan(m, self.options)
        return self._plans[m]

    def _count(self, series: Series, inclusive: bool) -> int:
        labels = series.labels if series.timed else None
        return times.count_before(labels, self.until, "learn-until", inclusive) if series else 0

    def is_past_learning(self, series: Series) -> bool:
        return self._count(series, True) < len(series)

    def learning_size(self, series: Series) -> int:
        if self.m:
            return self.m
        m = self._count(series, True)
        if m == len(series) and self._count(series, False) == m:
            raise InputError(
                f"the series ends before learn-until {self.until}; give an earlier date"
            )
        if not m:
            raise InputError(
                f"the series begins after learn-until {self.until}, on {shown(series.labels[0])}; "
                "give a later date"
            )
        return m

    def checked_size(self, series: Series) -> int:
        """Return the learning size for a whole series, which must leave values to monitor."""
        return check_m(self.learning_size(series), len(series))


class Rows:
    """A series that comes in parts. `held` has been read but not dealt with."""

    def __init__(self, parts: Iterator[Series]) -> None:
        self._parts, self.held = parts, Series.empty()

    def more(self) -> bool:
        part = next(self._parts, None)
        if part is not None:
            self.held = self.held.joined(part)
        return part is not None

    def hold(self, count: int) -> bool:
        """Read until so many values are held, and tell whether they are."""
        while len(self.held) < count and self.more():
            pass
        return len(self.held) >= count

    def pop(self, count: int | None = None) -> Series:
        count = len(self.held) if count is None else count
        first, self.held = self.held[:count], self.held[count:]
        return first


class Job:
    """`row` is that of the last value dealt with, and `old_alarms` were raised in earlier runs."""

    def __init__(self, task: Task, rows: Rows, course: Course, ledger: Ledger) -> None:
        self.task, self.rows, self.course, self.ledger = task, rows, course, ledger
        self.book = course.outcome.labels = LabelBook(ledger.labels)
        self.row, self.old_alarms, self.began_at = -1, len(course.outcome.changes), course.outcome.n
        self.watch_gaps, self._gaps = False, 0
        self.unread = 0  # Observations of earlier runs that are not among the rows.
        self.notes: list[str] = []
        self.trace: list[Series] = []
        self.normalized = array.array("d")
        if not task.warns:
            course.silence()

    @classmethod
    def begin(cls, task: Task, rows: Rows, planned: Settings | None = None) -> "Job":
        """Learn from the first rows, by default with the task's own settings."""
        while task.m is None and not task.is_past_learning(rows.held) and rows.more():
            pass
        m = planned.m if planned else task.learning_size(rows.held)
        if not rows.hold(m):
            check_m(m, len(rows.held))
        planned, learning = planned or task.plan(m), rows.pop(m)
        ledger, steps, length, cautions = Ledger(asked=task.asked), None, None, []
        if planned.period:
            steps = np.diff(learning.rows, prepend=-1)
            if (moments := times.read(learning.labels if learning.timed else None)) is not None:
                ledger.step, length = spacing.cycle(moments, planned.period) or (None, None)
            if moments is not None and ledger.step:
                steps = np.append(1, spacing.in_steps(moments, ledger.step))
            elif moments is not None:
                cautions.append(
                    "The dates are unevenly spaced, so the period is counted in rows, and an "
                    "absent row shifts every later season. If rows are absent, resample the series."
                )
        course = Course.begin(planned, learning.values, task.options.influence, steps, length)
        course.outcome.lasting_cautions += cautions
        job = cls(task, rows, course, ledger)
        job.passed(learning, 1)
        job.note(learning, -1)
        return job

    def passed(self, series: Series, first: int | None) -> None:
        """Go past values that are not to be monitored. They begin with observation `first`."""
        if series:
            self.row = int(series.rows[-1])
            self.book.add(first or 0, series.labels if first else None)
            self.trace += [series] * self.task.traced

    def note(self, series: Series, row_before: int) -> None:
        if self.task.saved or self.ledger.step:
            self.ledger.note(series, row_before)
        else:
            self.ledger.count_missing(series, row_before)

    def _report_gaps(self, series: Series, moments: np.ndarray, rows: np.ndarray) -> None:
        cautions, dates = self.course.outcome.input_cautions, self.ledger.dates
        for i in spacing.gaps(moments, len(dates), rows)[: MOST_GAPS + 1 - self._gaps].tolist():
            self._gaps += 1
            before, after = series.labels[i - 1] if i else dates[-1], series.labels[i]
            cautions.append(
                "There are more gaps after these."
                if self._gaps > MOST_GAPS
                else f"There is a gap between {shown(before)} and {shown(after)}, before "
                f"observation {self.course.outcome.n + i + 1}. The monitor has gone on, and will "
                "not take rows of that time later."
            )

    def _steps(self, series: Series) -> np.ndarray | None:
        """Report gaps, and return the steps of time before each value if seasons need them."""
        ledger, seasonal = self.ledger, bool(self.course.cycle)
        dated = ledger.step or (self.watch_gaps and ledger.dates and series.timed)
        if not (dated or seasonal):
            return None
        rows = np.diff(series.rows, prepend=self.row)
        moments = times.read(series.labels, ledger.dates) if dated else None
        if moments is not None and self.watch_gaps:
            self._report_gaps(series, moments, rows)
        if not ledger.step:
            return rows if seasonal else None
        if moments is None:
            raise InputError(
                f"the seasons are counted by date, but the rows after {ledger.dates[-1]} have no "
                "dates like the earlier ones; write them as before"
            )
        return spacing.in_steps(moments[len(ledger.dates) - 1 :], ledger.step)

    def _monitor(self, values: np.ndarray, steps: np.ndarray | None) -> None:
        normalized = np.empty(values.size) if self.task.traced else None
        self.course.take(values, steps, normalized)
        if normalized is not None:
            self.normalized.frombytes(normalized.data.cast("B"))

    def take(self, series: Series, enough: Callable[[], bool] | None = None) -> None:
        """Monitor these values: at once, or one at a time until `enough` says so."""
        if not series:
            return
        steps, outcome = self._steps(series), self.course.outcome
        before = outcome.n
        self.book.add(before + 1, series.labels)
        if enough is None:
            self._monitor(series.values, steps)
        else:
            for i, value in enumerate(series.values.tolist()):
                if steps is None and not self.task.traced:
                    self.course.update(value)
                else:
                    self._monitor(
                        series.values[i : i + 1], None if steps is None else steps[i : i + 1]
                    )
                if enough():
                    series, self.rows.held = series[: i + 1], series[i + 1 :]
                    break
            if outcome.n // FORGET_EVERY > before // FORGET_EVERY:
                self.book.keep(self.course.places())
        self.note(series, self.row)
        self.passed(series, None)

    def finish(self) -> None:
        """Monitor all the rows that are left."""
        while self.rows.hold(1):
            self.take(self.rows.pop())

    @property
    def new_alarm(self) -> bool:
        return len(self.course.outcome.changes) > self.old_alarms

    @property
    def _trailing(self) -> int:
        held = self.rows.held
        return 0 if held else max(held.row_count - 1 - self.row, 0)

    @property
    def missing(self) -> int:
        """The values dropped so far, those after the last one included."""
        return self.ledger.missing + self._trailing

    def source(self) -> dict[str, Any]:
        """Describe the rows taken, for a state."""
        self.book.keep(self.course.places())
        return {**vars(self.ledger), "labels": self.book.known, "trailing": self._trailing}
