"""Workers as processes on this machine."""

import logging
import os
import signal

from dask.system import cpu_count

from openend.execution.run import Run
from openend.execution.workers.cluster import OwnCluster
from openend.execution.workers.fleet import Units, worker_command
from openend.execution.workers.processes import Processes

log = logging.getLogger("openend")


def usable_cores() -> int:
    """Return the cores that affinity, cgroups and any Slurm allocation grant on this machine."""
    granted = os.environ.get("SLURM_CPUS_ON_NODE", "")
    return min(cpu_count(), int(granted)) if granted.isdigit() else cpu_count()


class Local(OwnCluster):
    def units(self, run: Run, address: str) -> Units:
        count = min(self.placement.workers or usable_cores(), len(run.survey.unfinished))
        if "SLURM_JOB_ID" in os.environ:
            count = min(count, usable_cores())
        log.info("Starting local workers: %d.", count)
        command = worker_command(address, self.keys, processes=None)
        command += ["--host", "127.0.0.1", "--death-timeout", "60"]
        command += ["--local-directory", str(self.keys.directory)]
        # A worker holds nothing that is not on disk, so it needs no time to close.
        return Processes([command] * count, dict(os.environ), self.keys.directory, signal.SIGKILL)


create = Local
