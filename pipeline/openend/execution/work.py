"""The second step of a run, for one block: compute it and write it. Every worker does this."""

import socket
import time
from collections.abc import Callable
from typing import NamedTuple

from openend.errors import InputError
from openend.execution import crashes
from openend.execution.store.blocks import Blocks, OutgrownError
from openend.execution.store.store import Survey
from openend.execution.study import Study


class Job(NamedTuple):
    """A block that holds `held` verified paths, and should hold `wanted`."""

    block: int
    held: int
    wanted: int


class Receipt(NamedTuple):
    """A worker's word that it has written a block."""

    block: int
    checksum: str
    seconds: float
    host: str


def jobs_of(survey: Survey) -> list[Job]:
    """Return a job for each unfinished block."""
    return [Job(b, int(survey.done[b]), int(survey.wanted[b])) for b in survey.unfinished]


def finish(
    study: Study, blocks: Blocks, job: Job, check: Callable[[], None] | None = None
) -> Receipt:
    """Compute the whole block, since the paths that it holds may have changed since the survey.

    `check` may raise to prevent the writing.
    """
    began, start = time.monotonic(), job.block * blocks.size
    stop = start + job.wanted
    name = f"block {job.block} (paths {start} to {stop - 1})"
    try:
        values = crashes.in_frame_named(name, lambda: study.compute(start, stop))
    except InputError as error:
        raise InputError(f"in block {job.block}, {error}") from error
    if check:
        check()
    try:
        checksum = blocks.write(job.block, values)
    except OutgrownError as outgrown:
        return finish(study, blocks, job._replace(wanted=outgrown.paths), check)
    return Receipt(job.block, checksum, time.monotonic() - began, socket.gethostname())
