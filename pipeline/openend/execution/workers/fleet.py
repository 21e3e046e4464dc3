"""Keeping workers alive: replace those that are lost, and never wait on those that cannot start."""

import collections
import contextlib
import itertools
import logging
import threading
import time
from typing import Any

from distributed.diagnostics.plugin import SchedulerPlugin

from openend.errors import RunError
from openend.execution.workers.units import NO_ROUTE, NotNowError, Phase, Units

log = logging.getLogger("openend")


class Roster(SchedulerPlugin):
    """The scheduler's record of which units have connected."""

    def __init__(self) -> None:
        self.live: dict[str, str] = {}
        self.seen: set[str] = set()
        self._states: dict[str, Any] = {}

    def add_worker(self, scheduler: Any, worker: str) -> None:
        self.live[worker] = str(scheduler.workers[worker].name).partition("-")[0]
        self.seen.add(self.live[worker])
        self._states[worker] = scheduler.workers[worker]

    def remove_worker(self, scheduler: Any, worker: str, **_: Any) -> None:
        self.live.pop(worker, None)
        self._states.pop(worker, None)

    def heartbeats(self) -> dict[str, float]:
        """Return when the scheduler last heard from a worker of each connected unit."""
        states, latest = self._states.copy(), dict[str, float]()
        for worker, unit in self.live.copy().items():
            if worker in states:
                latest[unit] = max(latest.get(unit, 0), states[worker].last_seen)
        return latest


class Fleet:
    """Keeps one unit in each slot.

    It has its own thread, so that a slow queue holds up no block.
    """

    TEND_SECONDS = 0.25
    # A slot that has failed to start this often in a row is thought to be broken.
    FAILED_STARTS = 3
    LONGEST_BACK_OFF_SECONDS = 120
    # How long to go on without any unit, while none can be started.
    PATIENCE_SECONDS = 900
    # A connected unit without a heartbeat is reported after QUIET_SECONDS. It is replaced after
    # FROZEN_SECONDS and any `grace_seconds`.
    QUIET_SECONDS, FROZEN_SECONDS = 45, 90

    def __init__(self, source: Units, roster: Roster, startup_timeout: float) -> None:
        self._source, self._roster, self._timeout = source, roster, startup_timeout
        self._names = (f"worker{number}" for number in itertools.count(1))
        self._units: dict[int, str] = {}
        self._silent_since: dict[str, float] = {}
        self._failed_starts: collections.Counter[int] = collections.Counter()
        self._slot_due: dict[int, float] = {}
        self._refusals, self._due, self._staffed = 0, 0.0, time.monotonic()
        self._losses = 0
        self._phases: dict[str, Phase] = {}
        # For each unit, its last heartbeat and the number of our rounds since.
        self._quiet: dict[str, tuple[float, int]] = {}
        self.grace_seconds = 0.0
        self.waiting = "workers are starting"
        self._error: BaseException | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep, daemon=True)
        self._thread.start()

    def note_progress(self) -> None:
        self._losses = 0

    def check(self) -> None:
        """Raise the reason, if there is one, why waiting on cannot help."""
        if self._error:
            raise self._error

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _keep(self) -> None:
        try:
            while not self._closing.is_set():
                self._check_phases()
                self._check_heartbeats()
                self._refill()
                self._closing.wait(self.TEND_SECONDS)
        except BaseException as error:
            self._error = error

    def _check_phases(self) -> None:
        phases, live = self._source.phases(), set(self._roster.live.copy().values())
        now, reasons = time.monotonic(), set()
        for slot, unit in list(self._units.items()):
            if unit not in phases or self._closing.is_set():
                continue
            phase, detail = phases[unit]
            self._phases[unit] = phase
            if phase is not Phase.RUNNING or unit in live:
                self._silent_since.pop(unit, None)
            elif now - self._silent_since.setdefault(unit, now) > self._timeout:
                phase, detail = Phase.ENDED, f"no sign of a worker for {self._timeout:g} s"
            if phase is Phase.WAITING:
                reasons.add(detail)
            elif phase is not Phase.RUNNING:
                starting = any(
                    phases.get(other, (None,))[0] is Phase.RUNNING
                    and not self._failed_starts[place]
                    for place, other in self._units.items()
                    if place != slot
                )
                self._lose(slot, phase, detail, starting)
        if phases:
            queued = f"jobs are in the queue (Slurm's reason: {', '.join(sorted(reasons))})"
            self.waiting = queued if reasons else "workers are starting"

    def _check_heartbeats(self) -> None:
        """Replace a unit that has frozen. We count rounds, since the driver may be stopped too."""
        heartbeats = self._roster.heartbeats()
        for slot, unit in list(self._units.items()):
            last, rounds = self._quiet.pop(unit, (None, 0))
            if unit not in heartbeats or self._phases.get(unit) is not Phase.RUNNING:
                continue
            rounds = rounds + 1 if heartbeats[unit] == last else 0
            self._quiet[unit], seconds = (heartbeats[unit], rounds), rounds * self.TEND_SECONDS
            if seconds > self.FROZEN_SECONDS + self.grace_seconds:
                self._lose(slot, Phase.TAKEN, f"no heartbeat for {seconds:.0f} s", False)
            elif rounds == round(self.QUIET_SECONDS / self.TEND_SECONDS):
                log.info("No heartbeat from %s for %.0f s; it may have frozen.", unit, seconds)

    def _back_off(self, failures: int) -> float:
        return min(2 ** min(failures, 20), self.LONGEST_BACK_OFF_SECONDS)

    def _refill(self) -> None:
        for slot in range(self._source.slots):
            now = time.monotonic()
            if self._units:
                self._staffed = now
            due = max(self._due, self._slot_due.get(slot, 0))
            if slot in self._units or now < due or self._closing.is_set():
                continue
            try:
                self._source.start(slot, unit := next(self._names))
            except NotNowError as error:
                if now - self._staffed > self.PATIENCE_SECONDS:
                    raise RunError(
                        f"no worker could be started for {self.PATIENCE_SECONDS} s: {error}"
                    ) from None
                self._refusals += 1
                delay = self._back_off(self._refusals)
                self._due = time.monotonic() + delay
                log.info("Could not start a worker; trying again in %d s. %s", delay, error)
            else:
                self._units[slot], self._refusals = unit, 0

    def _lose(self, slot: int, phase: Phase, detail: str, others_starting: bool) -> None:
        """Empty a slot. One broken node ends no run while another may yet work."""
        self._source.stop(unit := self._units.pop(slot))
        if unit in self._roster.seen:
            self._failed_starts[slot] = 0
        elif phase is Phase.ENDED:
            self._failed_starts[slot] += 1
            self._slot_due[slot] = time.monotonic() + self._back_off(self._failed_starts[slot])
            least = min(self._failed_starts[each] for each in range(self._source.slots))
            broken = least >= self.FAILED_STARTS and not self._roster.live
            if broken or not (self._roster.seen or others_starting):
                if problem := self._lack_of_route(unit):
                    raise RunError(f"the workers {problem}")
                raise RunError(f"workers died at start-up ({detail}). {self._log_tail(unit)}")
            detail = f"it {problem}" if (problem := self._lack_of_route(unit)) else detail
        # A unit that never started says nothing about the time or memory that blocks need.
        self._losses += unit in self._roster.seen or phase is Phase.TAKEN
        if self._losses > 10 + 3 * self._source.slots:
            raise RunError(
                f"workers were lost {self._losses} times with no block finished ({detail}); "
                f"give them more time or memory. {self._log_tail(unit)}"
            )
        log.info("Lost %s (%s); starting another.", unit, detail)

    def _lack_of_route(self, unit: str) -> str | None:
        with contextlib.suppress(OSError):
            for line in self._source.log_file(unit).read_text(errors="replace").splitlines():
                if line.startswith(NO_ROUTE):
                    return line
        return None

    def _log_tail(self, unit: str) -> str:
        file = self._source.log_file(unit)
        remedy = "choose an output directory on a file system that all nodes share"
        try:
            lines = file.read_text(errors="replace").splitlines()[-15:]
        except OSError:
            return f"They left no log in {file.parent}, so they may not see the store; {remedy}"
        if lines and "'--tls-ca-file'" in lines[-1]:
            return f"They do not see the run's keys, which lie beside the store; {remedy}"
        return "\n  ".join([f"The end of {self._source.kept_log(unit)}:", *(lines or ["(empty)"])])
