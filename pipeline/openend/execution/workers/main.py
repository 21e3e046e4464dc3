"""Dask's own worker command, made to start sooner."""

import gc

if __name__ == "__main__":
    # Imports make a million lasting objects, which the collector would search again and again.
    gc.set_threshold(50_000)
    from distributed.cli.dask_worker import main

    main()
