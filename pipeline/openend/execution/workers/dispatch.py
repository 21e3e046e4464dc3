"""Handing blocks to workers, with a bounded number of tasks in flight.

Workers announce each block as a Dask event, and the driver never fetches a task's result. A fetch
costs a round trip, and if the worker is lost just before it, waits for a replacement that only the
waiting driver could start.
"""

import collections
import contextlib
import dataclasses
import functools
import logging
import math
import queue
import statistics
import time
import uuid
from collections.abc import Callable, Iterator
from typing import Any

from distributed import Client, Future, KilledWorker

from openend.errors import InputError, RunError
from openend.execution import crashes
from openend.execution.run import Run
from openend.execution.work import Job, Receipt
from openend.execution.workers.fleet import Fleet
from openend.execution.workers.task import Ticket, issue_ticket, packed, run_blocks

log = logging.getLogger("openend")

TASKS_PER_THREAD = 2
MOST_BLOCKS_PER_TASK = 30
# Dask gives a task up after four lost workers. Pre-emption alone can cause that, so try again.
MOST_RESUBMISSIONS = 5
POLL_SECONDS = 0.125
# A task is overdue after this many times what a block usually takes, for each of its blocks, and
# after the least wait. That allows for a task ahead of it in the worker's queue, and slower nodes.
OVERDUE_FACTOR, LEAST_OVERDUE_SECONDS = 6, 10


def task_size(remaining: int, threads: int) -> int:
    """Return how many blocks each task of the next round takes. A round has a task for each thread.

    A task costs the driver far more than a block in it, so many workers need large tasks. Each
    round takes half of what is left, so that all workers finish together, until tasks would be so
    small that the driver falls behind.
    """
    share, least = math.ceil(remaining / threads), max(1, threads // 200)
    size = share if share < 2 * least else math.ceil(share / 2)
    return max(1, min(size, threads // 16, MOST_BLOCKS_PER_TASK))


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


@dataclasses.dataclass
class _Flight:
    """A task that has been submitted. If `doubled`, another worker has its blocks too."""

    jobs: list[Job]
    began: float = dataclasses.field(default_factory=time.monotonic)
    doubled: bool = False


class _Tasks:
    """The blocks that wait, the tasks in flight, and the news of both."""

    def __init__(self, client: Client, ticket: Ticket, jobs: list[Job]) -> None:
        self._client, self._topic = client, f"openend-{uuid.uuid4().hex}"
        self._function = functools.partial(run_blocks, ticket, self._topic)
        self._waiting, self._unwritten = collections.deque(jobs), {job.block for job in jobs}
        self._flying: dict[Future, _Flight] = {}
        self._round: list[int] = []  # The sizes of the tasks that this round still has.
        self._doubled = 0  # So many of the tasks in flight are doubled, and so take no place.
        self._resubmissions: collections.Counter[int] = collections.Counter()
        self._durations: collections.deque[float] = collections.deque(maxlen=100)
        self._news: queue.SimpleQueue[Any] = queue.SimpleQueue()
        client.subscribe_topic(self._topic, lambda event: self._news.put(event[1]))

    def __bool__(self) -> bool:
        return bool(self._unwritten)

    @property
    def all_sent(self) -> bool:
        return not self._waiting

    def _submit(self, batch: list[list[Job]], **options: Any) -> None:
        keys = [f"blocks-{uuid.uuid4().hex}" for _ in batch]
        futures = self._client.map(self._function, list(map(packed, batch)), key=keys, **options)
        for future, jobs in zip(futures, batch, strict=True):
            self._flying[future] = _Flight(jobs)
            future.add_done_callback(self._news.put)

    def top_up(self, threads: int) -> None:
        """Submit one batch, of at most a task for each thread: no task starts before its batch."""
        batch: list[list[Job]] = []
        room = min(threads, TASKS_PER_THREAD * threads - len(self._flying) + self._doubled)
        while self._waiting and len(batch) < room:
            if not self._round:
                self._round = [task_size(len(self._waiting), threads)] * threads
            size = min(self._round.pop(), len(self._waiting))
            batch.append([self._waiting.popleft() for _ in range(size)])
        if batch:
            self._submit(batch)

    def _left(self, flight: _Flight) -> list[Job]:
        return [job for job in flight.jobs if job.block in self._unwritten]

    def double_overdue(self) -> None:
        """Give the blocks of overdue tasks to idle workers. Whichever finishes first counts."""
        if not self._durations:
            return
        now, usual = time.monotonic(), OVERDUE_FACTOR * statistics.median(self._durations)
        late = [
            flight
            for flight in self._flying.values()
            if now - flight.began > max(LEAST_OVERDUE_SECONDS, usual * len(flight.jobs))
            and not flight.doubled
            and self._left(flight)
        ]
        idle = (
            [name for name, keys in self._client.processing().items() if not keys] if late else []
        )
        for flight, worker in zip(late, idle, strict=False):
            flight.doubled, jobs = True, self._left(flight)
            self._doubled += 1
            log.info(
                "Block %d is overdue after %.0f s; giving it to an idle worker.",
                jobs[0].block,
                now - flight.began,
            )
            self._submit([jobs], workers=[worker], allow_other_workers=True)

    def written(self, seconds: float) -> Iterator[Receipt]:
        """Wait up to so long for news, and yield each newly written block."""
        try:
            first = self._news.get(timeout=seconds)
        except queue.Empty:
            return
        for item in [first, *(self._news.get() for _ in range(self._news.qsize()))]:
            if isinstance(item, Future):
                self._land(item)
                continue
            for receipt in map(Receipt._make, item):
                if receipt.block in self._unwritten:  # Some are written twice.
                    self._unwritten.remove(receipt.block)
                    self._durations.append(receipt.seconds)
                    yield receipt

    def _land(self, future: Future) -> None:
        _raise_failure(future)
        flight = self._flying.pop(future)
        future.release()
        if flight.doubled:  # Another task has its blocks.
            self._doubled -= 1
            return
        for job in reversed(self._left(flight)):
            self._waiting.appendleft(job)
            self._resubmissions[job.block] += 1
            if self._resubmissions[job.block] > MOST_RESUBMISSIONS:
                raise RunError(
                    f"every worker that took block {job.block} died; give the workers more memory "
                    "or time"
                )

    def close(self) -> None:
        with contextlib.suppress(Exception):  # The scheduler may be what failed.
            self._client.unsubscribe_topic(self._topic)
            if self._flying and self._client.status == "running":
                self._client.cancel(list(self._flying))


def dispatcher(client: Client, fleet: Fleet | None, run: Run) -> Callable[[], None]:
    """Return a function that has the client's workers compute what the run then lacks."""
    began = time.monotonic()
    ticket = issue_ticket(run.study, run.store.described)  # This compiles while workers start.
    if fleet:  # A user's function may hold up a worker's heartbeat for as long as a path takes.
        fleet.grace_seconds = 2 * (time.monotonic() - began)

    def compute() -> None:
        notes, threads, looked = _WaitingNotes(), 0, 0.0
        run.show_progress()
        with contextlib.closing(_Tasks(client, ticket, run.jobs())) as tasks:
            while tasks:
                run.signals.check()
                pause = 0.5 + threads / 500 if threads else 0  # A look costs more with many.
                if time.monotonic() - looked > pause:
                    run.claim.check()
                    crashes.check(run.store.out)
                    if fleet:
                        fleet.check()
                    threads, looked = _threads(client), time.monotonic()
                    tasks.double_overdue()
                    if not threads:
                        notes.tell(fleet.waiting if fleet else "the scheduler has no workers")
                tasks.top_up(threads)
                if tasks.all_sent:
                    run.use_spare_time()
                for receipt in tasks.written(POLL_SECONDS):
                    run.finished(receipt)
                    if fleet:
                        fleet.note_progress()

    return compute


def _threads(client: Client) -> int:
    try:
        return sum(client.nthreads(callback_timeout=60).values())
    except Exception as error:  # Which one depends on how far the client has got in closing.
        raise RunError(f"lost the connection to Dask's scheduler ({error})") from error
