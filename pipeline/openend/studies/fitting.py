"""From a store to a study's tables and figures."""

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from openend.errors import InputError, warn
from openend.execution.records.outcomes import failure_of_parts
from openend.execution.records.records import Records
from openend.execution.run import explain_disk_errors, explain_unreadable_files, settle
from openend.execution.store import lock
from openend.execution.store.description import check_same_study
from openend.execution.store.store import IncompleteError, Store
from openend.execution.study import Study
from openend.studies.kinds import KINDS
from openend.studies.results import output
from openend.studies.results.output import Show
from openend.studies.stored import check_metadata, labelled, narrowed, open_store

if TYPE_CHECKING:  # Reports load pandas and matplotlib, which a simulation does without.
    from openend.studies.results.reporting import Report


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
    horizons: Any = None,
    paths: int | None = None,
    label: str | None = None,
    out: Path | None = None,
    show: Show | None = None,
) -> "Report":
    """Finalise a store whose blocks were computed earlier, in its own directory or in `out`."""
    with explain_unreadable_files(directory):
        stored, store = open_store(directory)
        study = narrowed(stored, paths, checkpoints=checkpoints, levels=levels, horizons=horizons)
        study = labelled(study, label)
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
        output.publish(study, report, target, show, store.out.path)
    return report
