"""The launcher that suits this machine."""

import logging
import os
from pathlib import Path

from openend.execution import launchers
from openend.execution.placement import Placement
from openend.execution.run import Launcher
from openend.execution.slurm.commands import has_slurm

log = logging.getLogger("openend")


def create(placement: Placement, out: Path) -> Launcher:
    """Work stays on this machine only if Slurm granted it, or if the machine knows no Slurm."""
    if "SLURM_JOB_ID" in os.environ:
        # salloc sets the job's id on the login node too, but not the name of a node.
        alone = (
            "SLURMD_NODENAME" in os.environ and os.environ.get("SLURM_JOB_NUM_NODES", "1") == "1"
        )
        name, found = "local" if alone else "allocation", "Inside a Slurm job"
    elif placement.has_site:
        name, found = "slurm", "A site file is given"
    elif has_slurm():
        name, found = "slurm", "Found Slurm"
    else:
        name, found = "local", "This machine has no Slurm"
    log.info("%s: using --cluster %s.", found, name)
    return launchers.named(name, placement, out)
