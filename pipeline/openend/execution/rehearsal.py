"""What a run would do and cost, which --dry-run prints."""

import math
import time
from pathlib import Path
from typing import NamedTuple

from openend.execution.run import Launcher
from openend.execution.store.description import check_same_study, opened
from openend.execution.store.store import Store, Survey
from openend.execution.study import Study
from openend.text import counted, duration, plain

# Timing begins at this path. The first paths are slower, as a user's functions are checked there.
_TIMED_FROM = 1001


class PathTime(NamedTuple):
    """The seconds that one path takes: of processor time, and on the clock."""

    processor: float
    elapsed: float


def time_a_path(study: Study) -> PathTime:
    """Time the study on this machine, for about half a second."""
    study.compute(0, 1)
    count, processor, elapsed = 0, 0.0, 0.0
    while elapsed < 0.2:
        count, began = max(1, 3 * count), (time.process_time(), time.perf_counter())
        study.compute(_TIMED_FROM, _TIMED_FROM + count)
        processor, elapsed = time.process_time() - began[0], time.perf_counter() - began[1]
    # Our kernels take longer than their processor time only if this machine is busy, which says
    # nothing about the workers. A user's function may sleep or read files on any machine.
    return PathTime(processor / count, (elapsed if study.functions() else processor) / count)


def _survey(study: Study, out: Path) -> Survey | None:
    if not (found := check_same_study(opened(out), study)):
        return None
    store = Store(found, study)
    store.check_code()
    store.resize(max(store.paths, study.paths))
    return store.survey(study.paths)


def rehearse(study: Study, out: Path, launcher: Launcher, wanted: int | None = None) -> str:
    """Return what a run would do and cost, without writing or submitting anything.

    The cost is that of reaching the `wanted` paths, if those are not the study's.
    """
    survey, layout, path = _survey(study, out), study.layout(), time_a_path(study)
    missing = max((wanted or study.paths) - (survey.counts["done"] if survey else 0), 0)
    blocks = math.ceil(missing / layout.block_paths)
    workers = max(1, min(launcher.workers_at_once(), blocks))
    seconds = min(math.ceil(blocks / workers) * layout.block_paths, missing) * path.elapsed
    lines = [
        f"Still to compute: {missing:,} paths, in about {plain(missing * path.processor / 3600)} "
        "core-hours as timed on this machine.",
        f"Elapsed time: about {duration(seconds)} on {counted(workers, 'worker')}, apart from "
        "queueing, start-up and the fit.",
        *launcher.misfits(seconds),
        f"Disk: up to {plain(missing * layout.path_bytes / 1e6)} MB more, in "
        f"{counted(blocks, 'file')}.",
        f"Memory: {layout.worker_bytes / 1e6:,.0f} MB for each worker. Nothing was submitted.",
    ]
    return "\n# ".join([launcher.describe(study, survey), *lines])
