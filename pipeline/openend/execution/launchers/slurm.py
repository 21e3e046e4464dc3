"""Workers as Slurm jobs of their own."""

import functools
import logging
import math
import os
import re
import shlex
from pathlib import Path
from typing import Any

from dask.utils import parse_timedelta

from openend.execution.placement import Placement
from openend.execution.resources import workers_within_file_limit
from openend.execution.run import Run
from openend.execution.slurm import jobqueue
from openend.execution.slurm.jobqueue import configured
from openend.execution.slurm.jobs import Jobs
from openend.execution.slurm.queue import Queue, chosen_cluster
from openend.execution.slurm.script import job_script, job_shape, log_directory
from openend.execution.store.store import Survey
from openend.execution.study import Study
from openend.execution.workers.cluster import OwnCluster
from openend.execution.workers.command import WORKER_ENVIRONMENT, worker_command
from openend.execution.workers.units import Units

log = logging.getLogger("openend")


def _quote_but_variables(text: str) -> str:
    """Quote text for the shell, but let the node expand $NAME and ${NAME}."""
    pieces = re.split(r"(\$\w+|\$\{\w+\})", os.path.expanduser(text))
    return "".join(f'"{p}"' if i % 2 else shlex.quote(p) for i, p in enumerate(pieces) if p)


class WorkerJobs(OwnCluster):
    """Workers as Slurm jobs that the driver submits."""

    def __init__(self, placement: Placement, out: Path) -> None:
        super().__init__(placement, out)
        self._jobs, self._cores = job_shape(placement.site, placement.workers)
        self._logs = log_directory(out)

    def _command(self, address: str, unit: str) -> str:
        """Return the script's last lines. dask-jobqueue's own leaves paths unquoted."""
        wanted, site = configured("processes"), self.placement.site
        processes = wanted if wanted and self._cores % wanted == 0 else self._cores
        threads, python = self._cores // processes, configured("python")
        patience = max(site.startup_timeout, parse_timedelta(configured("death-timeout") or 0))
        words = worker_command(
            address,
            self.keys,
            processes=processes,
            patience=patience,
            threads=threads,
            python=python,
        )
        if interface := jobqueue.worker_interface(site):
            words += ["--interface", interface]
        settings = [f"{key}={value}" for key, value in WORKER_ENVIRONMENT.items()]
        # The process number keeps names apart when Slurm requeues the job.
        line = f"export {shlex.join(settings)}\nexec {shlex.join(words)} --name {unit}-$$"
        if directory := configured("local-directory"):
            line += f" --local-directory {_quote_but_variables(directory)}"
        return " ".join([line, *map(str, configured("worker-extra-args") or ())])

    def _script(
        self,
        address: str = "tls://SCHEDULER:PORT",
        name: str = "openend-RUN",
        unit: str = "worker1",
    ) -> str:
        return job_script(
            self.placement.site,
            name=name,
            cores=self._cores,
            logs=self._logs,
            log_name="worker-%j.log",
            body=self._command(address, unit),
        )

    def check(self, study: Study) -> None:
        Queue("openend-RUN", chosen_cluster()).rehearse(self.placement.site, self._script())

    def describe(self, study: Study, survey: Survey | None) -> str:
        return f"{self._script()}\n# Jobs like this: up to {self._jobs}, {self._cores} cores each."

    def workers_at_once(self) -> int:
        return self._jobs * self._cores

    def network(self) -> dict[str, Any]:
        return jobqueue.network(self.placement.site)

    def units(self, run: Run, address: str) -> Units:
        count = min(self._jobs, math.ceil(run.most_blocks / self._cores))
        count = max(1, workers_within_file_limit(count * self._cores) // self._cores)
        log.info("Submitting worker jobs to Slurm: %d, with %d cores each.", count, self._cores)
        script = functools.partial(self._script, address)
        return Jobs(run, self.placement.site, self._logs, script, count)


create = WorkerJobs
