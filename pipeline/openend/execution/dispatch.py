"""Handing blocks to workers, with a bounded number of tasks in flight."""

import asyncio
import collections
import concurrent.futures
import contextlib
import logging
import queue
import time
import uuid
from collections.abc import Callable

from distributed import Client, Future, KilledWorker

from openend.errors import InputError, RunError
from openend.execution.fleet import Fleet
from openend.execution.task import Ticket, run_blocks

log = logging.getLogger("openend")

Work = list[tuple[int, int]]  # Blocks, each with the number of paths that it already holds.
Fetch = concurrent.futures.Future[list[str]]

TASKS_PER_THREAD = 2
MOST_BLOCKS_PER_TASK = 8
# Dask gives a task up after four lost workers. Pre-emption alone can cause that, so try again.
MOST_RESUBMISSIONS = 5
TEND_SECONDS = 0.25


def task_size(remaining: int, threads: int) -> int:
    """Return how many blocks the next task takes.

    A task costs the driver the same whatever it holds, so many workers need large tasks. Tasks
    shrink as the work runs out, so that all workers finish together.
    """
    return max(1, min(MOST_BLOCKS_PER_TASK, threads // 16, remaining // (3 * threads) + 1))


class _WaitingNotes:
    """Says why no worker is at work: when the reason changes, and each minute."""

    def __init__(self) -> None:
        self._reason, self._due = "", time.monotonic() + 5

    def tell(self, reason: str) -> None:
        news = reason != self._reason and "reason" in reason
        if news or time.monotonic() > self._due:
            log.info("Waiting: %s.", reason)
            self._reason, self._due = reason, time.monotonic() + 60


async def _fetch(future: Future) -> list[str]:
    """Wait for a result on the client's event loop.

    A worker can be lost between finishing a task and handing over its result. Dask then waits for
    another worker, and only a driver that is not blocked can start one.
    """
    return await future


def _checksums(fetched: Fetch) -> list[str]:
    try:
        return fetched.result()
    except (InputError, RunError, KilledWorker):
        raise
    except concurrent.futures.CancelledError:
        raise RunError("Dask cancelled a task; its scheduler may have stopped") from None
    except Exception as error:
        if isinstance(error, OSError) and error.errno:
            raise
        raise RunError(f"a worker failed with {type(error).__name__}: {error}") from error


def dispatch(
    client: Client,
    fleet: Fleet | None,
    ticket: Ticket,
    work: Work,
    finished: Callable[[int, str], None],
    check_signals: Callable[[], None],
) -> None:
    """Run the work, and call finished(block, checksum) for each block that is written."""
    remaining, notes = collections.deque(work), _WaitingNotes()
    flying: dict[Fetch, tuple[Future, Work]] = {}
    landed: queue.SimpleQueue[Fetch] = queue.SimpleQueue()
    kills: collections.Counter[int] = collections.Counter()
    loop = client.loop.asyncio_loop  # type: ignore[union-attr]
    threads, tended = 0, 0.0
    try:
        while remaining or flying:
            check_signals()
            if time.monotonic() - tended > TEND_SECONDS + threads / 1000:
                if fleet:
                    fleet.tend()
                threads, tended = _threads(client), time.monotonic()
                if not threads:
                    notes.tell(fleet.waiting if fleet else "the scheduler has no workers")
            while remaining and len(flying) < TASKS_PER_THREAD * threads:
                blocks = [remaining.popleft() for _ in range(task_size(len(remaining), threads))]
                key = f"blocks-{uuid.uuid4().hex}"
                future = client.submit(run_blocks, ticket, blocks, key=key)
                fetch = asyncio.run_coroutine_threadsafe(_fetch(future), loop)
                fetch.add_done_callback(landed.put)
                flying[fetch] = future, blocks
            try:
                fetch = landed.get(timeout=TEND_SECONDS / 2)
            except queue.Empty:
                continue
            _, blocks = flying.pop(fetch)
            try:
                checksums = _checksums(fetch)
            except KilledWorker:
                kills.update(block for block, _ in blocks)
                if kills[blocks[0][0]] > MOST_RESUBMISSIONS:
                    raise RunError(
                        f"every worker that took block {blocks[0][0]} died; "
                        "give the workers more memory or time"
                    ) from None
                remaining.extendleft(reversed(blocks))
                continue
            for (block, _), checksum in zip(blocks, checksums, strict=True):
                finished(block, checksum)
            if fleet:
                fleet.note_progress()
    finally:
        with contextlib.suppress(Exception):  # The scheduler may be what failed.
            if flying and client.status == "running":
                client.cancel([future for future, _ in flying.values()])


def _threads(client: Client) -> int:
    try:
        return sum(client.nthreads(callback_timeout=60).values())
    except Exception as error:  # Which one depends on how far the client has got in closing.
        raise RunError(f"lost the connection to Dask's scheduler ({error})") from error
