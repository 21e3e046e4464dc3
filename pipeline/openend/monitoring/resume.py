"""Finding a saved monitor's place: after the same first rows, or after its last date."""

import hashlib
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from openend.errors import InputError
from openend.method.scores.base import Observations
from openend.monitoring.engine import Engine
from openend.monitoring.intake import Feed, Intake
from openend.monitoring.ledger import Ledger, checksum
from openend.monitoring.options import Options
from openend.monitoring.plan import Plan
from openend.monitoring.stretch import Stretch
from openend.series.labelled import Recent, Series
from openend.text import shown, spelled


def _refusal(problem: str) -> InputError:
    return InputError(
        f"{problem}. The state is unchanged; remove it, or name another, to start afresh"
    )


def _check_same(
    path: Path, saved: Mapping[str, Any], wanted: Mapping[str, Any], *keys: str
) -> None:
    for key in keys:
        old, new = saved.get(key), wanted.get(key)
        rounded = key == "sigma" and isinstance(old, float) and isinstance(new, float)
        if old != new and not (rounded and math.isclose(old or 0, new or 0)):
            raise _refusal(f"{path} was begun with {key} = {old}, and these options give {new}")


def check_asked(path: Path, engine: Engine, ledger: Ledger, asked: dict[str, Any], m: Any) -> None:
    """Refuse to continue a state with another learning sample, start or family."""
    if m not in (None, engine.plan.m):
        raise _refusal(f"{path} was begun with m = {engine.plan.m}, got {m}")
    dates = ("start", "learn-until") if m is None else ("start",)
    _check_same(path, ledger.asked, asked, *dates, "family")


def check_plan(path: Path, saved: Plan, wanted: Plan, options: Options) -> None:
    """Refuse to continue a state under options that come to another plan."""
    names = list(saved.as_options())
    # A threshold that was not asked for stays as it was, even if a release ships a new table.
    if options["threshold"] is None and options["thresholds"] is None:
        names.remove("threshold")
    _check_same(path, saved.as_options(), wanted.as_options(), *names)


def _count_seen(series: Series, new: np.ndarray, last: Any, last_value: float) -> int:
    """Count the rows up to the last time seen. In an hour that comes twice, its value decides."""
    same = np.flatnonzero((new == last) & (series.values == last_value))
    return int(same[-1]) + 1 if same.size else int(np.argmax(np.append(new > last, True)))


class Resumption:
    """Brings an intake past the rows that its state has taken already.

    `name` is that of the rows in messages.
    """

    def __init__(self, intake: Intake, name: str, path: Path) -> None:
        self._intake, self._name, self._path = intake, name, path
        self._engine, self._feed, self._ledger = intake.engine, intake.feed, intake.ledger
        self._recent = intake.ledger.recent
        self._knows_dates = bool(self._recent.dates)

    def _revised(self) -> InputError:
        problem = (
            f"earlier rows were revised or removed: the first {self._engine.n:,} values of "
            f"{self._name} are not those that {self._path} has taken"
        )
        if not self._knows_dates:
            problem += ", and it knows no dates by which to find the new ones"
        return _refusal(problem)

    def _begins_later(self) -> bool:
        """Tell whether the rows are dated like the state's, but do not begin where those did."""
        recent = self._recent
        if not self._feed.hold(1):
            return self._knows_dates
        held = self._feed.held
        if held.times is None or recent.first_time is None or not recent.first:
            return False
        return spelled(held.labels[0]) != recent.first and held.times[0] != recent.first_time

    def _compare(self, old: Series, known: np.ndarray) -> dict[int, bool]:
        """Return the rows of `old` at the known times, and whether each has the value taken."""
        assert old.times is not None
        values = np.array(self._recent.values[-known.size :])
        shared = np.flatnonzero(np.isin(old.times, known)).tolist()
        return {row: old.values[row] in values[known == old.times[row]] for row in shared}

    def _pass_old_dates(self) -> None:
        """Pass over the rows up to the last date seen, and compare those whose values are kept."""
        intake, feed, recent = self._intake, self._feed, self._recent
        passed, compared, revised = 0, 0, []
        while feed.hold(1):
            known, new = recent.times, feed.held.times
            if known is None or new is None:
                last = f"{recent.dates[-1]}, the last one of {self._path}"
                raise _refusal(f"{self._name} has dates unlike {last}")
            old = feed.pop(_count_seen(feed.held, new, known[-1], recent.values[-1]))
            agreement = self._compare(old, known)
            revised += [old.labels[row] for row, agrees in agreement.items() if not agrees]
            passed, compared = passed + len(old), compared + len(agreement)
            intake.keep_trace(old)
            if feed.held:
                break
            if new[-1] != known[-1] and not feed.hold(1):
                intake.trace.clear()  # These rows do not lead up to the last observation.
        self._report_revisions(revised, compared)
        if passed:
            note = f"Passed over {passed:,} values up to {recent.dates[-1]}, the last date seen."
            intake.notes.append(note)
        else:  # The last file's empty rows lie between.
            feed.held = Series.empty(self._ledger.trailing).joined(feed.held, recent)

    def _report_revisions(self, labels: list[Any], compared: int) -> None:
        if len(labels) > max(compared / 2, 2):
            raise _refusal(
                f"{self._name} seems to hold another series: on {len(labels)} of the {compared} "
                f"dates that it shares with the end of {self._path}, the values differ"
            )
        if labels:
            self._engine.input_cautions.append(
                f"Values were revised since they were taken: {len(labels)}, from "
                f"{shown(labels[0])}. The monitor keeps the first ones; to use the new, monitor "
                "the whole series afresh."
            )

    def _pass_first_rows(self) -> np.ndarray:
        """Check that the first rows are those taken, and return the learning sample among them.

        A state of 0.1.0 has only a digest of them, and one of a Monitor has nothing. For those the
        ledger is written now.
        """
        feed, ledger, m, n = self._feed, self._ledger, self._engine.plan.m, self._engine.n
        if not feed.hold(m):
            raise self._revised()
        learning = feed.held.values[:m]
        count, total, digest = 0, 0, hashlib.sha256()
        while count < n:
            if not feed.hold(1):
                raise self._revised()
            part = feed.pop(n - count)
            total = checksum(part.values, total)
            if not ledger.asked:
                digest.update(part.values.astype("<f8").data)
                ledger.note(part, will_save=True)
            ledger.labels.add(count + 1, part.labels)
            self._intake.keep_trace(part)
            count += len(part)
        if total != ledger.checksum or ledger.digest not in (None, digest.hexdigest()):
            raise self._revised()
        return learning

    def _learn_again(self, learning: np.ndarray) -> None:
        """Check the sigma of a state without a checksum, and add any cautions that it lacks."""
        engine = self._engine
        fresh = Stretch.learn(engine.plan, Observations(learning, None, 1), None).learned
        if not math.isclose(fresh.sigma, engine.first.sigma):
            raise self._revised()
        lacking = [caution for caution in fresh.cautions if caution not in engine.lasting_cautions]
        engine.lasting_cautions[:0] = lacking

    def _replay(self) -> None:
        """Monitor the old rows again for a figure, since a state keeps no trajectory."""
        intake, ledger = self._intake, Ledger.of({})
        ledger.recent.times = None if self._recent.times is None else self._recent.times[:0]
        feed = Feed(iter(intake.trace), Recent())
        again = Intake.begin(self._engine.plan, feed, ledger, will_save=False, traced=True)
        again.engine.silence()
        again.finish()
        found, saved = again.engine.stretch.test.findings, self._engine.stretch.test.findings
        if not all(map(math.isclose, found, saved)):
            raise self._revised()
        intake.trajectory = again.trajectory

    def find_place(self, asked: dict[str, Any]) -> None:
        """Leave in the feed only the rows that the saved monitor has not seen."""
        intake, ledger = self._intake, self._ledger
        if self._begins_later():
            # While a file holds the whole series, its values show whether these are the same.
            _check_same(self._path, ledger.asked, asked, "column", "where")
            self._pass_old_dates()
        else:
            learning = self._pass_first_rows()
            if not (ledger.asked or ledger.digest):
                note = f"{self._path} was saved from Python, so its first rows cannot be checked."
                intake.notes.append(note)
            if not (ledger.asked or self._engine.plan.period):
                self._learn_again(learning)
            ledger.asked = ledger.asked | asked
            if intake.traced:
                self._replay()
        intake.resumed_at = self._engine.n
