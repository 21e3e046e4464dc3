"""Many series under one task, with one state file. A fault in one does not stop the rest."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from openend.errors import InputError, probability, warn
from openend.monitoring import resuming, state
from openend.monitoring.job import Job, Rows, Task
from openend.monitoring.ledger import LabelBook, Ledger
from openend.monitoring.outcome import Outcome
from openend.monitoring.status import FIELDS, Status
from openend.series.labelled import Series
from openend.thresholds.limit_table import shipped

# Takes the last values and dates that a state knows, and returns the series and cautions about it.
Source = Callable[[Sequence[float], Sequence[str]], tuple[Series, list[str]]]
ABSENT = "This run had no rows of the series, which stands as it was saved."


class Report(NamedTuple):
    """A series with an `error` has the outcome that was saved, if any."""

    outcome: Outcome | None
    new_alarm: bool = False
    missing: int | None = None
    error: str | None = None

    def to_dict(self) -> dict[str, Any]:
        status = Status(self.outcome).to_dict() if self.outcome else dict.fromkeys(FIELDS)
        return {
            **status,
            "new_alarm": self.new_alarm,
            "n_missing": self.missing,
        }


def _shared(task: Task, count: int) -> Task:
    """Return the task with alpha divided among so many series (Bonferroni)."""
    options, least = task.options, float(shipped()["alpha"].min())
    if options.threshold is not None:
        raise InputError("family chooses the threshold from alpha; leave out threshold")
    if options.thresholds is None and options.alpha / count < least * (1 - 1e-9):
        raise InputError(
            f"alpha = {options.alpha:g} over {count:,} series leaves each less than {least:g}, "
            f"where the table of limits ends; give an alpha of at least {least * count:g}, or "
            f"monitor at most {int(options.alpha / least + 1e-6):,} series together"
        )
    horizon = options.horizon or (math.inf if options.thresholds is None else None)
    options = dataclasses.replace(options, alpha=options.alpha / count, horizon=horizon)
    return dataclasses.replace(task, options=options)


def as_saved(saved: state.Saved | None, error: str | None = None) -> Report:
    if not saved:
        return Report(None, error=error)
    ledger, outcome = Ledger.of(saved.source), saved.course.outcome
    outcome.labels = LabelBook(ledger.labels)
    outcome.input_cautions += [] if error else [ABSENT]
    return Report(outcome, missing=ledger.missing + ledger.trailing, error=error)


def _monitored(task: Task, source: Source, saved: state.Saved | None, path: Path | None) -> Job:
    ledger = Ledger.of(saved.source if saved else None)
    series, cautions = source(ledger.values, ledger.dates)
    if saved and path:
        if task.asked.get("family"):  # Each keeps the share of alpha that it began with.
            options = dataclasses.replace(task.options, alpha=saved.course.first.alpha)
            task = task if options == task.options else dataclasses.replace(task, options=options)
        job = resuming.resume(task, Rows(iter([series])), saved, "this series", path)
    else:
        if not task.saved:
            task.checked_size(series)
        job = Job.begin(task, Rows(iter([series])))
    job.finish()
    job.course.outcome.input_cautions += cautions
    return job


def _warn_of(reports: dict[str, Report], alpha: float | None) -> None:
    found = [report.outcome.findings for report in reports.values() if report.outcome]
    if late := sum(each.past_horizon for each in found):
        warn(
            f"{late:,} of the series are longer than their threshold holds its level for, so a "
            "false alarm is more likely than alpha; choose a longer horizon"
        )
    if alpha and (total := sum(each.settings.alpha for each in found)) > alpha * (1 + 1e-9):
        warn(
            f"series have joined since the state was begun, so alpha over the family is now "
            f"{total:.3g}, not {alpha:g}; to share it anew, begin a new state"
        )


def monitor_each(
    sources: Mapping[str, Source], task: Task, path: Path | None, family: bool
) -> dict[str, Report]:
    """Return a report for each series, and for those that only the state has."""
    states = state.load_together(path) if path and path.exists() else {}
    names, own = list({**sources, **states}), task.options.influence
    alpha = probability("alpha", task.options.alpha) if family else None
    asked = {**task.asked, "family": alpha}
    task = dataclasses.replace(task, asked=asked, saved=bool(path), warns=False)
    task = _shared(task, len(names)) if family else task
    if task.m:
        task.plan(task.m)  # A fault of the options is not one of a series.
    reports, changed = {}, False

    def load(name: str) -> state.Saved | None:
        return state.load(path, own, states[name]) if path and name in states else None

    for name in names:
        saved = load(name)
        if name not in sources:
            reports[name] = as_saved(saved)
            continue
        try:
            job = _monitored(task, sources[name], saved, path)
        except InputError as error:
            reports[name] = as_saved(load(name), str(error))
            continue
        if path:
            states[name], changed = state.packed(job.course, job.source()), True
        reports[name] = Report(job.course.outcome, job.new_alarm, job.missing)
    if path and changed:
        state.write(path, state.packed_together(states))
    _warn_of(reports, alpha)
    return reports
