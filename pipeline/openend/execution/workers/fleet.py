"""Keeping workers alive: replace those that are lost, and never wait on those that cannot start.

A *unit* is what a launcher starts in one go: a process, a Slurm job or a job step. Its workers are
named after it, as UNIT or UNIT-ANYTHING.
"""

import collections
import dataclasses
import enum
import itertools
import logging
import os
import sys
import time
from pathlib import Path
from typing import Any, Protocol

from distributed import Security
from distributed.diagnostics.plugin import SchedulerPlugin

from openend.errors import RunError

log = logging.getLogger("openend")

# Workers use one core each, and their HTTP port, on loopback, serves nothing.
WORKER_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "DASK_DISTRIBUTED__WORKER__HTTP__ROUTES": "[]",
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
}


@dataclasses.dataclass(frozen=True)
class Keys:
    """A certificate and key for mutual TLS, in files that only the user can read."""

    directory: Path

    @property
    def files(self) -> tuple[str, str]:
        return str(self.directory / "certificate.pem"), str(self.directory / "key.pem")

    def create(self) -> Security:
        """Write the files. Given keys in memory, dask-jobqueue would write copies of its own."""
        made = Security.temporary()
        secrets = made.tls_worker_cert, made.tls_worker_key
        for path, text in zip(self.files, secrets, strict=True):
            with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
                file.write(text)
        certificate, key = self.files
        roles = "client", "scheduler", "worker"
        return Security(
            require_encryption=True,
            tls_ca_file=certificate,
            **{f"tls_{role}_cert": certificate for role in roles},
            **{f"tls_{role}_key": key for role in roles},
        )


def worker_command(
    address: str, keys: Keys, *, processes: int | None, threads: int = 1, python: str | None = None
) -> list[str]:
    """Return the command of one bare worker, or of several that nannies restart."""
    certificate, key = keys.files
    return [
        # -P keeps the files of the current directory from shadowing modules.
        *(python or sys.executable, "-P", "-m", "distributed.cli.dask_worker", address),
        *("--tls-ca-file", certificate, "--tls-cert", certificate, "--tls-key", key),
        *("--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
        # Dask pauses a worker that nears its memory limit, which would look like a hang.
        *("--nthreads", str(threads), "--memory-limit", "0"),
        *(("--nworkers", str(processes)) if processes else ("--no-nanny",)),
    ]


class Phase(enum.Enum):
    WAITING = enum.auto()
    RUNNING = enum.auto()
    ENDED = enum.auto()
    TAKEN = enum.auto()  # Ended from outside: killed, cancelled or pre-empted.


class Units(Protocol):
    """The units of one run, with one in each of so many slots."""

    slots: int

    def start(self, slot: int, unit: str) -> None: ...

    def phases(self) -> dict[str, tuple[Phase, str]]:
        """Return, for the units on which there is news, their phase and a reason or status."""

    def stop(self, unit: str) -> None: ...

    def log_file(self, unit: str) -> Path: ...

    def close(self) -> None: ...


class Roster(SchedulerPlugin):
    """The scheduler's record of which units have connected."""

    def __init__(self) -> None:
        self.live: dict[str, str] = {}
        self.seen: set[str] = set()

    def add_worker(self, scheduler: Any, worker: str) -> None:
        self.live[worker] = str(scheduler.workers[worker].name).partition("-")[0]
        self.seen.add(self.live[worker])

    def remove_worker(self, scheduler: Any, worker: str, **_: Any) -> None:
        self.live.pop(worker, None)


class Fleet:
    """Keeps one unit in each slot."""

    FAILED_STARTS = 3  # Allowed in a row once other workers have shown that starting can succeed.

    def __init__(self, source: Units, roster: Roster, startup_timeout: float) -> None:
        self._source, self._roster, self._timeout = source, roster, startup_timeout
        self._names = (f"worker{number}" for number in itertools.count(1))
        self._units: dict[int, str] = {}
        self._silent_since: dict[str, float] = {}
        self._failed_starts: collections.Counter[int] = collections.Counter()
        self._losses = 0
        self.waiting = "workers are starting"

    def note_progress(self) -> None:
        self._losses = 0

    def tend(self) -> None:
        """Start, replace and watch units. Raise RunError when waiting on cannot help."""
        phases, live = self._source.phases(), set(self._roster.live.copy().values())
        reasons = set()
        for slot, unit in list(self._units.items()):
            if unit not in phases:
                continue
            phase, detail = phases[unit]
            if phase is Phase.RUNNING and unit not in live:
                if time.monotonic() - self._silent_since.setdefault(unit, time.monotonic()) > (
                    self._timeout
                ):
                    phase, detail = Phase.ENDED, f"no sign of a worker for {self._timeout:g} s"
            else:
                self._silent_since.pop(unit, None)
            if phase is Phase.WAITING:
                reasons.add(detail)
            elif phase is not Phase.RUNNING:
                self._lose(slot, unit, phase, detail)
        if phases:
            queued = f"jobs are in the queue (Slurm's reason: {', '.join(sorted(reasons))})"
            self.waiting = queued if reasons else "workers are starting"
        for slot in range(self._source.slots):
            if slot not in self._units:
                self._units[slot] = next(self._names)
                self._source.start(slot, self._units[slot])

    def _lose(self, slot: int, unit: str, phase: Phase, detail: str) -> None:
        self._source.stop(unit)
        del self._units[slot]
        if unit in self._roster.seen:
            self._failed_starts[slot] = 0
        elif phase is Phase.ENDED:
            self._failed_starts[slot] += 1
            if not self._roster.seen or self._failed_starts[slot] >= self.FAILED_STARTS:
                raise RunError(f"workers died at start-up ({detail}). {self._log_tail(unit)}")
        self._losses += 1
        if self._losses > 10 + 3 * self._source.slots:
            raise RunError(
                f"workers were lost {self._losses} times with no block finished ({detail}); "
                f"give them more time or memory. {self._log_tail(unit)}"
            )
        log.info("Lost %s (%s); starting another.", unit, detail)

    def _log_tail(self, unit: str) -> str:
        file = self._source.log_file(unit)
        remedy = "choose an output directory on a file system that all nodes share"
        try:
            lines = file.read_text(errors="replace").splitlines()[-15:]
        except OSError:
            return f"They left no log in {file.parent}, so they may not see the store; {remedy}"
        if lines and "'--tls-ca-file'" in lines[-1]:
            return f"They do not see the run's keys, which lie beside the store; {remedy}"
        return "\n  ".join([f"The end of {file}:", *(lines or ["(empty)"])])
