"""Worker jobs in Slurm's queue."""

import contextlib
import logging
import os
import re
import time
from collections.abc import Callable
from pathlib import Path

from openend.errors import InputError, RunError
from openend.execution.site import Site
from openend.execution.slurm.commands import SlurmError, slurm
from openend.execution.workers.fleet import Phase

log = logging.getLogger("openend")

CONTROLLER_PATIENCE_SECONDS = 900
_WAITING = {"PENDING", "CONFIGURING", "REQUEUED", "REQUEUE_HOLD", "SUSPENDED", "RESV_DEL_HOLD"}
# A job that is COMPLETING may yet be requeued, so it counts as running until its fate is known.
_RUNNING = {"RUNNING", "COMPLETING", "RESIZING", "SIGNALING", "STAGE_OUT", "STOPPED"}
_TAKEN = {"CANCELLED", "PREEMPTED", "NODE_FAIL", "BOOT_FAIL"}


def submit(site: Site, script: str, *options: str) -> str:
    """Run sbatch without the variables that would leak from a driver's job or beat ours."""
    chosen = {"PARTITION": site.partition, "ACCOUNT": site.account, "QOS": site.qos}
    chosen["MEM_PER_NODE"] = chosen["MEM_PER_CPU"] = site.memory
    dropped = ["TIMELIMIT", "JOB_NAME", "OUTPUT", "ERROR", "ARRAY_INX", "WAIT", "SIGNAL"]
    dropped += [key for key, value in chosen.items() if value]
    leak = re.compile(rf"SLURM_(?!CONF|JWT)|SRUN_|SBATCH_({'|'.join(dropped)})$")
    environment = {key: value for key, value in os.environ.items() if not leak.match(key)}
    try:
        return slurm("sbatch", *options, script=script, environment=environment)
    except SlurmError as error:
        raise InputError(
            f"Slurm rejected the worker job; mend the site file (--dry-run shows the script), "
            f"or use --cluster local. It said:\n{error}"
        ) from None


class Jobs:
    """Submits one job for each slot, and follows the jobs with squeue."""

    def __init__(
        self, site: Site, name: str, logs: Path, script: Callable[[str], str], slots: int
    ) -> None:
        self.slots, self._site, self._logs, self._script = slots, site, logs, script
        self._ours = (f"--name={name}", f"--user={os.getuid()}")
        self._ids: dict[str, str] = {}
        self._stopped: set[str] = set()
        self._began = self._answered = self._asked = time.monotonic()
        logs.mkdir(parents=True, exist_ok=True)  # Slurm would fail the job without a word.
        self._cancel(*self._ours)

    def start(self, slot: int, unit: str) -> None:
        self._ids[unit] = submit(self._site, self._script(unit), "--parsable").strip().split(";")[0]

    def phases(self) -> dict[str, tuple[Phase, str]]:
        # Ask often at first, when most failures come, and then spare the controller.
        now = time.monotonic()
        if now - self._asked < min(1 + (now - self._began) / 30, 15):
            return {}
        self._asked = now
        try:
            listing = self._queue("--states=all", "--format=%i|%T|%r")
        except SlurmError as error:
            if now - self._answered > CONTROLLER_PATIENCE_SECONDS:
                raise RunError(f"Slurm has stopped answering: {error}") from None
            log.info("squeue failed (%s); trying again.", error)
            return {}
        self._answered = now
        rows = {row[0]: row[1:] for row in (line.split("|", 2) for line in listing.splitlines())}
        phases = {}
        for unit in self._ids.keys() - self._stopped:
            state, reason = rows.get(self._ids[unit], ("gone from the queue", ""))
            if state in _WAITING:
                phases[unit] = Phase.WAITING, reason
            else:
                ended = Phase.TAKEN if state in _TAKEN else Phase.ENDED
                phase = Phase.RUNNING if state in _RUNNING else ended
                phases[unit] = phase, f"job {self._ids[unit]} is {state}"
        return phases

    def stop(self, unit: str) -> None:
        self._stopped.add(unit)
        self._cancel(self._ids[unit])

    def log_file(self, unit: str) -> Path:
        return self._logs / f"worker-{self._ids[unit]}.log"

    def close(self) -> None:
        if not self._cancel(*self._ours):
            log.warning("Could not cancel the workers; run: scancel %s", " ".join(self._ours))
            return
        deadline = time.monotonic() + 10
        with contextlib.suppress(SlurmError):
            while self._queue() and time.monotonic() < deadline:
                time.sleep(0.3)

    def _queue(self, *options: str) -> str:
        return self._run("squeue", "--noheader", "--all", *self._ours, *options)

    def _cancel(self, *selection: str) -> bool:
        try:
            self._run("scancel", *selection)
        except SlurmError:
            return False
        return True

    @staticmethod
    def _run(*command: str) -> str:
        """Run squeue or scancel without the user's default filters, which could hide our jobs."""
        filters = ("SQUEUE_", "SCANCEL_")
        environment = {k: v for k, v in os.environ.items() if not k.startswith(filters)}
        return slurm(*command, environment=environment)
