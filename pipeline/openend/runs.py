"""A study from start to finish: simulate, summarize and report."""

import dataclasses
import json
from pathlib import Path
from typing import Any

from openend.errors import InputError, warn
from openend.execution.driver import Progress, explain_disk_errors, simulate
from openend.execution.site import Placement
from openend.execution.store import FORMAT_VERSION, STUDY_FILE, Store
from openend.files import write_atomically
from openend.studies.experiments import Experiment
from openend.studies.limits import LimitStudy
from openend.studies.quantiles import QuantileStudy

AnyStudy = QuantileStudy | LimitStudy | Experiment


@dataclasses.dataclass(frozen=True)
class Outcome:
    """The study's main table as a pandas DataFrame, and its tables for a terminal."""

    frame: Any
    text: str


def report(store: Store, spec: dict[str, Any]) -> Outcome:
    """Summarize the first spec["paths"] paths of a store, and write the files beside it."""
    # These load pandas, scipy and matplotlib, which a run that only simulates does without.
    from openend.reports import experiment_report, limit_report, quantile_report, tables
    from openend.studies import experiment_summary, limit_summary, quantile_summary

    out = store.path.parent
    with explain_disk_errors(out):
        if store.kind == QuantileStudy.kind:
            study = QuantileStudy.from_spec(spec)
            summary = quantile_summary.summarize(study, store)
            frame, shown = summary.quantiles, quantile_report.write(study, summary, out)
        elif store.kind == LimitStudy.kind:
            frame = limit_summary.summarize(LimitStudy.from_spec(spec), store)
            shown = limit_report.write(frame, spec["paths"], out)
        elif store.kind == Experiment.kind:
            frame = experiment_summary.summarize(spec, store)
            shown = experiment_report.write(frame, out)
        else:
            raise InputError(f"{store.path} holds an unknown kind of study, {store.kind!r}")
        described = {"format_version": FORMAT_VERSION, "kind": store.kind, "spec": spec}
        write_atomically(out / STUDY_FILE, json.dumps(described, sort_keys=True) + "\n")
    return Outcome(frame, "\n\n".join(map(tables.as_text, shown)))


def fill(study: AnyStudy, out: Path, placement: Placement, progress: Progress | None) -> Store:
    for caution in study.cautions():
        warn(caution)
    return simulate(study, out, placement, progress)


def refit(directory: Path) -> Outcome:
    store = Store.require(directory)
    return report(store, store.spec)
