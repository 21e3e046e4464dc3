"""A run on some series: for the commands, `monitor`, `watch` and `monitor_many` alike.

A single series goes the same way as several. Among several, a fault in one spares the rest.
"""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any

from openend.errors import InputError, probability, warn
from openend.method.variables import Variables
from openend.monitoring.defaults import given_only
from openend.monitoring.jobs import inheritance
from openend.monitoring.jobs.choices import (
    Choices,
    check_same,
    check_settings,
    check_variables,
    refusal,
)
from openend.monitoring.jobs.follow import Follower
from openend.monitoring.jobs.new_rows import NewRows
from openend.monitoring.jobs.pulse import NEVER, checked_stale
from openend.monitoring.jobs.series_run import SeriesRun
from openend.monitoring.jobs.state_file import StateFile
from openend.monitoring.options import Options
from openend.monitoring.result import SeriesOutcome, Stop
from openend.monitoring.series_monitor import SeriesMonitor, Setup
from openend.monitoring.trace import Trace
from openend.reading.rows import Recent, Rows, Source, parts_of
from openend.text import listed, spelled
from openend.thresholds.limit_table import shipped

ABSENT = "This run had no rows of the series, which stands as it was saved."
VANISHED = "its column is no longer there; restore it, or if it is gone, give --stale never"


def _with_shared_alpha(options: Options, alpha: float, count: int) -> Options:
    """Return the options with alpha divided among so many series (Bonferroni)."""
    least = float(shipped()["alpha"].min())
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


def _warn_of_level(outcomes: dict[str, SeriesOutcome], family: float | None) -> None:
    results = [outcome.result for outcome in outcomes.values() if outcome.result]
    if late := sum(result.past_horizon for result in results):
        warn(
            f"{late:,} of the series are longer than their threshold holds its level for, so a "
            "false alarm is more likely than alpha; choose a longer horizon"
        )
    total = sum(result.settings.alpha for result in results)
    if family and total > family * (1 + 1e-9):
        warn(
            "series have joined since the state was begun, so alpha over the family is now "
            f"{total:.3g}, not {family:g}; to share it anew, begin a new state"
        )


def _warn_of_spent(outcomes: dict[str, SeriesOutcome], several: bool) -> None:
    if spent := [
        repr(name) for name, each in outcomes.items() if each.result and each.result.is_spent
    ]:
        subject = f"the series {listed(spent, 8)}" if several else "the monitor"
        warn(
            f"{subject} can raise no further alarm, having raised one; to go on watching, give "
            "--restart (in Python, restart=True), which a saved state accepts"
        )


def warn_of_faults(outcomes: dict[str, SeriesOutcome]) -> None:
    """Name the series that had an error, if any did."""
    if names := [repr(name) for name, outcome in outcomes.items() if outcome.error]:
        warn(f"these series could not be monitored: {listed(names, 8)}")


class Job:
    """Loads, continues and puts back the series of one state file, which may have no path.

    The options that are not `asked` come from the state, or else from the defaults. `choices` say
    which rows of a file are meant, and `name` is what messages call them. `traced` keeps what a
    figure needs. A `follower` takes the rows of a stream.
    """

    def __init__(
        self,
        asked: Mapping[str, Any],
        states: StateFile,
        choices: Choices | None = None,
        *,
        name: str = "this series",
        traced: bool = False,
        follower: Follower | None = None,
    ) -> None:
        self._asked, self._states, self._name = given_only(asked), states, name
        self._traced, self._follower = traced, follower
        self._options, earlier = inheritance.options_for(self._asked, states)
        start, until = self._options["start"], self._options["learn_until"]
        alpha = self._asked.get("alpha", earlier.family or self._options["alpha"])
        is_family = self._options["family"] or earlier.family
        self._choices = dataclasses.replace(
            choices or Choices(),
            start=None if start is None else spelled(start),
            learn_until=None if until is None else spelled(until),
            family=probability("alpha", alpha) if is_family else None,
            options=inheritance.plain_values(earlier.options, self._asked),
        )
        usual = NEVER if self._asked.get("paper") else None
        stale = self._asked.get("stale", self._choices.options.get("stale", usual))
        self._stale = checked_stale(stale)
        self._runs: dict[str, SeriesRun] = {}
        self.refused: dict[str, str] = {}  # Why no row of a series was taken, by its name.
        self._growth: dict[str, int] = {}  # The rows that each series has gained in this run.
        self._setup = functools.cache(lambda variables: Setup.of(self._options, variables))

    @property
    def is_family(self) -> bool:
        """Whether alpha is for all the series together."""
        return bool(self._choices.family)

    def _restored_monitor(self, saved: dict[str, Any], trace: Trace | None) -> SeriesMonitor:
        influence, quiet = self._options["influence"], self._states.several
        return SeriesMonitor.restore(saved, self._setup, influence, trace, quiet)

    def _restored(self, name: str, trace: Trace | None) -> SeriesRun | None:
        if not (saved := self._states.load(name)):
            return None
        with self._states.explained():
            return SeriesRun.restore(saved, self._restored_monitor(saved["monitor"], trace))

    def _check_continued(self, run: SeriesRun, variables: Variables, is_whole: bool) -> None:
        """Refuse rows or options that do not fit a saved series."""
        path, asked, settings = self._states.path, dict(self._asked), run.monitor.finder.settings
        assert path
        saved, wanted = vars(run.choices), vars(self._choices)
        check_variables(path, run.monitor.setup.variables, variables)
        check_same(path, saved, wanted, "start")
        if settings:
            if asked.get("m", settings.m) != settings.m:
                raise refusal(f"{path} was begun with m = {settings.m}, got {asked['m']}")
            check_same(path, saved, wanted, "family", *asked.keys() & {"learn_until"})
            if self._choices.family:  # Each series keeps the share of alpha that it began with.
                asked.pop("alpha", None)
            check_settings(path, settings, asked)
        if not is_whole:  # A whole series is known by its values, whatever its column is called.
            check_same(path, saved, wanted, "column", "where")

    def _take_rows(self, name: str, run: SeriesRun, new: NewRows) -> None:
        def save() -> None:
            if run.has_state and not run.monitor.finder.status().waiting:
                self._states.put(name, run.packed())
                self._states.write()

        if self._follower:
            self._follower.follow(run, new, save)
        else:
            for rows in new:
                run.take(rows, run.monitor.update)

    def _monitor(self, name: str, source: Source, run: SeriesRun | None) -> SeriesOutcome:
        """Take the rows of a series, which is new unless it has a `run`."""
        path, is_new = self._states.path, run is None
        if run is None:
            trace, setup = Trace() if self._traced else None, self._setup(source.variables)
            monitor = SeriesMonitor(setup, trace, quiet=self._states.several)
            run = SeriesRun(monitor, self._choices, will_save=bool(path))
        if not (path or self._follower):  # All the rows come at once, and no others will.
            [rows] = parts_of(source, Recent())
            run.monitor.update(rows)
            run.cursor.enter(Rows.empty(rows.trailing))
            if rows and (self._states.several or rows.trailing):
                run.cursor.pulse.see(rows)
            run.monitor.finder.check_end()
            self._runs[name] = run
            return run.outcome(source.cautions, [])
        earlier = run.cursor.n + len(run.cursor.trailing)
        new, trace = NewRows(run.cursor, source, self._name, path), run.monitor.trace
        if not is_new:
            self._check_continued(run, source.variables, new.is_whole)
            restart = bool(self._options["restart"])
            run.pass_over_old(new, restart, lambda saved: self._restored_monitor(saved, trace))
            run.set_choices(dataclasses.replace(self._choices, **_kept(run.choices, self._choices)))
        self._take_rows(name, run, new)
        if not path:
            run.monitor.finder.check_end()
        elif run.has_state:
            self._states.put(name, run.packed())
        self._runs[name] = run
        self._growth[name] = run.cursor.n + len(run.cursor.trailing) - earlier
        return run.outcome([*new.cautions, *source.cautions], new.notes, new.fault)

    def _as_saved(self, name: str, error: str | None) -> SeriesOutcome:
        """Return a series that had an error, or else no rows, as the state has it."""
        if not (run := self._restored(name, None)):
            return SeriesOutcome(error=error)
        run.judge_newest()
        self._runs[name] = run
        return run.outcome([] if error else [ABSENT], [], error)

    def _one_series(self, name: str, source: Source | None) -> SeriesOutcome:
        if source is None:
            return self._as_saved(name, None)
        run = self._restored(name, Trace() if self._traced else None)
        try:
            return self._monitor(name, source, run)
        except InputError as error:
            if not self._states.several:
                raise
            self.refused[name] = str(error)
            return self._as_saved(name, str(error))

    def _note_missed_rows(self) -> None:
        """Count the rows that others have had without each series, if it has no times to go by."""
        most = max(self._growth.values(), default=0)
        for name, run in self._runs.items():
            pulse, has_grown = run.cursor.pulse, self._growth.get(name, 0) > 0
            missed = 0 if has_grown or pulse.last is not None else pulse.missed + most
            if missed != pulse.missed and run.has_state:
                run.set_missed(missed)
                self._states.put(name, run.packed())

    def _with_stops(self, outcomes: dict[str, SeriesOutcome]) -> dict[str, SeriesOutcome]:
        """Return the outcomes, each with its stop if it has had no value for too long."""
        self._note_missed_rows()
        reaches: dict[bool, float] = {}  # Dates cannot be compared with plain times.
        for pulse in (run.cursor.pulse for run in self._runs.values()):
            if (reach := pulse.reach) is not None:
                reaches[pulse.has_dates] = max(reach, reaches.get(pulse.has_dates, reach))
        stopped = {}
        for name, run in self._runs.items():
            cursor, outcome = run.cursor, outcomes[name]
            now = reaches.get(cursor.pulse.has_dates)
            silence = cursor.pulse.silence(now, len(cursor.trailing), self._stale)
            if silence and not outcome.error:
                stop = Stop(silence, is_new=run.told.stopped_at != outcome.n)
                stopped[name] = dataclasses.replace(outcome, stop=stop)
        return outcomes | stopped

    def run(self, sources: Mapping[str, Source], has_all: bool = False) -> dict[str, SeriesOutcome]:
        """Monitor each series, and report also on those that only the state has.

        If the sources should be all, as a table's columns are, one that is absent is an error. It
        ceases to be once a run has told that it has stopped.
        """
        names = list(dict.fromkeys([*sources, *self._states.names]))
        if self._choices.family:
            self._options = _with_shared_alpha(self._options, self._choices.family, len(names))
        if sources:  # A fault in the options is no fault of one series.
            self._setup(next(iter(sources.values())).variables)
        outcomes = {name: self._one_series(name, sources.get(name)) for name in names}
        outcomes = self._with_stops(outcomes)
        for name in outcomes.keys() - sources.keys() if has_all and self._stale != NEVER else ():
            if not (stop := outcomes[name].stop) or stop.is_new:
                outcomes[name] = dataclasses.replace(outcomes[name], error=VANISHED)
        if self._states.several:
            _warn_of_level(outcomes, self._choices.family)
        if self._states.path and not self._options["restart"]:
            _warn_of_spent(outcomes, self._states.several)
        return outcomes

    def mark_told(self, outcomes: dict[str, SeriesOutcome]) -> None:
        """Save that the alarms have been reported. Until then, every run reports them as new."""
        for name, run in self._runs.items():
            if run.has_state and run.mark_told(outcomes[name]):
                self._states.put(name, run.packed())
        self._states.write()


def _kept(saved: Choices, given: Choices) -> dict[str, Any]:
    """Return the saved choices that stay, because this run does not give them."""
    names = "learn_until", "times", "heading"
    return {name: getattr(saved, name) for name in names if not getattr(given, name)}
