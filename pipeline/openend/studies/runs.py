"""A study from start to finish: prepare its store, compute the blocks, and finalise."""

import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

from openend.errors import InputError, warn
from openend.execution import driver, parts, plan
from openend.execution.description import FORMAT_VERSION, STUDY_FILE, Description, damaged
from openend.execution.run import Attended, Detached, Progress, explain_disk_errors, settle
from openend.execution.store import Store
from openend.execution.study import Study, identity
from openend.studies.kinds import KINDS

if TYPE_CHECKING:  # Reports load pandas and matplotlib, which a simulation does without.
    from openend.studies.reporting import Report

log = logging.getLogger("openend")


def _caution(study: Study) -> None:
    for caution in study.cautions():
        warn(caution)


def prepare(study: Study, out: Path, command: str) -> Store:
    """Make the store ready for `work`."""
    _caution(study)
    with driver.prepared(study, out, None, command) as run:
        return run.store


def submit(study: Study, launcher: Detached, command: str, finalising: bool) -> str:
    """Prepare the store, and leave the rest to jobs. Return what was submitted."""
    _caution(study)
    with driver.prepared(study, launcher.out, launcher, command) as run:
        return launcher.submit(run, finalising)


def fill(
    study: Study,
    launcher: Attended,
    command: str,
    progress: Progress | None,
    finalising: bool = False,
) -> Store:
    """Prepare the store, and compute what it lacks."""
    _caution(study)
    with (
        driver.prepared(study, launcher.out, launcher, command, progress) as run,
        driver.on_demand(launcher, run) as compute,
    ):
        if not run.survey.unfinished:
            log.info("All %s paths are already in the store.", f"{study.paths:,}")
        if finalising:
            run.spare_time.append(KINDS[study.kind].load_report)
        compute()
    return run.store


def work(directory: Path, part: tuple[int, int], command: str, progress: Progress) -> None:
    """Compute one share of a prepared store."""
    described = Description.require(directory.resolve())
    planned = plan.read(described)
    study = _rebuilt(
        described,
        {**planned.recipe, "paths": described.spec["paths"]} if planned else described.spec,
    )
    parts.compute_part(study, described, planned, part, command, progress)


def finalise(study: Study, store: Store) -> "Report":
    """Summarize the study's paths, and write its files beside the store."""
    described = {"format_version": FORMAT_VERSION, "kind": study.kind, "spec": study.spec()}
    with explain_disk_errors(store.out.path):
        report = KINDS[study.kind].report(study, store)
        files = {**report.files, STUDY_FILE: json.dumps(described, sort_keys=True) + "\n"}
        store.blocks.check_unchanged()
        for name, contents in files.items():
            store.out.write(name, contents)
    return report


def _rebuilt(described: Description, spec: dict[str, Any]) -> Study:
    if described.kind not in KINDS:
        raise damaged(described.directory.path, f"its kind of study is {described.kind!r}")
    try:
        study = KINDS[described.kind].from_spec(spec)
        same = identity(study.kind, study.spec()) == described.identity
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise damaged(described.directory.path, f"in its spec, {error}") from error
    if not same:
        raise damaged(described.directory.path, "its spec is not whole")
    return study


def open_store(directory: Path) -> tuple[Study, Store]:
    """Return the study that a directory's store describes, and that store, audited."""
    described = Description.require(directory.resolve())
    study = _rebuilt(described, described.spec)
    store = Store(described, study, computable=study.recipe() is not None)
    store.audit()
    return study, store


def refit(directory: Path) -> "Report":
    """Finalise a store whose blocks were computed earlier, by whatever means."""
    study, store = open_store(directory)
    if flaws := store.flaws():
        raise InputError(
            f"the metadata of {store.path} is damaged ({', '.join(flaws)}); to repair it, run "
            f"the command that began it again ({store.rerun_hint})"
        )
    if (survey := store.survey()).unfinished:
        raise store.incomplete(survey)
    settle(store)
    return finalise(study, store)
