"""A study from start to finish: prepare its store, compute the blocks, and finalise."""

import contextlib
import dataclasses
import json
import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from openend.errors import InputError, warn, whole_number
from openend.execution import driver, lock, parts, parts_plan
from openend.execution.description import (
    FORMAT_VERSION,
    STUDY_FILE,
    Description,
    check_same_study,
    damaged,
    opened,
)
from openend.execution.directory import Directory
from openend.execution.run import (
    Attended,
    Progress,
    explain_disk_errors,
    explain_unreadable_files,
    settle,
)
from openend.execution.store import Store
from openend.execution.study import SETTINGS, Study, deciding, identity
from openend.method.user_file import UserFile
from openend.schema import as_list
from openend.studies.kinds import KINDS
from openend.text import listed

if TYPE_CHECKING:  # Reports load pandas and matplotlib, which a simulation does without.
    from openend.render.tables import Table
    from openend.studies.quantiles.precision import Rounds
    from openend.studies.reporting import Report

log = logging.getLogger("openend")

Show = Callable[[list["Table"]], None]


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


def _with_plugin(study: Study, names: list[str], plugin: UserFile) -> Study:
    """Return the study with a plugin's functions, unless they differ from those that it had."""
    joined = study.with_functions([plugin.function(name) for name in names])
    before, after = study.spec(), joined.spec()
    if deciding(before) != deciding(after) or before.get(SETTINGS) != after.get(SETTINGS):
        raise InputError(
            f"the plugin {plugin.path} differs from the code that the study was prepared with, in "
            f"{listed(list(dict.fromkeys(names)))} or what they use; give that plugin, under the "
            "same version of Python, or begin another directory"
        )
    return joined


def check_plugin(study: Study, plugin: UserFile | None) -> None:
    """Refuse a study whose functions a job could not find in the plugin."""
    if not (names := parts_plan.function_names(study)):
        return
    if not plugin:
        raise InputError(
            f"jobs can take your functions ({listed(list(dict.fromkeys(names)))}) only from a "
            "file; put them in one, and give it as plugin"
        )
    _with_plugin(study, names, plugin)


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
    study = _rebuilt(
        described,
        {**planned.recipe, "paths": described.spec["paths"]} if planned else described.spec,
    )
    if planned and planned.functions and plugin:
        study = _with_plugin(study, planned.functions, plugin)
    parts.compute_part(study, described, planned, part, command, progress)


def _write(files: Mapping[str, str | bytes], out: Directory) -> None:
    with explain_disk_errors(out.path):
        for name, contents in files.items():
            out.write(name, contents)


def _publish(study: Study, report: "Report", out: Directory, show: Show | None) -> None:
    """Write the tables and show them, and only then draw the figures."""
    with explain_disk_errors(out.path):
        for name in set(report.outdated) - report.files.keys():
            out.remove(name)
    _write(report.files, out)
    try:
        if show:
            show(report.shown)
    finally:  # A closed pipe must not cost the figures.
        described = {"format_version": FORMAT_VERSION, "kind": study.kind, "spec": study.spec()}
        _write({**report.draw(), STUDY_FILE: json.dumps(described, sort_keys=True) + "\n"}, out)


def _report(study: Study, store: Store) -> "Report":
    with explain_unreadable_files(store.out.path):
        return KINDS[study.kind].load_report()(study, store)


def finalise(study: Study, store: Store, show: Show | None = None) -> "Report":
    """Summarize the study's paths, and write its files beside the store."""
    report = _report(study, store)
    store.blocks.check_unchanged()
    _publish(study, report, store.out, show)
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
    store = Store(described, study)
    store.audit()
    return study, store


def check_metadata(store: Store) -> None:
    """Refuse a store whose labels or metadata are not those of its study."""
    if flaws := store.flaws():
        raise InputError(
            f"the metadata of {store.path} is damaged ({', '.join(flaws)}); to repair it, run "
            f"the command that began it again ({store.rerun_hint})"
        )


def labelled(study: Any, label: str | None) -> Study:
    """Return the study with this label for its LaTeX tables, if one is given."""
    return study if label is None else dataclasses.replace(study, label=label)


def _narrowed(study: Any, checkpoints: Any, levels: Any, paths: int | None) -> Study:
    """Return the study with the report that is asked for."""
    if paths is not None:
        paths = whole_number("paths, which must be in the store,", paths, 1, study.paths)
        study = dataclasses.replace(study, paths=paths)
    for name, value in (("checkpoints", checkpoints), ("levels", levels)):
        if value is not None and not hasattr(study, name):
            raise InputError(f"a study of the kind {study.kind} has no {name}; leave them out")
    if levels is not None:
        study = dataclasses.replace(study, levels=as_list(levels))
    return study if checkpoints is None else study.fitted_on(as_list(checkpoints))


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
        study = labelled(_narrowed(stored, checkpoints, levels, paths), label)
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
    check_same_study(opened(out), study)
    report = _report(study, store)
    with contextlib.ExitStack() as stack:
        with explain_disk_errors(out):
            target = stack.enter_context(lock.claim(out)).out
            check_same_study(target, study)
        _publish(study, report, target, show)
    return report
