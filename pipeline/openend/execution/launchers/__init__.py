"""The one list of launchers: the ways to get a study's blocks computed.

Each name is a module here, whose `create(placement, out)` returns an `execution.run.Launcher`.
"""

import importlib
from pathlib import Path
from typing import Any

NAMES = ("auto", "local", "slurm", "allocation", "array")
DEFAULT, DEFAULT_WITH_SITE = "local", "slurm"


def named(name: str, placement: Any, out: Path) -> Any:
    """Return the launcher of this name."""
    return importlib.import_module(f"{__name__}.{name}").create(placement, out)
