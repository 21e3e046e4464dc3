"""A monitor's course through a series: it removes seasons, and after an alarm may learn afresh."""

import array
import dataclasses
import math
from typing import Any

import numpy as np

from openend.errors import InputError, warn
from openend.kernels.online import OnlineDetectors
from openend.method import seasons
from openend.method.samples import LARGEST_VALUE, MOST_OBSERVATIONS, as_observations
from openend.monitoring.findings import Findings
from openend.monitoring.history import PLACES, SLACK, reach
from openend.monitoring.outcome import Outcome
from openend.monitoring.settings import Settings, UserInfluence, learn, transformed
from openend.monitoring.summary import horizon_warning
from openend.monitoring.watcher import Watcher


@dataclasses.dataclass
class Cycle:
    """A period takes `length` steps of time, and the last value came at step `now` of it."""

    length: int
    now: int
    offsets: np.ndarray

    def seasons_at(self, steps: np.ndarray | None, count: int) -> np.ndarray:
        """Return the seasons of the next values, each so many steps after the one before."""
        elapsed = np.arange(1, count + 1) if steps is None else np.cumsum(steps)
        return (self.now + elapsed) % self.length


class Tail:
    """The last observations as they came, with their seasons, for a restart to learn from."""

    def __init__(self, x: np.ndarray, at: np.ndarray) -> None:
        self.x, self.at = array.array("d"), array.array("q")
        self.extend(x, at)

    def extend(self, x: np.ndarray, at: np.ndarray | None) -> None:
        self.x.frombytes(x.astype(float).tobytes())
        if at is not None:
            self.at.frombytes(at.astype(np.int64).tobytes())

    def last(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self.x[len(self.x) - count :]), np.array(self.at[len(self.x) - count :])

    def keep(self, count: int) -> None:
        surplus = max(len(self.x) - count, 0)
        del self.x[:surplus], self.at[:surplus]


def _learnt(
    planned: Settings,
    x: np.ndarray,
    at: np.ndarray | None,
    cycle: Cycle | None,
    own: UserInfluence | None,
    earlier: int,
) -> Watcher:
    """Return a watcher for a learning sample, and set the cycle's offsets from it."""
    if not cycle or at is None:
        return Watcher.learnt(*learn(planned, x, own, earlier), own)
    offsets, x = seasons.learn(x, at, cycle.length, planned.influence.parameter == "mean")
    settings, values = learn(planned, x, own, earlier)
    if (unseen := (planned.period or 0) - np.unique(at).size) > 0:
        caution = (
            f"{unseen:,} of the {planned.period:,} seasons have no value in the learning sample, "
            "so nothing is subtracted in them. If they occur later, learn from a fuller stretch."
        )
        settings = dataclasses.replace(settings, cautions=(*settings.cautions, caution))
    cycle.offsets = offsets
    return Watcher.learnt(settings, values, own)


class Course:
    """`watcher` is None while a restart is learning. `first` are the first stretch's settings."""

    def __init__(
        self,
        first: Settings,
        outcome: Outcome,
        watcher: Watcher | None,
        cycle: Cycle | None,
        tail: Tail | None,
        own: UserInfluence | None,
    ) -> None:
        self.first, self.outcome, self.watcher = first, outcome, watcher
        self.cycle, self.tail, self._own = cycle, tail, own
        self._plain = first.influence.parameter == "mean" and not cycle
        self._warned = False
        self._set_quiet()

    @classmethod
    def begin(
        cls,
        planned: Settings,
        learning: np.ndarray,
        own: UserInfluence | None = None,
        steps: np.ndarray | None = None,
        length: int | None = None,
    ) -> "Course":
        """Learn from checked values. With a period, `steps` and `length` are as for a Cycle."""
        cycle = at = None
        if planned.period:
            cycle = Cycle(length or planned.period, -1, np.empty(0))
            at = cycle.seasons_at(steps, learning.size)
            cycle.now = int(at[-1])
        watcher = _learnt(planned, learning, at, cycle, own, 0)
        cautions = list(watcher.settings.cautions)
        outcome = Outcome(findings=watcher.findings, n=planned.m, lasting_cautions=cautions)
        tail = Tail(np.empty(0), np.empty(0)) if planned.restart else None
        return cls(watcher.settings, outcome, watcher, cycle, tail, own)

    def _set_quiet(self) -> None:
        """Set the n below which one value needs no check but its own."""
        until = None if self._warned else self.outcome.level_holds_until
        self._quiet_until = min(until or math.inf, MOST_OBSERVATIONS) if self._plain else 0

    def silence(self) -> None:
        """Give no warning, or no more, that the horizon has been passed."""
        self._warned = True
        self._set_quiet()

    def update(self, x: Any) -> bool:
        """Take one value or many, or none if any is rejected. Return whether there is an alarm."""
        outcome, watcher, tail = self.outcome, self.watcher, self.tail
        quick = isinstance(x, (float, int)) and abs(x) <= LARGEST_VALUE
        if not (quick and watcher and outcome.n + 1 <= self._quiet_until):
            self.take(as_observations(x, "the stream", outcome.n + 1))
            return bool(outcome.changes)
        outcome.n += 1
        alarmed = watcher.take_one(x)
        if tail:
            tail.x.append(x)
            if alarmed or not outcome.n % SLACK:
                self._catch_up(tail)
        elif alarmed:
            self._record(watcher)
        return bool(outcome.changes)

    def take(
        self, x: np.ndarray, steps: np.ndarray | None = None, normalized: np.ndarray | None = None
    ) -> None:
        """Take checked observations; `normalized` gets the detector, or NaN while learning."""
        if not x.size:
            return
        at = self.cycle.seasons_at(steps, x.size) if self.cycle else None
        if self.tail:
            self._take_in_stretches(self.tail, x, at, normalized)
        elif watcher := self.watcher:
            watcher.take(self._adjusted(x, at), normalized)
            self.outcome.n += x.size
            self._record(watcher)
        if self.cycle and at is not None:
            self.cycle.now = int(at[-1])
        self._check_horizon()

    def _check_horizon(self) -> None:
        if not self._warned and self.outcome.findings.past_horizon:
            self.silence()
            warn(horizon_warning(self.outcome))

    def _adjusted(self, x: np.ndarray, at: np.ndarray | None) -> np.ndarray:
        return x - self.cycle.offsets[at] if self.cycle else x

    def _record(self, watcher: Watcher) -> None:
        """Move the watcher's change, if it has a new one, to the outcome."""
        outcome, change, watcher.change = self.outcome, watcher.change, None
        if not change:
            return
        places = {place: outcome.earlier + getattr(change, place) for place in PLACES}
        if outcome.changes:  # A restart looks again at values that came before the last alarm.
            places["alarm_index"] = max(places["alarm_index"], outcome.changes[-1].alarm_index)
        else:
            outcome.change_index = watcher.findings.change_index
        outcome.changes.append(dataclasses.replace(change, **places))

    def _take_in_stretches(
        self, tail: Tail, x: np.ndarray, at: np.ndarray | None, normalized: np.ndarray | None
    ) -> None:
        # Whatever would be rejected on the way is rejected before anything is taken.
        transformed(x, self.outcome.findings.settings.influence, self._own, self.outcome.n + 1)
        if normalized is not None:
            normalized[:] = np.nan
        for start in range(0, x.size, OnlineDetectors.PIECE):
            piece = slice(start, start + OnlineDetectors.PIECE)
            tail.extend(x[piece], None if at is None else at[piece])
            self.outcome.n += x[piece].size
            self._catch_up(tail, None if normalized is None else normalized[piece])

    def _catch_up(self, tail: Tail, normalized: np.ndarray | None = None) -> None:
        """Monitor and learn in turn, up to the tail's end, which is that of `normalized` too."""
        outcome = self.outcome
        while watcher := self.watcher or self._restarted(tail):
            x, at = tail.last(outcome.n - outcome.earlier - watcher.findings.n)
            values = np.full(x.size, np.nan)
            watcher.take(self._adjusted(x, at), values, outcome.earlier)
            if normalized is not None:
                alarmed = outcome.changes[-1].alarm_index if outcome.changes else 0
                if count := min(x.size, normalized.size, outcome.n - alarmed):
                    normalized[-count:] = values[-count:]
            if not watcher.change:
                break
            self._record(watcher)
            self._end_stretch(watcher)
        self.trim()

    def _end_stretch(self, watcher: Watcher) -> None:
        self._check_horizon()
        outcome, k = self.outcome, watcher.findings.n
        oldest_kept = outcome.earlier + k - reach(k) + 1
        outcome.learning_after = max(outcome.changes[-1].index or 0, oldest_kept) - 1
        # The watcher's sigma may have run on past the alarm, to the end of a piece.
        outcome.findings = Findings(
            dataclasses.replace(watcher.settings, sigma=watcher.alarm_sigma), None
        )
        outcome.findings.restore(watcher.findings.export())
        self.watcher = None

    def _restarted(self, tail: Tail) -> Watcher | None:
        """Begin a new stretch, if its learning sample is complete."""
        outcome, m = self.outcome, self.first.m
        while (earlier := outcome.learning_after) is not None and outcome.n - earlier >= m:
            x, at = (part[:m] for part in tail.last(outcome.n - earlier))
            try:
                self.watcher = _learnt(self.first, x, at, self.cycle, self._own, earlier)
            except InputError as error:
                reason = str(error).partition(";")[0]
                caution = f"A restart had to wait for later values, because {reason}."
                outcome.lasting_cautions += [caution] * (caution not in outcome.lasting_cautions)
                outcome.learning_after = earlier + m
                continue
            outcome.findings, outcome.earlier = self.watcher.findings, earlier
            outcome.doubtful_stretches += bool(self.watcher.settings.cautions)
            outcome.learning_after = None
            self._set_quiet()
        return self.watcher

    def trim(self) -> None:
        """Drop the values that no restart can need."""
        if self.tail:
            outcome, after = self.outcome, self.outcome.learning_after
            self.tail.keep(reach(outcome.findings.n) if after is None else outcome.n - after)

    def places(self) -> set[int]:
        """Return the observations that a summary names, or that a later one could."""
        self.trim()
        outcome, watcher = self.outcome, self.watcher
        places = outcome.places()
        if watcher and watcher.history:
            own = watcher.history.places() | watcher.detectors.candidates()
            places |= {outcome.earlier + k for k in own}
        if self.tail:
            places.update(range(outcome.n - len(self.tail.x) + 1, outcome.n + 1))
        return {k for k in places if k <= outcome.n}
