"""The four things that can be done with a study: rehearse, prepare, submit or simulate it."""

import contextlib
import dataclasses
import functools
import logging
import shlex
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from openend.errors import InputError, RunError, warn
from openend.execution import launchers, parts, rehearsal
from openend.execution.placement import Placement
from openend.execution.run import Attended, Detached, Launcher, Progress, Run, explain_disk_errors
from openend.execution.signals import StopSignals
from openend.execution.slurm.queue import cancel_abandoned
from openend.execution.store import lock
from openend.execution.store.description import Description, check_same_study, opened
from openend.execution.store.store import Store
from openend.execution.study import Study
from openend.plugins.file import UserFile
from openend.studies.config import config_file
from openend.studies.kinds import KINDS
from openend.studies.stored import rebuilt, with_plugin
from openend.text import listed

if TYPE_CHECKING:  # It loads pandas, which a simulation does without.
    from openend.studies.precision import Rounds

log = logging.getLogger("openend")


@dataclasses.dataclass(frozen=True)
class Order:
    """A study, its directory, and where it is to run. `command` goes into the record of the run.

    With `rounds`, the study is their first, and grows until it meets their target.
    """

    study: Study
    out: Path
    placement: Placement
    command: str
    plugin: UserFile | None = None
    rounds: "Rounds | None" = None

    @functools.cached_property
    def launcher(self) -> Launcher:
        plugin = self.plugin.path if self.plugin else None
        return launchers.launcher_for(dataclasses.replace(self.placement, plugin=plugin), self.out)

    @property
    def is_detached(self) -> bool:
        """Whether jobs compute the study after this process has ended."""
        return isinstance(self.launcher, Detached)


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
def _on_demand(launcher: Attended, run: Run) -> Iterator[Callable[[], None]]:
    """Yield a function that computes what the run lacks. Workers start when first needed."""
    with contextlib.ExitStack() as stack:
        started: list[Callable[[], None]] = []

        def compute() -> None:
            if run.survey.unfinished:
                if not started:
                    started.append(stack.enter_context(launcher.workers(run)))
                started[0]()

        yield compute


def _caution(study: Study) -> None:
    for reason in study.cautions():
        warn(reason)


def rehearse(order: Order) -> str:
    """Return what a run would do and cost. Nothing is written or submitted."""
    if order.rounds:
        return order.rounds.rehearse(order.out, order.launcher)
    return rehearsal.rehearse(order.study, order.out, order.launcher)


def prepare(order: Order) -> str:
    """Make the store for `openend work`, and return how to go on."""
    _caution(order.study)
    with prepared(order.study, order.out, None, order.command) as run:
        store = run.store
        config_file.write(store.out, order.study)
    place, plugin = shlex.quote(str(order.out)), ""
    if order.study.functions():
        plugin = f" --plugin {shlex.quote(str(order.plugin.path)) if order.plugin else 'FILE.py'}"
    return (
        f"{store.path} is ready for {store.paths:,} paths in {len(store.sizes):,} blocks.\n"
        f"For any N, run `openend work {place}{plugin} --part I/N` for I = 1 to N, "
        f"and then `openend fit {place}`."
    )


def _check_plugin(study: Study, plugin: UserFile | None) -> None:
    """Refuse a study whose functions a job could not find in the plugin."""
    if not (names := study.function_names()):
        return
    if not plugin:
        raise InputError(
            f"jobs can take your functions ({listed(list(dict.fromkeys(names)))}) only from a "
            "file; put them in one, and give it as plugin"
        )
    with_plugin(study, names, plugin)


def submit(order: Order, will_fit: bool) -> str:
    """Submit jobs that compute the study, and one that fits it if `will_fit`. Say what was done."""
    launcher = order.launcher
    assert isinstance(launcher, Detached)
    _check_plugin(order.study, order.plugin)
    _caution(order.study)
    with prepared(order.study, launcher.out, launcher, order.command) as run:
        config_file.write(run.store.out, order.study)
        return launcher.submit(run, will_fit)


def simulate(order: Order, progress: Progress | None, will_fit: bool) -> tuple[Study, Store]:
    """Compute what the store lacks. Return the study of the last round, and the store."""
    study, launcher, rounds = order.study, order.launcher, order.rounds
    assert isinstance(launcher, Attended)
    _caution(study)
    with (
        prepared(study, launcher.out, launcher, order.command, progress) as run,
        _on_demand(launcher, run) as compute,
    ):
        if will_fit:
            run.spare_time.append(KINDS[study.kind].load_report)
        if rounds:
            run.most_paths = rounds.cap
        elif not run.survey.unfinished:
            log.info("All %s paths are already in the store.", f"{study.paths:,}")
        compute()
        while rounds:
            with run.signals.immediate():
                larger = rounds.after(run.store)
            if larger is None:
                break
            run.aim_at(larger)
            compute()
    return run.study, run.store


def work(
    directory: Path,
    part: tuple[int, int],
    plugin: UserFile | None,
    command: str,
    progress: Progress,
) -> None:
    """Compute one share of a prepared store."""
    described = Description.require(directory.resolve())
    planned = parts.read_plan(described)
    study = rebuilt(
        described,
        {**planned.recipe, "paths": described.spec["paths"]} if planned else described.spec,
    )
    if planned and planned.functions and plugin:
        study = with_plugin(study, planned.functions, plugin)
    parts.compute_part(study, described, planned, part, command, progress)
