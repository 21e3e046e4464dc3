"""Workers as Slurm jobs, submitted through dask-jobqueue's SLURMCluster."""

import asyncio
import contextlib
import hashlib
import logging
import math
import os
import re
import shlex
import signal
import time
from pathlib import Path
from typing import Any
from unittest import mock

import dask

from openend.errors import InputError, RunError
from openend.execution.fleet import WORKER_ENVIRONMENT, Keys, Phase, worker_command
from openend.execution.site import Site
from openend.execution.slurm_commands import SlurmError, slurm

# Importing dask_jobqueue installs a SIGINT handler that exits, and fails outside the main thread.
with mock.patch.object(signal, "signal"):
    from dask_jobqueue.slurm import SLURMCluster, SLURMJob

log = logging.getLogger("openend")

DEFAULT_JOBS, DEFAULT_CORES = 2, 4
CONTROLLER_PATIENCE_SECONDS = 900
_WAITING = {"PENDING", "CONFIGURING", "REQUEUED", "REQUEUE_HOLD", "SUSPENDED", "RESV_DEL_HOLD"}
# A job that is COMPLETING may yet be requeued, so it counts as running until its fate is known.
_RUNNING = {"RUNNING", "COMPLETING", "RESIZING", "SIGNALING", "STAGE_OUT", "STOPPED"}
_TAKEN = {"CANCELLED", "PREEMPTED", "NODE_FAIL", "BOOT_FAIL"}


def configured(key: str) -> Any:
    """Return a setting from the user's dask-jobqueue configuration."""
    return dask.config.get(f"jobqueue.slurm.{key}", None)


def _quote_but_variables(text: str) -> str:
    """Quote text for the shell, but let the node expand $NAME and ${NAME}."""
    pieces = re.split(r"(\$\w+|\$\{\w+\})", os.path.expanduser(text))
    return "".join(f'"{p}"' if i % 2 else shlex.quote(p) for i, p in enumerate(pieces) if p)


class JobPlan:
    """The worker jobs of one output directory: how many, their script, and how to submit them."""

    def __init__(self, site: Site, workers: int | None, out: Path, keys: Keys, logs: Path) -> None:
        self.site, self.keys = site, keys
        self.cores: int = site.cores or configured("cores") or min(DEFAULT_CORES, workers or 99)
        self.jobs = math.ceil(workers / self.cores) if workers else site.jobs or DEFAULT_JOBS
        self.interface = site.interface or configured("interface")
        # The name lets a later run cancel the jobs that a killed driver left in the queue.
        self.name = f"openend-{hashlib.sha256(bytes(out)).hexdigest()[:10]}"
        own_logs = configured("log-directory")
        self.logs = Path(own_logs).expanduser().absolute() if own_logs else logs
        if "\\" in str(self.logs) or not f"{self.logs}{out}".isprintable():
            raise InputError(
                f"Slurm cannot use {str(self.logs)!r}: rename the directory without "
                "backslashes or control characters"
            )

    def job_options(self) -> dict[str, Any]:
        """Return the arguments of dask-jobqueue's job class; those left None it looks up."""
        site = self.site
        memory = site.memory or configured("memory")
        skip = ["#SBATCH -e ", "#SBATCH -o ", *(configured("job-directives-skip") or ())]
        if not (memory or configured("job-mem")):
            skip.append("#SBATCH --mem=")
        pattern = str(self.logs).replace("%", "%%").replace('"', '\\"')
        return {
            "job_name": self.name,
            "queue": site.partition,
            "account": site.account,
            "walltime": site.walltime,
            "cores": self.cores,
            "processes": 1,
            "job_cpu": site.cores,
            "memory": memory or "1GB",  # dask-jobqueue demands a value even when it goes unused.
            "job_mem": site.memory and self._megabytes(site.memory),
            "job_directives_skip": skip,
            "job_script_prologue": [*(configured("job-script-prologue") or ()), *site.setup],
            "job_extra_directives": [
                *(configured("job-extra-directives") or ()),
                *([f"--qos={site.qos}"] if site.qos else ()),
                *site.directives,
                f"--job-name={self.name}",
                f'--output="{pattern}/worker-%j.log"',
                "--open-mode=append",
            ],
            "plan": self,
        }

    @staticmethod
    def _megabytes(memory: str) -> str:
        """Return the size for --mem, with M, G and T as Slurm means them: powers of 1024."""
        number, unit = re.findall(r"([\d.]+) ?(\w)", memory.upper())[0]
        return f"{math.ceil(float(number) * 1024 ** 'MGT'.index(unit))}M"

    def command(self, address: str, unit: str) -> str:
        """Return the script's last line. dask-jobqueue's own leaves paths unquoted."""
        wanted = configured("processes")
        processes = wanted if wanted and self.cores % wanted == 0 else self.cores
        words = worker_command(
            address,
            self.keys,
            processes=processes,
            threads=self.cores // processes,
            python=configured("python"),
        )
        words += ["--death-timeout", str(configured("death-timeout") or 60)]
        words += ["--interface", self.interface] if self.interface else []
        settings = [f"{key}={value}" for key, value in WORKER_ENVIRONMENT.items()]
        # The process number keeps names apart when Slurm requeues the job.
        line = f"export {shlex.join(settings)}\nexec {shlex.join(words)} --name {unit}-$$"
        if directory := configured("local-directory"):
            line += f" --local-directory {_quote_but_variables(directory)}"
        return " ".join([line, *map(str, configured("worker-extra-args") or ())])

    def script(self) -> str:
        return WorkerJob("tls://SCHEDULER:PORT", "worker1", **self.job_options()).job_script()

    def submit(self, script: str, *options: str) -> str:
        """Run sbatch without the variables that would leak from a driver's job or beat ours."""
        site = self.site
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


class WorkerJob(SLURMJob):
    def __init__(self, scheduler: str, name: str, *, plan: JobPlan, **options: Any) -> None:
        super().__init__(scheduler, name, **options)
        self._plan = plan
        self._command_template = plan.command(scheduler, name)

    async def _submit_job(self, script_filename: str) -> str:
        return await asyncio.to_thread(self._plan.submit, self.job_script(), "--parsable")

    async def close(self) -> None:
        """Leave cancelling to the launcher, which needs one scancel for all jobs."""


def start_cluster(plan: JobPlan, **options: Any) -> SLURMCluster:
    """Return a cluster that has a scheduler and no jobs yet."""
    return SLURMCluster(
        job_cls=WorkerJob,  # type: ignore[arg-type]
        **options,
        **plan.job_options(),
    )


class Jobs:
    """Submits one job for each slot, and follows the jobs with squeue."""

    def __init__(self, plan: JobPlan, cluster: SLURMCluster, slots: int) -> None:
        self.slots, self._plan, self._cluster = slots, plan, cluster
        self._ours = (f"--name={plan.name}", f"--user={os.getuid()}")
        self._ids: dict[str, str] = {}
        self._stopped: set[str] = set()
        self._began = self._answered = self._asked = time.monotonic()
        plan.logs.mkdir(parents=True, exist_ok=True)  # Slurm would fail the job without a word.
        self._cancel(*self._ours)

    def start(self, slot: int, unit: str) -> None:
        async def submit() -> None:
            await self._cluster

        self._cluster.worker_spec[unit] = self._cluster.new_spec
        try:
            self._cluster.sync(submit)
        except BaseException:
            del self._cluster.worker_spec[unit]
            raise
        self._ids[unit] = self._cluster.workers[unit].job_id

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
        return self._plan.logs / f"worker-{self._ids[unit]}.log"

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
