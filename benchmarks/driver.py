"""The driver's cost for each block, and a projection to 25 million paths on a thousand cores.

The real driver and scheduler serve 1,000 worker threads that sleep for as long as a block of the
paper's study takes, and write nothing. That leaves out a shared file system, a network, and the
heartbeats of 1,000 separate processes.
"""

import dataclasses
import gc
import logging
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, ClassVar
from unittest import mock

import dask
import numpy as np
from distributed import Client, LocalCluster

from benchmarks.large_fit import fit_seconds
from benchmarks.measure import Result, best_times, simulate
from openend.execution.cores import usable_cores
from openend.execution.placement import Placement
from openend.execution.study import Layout, Outline
from openend.execution.workers.cluster import DASK_SETTINGS
from openend.studies.quantiles.config import quantile_study

PATHS, PROCESSES, THREADS = 25_000_000, 10, 100


@dataclasses.dataclass(frozen=True)
class Sleep:
    kind: ClassVar[str] = "sleep"
    paths: int
    seconds_a_path: float

    def spec(self) -> dict[str, Any]:
        return {"paths": self.paths}

    def recipe(self) -> dict[str, Any]:
        return self.spec()

    def functions(self) -> list[Any]:
        return []

    def function_names(self) -> list[str]:
        return []

    def with_functions(self, functions: Sequence[Any]) -> "Sleep":
        return self

    def cautions(self) -> list[str]:
        return []

    def outline(self) -> Outline:
        return Outline(None, 0, [])

    def layout(self) -> Layout:
        return Layout(variable="ones", coordinates={"one": {"one": [1]}}, draws=1)

    def compute(self, start: int, stop: int) -> np.ndarray:
        time.sleep((stop - start) * self.seconds_a_path)
        return np.ones((stop - start, 1))


def skip_writes() -> None:
    """Run on each worker: a thousand writers would need more cores than a laptop has."""
    mock.patch("openend.execution.store.blocks.Blocks.write", lambda *_: "500:00000000").start()


def timed(study: Sleep, client: Client) -> list[float]:
    """Return the elapsed and the processor seconds of the driver, its scheduler included."""
    marks = []
    with tempfile.TemporaryDirectory() as out:
        simulate(
            study,
            Path(out),
            Placement(client=client),
            lambda *_: marks.append((time.perf_counter(), time.process_time())),
        )
    return np.subtract(marks[-1], marks[0]).tolist()


def run() -> Iterator[Result]:
    paper = quantile_study(None)
    size = paper.layout().block_paths
    (block,) = best_times(lambda: paper.compute(0, size), rounds=3)
    gc.set_threshold(50_000)  # As the command does.
    dask.config.set(DASK_SETTINGS)
    cluster = LocalCluster(
        n_workers=PROCESSES,
        threads_per_worker=THREADS,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        security=True,
        memory_limit=0,
        silence_logs=logging.CRITICAL,
    )
    with cluster, Client(cluster) as client:
        client.run(skip_writes)
        timed(Sleep(100 * size, block / size), client)  # Every worker imports the package.
        elapsed, busy = timed(Sleep(PATHS, block / size), client)
    blocks = PATHS // size
    yield Result(
        "The driver's cost of a block", 1000 * busy / blocks, "ms", f"a block takes {block:.2f} s"
    )
    ideal = blocks * block / (PROCESSES * THREADS)
    work, basis = (
        "Projection: 25 million paths on 1,000 cores",
        f"{elapsed:.1f} s against {ideal:.1f} s",
    )
    yield Result(work, 100 * ideal / elapsed, "% efficient", basis, least=90)
    fit, memory = fit_seconds(PATHS)
    basis = f"{memory:.0f} MB; with it, the run takes {elapsed + fit:.0f} s"
    yield Result(f"The fit of those paths, on {usable_cores()} cores", fit, "s", basis)
