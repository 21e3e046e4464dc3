"""The one flow from rows to a saved state, for the command, `monitor` and `monitor_many`.

One series is many series with a count of one. Among several, a fault in one spares the rest.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from openend.errors import InputError, probability, warn, whole_number
from openend.method.learning.choice import Chooser
from openend.method.variables import ONE_COLUMN, Variables
from openend.monitoring import resume
from openend.monitoring.intake import Feed, Intake
from openend.monitoring.ledger import Gathering, Ledger
from openend.monitoring.options import Options
from openend.monitoring.place import Place
from openend.monitoring.plan import Plan, check_m, largest_dimension, planned
from openend.monitoring.result import FIELDS, Result
from openend.monitoring.state import Saved
from openend.monitoring.state_file import StateFile
from openend.reading.rows import Series, Source
from openend.text import listed, spelled
from openend.thresholds.limit_table import shipped

ABSENT = "This run had no rows of the series, which stands as it was saved."


class Monitored(NamedTuple):
    """What a run made of one series: an `intake`, or a `gathering` of its first rows.

    One with an `error` stands as it was saved, if it was. `cautions` are those of a gathering.
    """

    intake: Intake | None = None
    gathering: Gathering | None = None
    error: str | None = None
    cautions: tuple[str, ...] = ()

    @property
    def new_alarm(self) -> bool:
        return bool(self.intake and self.intake.new_alarm)

    def to_dict(self) -> dict[str, Any]:
        """Return the result's attributes, with `new_alarm` and `n_missing`."""
        found = {**dict.fromkeys(FIELDS), "new_alarm": self.new_alarm, "n_missing": None}
        if self.intake:
            found |= Result(self.intake.engine).to_dict()
            found["n_missing"] = self.intake.ledger.missing + len(self.intake.trailing)
        elif self.gathering:
            ledger = self.gathering.ledger
            found |= {"changes": [], "ignored_changes": []}
            found |= {"alarm": False, "learning": True, "n": self.gathering.n}
            found["cautions"] = list(self.cautions)
            found["n_missing"] = ledger.missing + len(ledger.trailing)
        return found


def _shared(options: Options, count: int) -> Options:
    """Return the options with alpha divided among so many series (Bonferroni)."""
    alpha, least = options["alpha"], float(shipped()["alpha"].min())
    if options["threshold"] is not None:
        raise InputError("family chooses the threshold from alpha; leave out threshold")
    if options["thresholds"] is not None:
        return {**options, "alpha": alpha / count}
    if alpha / count < least * (1 - 1e-9):
        raise InputError(
            f"alpha = {alpha:g} over {count:,} series leaves each less than {least:g}, where the "
            f"table of limits ends; give an alpha of at least {least * count:g}, or monitor at "
            f"most {int(alpha / least + 1e-6):,} series together"
        )
    return {**options, "alpha": alpha / count, "horizon": options["horizon"] or math.inf}


def _hold_back(source: Source, ledger: Ledger, took_rows: bool) -> None:
    """Enter a half-written last line in the ledger, in case no later file repeats it."""
    if (rows := source.unfinished_rows) and rows.timed:
        ledger.held_back = list(zip(map(spelled, rows.labels), rows.values.tolist(), strict=True))
    elif took_rows:
        ledger.held_back = []


class Flow:
    """Loads, resumes, monitors and puts back the series of one state file.

    `choices` say which rows of a file are meant, and a later run must repeat them. `heading` has
    the words of the line above the rows, and `name` is what messages call them. `traced` keeps
    what a figure needs. `follow` takes an intake through rows that are still coming, and is given
    a function that saves it.
    """

    def __init__(
        self,
        options: Options,
        states: StateFile,
        *,
        choices: dict[str, Any] | None = None,
        heading: str | None = None,
        name: str = "this series",
        traced: bool = False,
        follow: Callable[[Intake, Callable[[], None]], None] | None = None,
    ) -> None:
        self._options, self._states, self._name = options, states, name
        self._heading, self._traced, self._follow = heading, traced, follow
        dates = {"start": options["start"], "learn-until": options["learn_until"]}
        dates = {key: None if date is None else spelled(date) for key, date in dates.items()}
        self._family = probability("alpha", options["alpha"]) if options["family"] else None
        self._asked = {**dates, **(choices or {}), "family": self._family}
        self._plans: dict[tuple[int, float | None, Variables], Plan] = {}
        self._variables = ONE_COLUMN  # All the series of a run have the same.

    def _plan(self, m: int, alpha: float | None = None) -> Plan:
        if (key := (m, alpha, self._variables)) not in self._plans:
            options: Options = {**self._options, "alpha": alpha or self._options["alpha"]}
            self._plans[key] = planned(m, options, self._variables)
        return self._plans[key]

    @property
    def _chooser(self) -> Chooser:
        period = self._options["period"]
        if period is not None:
            period = whole_number("period", period, 2)
        return Chooser(period, self._variables, largest_dimension(self._options, self._variables))

    @property
    def _chooses_m(self) -> bool:
        return self._options["m"] is None and self._options["learn_until"] is None

    def _begin_by_choice(self, feed: Feed, ledger: Ledger) -> Intake | Gathering:
        """Learn from the first rows that will do. Until there are such, gather them."""
        ledger.asked = self._asked
        choice = feed.choose(self._chooser)
        if not choice.is_complete:
            return Gathering.of(feed.held, ledger)
        plan = dataclasses.replace(
            self._plan(choice.m), passed_over=choice.passed_over, reason=choice.reason
        )
        return Intake.begin(
            plan, feed, ledger, will_save=bool(self._states.path), traced=self._traced
        )

    def _begin(self, feed: Feed, ledger: Ledger) -> Intake | Gathering:
        """Learn from the first rows. If they are too few, a state gathers them."""
        will_save = bool(self._states.path)
        m = self._options["m"] or feed.count_until(self._options["learn_until"], will_save)
        ledger.asked = self._asked
        if not m or (will_save and not feed.hold(m)):
            return Gathering.of(feed.held, ledger)
        if not (will_save or self._follow):  # No more rows can come, so some must be left.
            feed.hold(m + 1)
            check_m(m, len(feed.held))
        return Intake.begin(self._plan(m), feed, ledger, will_save=will_save, traced=self._traced)

    def _place(self, source: Source, feed: Feed, ledger: Ledger, n: int, kept: float) -> Place:
        path = self._states.path
        assert path
        place = Place(source, feed, ledger, n, self._name, path)
        if not place.is_whole:  # The values of a whole series show that the choices are the same.
            keys = [key for key in ("column", "where") if key in ledger.asked]
            resume.check_same(path, ledger.asked, self._asked, *keys)
        place.find(kept)
        return place

    def _resume(self, source: Source, feed: Feed, saved: Saved) -> Intake:
        path, (engine, ledger) = self._states.path, saved
        assert path
        resume.check_asked(path, saved, self._asked, self._options["m"])
        # In a family, each series keeps the share of alpha that it began with.
        plan = self._plan(engine.plan.m, engine.plan.alpha if self._family else None)
        resume.check_plan(path, engine.plan, plan, self._options)
        kept = resume.rows_needed(saved, plan.restart, self._traced)
        place = self._place(source, feed, ledger, engine.n, kept)
        intake = resume.continued(saved, feed, place, restart=plan.restart, traced=self._traced)
        if place.is_whole:  # Its values have shown that the choices are the same, by any name.
            ledger.asked |= self._asked
        else:
            ledger.asked = self._asked | ledger.asked
        return intake

    def _put_back(self, source: Source, feed: Feed, gathering: Gathering) -> list[str]:
        """Put the rows that earlier runs have gathered before the new ones. Return any cautions."""
        assert self._states.path
        asked = gathering.ledger.asked
        resume.check_columns(self._states.path, asked.get("joint") or (), self._variables.columns)
        resume.check_same(self._states.path, asked, self._asked, "start", "covariates")
        place = self._place(source, feed, gathering.ledger, gathering.n, 0)
        feed.put_back(gathering.take_out())
        return place.cautions

    def _put(self, name: str, intake: Intake) -> None:
        if self._states.path:
            self._states.put(name, intake.saved())

    def _take(self, name: str, intake: Intake) -> None:
        def save() -> None:
            self._put(name, intake)
            self._states.write()

        if self._states.several:
            intake.engine.silence()
        if self._follow:
            self._follow(intake, save)
        else:
            intake.finish()

    def _monitor(self, name: str, source: Source, saved: Saved | Gathering | None) -> Monitored:
        ledger = saved.ledger if saved else Ledger.of({})
        feed, before = Feed(source.parts(ledger.recent), ledger.recent), ledger.checksum
        if not self._follow:
            feed.more()  # A fault in the rows comes before any in how they fit the state.
        ledger.heading = self._heading or ledger.heading
        cautions = self._put_back(source, feed, saved) if isinstance(saved, Gathering) else []
        found: Intake | Gathering
        if isinstance(saved, Saved):
            found = self._resume(source, feed, saved)
        elif self._chooses_m:
            found = self._begin_by_choice(feed, ledger)
        else:
            found = self._begin(feed, ledger)
        if isinstance(found, Intake):
            self._take(name, found)
            found.engine.input_cautions += [*cautions, *source.cautions]
        _hold_back(source, ledger, took_rows=ledger.checksum != before)
        if isinstance(found, Intake):
            self._put(name, found)
            return Monitored(found)
        if found.n or ledger.held_back:
            self._states.put(name, found)
        cautions = [self._still_gathering(found), *cautions, *source.cautions]
        return Monitored(gathering=found, cautions=tuple(cautions))

    def _still_gathering(self, gathering: Gathering) -> str:
        if self._chooses_m:
            recent = gathering.ledger.recent
            values = np.array(recent.values)
            if gathering.n and values.shape[1:] != self._variables.row_shape:  # It had no rows.
                return f"No alarm can be raised yet: there are only {gathering.n:,} values."
            choice = self._chooser(values, recent.categories)
            return (
                "No alarm can be raised yet: learning needs at least "
                f"{choice.passed_over + choice.m:,} values, and the series has {gathering.n:,}. "
                f"So far m = {choice.m:,}, since {choice.reason}. To choose for yourself, give --m."
            )
        m, until = self._options["m"], self._asked["learn-until"]
        aim = f"of its {m:,} values" if m else f"values, and lasts until {until}"
        return f"No alarm can be raised yet: the learning sample has {gathering.n:,} {aim}."

    def _as_saved(self, name: str, error: str | None) -> Monitored:
        """Return a series that had an error, or else no rows, as the state has it."""
        saved = self._states.load(name, self._options["influence"])
        cautions = [] if error else [ABSENT]
        if isinstance(saved, Gathering):
            return Monitored(None, saved, error, (self._still_gathering(saved), *cautions))
        if not saved:
            return Monitored(error=error)
        no_rows = Feed(iter(()), saved.ledger.recent)
        no_rows.held = Series.empty(saved.ledger.trailing)
        saved.engine.input_cautions += cautions
        intake = Intake(saved.engine, no_rows, saved.ledger, will_save=True, traced=False)
        return Monitored(intake, error=error)

    def _one_series(self, name: str, source: Source | None) -> Monitored:
        if source is None:
            return self._as_saved(name, None)
        saved = self._states.load(name, self._options["influence"])
        try:
            return self._monitor(name, source, saved)
        except InputError as error:
            if not self._states.several:
                raise
            return self._as_saved(name, str(error))

    def _warn_of_spent(self, found: dict[str, Monitored]) -> None:
        engines = {name: each.intake.engine for name, each in found.items() if each.intake}
        if spent := [repr(name) for name, engine in engines.items() if engine.is_spent]:
            subject = "the monitor"
            if self._states.several:
                subject = f"the series {listed(spent, 8)}"
            warn(
                f"{subject} can raise no further alarm, having raised one; to go on watching, add "
                "--restart (in Python, restart=True), which a saved state accepts"
            )

    def _warn_of_level(self, found: dict[str, Monitored]) -> None:
        engines = [each.intake.engine for each in found.values() if each.intake]
        if late := sum(engine.past_horizon for engine in engines):
            warn(
                f"{late:,} of the series are longer than their threshold holds its level for, so a "
                "false alarm is more likely than alpha; choose a longer horizon"
            )
        total = sum(engine.plan.alpha for engine in engines)
        if self._family and total > self._family * (1 + 1e-9):
            warn(
                "series have joined since the state was begun, so alpha over the family is now "
                f"{total:.3g}, not {self._family:g}; to share it anew, begin a new state"
            )

    def _set_variables(self, variables: Variables) -> None:
        self._variables = variables
        self._asked["joint"] = list(variables.columns)
        self._asked["covariates"] = ", ".join(variables.covariates) or None

    def _check_options(self) -> None:
        """Refuse faults that are those of the options, even if no series gets far enough."""
        if self._chooses_m:
            self._plan(self._chooser.first_try[0])
        elif (self._states.several or self._states.path) and (m := self._options["m"]):
            self._plan(m)

    def run(self, sources: Mapping[str, Source]) -> dict[str, Monitored]:
        """Monitor each series, and report also on those that only the state has."""
        names = list(dict.fromkeys([*sources, *self._states.names]))
        if self._family:
            self._options = _shared(self._options, len(names))
        if sources:
            self._set_variables(next(iter(sources.values())).variables)
            self._check_options()
        found = {name: self._one_series(name, sources.get(name)) for name in names}
        if self._states.several:
            self._warn_of_level(found)
        if self._states.path and not self._options["restart"]:
            self._warn_of_spent(found)
        return found


def warn_of_faults(found: dict[str, Monitored]) -> None:
    """Name the series that had an error, if any did."""
    if names := [repr(name) for name, series in found.items() if series.error]:
        warn(f"these series could not be monitored: {listed(names, 8)}")


def mark_told(found: dict[str, Monitored], states: StateFile) -> None:
    """Save that the new alarms have been reported. Until then, every run reports them as new."""
    for name, series in found.items():
        if series.intake and series.new_alarm and states.path:
            saved = series.intake.saved()
            saved.ledger.untold = 0
            states.put(name, saved)
    states.write()
