"""Workers as Slurm jobs of their own."""

import functools
import hashlib
import logging
import math
import os
import re
import shlex
from pathlib import Path
from typing import Any

from openend.errors import InputError
from openend.execution.placement import Placement
from openend.execution.run import Run
from openend.execution.slurm import jobqueue, jobs
from openend.execution.slurm.commands import controller_answers
from openend.execution.slurm.jobqueue import configured
from openend.execution.slurm.script import job_script, log_directory
from openend.execution.workers.cluster import OwnCluster
from openend.execution.workers.fleet import WORKER_ENVIRONMENT, Units, worker_command

log = logging.getLogger("openend")

DEFAULT_JOBS, DEFAULT_CORES = 2, 4


def _quote_but_variables(text: str) -> str:
    """Quote text for the shell, but let the node expand $NAME and ${NAME}."""
    pieces = re.split(r"(\$\w+|\$\{\w+\})", os.path.expanduser(text))
    return "".join(f'"{p}"' if i % 2 else shlex.quote(p) for i, p in enumerate(pieces) if p)


class WorkerJobs(OwnCluster):
    def __init__(self, placement: Placement, out: Path) -> None:
        super().__init__(placement, out)
        site, workers = placement.site, placement.workers
        self._cores: int = site.cores or configured("cores") or min(DEFAULT_CORES, workers or 99)
        self._jobs = math.ceil(workers / self._cores) if workers else site.jobs or DEFAULT_JOBS
        self._logs = log_directory(out)
        # The name lets a later run cancel the jobs that a killed driver left in the queue.
        self._name = f"openend-{hashlib.sha256(bytes(out)).hexdigest()[:10]}"

    def _command(self, address: str, unit: str) -> str:
        """Return the script's last lines. dask-jobqueue's own leaves paths unquoted."""
        wanted, site = configured("processes"), self.placement.site
        processes = wanted if wanted and self._cores % wanted == 0 else self._cores
        threads, python = self._cores // processes, configured("python")
        words = worker_command(
            address, self.keys, processes=processes, threads=threads, python=python
        )
        words += ["--death-timeout", str(configured("death-timeout") or 60)]
        if interface := site.interface or configured("interface"):
            words += ["--interface", interface]
        settings = [f"{key}={value}" for key, value in WORKER_ENVIRONMENT.items()]
        # The process number keeps names apart when Slurm requeues the job.
        line = f"export {shlex.join(settings)}\nexec {shlex.join(words)} --name {unit}-$$"
        if directory := configured("local-directory"):
            line += f" --local-directory {_quote_but_variables(directory)}"
        return " ".join([line, *map(str, configured("worker-extra-args") or ())])

    def _script(self, address: str = "tls://SCHEDULER:PORT", unit: str = "worker1") -> str:
        return job_script(
            self.placement.site,
            name=self._name,
            cores=self._cores,
            logs=self._logs,
            log_name="worker-%j.log",
            body=self._command(address, unit),
        )

    def check(self) -> None:
        if not controller_answers():
            raise InputError(
                "no Slurm controller answers `scontrol ping`; run on a login node, or use "
                "--cluster local"
            )
        jobs.submit(self.placement.site, self._script(), "--test-only")

    def describe(self) -> str:
        return f"{self._script()}\n# Jobs like this: up to {self._jobs}, {self._cores} cores each."

    def network(self) -> dict[str, Any]:
        return jobqueue.network(self.placement.site)

    def units(self, run: Run, address: str) -> Units:
        count = min(self._jobs, math.ceil(len(run.survey.unfinished) / self._cores))
        log.info("Submitting worker jobs to Slurm: %d, with %d cores each.", count, self._cores)
        script = functools.partial(self._script, address)
        return jobs.Jobs(self.placement.site, self._name, self._logs, script, count)


create = WorkerJobs
