"""A study from start to finish: prepare its store, compute the blocks, and finalise."""

import json
from pathlib import Path
from typing import TYPE_CHECKING

from openend.errors import InputError, warn
from openend.execution import driver
from openend.execution.placement import Placement
from openend.execution.run import Progress, explain_disk_errors
from openend.execution.store import FORMAT_VERSION, STUDY_FILE, Store
from openend.execution.study import Study
from openend.studies.kinds import KINDS

if TYPE_CHECKING:  # Reports load pandas and matplotlib, which a simulation does without.
    from openend.studies.reporting import Report


def fill(study: Study, out: Path, placement: Placement, progress: Progress | None) -> Store:
    """Prepare the store, and compute what it lacks."""
    for caution in study.cautions():
        warn(caution)
    return driver.simulate(study, out, placement, progress)


def finalise(study: Study, store: Store) -> "Report":
    """Summarize the study's paths, and write its files beside the store."""
    described = {"format_version": FORMAT_VERSION, "kind": study.kind, "spec": study.spec()}
    with explain_disk_errors(store.out.path):
        report = KINDS[study.kind].report(study, store)
        files = {**report.files, STUDY_FILE: json.dumps(described, sort_keys=True) + "\n"}
        for name, contents in files.items():
            store.out.write(name, contents)
    return report


def stored_study(store: Store) -> Study:
    """Return the study that a store describes."""
    if store.kind not in KINDS:
        raise InputError(f"{store.path} holds an unknown kind of study, {store.kind!r}")
    return KINDS[store.kind].from_spec(store.spec)


def refit(directory: Path) -> "Report":
    store = Store.require(directory)
    return finalise(stored_study(store), store)
