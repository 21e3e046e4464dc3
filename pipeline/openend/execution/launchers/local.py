"""Workers as processes on this machine."""

import logging
import os
import signal

from openend.execution.cores import usable_cores
from openend.execution.crashes import LOGS
from openend.execution.resources import workers_within_file_limit
from openend.execution.run import Run
from openend.execution.workers import task
from openend.execution.workers.cluster import OwnCluster
from openend.execution.workers.command import worker_command
from openend.execution.workers.processes import Processes
from openend.execution.workers.units import Units

log = logging.getLogger("openend")

# A bare worker has done its imports before this time starts to count.
PATIENCE_SECONDS = 60


class Local(OwnCluster):
    """Workers as processes on this machine."""

    def workers_at_once(self) -> int:
        return self.placement.workers or usable_cores()

    def units(self, run: Run, address: str) -> Units:
        count = min(self.workers_at_once(), run.most_blocks)
        if "SLURM_JOB_ID" in os.environ:
            count = min(count, usable_cores())
        count = workers_within_file_limit(count)
        log.info("Starting local workers: %d.", count)
        command = worker_command(address, self.keys, processes=None, patience=PATIENCE_SECONDS)
        command += ["--host", "127.0.0.1"]
        # Its imports then overlap the driver's compiling, and do not wait for the first task.
        command += ["--preload", task.__name__]
        command += ["--local-directory", str(self.keys.directory)]
        # A worker holds nothing that is not on disk, so it needs no time to close.
        logs = self.keys.directory, self.out / LOGS
        return Processes([command] * count, dict(os.environ), *logs, signal.SIGKILL)


create = Local
