"""Where each run stands now, which its record cannot say if it was killed or left jobs behind."""

import collections
from typing import NamedTuple

from openend.execution import lock
from openend.execution.records import Record, Records
from openend.execution.slurm.commands import SlurmError
from openend.execution.slurm.queue import RUNNING, Queue, QueuedJob


class Outcome(NamedTuple):
    """A word or two on a run, and how many of its jobs are "waiting", "running" and "held".

    `jobs` is None if it submitted some and the queue cannot be read from here.
    """

    word: str
    jobs: dict[str, int] | None


def _state(entry: QueuedJob) -> str:
    if entry.held_after_failure:
        return "held"
    return "running" if entry.state in RUNNING else "waiting"


def _of_array(record: Record, complete: bool) -> Outcome:
    try:
        jobs = dict(collections.Counter(map(_state, Queue.of(record).live())))
    except SlurmError:
        return Outcome("finished", {}) if complete else Outcome("submitted", None)
    if jobs:
        return Outcome("running" if "running" in jobs else "queued", jobs)
    return Outcome("finished" if complete else "submitted", {})


def outcomes(records: Records, runs: list[Record], complete: bool) -> list[Outcome]:
    """Return the outcome of each run of a store, which is `complete` or not."""
    alive = lock.living(records.live_file(run) for run in runs if not run.ended)

    def outcome(run: Record) -> Outcome:
        if not run.ended:
            return Outcome("running" if records.live_file(run) in alive else "killed", {})
        if run.queue and not run.queue.attended and records.has_jobs(run):
            found = _of_array(run, complete)
            may_have_jobs = found.jobs is None or bool(found.jobs)
            if may_have_jobs or run.outcome in ("submitted", "finished"):
                return found
        return Outcome("finished" if run.outcome == "submitted" and complete else run.outcome, {})

    return list(map(outcome, runs))
