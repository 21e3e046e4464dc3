"""Continuing a saved monitor: checking its options, and taking up the rows after its place."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from openend.errors import InputError
from openend.method.scores.base import Observations
from openend.monitoring.engine import Engine
from openend.monitoring.intake import Feed, Intake
from openend.monitoring.ledger import Ledger
from openend.monitoring.options import Options
from openend.monitoring.place import Place, refusal
from openend.monitoring.plan import Plan
from openend.monitoring.state import Saved
from openend.monitoring.stretch import Stretch
from openend.reading.dates import spacing
from openend.reading.rows import Recent
from openend.text import listed


def check_same(path: Path, saved: Mapping[str, Any], wanted: Mapping[str, Any], *keys: str) -> None:
    """Refuse to continue a state with another value for one of these keys."""
    for key in keys:
        old, new = saved.get(key), wanted.get(key)
        rounded = key == "sigma" and isinstance(old, float) and isinstance(new, float)
        if old != new and not (rounded and math.isclose(old or 0, new or 0)):
            raise refusal(f"{path} was begun with {key} = {old}, and these options give {new}")


def check_columns(path: Path, saved: Sequence[str], wanted: Sequence[str]) -> None:
    """Refuse to continue a state with other joint columns, or with the same in another order."""
    if list(saved) != list(wanted):
        old, new = (listed(names) or "one column" for names in (saved, wanted))
        problem = f"{path} was begun on {old}, and this run has {new}"
        if sorted(saved) == sorted(wanted):
            raise InputError(problem, "choose the columns in the earlier order, with --column")
        raise refusal(problem)


def check_asked(path: Path, saved: Saved, asked: dict[str, Any], m: int | None) -> None:
    """Refuse to continue a state with another learning sample, start or family."""
    if m not in (None, saved.engine.plan.m):
        raise refusal(f"{path} was begun with m = {saved.engine.plan.m}, got {m}")
    dates = ("start", "learn-until") if m is None else ("start",)
    check_same(path, saved.ledger.asked, asked, *dates, "family")


def check_plan(path: Path, saved: Plan, wanted: Plan, options: Options) -> None:
    """Refuse to continue a state under options that come to another plan, but for a restart."""
    check_columns(path, saved.variables.columns, wanted.variables.columns)
    if saved.cell.dimension in wanted.by_dimension:
        wanted = wanted.in_dimension(saved.cell.dimension)
    names = list(saved.as_options())
    # A threshold that was not asked for stays as it was, even if a release ships a new table.
    if options["threshold"] is None and options["thresholds"] is None:
        names.remove("threshold")
    if wanted.restart:
        names.remove("restart")
    check_same(path, saved.as_options(), wanted.as_options(), *names)


def _learn_again(engine: Engine, place: Place) -> None:
    """Check the sigma of a state without a checksum, and add any cautions that it lacks."""
    learning = np.concatenate([part.values for part in place.old])[: engine.plan.m]
    fresh = Stretch.learn(
        engine.plan, Observations(learning, None, 1), None, engine.categories
    ).learned
    if not math.isclose(fresh.sigma, engine.first.sigma):
        raise place.revised()
    lacking = [caution for caution in fresh.cautions if caution not in engine.lasting_cautions]
    engine.lasting_cautions[:0] = lacking


def _monitored_again(plan: Plan, place: Place, recent: Recent) -> Intake:
    """Monitor the old rows of a whole series again."""
    ledger = Ledger.of({})
    ledger.recent.categories = recent.categories
    ledger.recent.times = None if recent.times is None else recent.times[:0]
    feed = Feed(iter(place.old), Recent(spelling=recent.spelling))
    again = Intake.begin(plan, feed, ledger, will_save=False, traced=True)
    again.engine.silence()
    again.finish()
    return again


def _trajectory(saved: Saved, place: Place, is_checked: bool) -> list[np.ndarray]:
    """Return the detector over the old rows, for a figure, since a state does not keep it.

    There is none if the rows do not lead to the state, as after a restart was switched on.
    """
    again = _monitored_again(saved.engine.plan, place, saved.ledger.recent)
    found, expected = again.engine.stretch.test.findings, saved.engine.stretch.test.findings
    if all(map(math.isclose, found, expected)):
        return again.trajectory
    if not is_checked:
        raise place.revised()
    return []


def _last_observations(engine: Engine, ledger: Ledger) -> Observations:
    """Return the last observations that a state has, as far as their seasons are known."""
    values, times = np.array(ledger.recent.values), ledger.recent.times
    if not (seasons := engine.stretch.learned.seasons):
        return Observations(values, None, engine.n - len(values) + 1)
    if not ledger.step or times is None:
        return Observations(values[:0], np.empty(0, int), engine.n + 1)
    elapsed = np.append(0, np.cumsum(spacing.in_steps(times, ledger.step)))
    at = (engine.season + elapsed - elapsed[-1]) % seasons.length
    return Observations(values, at, engine.n - len(values) + 1)


def _start_restarting(intake: Intake, place: Place) -> None:
    """Have a monitor restart: from its beginning if the rows go back that far, or else from now."""
    engine, ledger = intake.engine, intake.ledger
    if place.is_whole:
        plan = dataclasses.replace(engine.plan, restart=True)
        intake.engine = _monitored_again(plan, place, ledger.recent).engine
        intake.engine.labels = ledger.labels
    else:
        first = engine.n - len(ledger.recent.dates) + 1
        ledger.labels.add(first, list(ledger.recent.dates))
        engine.start_restarting(_last_observations(engine, ledger))
    intake.notes.append("The monitor restarts after each alarm from now on.")


def rows_needed(saved: Saved, restart: bool, traced: bool) -> float:
    """Return how many of the old values `continued` needs."""
    if traced or restart != saved.engine.plan.restart:
        return math.inf
    return 0 if saved.ledger.asked else saved.engine.plan.m


def continued(saved: Saved, feed: Feed, place: Place, *, restart: bool, traced: bool) -> Intake:
    """Return the intake of a saved monitor whose place has been found."""
    engine, ledger = saved
    intake = Intake(engine, feed, ledger, will_save=True, traced=traced)
    intake.resumed_at = engine.n
    engine.skip(place.moved)
    if not (ledger.asked or ledger.digest):
        intake.notes.append("The state was saved from Python, so its first rows cannot be checked.")
    if not (ledger.asked or engine.plan.period):
        _learn_again(engine, place)
    if restart != engine.plan.restart:
        _start_restarting(intake, place)
    if traced:
        intake.trace = list(place.old)
    if traced and place.is_whole:
        is_checked = bool(ledger.asked or ledger.digest)
        intake.trajectory = _trajectory(Saved(intake.engine, ledger), place, is_checked)
    intake.notes += place.notes
    intake.engine.input_cautions += place.cautions
    return intake
