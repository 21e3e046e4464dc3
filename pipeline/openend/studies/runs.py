"""A study from start to finish: prepare its store, compute the blocks, and finalise."""

import contextlib
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

from openend.errors import InputError, warn
from openend.execution import driver, lock, parts, parts_plan
from openend.execution.description import (
    Description,
    check_same_study,
)
from openend.execution.outcomes import failure_of_parts
from openend.execution.records import Records
from openend.execution.run import (
    Attended,
    Progress,
    explain_disk_errors,
    explain_unreadable_files,
    settle,
)
from openend.execution.store import IncompleteError, Store
from openend.execution.study import Study
from openend.plugins.file import UserFile
from openend.studies import output
from openend.studies.kinds import KINDS
from openend.studies.output import Show
from openend.studies.stored import (
    check_metadata,
    labelled,
    narrowed,
    open_store,
    rebuilt,
    with_plugin,
)
from openend.text import listed

if TYPE_CHECKING:  # Reports load pandas and matplotlib, which a simulation does without.
    from openend.studies.quantiles.precision import Rounds
    from openend.studies.reporting import Report

log = logging.getLogger("openend")


def caution(study: Study) -> None:
    """Warn of each reason to doubt a study's results."""
    for reason in study.cautions():
        warn(reason)


def fill(
    study: Study,
    launcher: Attended,
    command: str,
    progress: Progress | None,
    *,
    finalising: bool = False,
    rounds: "Rounds | None" = None,
) -> tuple[Study, Store]:
    """Prepare the store and compute what it lacks. Return it, with the last round's study."""
    study = rounds.first if rounds else study
    caution(study)
    with (
        driver.prepared(study, launcher.out, launcher, command, progress) as run,
        driver.on_demand(launcher, run) as compute,
    ):
        if finalising:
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


def check_plugin(study: Study, plugin: UserFile | None) -> None:
    """Refuse a study whose functions a job could not find in the plugin."""
    if not (names := study.function_names()):
        return
    if not plugin:
        raise InputError(
            f"jobs can take your functions ({listed(list(dict.fromkeys(names)))}) only from a "
            "file; put them in one, and give it as plugin"
        )
    with_plugin(study, names, plugin)


def work(
    directory: Path,
    part: tuple[int, int],
    plugin: UserFile | None,
    command: str,
    progress: Progress,
) -> None:
    """Compute one share of a prepared store."""
    described = Description.require(directory.resolve())
    planned = parts_plan.read(described)
    study = rebuilt(
        described,
        {**planned.recipe, "paths": described.spec["paths"]} if planned else described.spec,
    )
    if planned and planned.functions and plugin:
        study = with_plugin(study, planned.functions, plugin)
    parts.compute_part(study, described, planned, part, command, progress)


def _report(study: Study, store: Store) -> "Report":
    with explain_unreadable_files(store.out.path):
        try:
            return KINDS[study.kind].load_report()(study, store)
        except IncompleteError as error:
            if not (failure := failure_of_parts(Records(store.described).read()[0])):
                raise
            raise InputError(
                f"{error.problem}. {failure}\nMend that, and submit the array again."
            ) from None


def finalise(study: Study, store: Store, show: Show | None = None) -> "Report":
    """Summarize the study's paths, and write its files beside the store."""
    report = _report(study, store)
    store.blocks.check_unchanged()
    output.publish(study, report, store.out, show)
    return report


def refit(
    directory: Path,
    *,
    checkpoints: Any = None,
    levels: Any = None,
    paths: int | None = None,
    label: str | None = None,
    out: Path | None = None,
    show: Show | None = None,
) -> "Report":
    """Finalise a store whose blocks were computed earlier, in its own directory or in `out`."""
    with explain_unreadable_files(directory):
        stored, store = open_store(directory)
        study = labelled(narrowed(stored, checkpoints, levels, paths), label)
        check_metadata(store)
    for reason in (text for text in study.cautions() if text not in stored.cautions()):
        warn(reason)
    if out is None and store.out.writable:
        report = finalise(study, store, show)
        settle(store)
        return report
    if out is None:
        warn(f"{store.out.path} is read-only, so no file is written; give --out for the files")
        report = _report(study, store)
        if show:
            show(report.shown)
        return report
    output.check_folder(out, study)
    output.check_nothing_is_lost(out, study)
    report = _report(study, store)
    with contextlib.ExitStack() as stack:
        with explain_disk_errors(out):
            target = stack.enter_context(lock.claim(out)).out
            check_same_study(target, study)
        output.publish(study, report, target, show)
    return report
