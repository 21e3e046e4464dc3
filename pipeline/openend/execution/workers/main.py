"""Dask's worker command, with less frequent garbage collection."""

import gc
import sys


def main(arguments: list[str]) -> None:
    """Run a worker."""
    # Imports make a million lasting objects, which the collector would search again and again.
    gc.set_threshold(50_000)
    from distributed.cli import dask_worker

    dask_worker.main(arguments)


if __name__ == "__main__":
    main(sys.argv[1:])
