"""The three ways to say where the first learning sample ends: by size, by date, or by the data."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Protocol

from openend.errors import InputError, whole_number
from openend.method.learning.choice import Chooser
from openend.method.variables import Variables
from openend.monitoring.options import Options
from openend.monitoring.settings import Settings, check_m, score_for, settings_for
from openend.reading.rows import Rows
from openend.text import shown, spelled

_NOT_YET = "No alarm can be raised yet:"


class LearningRule(Protocol):
    """Each method is given all the rows of the series so far."""

    @property
    def is_users(self) -> bool:
        """Whether the user has chosen the sample, and so can choose another if it is refused."""

    def settings(self, rows: Rows) -> Settings | None:
        """Return the settings, with their m, if the rows hold the whole learning sample."""

    def progress(self, rows: Rows) -> str:
        """Say how much of the learning sample the rows still lack."""

    def check_end(self, rows: Rows) -> None:
        """Refuse a series that ends with these rows, if the user's learning sample is longer."""


@dataclasses.dataclass(frozen=True)
class FixedSize:
    """Learn from as many rows as the settings say."""

    fixed: Settings
    is_users: bool = True

    def settings(self, rows: Rows) -> Settings | None:
        return self.fixed if len(rows) >= self.fixed.passed_over + self.fixed.m else None

    def progress(self, rows: Rows) -> str:
        return f"{_NOT_YET} the learning sample has {len(rows):,} of its {self.fixed.m:,} values."

    def check_end(self, rows: Rows) -> None:
        check_m(self.fixed.m, len(rows))


@dataclasses.dataclass(frozen=True)
class UntilDate:
    """Learn from the rows up to a date. Only a later row shows that they have all come."""

    date: object
    settings_for: Callable[[int], Settings]
    is_users = True

    def settings(self, rows: Rows) -> Settings | None:
        m = rows.count_before(self.date, "learn-until", inclusive=True)
        if not m:
            raise InputError(
                f"the series begins after learn-until {self.date}, on {shown(rows.labels[0])}; "
                "give a later date"
            )
        return self.settings_for(m) if m < len(rows) else None

    def progress(self, rows: Rows) -> str:
        date = spelled(self.date)
        return f"{_NOT_YET} the learning sample has {len(rows):,} values, and lasts until {date}."

    def check_end(self, rows: Rows) -> None:
        raise InputError(
            f"the series has no row after learn-until {self.date}; give an earlier date"
        )


@dataclasses.dataclass(frozen=True)
class Chosen:
    """Learn from the sample that a `Chooser` picks: the first that is steady and long enough."""

    chooser: Chooser
    settings_for: Callable[[int], Settings]
    is_users = False

    def settings(self, rows: Rows) -> Settings | None:
        choice = self.chooser(rows.values, rows.categories)
        if not choice.is_complete:
            return None
        settings = self.settings_for(choice.m)
        return dataclasses.replace(settings, passed_over=choice.passed_over, reason=choice.reason)

    def progress(self, rows: Rows) -> str:
        choice = self.chooser(rows.values, rows.categories)
        return (
            f"{_NOT_YET} learning needs at least {choice.passed_over + choice.m:,} values, and the "
            f"series has {len(rows):,}. So far m = {choice.m:,}, since {choice.reason}. To choose "
            "for yourself, give --m."
        )

    def check_end(self, rows: Rows) -> None:
        """Let the series end. The report then says how many more values it needs."""


def rule_for(options: Options, variables: Variables) -> LearningRule:
    """Return the rule that the options ask for, and refuse any fault in them that shows already."""
    of_size = functools.cache(lambda m: settings_for(m, options, variables))
    if options["m"] is not None:
        return FixedSize(of_size(options["m"]))
    if options["learn_until"] is not None:
        return UntilDate(options["learn_until"], of_size)
    period = None if options["period"] is None else whole_number("period", options["period"], 2)
    chooser = Chooser(period, variables, score_for(options, variables))
    of_size(chooser.first_try[0])
    return Chosen(chooser, of_size)
