"""Worker jobs, as the units of a fleet."""

import logging
import time
from collections.abc import Callable
from pathlib import Path

from openend.errors import RunError
from openend.execution.records.records import Submission
from openend.execution.run import Run
from openend.execution.slurm.commands import SlurmError
from openend.execution.slurm.queue import (
    PASSING,
    RUNNING,
    TERMINAL,
    Queue,
    QueuedJob,
    chosen_cluster,
    rejection,
)
from openend.execution.slurm.site import Site
from openend.execution.workers.units import NotNowError, Phase

log = logging.getLogger("openend")

CONTROLLER_PATIENCE_SECONDS = 900
_TAKEN = {"CANCELLED", "PREEMPTED", "NODE_FAIL", "BOOT_FAIL"}


def phase_of(entry: QueuedJob) -> tuple[Phase, str]:
    """Return what a job's state means for its workers, with a reason or a status."""
    if entry.state in TERMINAL:
        phase = Phase.TAKEN if entry.state in _TAKEN else Phase.ENDED
    elif entry.state in RUNNING:
        phase = Phase.RUNNING
    elif entry.held_after_failure:
        return Phase.TAKEN, f"job {entry.id} is held: {entry.reason}"
    else:
        return Phase.WAITING, entry.state if entry.reason == "None" else entry.reason
    return phase, f"job {entry.id} is {entry.state}"


class Jobs:
    """Submits one job for each slot, and follows the jobs with squeue.

    `script` takes the jobs' name and a unit's.
    """

    def __init__(
        self, run: Run, site: Site, logs: Path, script: Callable[[str, str], str], slots: int
    ) -> None:
        self.slots, self._run, self._site, self._logs, self._script = slots, run, site, logs, script
        self._ids: dict[str, str] = {}
        self._stopped: set[str] = set()
        self._began = self._answered = self._asked = time.monotonic()
        logs.mkdir(parents=True, exist_ok=True)  # Slurm would fail the job without a word.
        self._note(chosen_cluster())
        self._queue = Queue.of(run.record)

    def _note(self, cluster: str | None) -> None:
        """Let the next run find our jobs, should this one be killed."""
        self._run.record.queue = Submission(attended=True, cluster=cluster)
        self._run.records.save(self._run.record)

    def start(self, slot: int, unit: str) -> None:
        try:
            self._ids[unit] = self._queue.submit(self._site, self._script(self._queue.name, unit))
        except SlurmError as error:
            if self._ids or PASSING.search(str(error)):  # Slurm has taken this script before.
                raise NotNowError(" ".join(str(error).split())) from None
            raise rejection(error) from None
        self._run.record.job_ids.append(self._ids[unit])
        self._note(self._queue.cluster)

    def phases(self) -> dict[str, tuple[Phase, str]]:
        # Ask often at first, when most failures come, and then spare the controller.
        now = time.monotonic()
        if not self._ids or now - self._asked < min(1 + (now - self._began) / 30, 15):
            return {}
        self._asked = now
        try:
            entries = {entry.id: entry for entry in self._queue.entries()}
        except SlurmError as error:
            if now - self._answered > CONTROLLER_PATIENCE_SECONDS:
                raise RunError(f"Slurm has stopped answering: {error}") from None
            log.info("squeue failed (%s); trying again.", error)
            return {}
        self._answered = now
        return {
            unit: phase_of(entries[job]) if job in entries else (Phase.ENDED, f"job {job} is gone")
            for unit, job in self._ids.items()
            if unit not in self._stopped
        }

    def stop(self, unit: str) -> None:
        self._stopped.add(unit)
        self._queue.cancel(self._ids[unit])

    def log_file(self, unit: str) -> Path:
        return self._logs / f"worker-{self._ids[unit]}.log"

    def kept_log(self, unit: str) -> Path:
        return self.log_file(unit)

    def close(self) -> None:
        if self._queue.clear():
            self._run.record.queue = None
