"""The ways to say where the first learning sample ends: by size, by date, or by the data."""

import abc
import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

from openend.errors import InputError, whole_number
from openend.method.learning.choice import NONE_PASSED, Choice, Chooser, Passed
from openend.method.variables import Variables
from openend.monitoring.options import Options
from openend.monitoring.settings import Settings, check_m, score_for, settings_for
from openend.reading.dates import spans
from openend.reading.rows import Rows
from openend.text import shown, spelled

NOT_YET = "No alarm can be raised yet:"
ROWS_FOR_SPACING = 20  # So many dates show how many rows a span of time has.


class Gathered(NamedTuple):
    """The `rows` of a series so far, but for those at its start that were `dropped` as useless."""

    rows: Rows
    dropped: Passed = NONE_PASSED

    @property
    def n(self) -> int:
        return sum(self.dropped) + len(self.rows)


class LearningRule(abc.ABC):
    """If a rule `is_users`, the user has chosen the sample, and can choose another."""

    is_users: bool

    @abc.abstractmethod
    def settings(self, gathered: Gathered) -> Settings | None:
        """Return the settings, with their m, if the rows hold the whole learning sample."""

    @abc.abstractmethod
    def expected(self, gathered: Gathered) -> Settings:
        """Return the settings that stand until then. Their m and threshold are only a guess."""

    @abc.abstractmethod
    def progress(self, gathered: Gathered) -> str:
        """Say how much of the learning sample the rows still lack."""

    @abc.abstractmethod
    def check_end(self, gathered: Gathered) -> None:
        """Refuse a series that ends with these rows, if the user's learning sample is longer."""

    def trimmed(self, gathered: Gathered) -> Gathered:
        """Drop the rows that the rule will never look at again."""
        return gathered


@dataclasses.dataclass(frozen=True)
class FixedSize(LearningRule):
    """Learn from as many rows as the settings say."""

    fixed: Settings
    is_users: bool = True

    def settings(self, gathered: Gathered) -> Settings | None:
        return self.fixed if gathered.n >= self.fixed.passed_over + self.fixed.m else None

    def expected(self, gathered: Gathered) -> Settings:
        return self.fixed

    def progress(self, gathered: Gathered) -> str:
        return f"{NOT_YET} the learning sample has {gathered.n:,} of its {self.fixed.m:,} values."

    def check_end(self, gathered: Gathered) -> None:
        check_m(self.fixed.m, gathered.n)


@dataclasses.dataclass(frozen=True)
class UntilDate(LearningRule):
    """Learn from the rows up to a date. Only a later row shows that they have all come."""

    date: object
    settings_for: Callable[[int], Settings]
    usual_m: int
    is_users = True

    def settings(self, gathered: Gathered) -> Settings | None:
        rows = gathered.rows
        m = rows.count_before(self.date, "learn-until", inclusive=True)
        if not m:
            raise InputError(
                f"the series begins after learn-until {self.date}, on {shown(rows.labels[0])}; "
                "give a later date"
            )
        return self.settings_for(m) if m < len(rows) else None

    def expected(self, gathered: Gathered) -> Settings:
        return self.settings_for(self.usual_m)

    def progress(self, gathered: Gathered) -> str:
        date = spelled(self.date)
        return f"{NOT_YET} the learning sample has {gathered.n:,} values, and lasts until {date}."

    def check_end(self, gathered: Gathered) -> None:
        raise InputError(
            f"the series has no row after learn-until {self.date}; give an earlier date"
        )


@dataclasses.dataclass(frozen=True)
class Chosen(LearningRule):
    """Learn from the sample that a `Chooser` picks: the first that is steady and long enough."""

    chooser: Chooser
    settings_for: Callable[[int], Settings]
    is_users = False

    def _choice(self, gathered: Gathered) -> Choice:
        rows, seasons, settings = gathered.rows, None, self.expected(gathered)
        if settings.span and settings.period and rows:
            seasons = spans.Cycle.from_first(rows, settings.span, settings.period).seasons(rows)
        return self.chooser(rows.values, rows.categories, gathered.dropped, seasons)

    def settings(self, gathered: Gathered) -> Settings | None:
        if not (choice := self._choice(gathered)).is_complete:
            return None
        settings = self.settings_for(choice.m)
        return dataclasses.replace(settings, passed_over=choice.passed_over, reason=choice.reason)

    def expected(self, gathered: Gathered) -> Settings:
        return self.settings_for(self.chooser.first_try[0])

    def progress(self, gathered: Gathered) -> str:
        choice = self._choice(gathered)
        return (
            f"{NOT_YET} learning needs at least {choice.passed_over + choice.m:,} values, and the "
            f"series has {gathered.n:,}. So far m = {choice.m:,}, since {choice.reason}. To choose "
            "for yourself, give --m."
        )

    def check_end(self, gathered: Gathered) -> None:
        """Let the series end. The report then says how many more values it needs."""

    def trimmed(self, gathered: Gathered) -> Gathered:
        useless = self._choice(gathered).useless
        return Gathered(gathered.rows.cut(sum(useless) - sum(gathered.dropped))[1], useless)


@dataclasses.dataclass(frozen=True)
class WithSpan(LearningRule):
    """Another rule, for a period that is a `span` of time. The first dates give its seasons."""

    span: str
    rule_for: Callable[[int | None], LearningRule]
    rows_needed: int
    is_users: bool

    def _rule(self, gathered: Gathered) -> LearningRule | None:
        rows, count = gathered.rows, self.rows_needed
        if rows:
            spans.check_dated(rows, self.span)
        if len(rows) < count:
            return None
        return self.rule_for(spans.seasons_in(self.span, rows.cut(count)[0]))

    def settings(self, gathered: Gathered) -> Settings | None:
        return rule.settings(gathered) if (rule := self._rule(gathered)) else None

    def expected(self, gathered: Gathered) -> Settings:
        return (self._rule(gathered) or self.rule_for(None)).expected(gathered)

    def progress(self, gathered: Gathered) -> str:
        return (self._rule(gathered) or self.rule_for(None)).progress(gathered)

    def check_end(self, gathered: Gathered) -> None:
        (self._rule(gathered) or self.rule_for(None)).check_end(gathered)

    def trimmed(self, gathered: Gathered) -> Gathered:
        return rule.trimmed(gathered) if (rule := self._rule(gathered)) else gathered


def _rule_in_rows(options: Options, variables: Variables) -> LearningRule:
    of_size = functools.cache(lambda m: settings_for(m, options, variables))
    if options["m"] is not None:
        return FixedSize(of_size(options["m"]))
    period = None if options["period"] is None else whole_number("period", options["period"], 2)
    chooser = Chooser(period, variables, score_for(options, variables))
    of_size(usual_m := chooser.first_try[0])
    if options["learn_until"] is not None:
        return UntilDate(options["learn_until"], of_size, usual_m)
    return Chosen(chooser, of_size)


def rule_for(options: Options, variables: Variables) -> LearningRule:
    """Return the rule that the options ask for, and refuse any fault in them that shows already."""
    if not spans.is_span(options["period"]):
        return _rule_in_rows(options, variables)
    span = spans.checked("period", options["period"])

    @functools.cache
    def in_rows(count: int | None) -> LearningRule:
        return _rule_in_rows({**options, "period": count, "span": span}, variables)

    rows_needed = max(min(ROWS_FOR_SPACING, options["m"] or ROWS_FOR_SPACING), 2)
    return WithSpan(span, in_rows, rows_needed, in_rows(None).is_users)
