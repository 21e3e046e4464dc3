"""Where each run stands now, which its record cannot say if it was killed or left jobs behind."""

import collections
import re
from pathlib import Path
from typing import NamedTuple

from openend.execution.records.records import Record, Records
from openend.execution.slurm.commands import SlurmError
from openend.execution.slurm.queue import RUNNING, Queue, QueuedJob
from openend.execution.store import lock

# The lines that a part prints while all goes well.
_ROUTINE = re.compile(r"[\d,]+ of [\d,]+ paths \(|Part \d+ of \d+ is done")
MOST_LINES = 8


class Outcome(NamedTuple):
    """A word or two on a run, and how many of its jobs are "waiting", "running" and "held".

    `jobs` is None if it submitted some and the queue cannot be read from here. `obstacles` has
    Slurm's reasons for any that can never start.
    """

    word: str
    jobs: dict[str, int] | None
    obstacles: tuple[str, ...] = ()


def _state(entry: QueuedJob) -> str:
    if entry.held_after_failure:
        return "held"
    return "running" if entry.state in RUNNING else "waiting"


def _of_array(record: Record, complete: bool) -> Outcome:
    try:
        entries = Queue.of(record).live()
    except SlurmError:
        return Outcome("finished", {}) if complete else Outcome("submitted", None)
    if jobs := dict(collections.Counter(map(_state, entries))):
        obstacles = tuple(sorted({entry.reason for entry in entries if entry.never_starts}))
        return Outcome("running" if "running" in jobs else "queued", jobs, obstacles)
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


def failure_of_parts(runs: list[Record]) -> str | None:
    """Return what the tasks of the last array printed beyond their progress, from one's log."""
    last = next((run for run in reversed(runs) if run.queue and run.queue.logs), None)
    if not (last and last.queue and last.queue.logs):
        return None
    folder = Path(last.queue.logs)
    for log in sorted(file for job in last.job_ids for file in folder.glob(f"part-{job}_*.log")):
        printed = log.read_text(errors="replace").splitlines()
        lines = list(dict.fromkeys(line for line in printed if not _ROUTINE.match(line)))
        if lines:
            return "\n  ".join([f"{log} says:", *lines[-MOST_LINES:]])
    return None
