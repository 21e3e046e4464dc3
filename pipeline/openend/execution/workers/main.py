"""Dask's worker command, with less frequent garbage collection."""

import gc

if __name__ == "__main__":
    # Imports make a million lasting objects, which the collector would search again and again.
    gc.set_threshold(50_000)
    from distributed.cli.dask_worker import main

    main()
