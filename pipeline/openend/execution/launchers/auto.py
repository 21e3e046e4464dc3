"""The launcher that suits this machine."""

import logging
import os
from pathlib import Path

from openend.execution import launchers
from openend.execution.placement import Placement
from openend.execution.run import Launcher
from openend.execution.slurm.commands import controller_answers

log = logging.getLogger("openend")


def create(placement: Placement, out: Path) -> Launcher:
    if "SLURM_JOB_ID" in os.environ:
        several = os.environ.get("SLURM_JOB_NUM_NODES", "1") != "1"
        name, found = "allocation" if several else "local", "Inside a Slurm job"
    elif controller_answers():
        name, found = "slurm", "Found Slurm"
    else:
        name, found = "local", "No Slurm controller answers"
    log.info("%s: using --cluster %s.", found, name)
    return launchers.named(name, placement, out)
