"""What a launcher is given and what it must do: a Run, which is the account of a store's blocks.

The launchers depend on this module, and driver.py on the launchers.
"""

import abc
import contextlib
import errno
import logging
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from openend.errors import InputError, RunError
from openend.execution.placement import Placement
from openend.execution.records.records import Record, Records
from openend.execution.signals import StopSignals
from openend.execution.store import lock
from openend.execution.store.description import Description
from openend.execution.store.store import Store, Survey
from openend.execution.study import Study, deciding
from openend.execution.work import Job, Receipt, jobs_of

log = logging.getLogger("openend")

Progress = Callable[[int, int], None]  # Takes the paths done and the paths in all.
SAVE_SECONDS = 30


@contextlib.contextmanager
def explain_disk_errors(out: Path) -> Iterator[None]:
    """Turn a failure to write into a message that says how to resume."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.EMFILE, errno.ENFILE):
            raise RunError(
                "too many files are open; raise `ulimit -n` or use fewer workers, then run the "
                "same command to resume"
            ) from error
        if error.errno == errno.ENOMEM:
            raise MemoryError from error
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "the disk or quota is full: free some space" if full else "mend that"
        raise RunError(
            f"cannot write in {out} ({error.strerror or error}); {remedy}, "
            "then run the same command to resume"
        ) from error


@contextlib.contextmanager
def explain_unreadable_files(directory: Path) -> Iterator[None]:
    """Turn a failure to read into a message that names the file."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot read {error.filename or directory} ({error.strerror}); mend that, or restore "
            "it from a copy"
        ) from error


class Run:
    """A locked store that is ready for its study's blocks, and the account of which are done."""

    def __init__(
        self,
        study: Study,
        store: Store,
        claim: lock.Claim,
        signals: StopSignals,
        progress: Progress | None,
    ) -> None:
        self.store, self.claim, self.signals, self._progress = store, claim, signals, progress
        self.records = Records(store.described)
        self.record: Record
        self.most_paths = study.paths  # More, if there may be further rounds.
        # Work for the driver while it only waits for the last blocks.
        self.spare_time: list[Callable[[], object]] = []
        with signals.immediate():
            store.check_code()
        if flaws := store.flaws():
            log.info("Repairing the store's metadata: %s.", ", ".join(flaws))
            store.repair(flaws)
        with signals.immediate():
            store.audit()
        if study.paths > store.paths:
            log.info("Extending the store from %s paths.", f"{store.paths:,}")
        elif study.paths < store.paths:
            log.info("The store has %s paths; using the first.", f"{store.paths:,}")
        self.aim_at(study)
        counts = self.survey.counts
        if self.survey.unfinished and (counts["done"] or counts["damaged"]):
            states = ", ".join(f"{count:,} {state}" for state, count in counts.items())
            log.info("Resuming. Paths: %s.", states)

    def aim_at(self, study: Study) -> None:
        """Make the store ready for the paths of this study, which may be more than it has."""
        store, self.study = self.store, study
        extending = study.paths > store.paths
        store.resize(max(study.paths, store.paths))
        with self.signals.immediate():
            self.survey = store.survey(study.paths)
        if self.survey.unfinished:
            store.recomputer.check_stream()
        for block in self.survey.damaged:
            store.blocks.directory.remove(store.blocks.codec.name(block))
            store.checksums[block] = None
        self._done, self._total = int(self.survey.done.sum()), int(self.survey.wanted.sum())
        store.spec = {**study.spec(), **deciding(store.spec), "paths": store.paths}
        self.save()
        if extending:
            store.blocks.remove_drafts()

    def save(self) -> None:
        self.claim.check()
        self.store.save()
        self._saved = time.monotonic()

    def jobs(self) -> list[Job]:
        """Return the work that is left."""
        return jobs_of(self.survey)

    @property
    def most_blocks(self) -> int:
        """The most workers that the run can keep busy."""
        later = max(self.most_paths - self.study.paths, 0) // self.store.blocks.size
        return len(self.survey.unfinished) + later

    def use_spare_time(self) -> None:
        while self.spare_time:
            self.spare_time.pop()()

    def show_progress(self) -> None:
        if self._progress:
            self._progress(self._done, self._total)

    def finished(self, receipt: Receipt) -> None:
        """Note a block that a worker has written."""
        block, survey = receipt.block, self.survey
        paths = int(survey.wanted[block] - survey.done[block])
        self.store.checksums[block], survey.done[block] = receipt.checksum, survey.wanted[block]
        self._done += paths
        self.record.count(paths, receipt.seconds, receipt.host)
        self.show_progress()
        if time.monotonic() - self._saved > SAVE_SECONDS:
            self.save()
            self.records.save(self.record)


def settle(store: Store) -> None:
    """Record the checksums that a survey has verified, unless the directory is not free."""
    with contextlib.suppress(InputError, OSError), lock.claim(store.out, patient=False):
        # The store may have been extended before we had the lock.
        if Description.read(store.out, store.described.directory).spec == store.described.spec:
            store.save()
            store.tidy()


class Launcher:
    """One way to get the blocks of a run in `out` computed."""

    def __init__(self, placement: Placement, out: Path) -> None:
        self.placement, self.out = placement, out

    def check(self, study: Study) -> None:
        """Refuse, before anything is written, settings that cannot work."""

    def describe(self, study: Study, survey: Survey | None) -> str:
        """Say what would be submitted for a store in this state, or for a new one."""
        return "# This submits no jobs."

    def workers_at_once(self) -> int:
        """Return how many workers would compute at a time, as far as that is known here."""
        return self.placement.workers or 1

    def misfits(self, seconds: float) -> list[str]:
        """Return why those workers could not work for so many seconds each, and what would do."""
        return []


class Attended(Launcher, abc.ABC):
    """A launcher whose driver waits for the blocks."""

    @abc.abstractmethod
    def workers(self, run: Run) -> contextlib.AbstractContextManager[Callable[[], None]]:
        """Start workers, and yield a function that has them compute what the run then lacks."""


class Detached(Launcher, abc.ABC):
    """A launcher that leaves the blocks, and the finalising, to jobs that outlive the command."""

    @abc.abstractmethod
    def submit(self, run: Run, finalise: bool) -> str:
        """Submit what is missing, and say what was done."""
