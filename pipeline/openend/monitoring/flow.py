"""The one flow from rows to a saved state, for the command, `monitor` and `monitor_many`.

One series is many series with a count of one. Among several, a fault in one spares the rest.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from openend.errors import InputError, probability, warn
from openend.monitoring import resume
from openend.monitoring.intake import Feed, Intake
from openend.monitoring.ledger import Ledger
from openend.monitoring.options import Options
from openend.monitoring.plan import Plan, check_m, planned
from openend.monitoring.result import FIELDS, Result
from openend.monitoring.state import Saved, StateFile
from openend.series.labelled import Source
from openend.text import spelled
from openend.thresholds.limit_table import shipped

ABSENT = "This run had no rows of the series, which stands as it was saved."


class Monitored(NamedTuple):
    """What a run made of one series. One with an `error` stands as it was saved, if it was."""

    intake: Intake | None
    error: str | None = None

    @property
    def new_alarm(self) -> bool:
        return bool(self.intake and self.intake.new_alarm)

    def to_dict(self) -> dict[str, Any]:
        """Return the result's attributes, with `new_alarm` and `n_missing`."""
        if not (intake := self.intake):
            return {**dict.fromkeys(FIELDS), "new_alarm": False, "n_missing": None}
        missing = intake.ledger.missing + intake.ledger.trailing
        return {
            **Result(intake.engine).to_dict(),
            "new_alarm": self.new_alarm,
            "n_missing": missing,
        }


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


def _as_saved(saved: Saved | None, error: str | None = None) -> Monitored:
    if not saved:
        return Monitored(None, error)
    no_rows = Feed(iter(()), saved.ledger.recent)
    intake = Intake(saved.engine, no_rows, saved.ledger, will_save=True, traced=False)
    if not error:
        saved.engine.input_cautions.append(ABSENT)
    return Monitored(intake, error)


class Flow:
    """Loads, resumes, monitors and puts back the series of one state file, which it does not write.

    `rows` are the choices of rows in a file, which a later run must repeat, and `name` is what
    messages call them. `traced` keeps what a figure needs. `follow` takes an intake through rows
    that are still coming.
    """

    def __init__(
        self,
        options: Options,
        states: StateFile,
        *,
        rows: dict[str, Any] | None = None,
        name: str = "this series",
        traced: bool = False,
        follow: Callable[[Intake], None] | None = None,
    ) -> None:
        self._options, self._states, self._name = options, states, name
        self._traced, self._follow = traced, follow
        dates = {"start": options["start"], "learn-until": options["learn_until"]}
        dates = {key: None if date is None else spelled(date) for key, date in dates.items()}
        self._family = probability("alpha", options["alpha"]) if options["family"] else None
        self._asked = {**dates, **(rows or {}), "family": self._family}
        self._plans: dict[tuple[int, float | None], Plan] = {}

    def _plan(self, m: int, alpha: float | None = None) -> Plan:
        if (m, alpha) not in self._plans:
            options: Options = {**self._options, "alpha": alpha or self._options["alpha"]}
            self._plans[m, alpha] = planned(m, options)
        return self._plans[m, alpha]

    def _begin(self, feed: Feed, ledger: Ledger) -> Intake:
        will_save = bool(self._states.path)
        m = self._options["m"] or feed.count_until(self._options["learn_until"])
        if not (
            will_save or self._follow
        ):  # No more rows can come, so some must be left to monitor.
            feed.hold(m + 1)
            check_m(m, len(feed.held))
        ledger.asked = self._asked
        return Intake.begin(self._plan(m), feed, ledger, will_save=will_save, traced=self._traced)

    def _resume(self, feed: Feed, ledger: Ledger, saved: Saved) -> Intake:
        path, engine = self._states.path, saved.engine
        assert path
        resume.check_asked(path, engine, ledger, self._asked, self._options["m"])
        # In a family, each series keeps the share of alpha that it began with.
        plan = self._plan(engine.plan.m, engine.plan.alpha if self._family else None)
        resume.check_plan(path, engine.plan, plan, self._options)
        intake = Intake(engine, feed, ledger, will_save=True, traced=self._traced)
        resume.Resumption(intake, self._name, path).find_place(self._asked)
        return intake

    def _monitor(self, source: Source, saved: Saved | None) -> Intake:
        ledger = saved.ledger if saved else Ledger.of({})
        feed = Feed(source.parts(ledger.recent), ledger.recent)
        if not self._follow:
            feed.more()  # A fault in the rows comes before any in how they fit the state.
        intake = self._resume(feed, ledger, saved) if saved else self._begin(feed, ledger)
        if self._states.several:
            intake.engine.silence()
        if self._follow:
            self._follow(intake)
        else:
            intake.finish()
        ledger.trailing = 0 if feed.held else feed.held.trailing
        intake.engine.input_cautions += source.cautions
        return intake

    def _one_series(self, name: str, source: Source | None) -> Monitored:
        states, own = self._states, self._options["influence"]
        saved = states.load(name, own)
        if source is None:
            return _as_saved(saved)
        try:
            intake = self._monitor(source, saved)
        except InputError as error:
            if not states.several:
                raise
            return _as_saved(states.load(name, own), str(error))
        if states.path:
            intake.ledger.labels.keep(intake.engine.places())
            states.put(name, intake.engine, intake.ledger)
        return Monitored(intake)

    def _warn_of(self, found: dict[str, Monitored]) -> None:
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

    def run(self, sources: Mapping[str, Source]) -> dict[str, Monitored]:
        """Monitor each series, and report also on those that only the state has."""
        names = list(dict.fromkeys([*sources, *self._states.names]))
        if self._family:
            self._options = _shared(self._options, len(names))
        if self._states.several and (m := self._options["m"]):
            self._plan(m)  # A fault of the options is not one of a series.
        found = {name: self._one_series(name, sources.get(name)) for name in names}
        if self._states.several:
            self._warn_of(found)
        return found
