"""The command and the environment that start a Dask worker."""

import sys

from openend.execution.workers.keys import Keys

# Workers use one core each, and their HTTP port, on loopback, serves nothing.
WORKER_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "DASK_DISTRIBUTED__WORKER__HTTP__ROUTES": "[]",
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "1s",
}


def worker_command(
    address: str,
    keys: Keys,
    *,
    processes: int | None,
    patience: float,
    threads: int = 1,
    python: str | None = None,
) -> list[str]:
    """Return the command of one bare worker here, or of several on a node that nannies restart.

    Those on a node may get several addresses, with commas between them.
    A worker gives up if it has not started and connected within `patience` seconds.
    """
    certificate, key = keys.files
    module = f"openend.execution.workers.{'remote' if processes else 'main'}"
    return [
        # -P keeps the files of the current directory from shadowing modules.
        *(python or sys.executable, "-P", "-m", module, address),
        *("--tls-ca-file", certificate, "--tls-cert", certificate, "--tls-key", key),
        *("--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
        # Dask pauses a worker that nears its memory limit, which would look like a hang.
        *("--nthreads", str(threads), "--memory-limit", "0"),
        *("--death-timeout", f"{patience:g}"),
        *(("--nworkers", str(processes)) if processes else ("--no-nanny",)),
    ]
