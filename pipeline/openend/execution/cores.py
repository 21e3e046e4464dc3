"""The cores that this process may use, and threads to keep them busy."""

import concurrent.futures
import os

# Reading a store gains little from more threads, and a login node has many users.
MOST_THREADS = 8


def usable_cores() -> int:
    """Return the cores that affinity, cgroups and any Slurm allocation grant on this machine."""
    from dask.system import cpu_count

    granted = os.environ.get("SLURM_CPUS_ON_NODE", "")
    return min(cpu_count(), int(granted)) if granted.isdigit() else cpu_count()


def threads() -> concurrent.futures.ThreadPoolExecutor:
    """Return a pool of threads for work that releases the GIL, as kernels and codecs do."""
    return concurrent.futures.ThreadPoolExecutor(min(usable_cores(), MOST_THREADS))
