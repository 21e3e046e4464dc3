"""The one list of launchers: the ways to get a study's blocks computed.

Each name is a module here, whose `create(placement, out)` returns an `execution.run.Launcher`.
"""

import importlib
from pathlib import Path
from typing import Any

NAMES = ("auto", "local", "slurm", "allocation", "array")
DEFAULT, DEFAULT_WITH_SITE = "local", "slurm"


def launcher_for(placement: Any, out: Path) -> Any:
    """Return the launcher that runs a study in this place."""
    if placement.client or placement.cluster not in NAMES:
        from openend.execution.workers.external import ExternalCluster

        return ExternalCluster(placement, out.resolve())
    return named(placement.cluster, placement, out.resolve())


def named(name: str, placement: Any, out: Path) -> Any:
    """Return the launcher of this name."""
    return importlib.import_module(f"{__name__}.{name}").create(placement, out)
