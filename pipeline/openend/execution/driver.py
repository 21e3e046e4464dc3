"""The driver's own steps: choosing a launcher, and making a Run for it."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from pathlib import Path

from openend.errors import RunError
from openend.execution import launchers, parts
from openend.execution.placement import Placement
from openend.execution.run import Attended, Launcher, Progress, Run, explain_disk_errors
from openend.execution.signals import StopSignals
from openend.execution.slurm.queue import cancel_abandoned
from openend.execution.store import lock
from openend.execution.store.description import check_same_study, opened
from openend.execution.store.store import Store
from openend.execution.study import Study

log = logging.getLogger("openend")


def launcher_for(placement: Placement, out: Path) -> Launcher:
    """Return the launcher that runs a study in this place."""
    if placement.client or placement.cluster not in launchers.NAMES:
        from openend.execution.workers.external import ExternalCluster

        return ExternalCluster(placement, out.resolve())
    return launchers.named(placement.cluster, placement, out.resolve())


@contextlib.contextmanager
def _locked(study: Study, out: Path, command: str, progress: Progress | None) -> Iterator[Run]:
    """Lock the directory, and make, verify, repair or extend its store."""
    with StopSignals() as signals, explain_disk_errors(out), lock.claim(out) as claim:
        found = check_same_study(claim.out, study)
        store = Store(found, study) if found else Store.create(claim.out, study, claim.scratch)
        run = Run(study, store, claim, signals, progress)
        with run.records.keep(command) as run.record:
            try:
                yield run
            finally:
                with contextlib.suppress(OSError, RunError):  # The journals still vouch for blocks.
                    run.save()
                    store.tidy()


@contextlib.contextmanager
def prepared(
    study: Study,
    out: Path,
    launcher: Launcher | None,
    command: str,
    progress: Progress | None = None,
) -> Iterator[Run]:
    """Check all that can be checked, and only then lock the directory and prepare its store."""
    out = out.resolve()
    check_same_study(opened(out), study)
    if launcher:
        launcher.check(study)
    with _locked(study, out, command, progress) as run:
        cancel_abandoned(run.records)
        if not isinstance(launcher, Attended) and run.survey.unfinished:
            with run.signals.immediate():
                parts.write_plan(run.store.described, study)
        yield run


@contextlib.contextmanager
def on_demand(launcher: Attended, run: Run) -> Iterator[Callable[[], None]]:
    """Yield a function that computes what the run lacks. Workers start when first needed."""
    with contextlib.ExitStack() as stack:
        started: list[Callable[[], None]] = []

        def compute() -> None:
            if run.survey.unfinished:
                if not started:
                    started.append(stack.enter_context(launcher.workers(run)))
                started[0]()

        yield compute
