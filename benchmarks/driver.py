"""The driver's cost for each block, and from it a projection to a thousand cores."""

import dataclasses
import heapq
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import Result, best_times
from openend.execution.dispatch import TASKS_PER_THREAD, task_size
from openend.execution.driver import simulate
from openend.execution.site import Placement
from openend.readers.config import quantile_study

PATHS, CORES = 10_000_000, 1000
# Dask's scheduler spaces the heartbeats of 1,000 workers this many seconds apart.
HEARTBEAT_SECONDS = 6


def driver_seconds_a_task() -> float:
    """Return the processor time of the driver, scheduler included, for a task of one tiny block."""
    study = dataclasses.replace(quantile_study(None, 500 * 600), m=2, checkpoints=(0, 1, 2, 3))
    marks: list[float] = []
    with tempfile.TemporaryDirectory() as out:
        simulate(
            study, Path(out), Placement(workers=1), lambda *_: marks.append(time.process_time())
        )
    return (marks[-1] - marks[100]) / (len(marks) - 101)


def projected_seconds(blocks: int, block_seconds: float, task_seconds: float) -> float:
    """Replay the driver's schedule: it serves one task at a time, and workers wait their turn.

    A heartbeat is charged a tenth of a task.
    """
    task_seconds /= max(1 - CORES / HEARTBEAT_SECONDS * task_seconds / 10, 0.01)
    workers, returns = [0.0] * CORES, [0.0] * (TASKS_PER_THREAD * CORES)
    driver = 0.0
    while blocks:
        size = task_size(blocks, CORES)
        blocks -= size
        driver = max(driver, heapq.heappop(returns)) + task_seconds
        finish = max(driver, heapq.heappop(workers)) + size * block_seconds
        heapq.heappush(workers, finish)
        heapq.heappush(returns, finish)
    return max(workers)


def run() -> Iterator[Result]:
    study = quantile_study(None)
    size, cost = study.layout().block_paths, driver_seconds_a_task()
    (block,) = best_times(lambda: study.compute(0, size), rounds=3)
    yield Result("The driver's cost of a block", 1000 * cost, "ms", f"a block takes {block:.2f} s")
    total = projected_seconds(PATHS // size, block, cost)
    efficiency = 100 * PATHS / size * block / CORES / total
    work = "Projection: 10 million paths on 1,000 cores"
    yield Result(work, efficiency, "% efficient", f"{total:.0f} s once workers are up", least=90)
