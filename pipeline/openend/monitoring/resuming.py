"""Finding a saved monitor's place in a file: after the same first rows, or after its last date."""

import hashlib
import math
from pathlib import Path
from typing import Any

import numpy as np

from openend.errors import InputError
from openend.monitoring.job import Job, Rows, Task
from openend.monitoring.ledger import Ledger, checksum
from openend.monitoring.settings import Settings, learn
from openend.monitoring.state import Saved
from openend.monitoring.summary import shown
from openend.series import fields, times
from openend.series.labelled import Series

# Choices of rows. While a file holds the whole series, its values show whether they are the same.
_CHOICES = "column", "where"


def _refusal(problem: str) -> InputError:
    return InputError(
        f"{problem}. The state is unchanged; remove it, or name another, to start afresh"
    )


def _described(settings: Settings) -> dict[str, Any]:
    cell = settings.cell
    return {
        "parameter": settings.influence.parameter,
        "quantile": settings.influence.level,
        "detector": cell.detector,
        "weight": cell.weight and f"{cell.weight.label} {cell.weight.digest}".strip(),
        "eta": cell.eta,
        "gamma": cell.gamma,
        "calibrate": bool(settings.steepness),
        "restart": settings.restart,
        "period": settings.period,
        "alpha": settings.alpha,
        "horizon": settings.threshold.horizon,
        "sigma": settings.estimator or settings.sigma,
        "threshold": settings.threshold.value,
    }


def _check_same(path: Path, saved: dict[str, Any], wanted: dict[str, Any]) -> None:
    for key, value in saved.items():
        if value != wanted.get(key):
            raise _refusal(
                f"{path} was begun with {key} = {value}, and these options give {wanted.get(key)}"
            )


def _check_options(task: Task, path: Path, settings: Settings, asked: dict[str, Any]) -> None:
    if task.m not in (None, settings.m):
        raise _refusal(f"{path} was begun with m = {settings.m}, got {task.m}")
    dates = ("start", "learn-until") if task.m is None else ("start",)
    _check_same(path, {key: asked.get(key) for key in (*dates, "family")}, task.asked)
    planned = task.plan(settings.m)
    saved, wanted = _described(settings), _described(planned)
    # A threshold that was not asked for stays as it was, even if a release ships a new table.
    if task.options.threshold is None and task.options.thresholds is None:
        del saved["threshold"]
    if math.isclose(planned.sigma, settings.sigma):
        del saved["sigma"]
    _check_same(path, saved, wanted)


def _begins_later(first: Series, ledger: Ledger) -> bool:
    """Tell whether rows are dated like the state's, but do not begin where those did."""
    start = ledger.labels.get("1")
    if not (first.timed and ledger.dates and start and first.labels is not None):
        return False
    if fields.spelled(first.labels[0]) == start:
        return False
    moments = times.read(first.labels[:1], [start, *ledger.dates])
    return moments is not None and moments[0] != moments[-1]


def _last_seen(moments: np.ndarray, values: np.ndarray, known: int, last_value: float) -> int:
    """Count the rows up to the last known time. In an hour that comes twice, its value decides."""
    last, new = moments[known - 1], moments[known:]
    same = np.flatnonzero((new == last) & (values == last_value))
    return int(same[-1]) + 1 if same.size else int(np.argmax(np.append(new > last, True)))


def _pass_old_dates(job: Job, name: str, path: Path) -> None:
    """Pass over the rows up to the last date seen, and compare those whose values are kept."""
    rows, ledger = job.rows, job.ledger
    known, passed, compared, revised = len(ledger.dates), 0, 0, []
    while rows.hold(1):
        moments = times.read(rows.held.labels, ledger.dates)
        if moments is None:
            raise _refusal(f"{name} has dates unlike {ledger.dates[-1]}, the last one of {path}")
        old = rows.pop(_last_seen(moments, rows.held.values, known, ledger.values[-1]))
        kept, shared = moments[:known], moments[known : known + len(old)]
        for i in np.flatnonzero(np.isin(shared, kept)).tolist():
            compared += 1
            if old.values[i] not in np.array(ledger.values[-known:])[kept == shared[i]]:
                revised.append(old.labels[i])
        job.passed(old, None)
        passed += len(old)
        if rows.held:
            break
        if shared[-1] != kept[-1] and not rows.hold(1):
            job.trace.clear()  # These rows do not lead up to the last observation.
    if len(revised) > max(compared / 2, 2):
        raise _refusal(
            f"{name} seems to hold another series: on {len(revised)} of the {compared} dates that "
            f"it shares with the end of {path}, the values differ"
        )
    if revised:
        job.course.outcome.input_cautions.append(
            f"Values were revised since they were taken: {len(revised)}, from {shown(revised[0])}. "
            "The monitor keeps the first ones; to use the new, monitor the whole series afresh."
        )
    job.unread = job.began_at - passed
    if not passed:
        job.row -= ledger.trailing  # The last file's empty rows lie between.
    else:
        job.notes.append(
            f"Passed over {passed:,} values up to {ledger.dates[-1]}, the last date seen."
        )


def _pass_first_rows(job: Job, source: dict[str, Any] | None, revised: InputError) -> Series:
    """Check that the first rows are those taken, and return the learning sample among them."""
    rows, ledger, outcome = job.rows, job.ledger, job.course.outcome
    complete = bool(source and "checksum" in source)
    if not rows.hold(job.course.first.m):
        raise revised
    learning, count, total, digest = rows.held[: job.course.first.m], 0, 0, hashlib.sha256()
    while count < outcome.n:
        if not rows.hold(1):
            raise revised
        part = rows.pop(min(outcome.n - count, len(rows.held)))
        total = checksum(part.values, total)
        if not complete:
            digest.update(part.values.astype("<f8").data)
            ledger.note(part, job.row)
        job.passed(part, count + 1)
        count += len(part)
    if source and (
        total != source["checksum"] if complete else digest.hexdigest() != source["digest"]
    ):
        raise revised
    return learning


def _replayed(job: Job, revised: InputError) -> Job:
    """Return a job that has taken the old rows again, since a state keeps no trajectory."""
    again = Job.begin(job.task, Rows(iter(job.trace)), job.course.first)
    again.finish()
    saved, found = (each.course.outcome.findings.export() for each in (job, again))
    if not all(math.isclose(found[key], value) for key, value in saved.items()):
        raise revised
    again.rows, again.old_alarms, again.began_at = job.rows, job.old_alarms, job.began_at
    return again


def resume(
    task: Task, rows: Rows, saved: Saved, name: str, path: Path, row: int | None = None
) -> Job:
    """Return a job that is ready for the rows that the saved monitor has not seen.

    If the caller knows that all the rows are new, `row` is that of the last one taken.
    """
    course, ledger = saved.course, Ledger.of(saved.source)
    _check_options(task, path, course.first, ledger.asked)
    job = Job(task, rows, course, ledger)
    revised = _refusal(
        f"earlier rows were revised or removed: the first {course.outcome.n:,} values of {name} "
        f"are not those that {path} has taken"
        + ("" if ledger.dates else ", and it knows no dates by which to find the new ones")
    )
    if row is not None:
        job.row = row
    elif _begins_later(rows.held, ledger) if rows.hold(1) else ledger.dates:
        _check_same(path, {key: ledger.asked.get(key) for key in _CHOICES}, task.asked)
        _pass_old_dates(job, name, path)
    else:
        learning = _pass_first_rows(job, saved.source, revised)
        if not saved.source:
            job.notes.append(f"{path} was saved from Python, so its first rows cannot be checked.")
        if not (ledger.asked or course.cycle):  # It has no checksum, or no cautions.
            fresh, _ = learn(course.first, learning.values, task.options.influence)
            if not math.isclose(fresh.sigma, course.first.sigma):
                raise revised
            lasting = course.outcome.lasting_cautions
            lasting[:0] = [caution for caution in fresh.cautions if caution not in lasting]
        ledger.asked = {**ledger.asked, **task.asked}
        job = _replayed(job, revised) if task.traced else job
    job.watch_gaps = True
    return job
