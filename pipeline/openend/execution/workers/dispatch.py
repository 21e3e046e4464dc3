"""Handing blocks to workers, with a bounded number of tasks in flight.

Workers announce each block as a Dask event, and the driver never fetches a task's result. A fetch
costs a round trip, and if the worker is lost just before it, waits for a replacement that only the
waiting driver could start.
"""

import collections
import contextlib
import functools
import logging
import queue
import time
import uuid
from collections.abc import Iterator
from typing import Any

from distributed import Client, Future, KilledWorker

from openend.errors import InputError, RunError
from openend.execution.run import Run
from openend.execution.workers.fleet import Fleet
from openend.execution.workers.task import Ticket, issue_ticket, run_blocks

log = logging.getLogger("openend")

Work = list[tuple[int, int]]  # Blocks, each with the number of paths that it already holds.

TASKS_PER_THREAD = 2
MOST_BLOCKS_PER_TASK = 12
# Dask gives a task up after four lost workers. Pre-emption alone can cause that, so try again.
MOST_RESUBMISSIONS = 5
TEND_SECONDS = 0.25


def task_size(remaining: int, threads: int) -> int:
    """Return how many blocks the next task takes.

    A task costs the driver far more than a block in it, so many workers need large tasks. Tasks
    shrink as the work runs out, so that all workers finish together.
    """
    share = remaining // (TASKS_PER_THREAD * threads) + 1
    return max(1, min(MOST_BLOCKS_PER_TASK, threads // 16, share))


class _WaitingNotes:
    """Says why no worker is at work: when the reason changes, and each minute."""

    def __init__(self) -> None:
        self._reason, self._due = "", time.monotonic() + 5

    def tell(self, reason: str) -> None:
        news = reason != self._reason and "reason" in reason
        if news or time.monotonic() > self._due:
            log.info("Waiting: %s.", reason)
            self._reason, self._due = reason, time.monotonic() + 60


def _raise_failure(future: Future) -> None:
    """Raise what made a task fail, unless that was the loss of its workers."""
    if future.cancelled():
        raise RunError("Dask cancelled a task; its scheduler may have stopped")
    error = future.exception() if future.status == "error" else None
    if isinstance(error, InputError | RunError) or (isinstance(error, OSError) and error.errno):
        raise error
    if error is not None and not isinstance(error, KilledWorker):
        raise RunError(f"a worker failed with {type(error).__name__}: {error}") from error


class _Tasks:
    """The blocks that wait, the tasks in flight, and the news of both."""

    def __init__(self, client: Client, ticket: Ticket, work: Work) -> None:
        self._client, self._topic = client, f"openend-{uuid.uuid4().hex}"
        self._function = functools.partial(run_blocks, ticket, self._topic)
        self._waiting, self._unwritten = collections.deque(work), {block for block, _ in work}
        self._flying: dict[Future, Work] = {}
        self._resubmissions: collections.Counter[int] = collections.Counter()
        self._news: queue.SimpleQueue[Any] = queue.SimpleQueue()
        client.subscribe_topic(self._topic, lambda event: self._news.put(event[1]))

    def __bool__(self) -> bool:
        return bool(self._waiting or self._flying)

    def top_up(self, threads: int) -> None:
        """Submit one batch, of at most a task for each thread: no task starts before its batch."""
        batch: list[Work] = []
        room = min(threads, TASKS_PER_THREAD * threads - len(self._flying))
        while self._waiting and len(batch) < room:
            size = task_size(len(self._waiting), threads)
            batch.append([self._waiting.popleft() for _ in range(size)])
        if batch:
            keys = [f"blocks-{uuid.uuid4().hex}" for _ in batch]
            futures = self._client.map(self._function, batch, key=keys)
            for future, blocks in zip(futures, batch, strict=True):
                self._flying[future] = blocks
                future.add_done_callback(self._news.put)

    def written(self, seconds: float) -> Iterator[tuple[int, str]]:
        """Wait up to so long for news, and yield each newly written block with its checksum."""
        try:
            first = self._news.get(timeout=seconds)
        except queue.Empty:
            return
        for item in [first, *(self._news.get() for _ in range(self._news.qsize()))]:
            if isinstance(item, Future):
                self._land(item)
            elif item[0] in self._unwritten:  # A task that Dask restarts announces blocks again.
                self._unwritten.remove(item[0])
                yield item[0], item[1]

    def _land(self, future: Future) -> None:
        _raise_failure(future)
        for block, held in reversed(self._flying.pop(future)):
            if block in self._unwritten:
                self._waiting.appendleft((block, held))
                self._resubmissions[block] += 1
                if self._resubmissions[block] > MOST_RESUBMISSIONS:
                    raise RunError(
                        f"every worker that took block {block} died; "
                        "give the workers more memory or time"
                    )
        future.release()

    def close(self) -> None:
        with contextlib.suppress(Exception):  # The scheduler may be what failed.
            self._client.unsubscribe_topic(self._topic)
            if self._flying and self._client.status == "running":
                self._client.cancel(list(self._flying))


def dispatch(client: Client, fleet: Fleet | None, run: Run) -> None:
    """Have the client's workers compute the blocks that the run lacks."""
    work = [(block, int(run.survey.done[block])) for block in run.survey.unfinished]
    ticket = issue_ticket(run.study, run.store.blocks.directory.path, run.scratch.path)
    if fleet:
        fleet.tend()
    # While the workers start, compile here: only the driver writes numba's cache.
    run.study.compute(0, 1)
    run.show_progress()
    notes, threads, tended = _WaitingNotes(), 0, 0.0
    with contextlib.closing(_Tasks(client, ticket, work)) as tasks:
        while tasks:
            run.signals.check()
            if time.monotonic() - tended > TEND_SECONDS + threads / 1000:
                if fleet:
                    fleet.tend()
                threads, tended = _threads(client), time.monotonic()
                if not threads:
                    notes.tell(fleet.waiting if fleet else "the scheduler has no workers")
            tasks.top_up(threads)
            for block, checksum in tasks.written(TEND_SECONDS / 2):
                run.finished(block, checksum)
                if fleet:
                    fleet.note_progress()


def _threads(client: Client) -> int:
    try:
        return sum(client.nthreads(callback_timeout=60).values())
    except Exception as error:  # Which one depends on how far the client has got in closing.
        raise RunError(f"lost the connection to Dask's scheduler ({error})") from error
