"""A Slurm job array whose tasks run `openend work`, and a job that then runs `openend fit`.

Each task runs one part on each of its cores. Nothing stays on the login node, and nothing connects.
"""

import contextlib
import json
import logging
import math
import shlex
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from openend.errors import InputError, RunError
from openend.execution.cores import MOST_THREADS
from openend.execution.placement import Placement
from openend.execution.records.records import Submission
from openend.execution.run import Detached, Run
from openend.execution.slurm.commands import SlurmError, largest_array
from openend.execution.slurm.jobqueue import configured
from openend.execution.slurm.queue import (
    PASSING,
    SUBMIT_LIMIT,
    Queue,
    QueuedJob,
    chosen_cluster,
    never_starting,
    rejection,
)
from openend.execution.slurm.script import (
    as_slurm_time,
    job_script,
    job_shape,
    log_directory,
    walltime_seconds,
)
from openend.execution.store.description import reported
from openend.execution.store.store import Survey
from openend.execution.study import Study
from openend.text import duration, listed

log = logging.getLogger("openend")

TIME_MARGIN = 1.25  # For start-up, and for nodes that are slower than this machine.
_FEWER_TASKS = "lower `jobs` in the site file, or --workers, and raise `cores` to make up for it"
_TASK = """\
part=$(((SLURM_ARRAY_TASK_ID - 1) * {cores})) running= status=0
while [ $((part += 1)) -le $((SLURM_ARRAY_TASK_ID * {cores})) ] && [ $part -le {parts} ]; do
    {work} --part $part/{parts} &
    running="$running $!"
done
for process in $running; do wait $process || status=$?; done
exit $status"""


class _Shape(NamedTuple):
    """How an array divides the work: into so many parts, of which a task has `cores`."""

    parts: int
    cores: int

    def tasks(self, blocks: list[int]) -> set[int]:
        """Return the tasks, from 1, whose parts hold these blocks."""
        return {block % self.parts // self.cores + 1 for block in blocks}


class _Queued(NamedTuple):
    """What earlier runs still have in the queue. A fit comes with its queue and its paths."""

    arrays: list[str]
    blocks: set[int]
    fits: list[tuple[Queue, str, int]]


def _ranges(numbers: set[int]) -> str:
    firsts = sorted(n for n in numbers if n - 1 not in numbers)
    lasts = sorted(n for n in numbers if n + 1 not in numbers)
    return ",".join(f"{a}-{b}" if a < b else str(a) for a, b in zip(firsts, lasts, strict=True))


def _live_entries(queue: Queue) -> list[QueuedJob]:
    """Return the jobs that can still run, and cancel those that Slurm would hold for ever."""
    try:
        entries = queue.live()
    except SlurmError as error:
        raise RunError(
            f"cannot tell which jobs are still queued, so none was submitted ({error}); try again"
        ) from None
    stuck = [entry for entry in entries if entry.held_after_failure or entry.never_starts]
    if stuck:
        ids = [entry.id for entry in stuck]
        if not queue.cancel(*ids):
            raise RunError(
                f"cannot cancel the stuck jobs {listed(ids)}, so none was submitted; try again"
            )
        log.info("Cancelled what Slurm would never start (%s): %s.", stuck[0].reason, listed(ids))
    return [entry for entry in entries if entry not in stuck]


def _covered(run: Run, submission: Submission, tasks: set[int]) -> Iterator[int]:
    """Yield the unfinished blocks that these tasks of an earlier array will finish."""
    shape, size = _Shape(*submission.shape), run.store.blocks.size
    for block in run.survey.unfinished:
        # Paths that were added since may come too late for a task that has started.
        known = block * size + run.survey.wanted[block] <= submission.known_paths
        if known and shape.tasks([block]) <= tasks:
            yield block


def _queued(run: Run) -> _Queued:
    found = _Queued([], set(), [])
    for record in run.records.with_jobs():
        if not record.queue or record.queue.attended:
            continue
        queue, tasks = Queue.of(record), set()
        entries = _live_entries(queue)
        for job, _, task in (entry.id.partition("_") for entry in entries):
            if not task:
                found.fits.append((queue, job, record.queue.fit))
                continue
            tasks.add(int(task))
            if job not in found.arrays:
                found.arrays.append(job)
        found.blocks.update(_covered(run, record.queue, tasks))
        if not entries:
            record.queue = None
            run.records.save(record)
    return found


class JobArray(Detached):
    """A Slurm job array that computes the parts, and a job that then fits."""

    def __init__(self, placement: Placement, out: Path) -> None:
        super().__init__(placement, out)
        self._jobs, self._cores = job_shape(placement.site, placement.workers)
        self._logs = log_directory(out)

    def _shape(self, study: Study) -> _Shape:
        blocks = math.ceil(study.paths / study.layout().block_paths)
        parts = min(blocks, self.placement.workers or self._jobs * self._cores)
        return _Shape(parts, min(parts, self._cores))

    def _openend(self, command: str, *options: str) -> str:
        # -P keeps the files of the current directory from shadowing modules.
        python = configured("python") or sys.executable
        return shlex.join([python, "-P", "-m", "openend", command, str(self.out), *options])

    def _array_script(self, name: str, shape: _Shape, tasks: set[int]) -> str:
        plugin = ["--plugin", str(self.placement.plugin)] if self.placement.plugin else []
        body = _TASK.format(work=self._openend("work", *plugin), **shape._asdict())
        return job_script(
            self.placement.site,
            name=name,
            cores=shape.cores,
            logs=self._logs,
            log_name="part-%A_%a.log",
            body=body,
            directives=(f"--array={_ranges(tasks)}",),
        )

    def _fit_script(self, name: str, study: Study) -> str:
        body = "exec " + self._openend("fit", "--paths", str(study.paths))
        return job_script(
            self.placement.site,
            name=name,
            cores=min(self._cores, MOST_THREADS),
            logs=self._logs,
            log_name="fit-%j.log",
            body=body,
        )

    def check(self, study: Study) -> None:
        shape = self._shape(study)
        count, most = math.ceil(shape.parts / shape.cores), largest_array(chosen_cluster())
        if most is not None and count > most:
            raise InputError(
                f"the array would have {count:,} tasks, and Slurm's MaxArraySize or "
                f"max_array_tasks allows {most:,} here; {_FEWER_TASKS}"
            )
        script = self._array_script("openend-RUN", shape, {1})
        Queue("openend-RUN", chosen_cluster()).rehearse(self.placement.site, script)

    def describe(self, study: Study, survey: Survey | None) -> str:
        shape = self._shape(study)
        tasks = shape.tasks(survey.unfinished if survey else list(range(shape.parts)))
        array = (
            self._array_script("openend-RUN", shape, tasks) if tasks else "# No part is missing."
        )
        return (
            f"{array}\n# Then, once the array has ended:\n{self._fit_script('openend-RUN', study)}"
        )

    def workers_at_once(self) -> int:
        return self.placement.workers or self._jobs * self._cores

    def misfits(self, seconds: float) -> list[str]:
        limit, needed = walltime_seconds(self.placement.site), TIME_MARGIN * seconds
        if not limit or needed <= limit:
            return []
        jobs = math.ceil(self._jobs * needed / limit)
        return [
            f"This does not fit the walltime of {duration(limit)}. With a margin, it takes "
            f'walltime = "{as_slurm_time(needed)}", or jobs = {jobs}.'
        ]

    def submit(self, run: Run, finalise: bool) -> str:
        queued, shape, study = _queued(run), self._shape(run.study), run.study
        tasks = shape.tasks([b for b in run.survey.unfinished if b not in queued.blocks])
        lines = [f"Array {job} is still in the queue." for job in queued.arrays]
        fits = [job for _, job, paths in queued.fits if paths == study.paths]
        if fits and not tasks:
            return "\n".join([*lines, f"Job {fits[0]} will fit. Nothing more was submitted."])
        if not run.survey.unfinished and (not finalise or _is_reported(run)):
            return f"All {study.paths:,} paths are in the store. Nothing was submitted."
        self._logs.mkdir(parents=True, exist_ok=True)  # Slurm would fail the jobs without a word.
        run.record.queue = Submission(
            attended=False,
            cluster=chosen_cluster(),
            shape=shape,
            paths=run.store.paths,
            fit=study.paths,
            logs=str(self._logs),
        )
        run.records.save(run.record)
        queue, arrays = Queue.of(run.record), list(queued.arrays)
        if tasks:
            script = self._array_script(queue.name, shape, tasks)
            arrays.append(self._submit(run, queue, script, tasks=len(tasks)))
            lines.append(f"Submitted array {arrays[-1]}, with tasks {_ranges(tasks)}.")
        if finalise:
            for earlier, job, _ in queued.fits:
                earlier.cancel(job)
            # With afterok, one lost task would leave the job pending for ever, and silent.
            after = [f"--dependency=afterany:{':'.join(arrays)}"] if arrays else []
            job = self._submit(run, queue, self._fit_script(queue.name, study), *after)
            lines.append(
                f"Submitted job {job}, which fits and prints to {self._logs}/fit-{job}.log."
            )
        with contextlib.suppress(SlurmError):
            if reasons := [entry.reason for entry in queue.live() if entry.never_starts]:
                lines.append(never_starting(reasons))
        return "\n".join(lines)

    def _submit(self, run: Run, queue: Queue, script: str, *options: str, tasks: int = 1) -> str:
        try:
            job = queue.submit(self.placement.site, script, *options)
        except SlurmError as error:
            raise _refusal(error, tasks) from None
        run.record.job_ids.append(job)
        if run.record.queue:
            run.record.queue.cluster = queue.cluster
        run.records.save(run.record)
        return job


def _refusal(error: SlurmError, tasks: int) -> Exception:
    """Return the error that says what to do about a job, or an array, that sbatch refused."""
    if tasks > 1 and SUBMIT_LIMIT.search(str(error)):
        return InputError(
            f"each of the array's {tasks:,} tasks counts towards your limit of submitted jobs "
            f"(MaxSubmitJobs), which they would pass; {_FEWER_TASKS}. Slurm said:\n{error}"
        )
    if PASSING.search(str(error)):
        return RunError(f"Slurm cannot take the job now; try again. It said:\n{error}")
    return rejection(error)


def _is_reported(run: Run) -> bool:
    """Tell whether the tables beside the store are those of this very study."""
    return reported(run.store.out) == (run.study.kind, json.loads(json.dumps(run.study.spec())))


create = JobArray
