"""The first step of a run, which prepares the store, and what a launcher needs for the second."""

import abc
import contextlib
import errno
import logging
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from openend.errors import RunError
from openend.execution import lock
from openend.execution.directory import Directory
from openend.execution.placement import Placement
from openend.execution.signals import StopSignals
from openend.execution.store import Store, check_same_study
from openend.execution.study import Study

log = logging.getLogger("openend")

Progress = Callable[[int, int], None]  # Takes the paths done and the paths in all.
SAVE_SECONDS = 30


@contextlib.contextmanager
def explain_disk_errors(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "the disk or quota is full: free some space" if full else "mend that"
        raise RunError(
            f"cannot write in {out} ({error.strerror or error}); {remedy}, "
            "then run the same command to resume"
        ) from error


class Run:
    """A locked store that is ready for its study's blocks, and the record of which are done."""

    def __init__(
        self,
        study: Study,
        store: Store,
        scratch: Directory,
        signals: StopSignals,
        progress: Progress | None,
    ) -> None:
        self.study, self.store, self.scratch, self.signals = study, store, scratch, signals
        self._progress, self._saved = progress, time.monotonic()
        with signals.immediate():
            self.survey = store.survey(min(study.paths, store.paths))
        if study.paths > store.paths or self.survey.unfinished:
            store.check_stream()
        if study.paths > store.paths:
            log.info("Extending the store from %s paths.", f"{store.paths:,}")
            store.extend(study.paths)
            self.survey = self.survey.extended(study.paths, store.blocks.size)
        elif study.paths < store.paths:
            log.info("The store has %s paths; using the first.", f"{store.paths:,}")
        counts = self.survey.counts
        self._done, self._total = counts["done"], sum(counts.values())
        if self.survey.unfinished and (counts["done"] or counts["damaged"]):
            states = ", ".join(f"{count:,} {state}" for state, count in counts.items())
            log.info("Resuming. Paths: %s.", states)
        for block in self.survey.damaged:
            store.blocks.directory.remove(store.blocks.codec.name(block))
            store.checksums[block] = None
        store.spec = {**study.spec(), "paths": store.paths}
        store.save()

    def show_progress(self) -> None:
        if self._progress:
            self._progress(self._done, self._total)

    def finished(self, block: int, checksum: str) -> None:
        """Note a block that a worker has written."""
        self.store.checksums[block] = checksum
        self._done += int(self.survey.wanted[block] - self.survey.done[block])
        self.survey.done[block] = self.survey.wanted[block]
        self.show_progress()
        if time.monotonic() - self._saved > SAVE_SECONDS:
            self.store.save()
            self._saved = time.monotonic()


@contextlib.contextmanager
def prepare(study: Study, out: Path, progress: Progress | None = None) -> Iterator[Run]:
    """Lock the directory, and make, verify or extend its store."""
    with StopSignals() as signals, explain_disk_errors(out), lock.claim(out) as path:
        scratch = Directory(path)
        store = check_same_study(out, study) or Store.create(Directory(out), study, scratch)
        run = Run(study, store, scratch, signals, progress)
        try:
            yield run
        finally:
            with contextlib.suppress(OSError):  # Unrecorded blocks still count as done.
                store.remove_leftovers()
                store.save()


class Launcher(abc.ABC):
    """One way to get the blocks of a run in `out` computed."""

    def __init__(self, placement: Placement, out: Path) -> None:
        self.placement, self.out = placement, out

    def check(self) -> None:  # noqa: B027
        """Refuse, before anything is written, settings that cannot work."""

    def describe(self) -> str:
        """Say what would be submitted."""
        return "# This submits no jobs."

    @abc.abstractmethod
    def compute(self, run: Run) -> None:
        """Compute the blocks that the run lacks."""
