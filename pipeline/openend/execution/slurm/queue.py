"""One run's jobs in the queue of one cluster, known by a name that no other run has."""

import contextlib
import dataclasses
import logging
import os
import re
import shlex
import time
from collections.abc import Iterable
from typing import NamedTuple

from openend.errors import InputError
from openend.execution.records.records import Record, Records
from openend.execution.slurm.commands import SlurmError, slurm
from openend.execution.slurm.site import Site

log = logging.getLogger("openend")

# In a federation, the state of a job's copy on each cluster that did not get to run it.
REVOKED = "REVOKED"
# From squeue's manual. Any other state, one that Slurm may add included, means that a job lives.
TERMINAL = {
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL"),
    *("OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT", REVOKED),
}
# A job that is COMPLETING may yet be requeued, so it counts as running until its fate is known.
RUNNING = {"RUNNING", "COMPLETING", "RESIZING", "SIGNALING", "STAGE_OUT"}
# After a node's Prolog fails, Slurm requeues the job and holds it for ever.
_HELD_AFTER_FAILURE = re.compile(r"(?i)requeued.*held|JobHoldMaxRequeue")

# From the job reason codes in Slurm's manual: the job asks for what it can never be given.
# Slurm says PartitionConfig until its scheduler has looked at the job, and then which limit it is.
_NEVER = re.compile(
    r"Partition(TimeLimit|NodeLimit|Config)|Max\w+Per(Job|Node)|BadConstraints|Invalid(Account|QOS)"
    r"|(Account|QOS)NotAllowed"
)

SUBMIT_LIMIT = re.compile(r"MaxSubmit|SubmitJobs?Limit", re.IGNORECASE)
# Refusals that say nothing against the job, in the words of Slurm's slurm_errno.c and sbatch.c.
_PASSING_REASONS = (
    "timed out|no answer|zero bytes|temporarily un|create job record",
    r"unable to contact slurm controller|communication \w+ failure|connection (refused|reset)",
    "standby mode|rate limit|MaxJobCount|job queue full",
    SUBMIT_LIMIT.pattern,
)
PASSING = re.compile("|".join(_PASSING_REASONS), re.IGNORECASE)
# What sbatch prints with --parsable, and what it prints if a site's wrapper drops that option.
_JOB_ID = re.compile(
    r"^(?:Submitted batch job )?(\d+)(?:(?:;| on cluster )(\S+))?\s*\Z", re.MULTILINE
)
# While nodes are drained, or before a reservation begins, --test-only says this of jobs that sbatch
# itself would queue.
_NO_NODE_NOW = re.compile(
    r"(?i)node configuration is not available|node not available|are busy|invalid time specified"
)
_CLUSTER_VARIABLES = "SBATCH_CLUSTERS", "SLURM_CLUSTERS"


class QueuedJob(NamedTuple):
    """A job, or one task of an array, whose `id` is then JOB_TASK."""

    id: str
    state: str
    reason: str

    @property
    def held_after_failure(self) -> bool:
        return self.state not in TERMINAL | RUNNING and bool(
            _HELD_AFTER_FAILURE.search(self.reason)
        )

    @property
    def never_starts(self) -> bool:
        """Whether the job waits for a reason that only other settings can remove."""
        return self.state == "PENDING" and bool(_NEVER.search(self.reason))


def never_starting(reasons: Iterable[str]) -> str:
    """Return the message for jobs that can never start, for these reasons of Slurm's."""
    named = ", ".join(sorted(set(reasons)))
    return (
        f"Slurm cannot start these jobs as they are (its reason: {named}). Check the site file's "
        "walltime, cores and memory against the partition's limits, and run the command again to "
        "replace them."
    )


def rejection(error: SlurmError) -> InputError:
    """Return the error for a job that Slurm will never accept as it is."""
    return InputError(
        "Slurm did not accept the job; mend the site file (--dry-run shows the script), "
        f"or use --cluster local. It said:\n{error}"
    )


def chosen_cluster() -> str | None:
    """Return the cluster that the environment tells sbatch to use, if it names one."""
    for variable in _CLUSTER_VARIABLES:
        if name := os.environ.get(variable):
            if "," in name or name == "all":
                raise InputError(
                    f"{variable} is {name!r}, and a run uses one cluster; set it to one name, or "
                    "unset it"
                )
            return name
    return None


def _environment(dropped: str) -> dict[str, str]:
    pattern = re.compile(rf"{'|'.join(_CLUSTER_VARIABLES)}|{dropped}")
    return {key: value for key, value in os.environ.items() if not pattern.match(key)}


@dataclasses.dataclass
class Queue:
    """The jobs of one name. `cluster` is None for the one that this machine belongs to."""

    name: str
    cluster: str | None
    _submitted: set[str] = dataclasses.field(default_factory=set, init=False)

    @property
    def _where(self) -> list[str]:
        return [f"--clusters={self.cluster}"] if self.cluster else []

    @property
    def _ours(self) -> list[str]:
        return [*self._where, f"--name={self.name}", f"--user={os.getuid()}"]

    def _sbatch(self, site: Site, script: str, *options: str) -> str:
        """Run sbatch without the variables that would leak from a driver's job or beat ours."""
        chosen = {"PARTITION": site.partition, "ACCOUNT": site.account, "QOS": site.qos}
        chosen["MEM_PER_NODE"] = chosen["MEM_PER_CPU"] = site.memory
        dropped = ["TIMELIMIT", "JOB_NAME", "OUTPUT", "ERROR", "ARRAY_INX", "WAIT", "SIGNAL"]
        dropped += [key for key, value in chosen.items() if value]
        # The configuration, a token and auth/slurm's socket are how sbatch reaches Slurm at all.
        environment = _environment(rf"SLURM_(?!CONF|JWT|SACK_)|SRUN_|SBATCH_({'|'.join(dropped)})$")
        return slurm("sbatch", *self._where, *options, script=script, environment=environment)

    def rehearse(self, site: Site, script: str) -> None:
        """Raise InputError if Slurm would never accept the script."""
        try:
            self._sbatch(site, script, "--test-only")
        except SlurmError as error:
            if not (PASSING.search(str(error)) or _NO_NODE_NOW.search(str(error))):
                raise rejection(error) from None

    def submit(self, site: Site, script: str, *options: str) -> str:
        """Submit a job and return its id. Later commands go to the cluster that took it."""
        answer = self._sbatch(site, script, "--parsable", *options)
        if found := _JOB_ID.search(answer):
            job, self.cluster = found[1], found[2] or self.cluster
        else:  # A wrapper has words of its own, but the job goes by our name.
            jobs = {entry.id.partition("_")[0] for entry in self.entries()} - self._submitted
            if not jobs:
                raise SlurmError(f"sbatch gave no job id, but {answer.strip()!r}")
            job = max(jobs, key=int)
        self._submitted.add(job)
        return job

    def _run(self, *command: str) -> str:
        """Run squeue or scancel without the user's default filters, which could hide our jobs."""
        return slurm(*command, environment=_environment("SQUEUE_|SCANCEL_"))

    def entries(self) -> list[QueuedJob]:
        """Return our jobs, with those that have ended but that Slurm still remembers.

        In a federation each cluster has a copy of a job, and the one that is not revoked counts.
        """
        options = "--noheader", "--all", "--array", "--sibling", "--states=all", "--format=%i|%T|%r"
        jobs: dict[str, QueuedJob] = {}
        for line in self._run("squeue", *self._ours, *options).splitlines():
            if line.count("|") >= 2:
                entry = QueuedJob(*line.split("|", 2))
                if entry.id not in jobs or jobs[entry.id].state == REVOKED:
                    jobs[entry.id] = entry
        return list(jobs.values())

    def live(self) -> list[QueuedJob]:
        return [entry for entry in self.entries() if entry.state not in TERMINAL]

    def cancel(self, *ids: str) -> bool:
        """Cancel these jobs, or all of ours. An id that now belongs to another job matches none."""
        try:
            self._run("scancel", *self._ours, *ids)
        except SlurmError:
            return False
        return True

    def clear(self) -> bool:
        """Cancel all our jobs, and wait a little for them to go."""
        if not self.cancel():
            log.warning("Could not cancel the workers; run: scancel %s", shlex.join(self._ours))
            return False
        deadline = time.monotonic() + 10
        with contextlib.suppress(SlurmError):
            while self.live() and time.monotonic() < deadline:
                time.sleep(0.3)
        return True

    @classmethod
    def of(cls, record: Record) -> "Queue":
        """Return the queue of a run."""
        return cls(f"openend-{record.id}", record.queue.cluster if record.queue else None)


def cancel_abandoned(records: Records) -> None:
    """Cancel the worker jobs of drivers that were killed. The caller holds the directory's lock."""
    for record in records.with_jobs():
        if record.queue and record.queue.attended and Queue.of(record).clear():
            log.info("Cancelled any jobs left by the run that began at %s.", record.started)
            record.queue = None
            records.save(record)
