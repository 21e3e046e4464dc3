"""dask-jobqueue, which turns a user's own Dask configuration into #SBATCH lines."""

import contextlib
import signal
from collections.abc import Iterator
from typing import Any

import dask
import psutil

from openend.execution.slurm.site import Site


@contextlib.contextmanager
def _signal_handlers_untouched() -> Iterator[None]:
    """Importing dask_jobqueue installs a SIGINT handler that exits, and fails in any thread but
    the main one. It has no switch for that, so for that moment `signal.signal` does nothing.
    """
    install = signal.signal
    signal.signal = lambda *_: None
    try:
        yield
    finally:
        signal.signal = install


with _signal_handlers_untouched():
    from dask_jobqueue.slurm import SLURMJob


# dask-jobqueue warns of these, and respects each unless its successor is set.
_FORMER_NAMES = {
    "job-extra-directives": "job-extra",
    "worker-extra-args": "extra",
    "job-script-prologue": "env-extra",
    "job-directives-skip": "header-skip",
}


def configured(key: str) -> Any:
    """Return a setting from the user's dask-jobqueue configuration."""
    value = dask.config.get(f"jobqueue.slurm.{key}", None)
    return configured(_FORMER_NAMES[key]) if not value and key in _FORMER_NAMES else value


def script_head(**options: Any) -> str:
    """Return a job script's first line and its directives. Options that are None are looked up."""
    job = SLURMJob(**options)
    return f"{job.shebang}\n\n{job.job_header}"


def network(site: Site) -> dict[str, Any]:
    """Return the options of a scheduler that workers on other nodes must reach.

    By default it listens on every network, and each worker finds one that it reaches.
    """
    options = dict(configured("scheduler-options") or {})
    if site.interface:
        options.pop("host", None)
        options["interface"] = site.interface
    elif not (options.get("host") or options.get("interface")):
        # dask-jobqueue's `interface` is that of the workers, which a login node may lack.
        shared = configured("interface")
        options |= {"interface": shared} if shared in psutil.net_if_addrs() else {"host": "0.0.0.0"}
    return options


def worker_interface(site: Site) -> str | None:
    """Return the interface on which workers are to listen, if their nodes have it."""
    return site.worker_interface or site.interface or configured("interface")
