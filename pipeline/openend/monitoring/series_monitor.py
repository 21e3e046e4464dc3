"""The monitor of one series. Every command and function that monitors goes through it."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from openend.errors import InputError, entry_of, warn
from openend.method.changes.relevance import checked_direction, checked_size
from openend.method.scores import InfluenceFunction
from openend.method.variables import Categories, Variables
from openend.monitoring.alarms import Alarms
from openend.monitoring.finders import FINDERS, finder_for
from openend.monitoring.finders.base import Detection, Finder
from openend.monitoring.labels import Labels
from openend.monitoring.learning_rules import FixedSize, LearningRule, rule_for
from openend.monitoring.options import Options
from openend.monitoring.result import Result
from openend.monitoring.settings import Settings
from openend.monitoring.trace import Trace
from openend.reading.rows import Rows

FORGET_EVERY = 50_000  # Values of a stream, after which the labels that are not needed go.


class Setup(NamedTuple):
    """All that a new monitor needs. The series of one run share it."""

    variables: Variables
    finder: type[Finder]
    rule: LearningRule | None = None  # A monitor that has learned needs none.
    direction: str | None = None
    min_change: str | None = None

    @classmethod
    def of(cls, options: Options, variables: Variables) -> "Setup":
        """Check the options, and return what they come to for rows of these variables."""
        relevance = checked_direction(options["direction"]), checked_size(options["min_change"])
        return cls(variables, finder_for(options), rule_for(options, variables), *relevance)

    @classmethod
    def like(cls, settings: Settings, finder: type[Finder]) -> "Setup":
        """Return the setup that leads to these very settings."""
        relevance = settings.direction, settings.min_change
        return cls(settings.variables, finder, FixedSize(settings, is_users=False), *relevance)


class SeriesMonitor:
    """Gives rows to a finder, and the changes that it finds to the alarms.

    It keeps what belongs to neither: the labels, the count of `missing` values, and the covariates'
    `categories`. One that is `quiet` gives no warning when it passes its horizon.
    """

    def __init__(self, setup: Setup, trace: Trace | None = None, quiet: bool = False) -> None:
        self.setup, self.trace, self._quiet = setup, trace, quiet
        self.finder = setup.finder(setup.rule, trace)
        self.alarms = Alarms(setup.direction, setup.min_change)
        self.missing = self._skipped = 0
        self.categories: Categories = {}
        self._labels = Labels()

    def _enter(self, found: Iterable[Detection]) -> None:
        for each in found:
            self.alarms.take(each)
        if self.finder.horizon_warning and not self._quiet:
            self._quiet = True
            warn(self.finder.horizon_warning)

    def _note(self, rows: Rows) -> None:
        self.missing += int(rows.skipped.sum())
        self.categories = self.categories | rows.categories
        if self.trace:
            self.trace.add_rows(rows)

    def update(self, rows: Rows) -> None:
        """Take checked rows."""
        first, found = self.finder.n + 1, self.finder.update(rows)
        self._labels.add(first, rows.labels)
        self._note(rows)
        self._enter(found)

    def skip(self, count: int) -> None:
        """Note that so many values are missing before the next call of `update_piece`."""
        self._skipped += count

    def update_piece(self, rows: Rows) -> None:
        """Take a piece of a stream that may never end."""
        if rows:
            before = self.finder.n
            skipped = np.append(rows.skipped[0] + self._skipped, rows.skipped[1:])
            self.update(dataclasses.replace(rows, skipped=skipped))
            self._skipped = 0
            self._forget_labels_if_due(before)

    def _forget_labels_if_due(self, before: int) -> None:
        if not self.trace and self.finder.n // FORGET_EVERY > before // FORGET_EVERY:
            self._forget_labels()

    def update_value(self, x: float) -> None:
        """Take a checked number, while n is below the finder's `quick_until`."""
        if found := self.finder.update_value(x):
            self._enter(found)

    def update_until(self, rows: Rows, is_enough: Callable[[], bool]) -> bool:
        """Take rows one by one, and stop early if `is_enough` says so. Tell whether it did."""
        before, stopped = self.finder.n, False
        self._labels.add(before + 1, rows.labels)
        for found in self.finder.one_by_one(rows):
            self._enter(found)
            if stopped := is_enough():
                break
        self._note(rows.cut(max(self.finder.n - before, 0))[0])
        self._forget_labels_if_due(before)
        return stopped

    def restart_from_now(self, last_rows: Rows) -> None:
        """Restart after each alarm from now on. It may learn from the last rows that it took."""
        self._labels.add(self.finder.n - len(last_rows) + 1, last_rows.labels)
        self._enter(self.finder.restart_from_now(last_rows))

    def result(self) -> Result:
        """Return what it has found so far."""
        status = self.finder.status()
        changes = list(self.alarms.changes)
        least_squares = changes[0].index if changes else None
        return Result(
            n=self.finder.n,
            changes=changes,
            ignored=list(self.alarms.ignored),
            change_index=self.alarms.change_index if status.settings.paper else least_squares,
            labels=self._labels,
            **vars(status),
        )

    def _forget_labels(self) -> None:
        """Keep only the labels that a report names, or that a later one could."""
        if self._labels:
            named = np.array(list(self.result().named_places()), int)
            self._labels.keep(np.append(self.finder.places(), named))

    def save(self) -> dict[str, Any]:
        """Return all that it holds, as JSON values and arrays. Its labels become text."""
        self._forget_labels()
        return {
            "variables": self.setup.variables,
            "settings": self.finder.settings and self.finder.settings.save(),
            "finder": {"name": self.finder.name, **self.finder.save()},
            "alarms": dataclasses.asdict(self.alarms),
            "missing": self.missing,
            "skipped": self._skipped,
            "categories": self.categories,
            "labels": self._labels.save(),
        }

    @classmethod
    def restore(
        cls,
        saved: dict[str, Any],
        setup_for: Callable[[Variables], Setup],
        influence: InfluenceFunction | None,
        trace: Trace | None = None,
        quiet: bool = False,
    ) -> "SeriesMonitor":
        """Undo `save`. One that had not learned yet goes on with the setup for its variables."""
        kind = entry_of(FINDERS, saved["finder"]["name"])
        variables = Variables(*map(tuple, saved["variables"]))
        setup = Setup(variables, kind) if saved["settings"] else setup_for(variables)
        monitor = cls(setup, trace, quiet)
        monitor.finder.restore(saved["finder"], influence)
        if settings := monitor.finder.settings:
            if (score := settings.score).needs_function != bool(influence):
                remedy = "pass it to Monitor.load as influence"
                raise InputError(
                    f"the saved monitor is of the {score}",
                    "leave influence out" if influence else remedy,
                )
            monitor.setup = Setup.like(settings, kind)
            monitor.alarms = Alarms.restore(saved["alarms"])
        else:  # Its options may have changed.
            relevance = {"direction": setup.direction, "min_change": setup.min_change}
            monitor.alarms = Alarms.restore(saved["alarms"] | relevance)
        monitor.missing, monitor.categories = saved["missing"], saved["categories"]
        monitor._labels, monitor._skipped = Labels(**saved["labels"]), saved["skipped"]
        return monitor
