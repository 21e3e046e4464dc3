"""Workers as job steps, across the Slurm allocation that the driver already has."""

import logging
import math
import os
import re
import signal
from typing import Any

from openend.errors import InputError
from openend.execution.crashes import LOGS
from openend.execution.resources import workers_within_file_limit
from openend.execution.run import Run
from openend.execution.slurm import jobqueue
from openend.execution.slurm.commands import slurm
from openend.execution.study import Study
from openend.execution.workers.cluster import OwnCluster
from openend.execution.workers.command import worker_command
from openend.execution.workers.processes import Processes
from openend.execution.workers.units import Units

log = logging.getLogger("openend")


def granted_cores() -> list[tuple[str, int]]:
    """Return each node of the current allocation with its number of granted cores."""
    try:
        nodes = slurm("scontrol", "show", "hostnames", os.environ["SLURM_JOB_NODELIST"]).split()
        groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ["SLURM_JOB_CPUS_PER_NODE"])
    except KeyError:
        raise InputError(
            "--cluster allocation works only inside a Slurm job; start it with sbatch or salloc"
        ) from None
    cores = [int(count) for count, repeats in groups for _ in range(int(repeats or 1))]
    return list(zip(nodes, cores, strict=True))


def _limited(nodes: list[tuple[str, int]], workers: int) -> list[tuple[str, int]]:
    """Take cores from the nodes in order, until there are enough."""
    taken = []
    for node, cores in nodes:
        if workers > 0:
            taken.append((node, min(cores, workers)))
        workers -= cores
    return taken


class Allocation(OwnCluster):
    """Workers as the steps of the Slurm job that the driver is in."""

    def check(self, study: Study) -> None:
        granted_cores()

    def workers_at_once(self) -> int:
        granted = sum(dict(granted_cores()).values()) if "SLURM_JOB_ID" in os.environ else 1
        return self.placement.workers or granted

    def network(self) -> dict[str, Any]:
        return jobqueue.network(self.placement.site)

    def units(self, run: Run, address: str) -> Units:
        """Start one job step on each node, so that losing a node costs only its own workers."""
        granted, site = granted_cores(), self.placement.site
        count = min(
            self.placement.workers or math.inf, sum(dict(granted).values()), run.most_blocks
        )
        nodes = _limited(granted, workers_within_file_limit(int(count)))
        log.info("Starting workers: %s.", ", ".join(f"{count} on {node}" for node, count in nodes))
        interface = jobqueue.worker_interface(site)
        commands = [
            [
                *("srun", "--nodes=1", "--ntasks=1", f"--nodelist={node}"),
                *(f"--cpus-per-task={cores}", "--overlap", "--export=ALL", "--mpi=none"),
                "--cpu-bind=none",
                *worker_command(address, self.keys, processes=cores, patience=site.startup_timeout),
                *(("--interface", interface) if interface else ()),
            ]
            for node, cores in nodes
        ]
        # srun would take the job's shape from these as the step's own, or go to another cluster.
        shape = re.compile(r"SLURM_(NTASKS|NPROCS|CPUS_PER_TASK|TRES_PER_TASK|CLUSTERS)")
        environment = {key: value for key, value in os.environ.items() if not shape.match(key)}
        # On SIGTERM srun ends its step; on SIGKILL it could not.
        return Processes(commands, environment, self.out / LOGS, self.out / LOGS, signal.SIGTERM)


create = Allocation
