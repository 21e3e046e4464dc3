"""Monitoring one series of a file or a stream, from the start or from a saved state."""

import contextlib
import logging
import signal
from pathlib import Path
from typing import Any

import numpy as np

from openend.cli import growing
from openend.cli.request import Answer, Request, as_row
from openend.monitoring import batch, resuming, state
from openend.monitoring.fleet import Report, as_saved
from openend.monitoring.job import Job, Rows, check_m
from openend.monitoring.ledger import LabelBook, Ledger
from openend.monitoring.outcome import Outcome
from openend.monitoring.summary import alarm_line, learning_line, summary
from openend.series.header import NoRowsError, plain
from openend.series.labelled import Series
from openend.series.reader import Reader, open_file
from openend.series.standard_input import Stream
from openend.text import printable

log = logging.getLogger("openend")

# Rows of a stream that settle its layout if the learning sample's size is not given.
LOOK_AHEAD = 30


def _follow(job: Job, request: Request) -> None:
    """Take a stream value by value until it ends or is interrupted, and tell its news at once."""
    outcome = job.course.outcome
    told, learning, stopping, reading = len(outcome.changes), outcome.learning_after, False, True

    def stop(*_: Any) -> None:
        nonlocal stopping
        stopping = True
        if reading:  # Never in the middle of an update, which would leave half a state to save.
            raise KeyboardInterrupt

    def enough() -> bool:
        nonlocal told, learning
        if told < len(outcome.changes) or learning != outcome.learning_after:
            for change in outcome.changes[told:]:
                request.announce(alarm_line(outcome, change))
            if outcome.learning_after is not None:
                request.announce(learning_line(outcome))
            elif outcome.earlier:
                request.announce(f"Monitoring again after observation {outcome.n}.")
            told, learning = len(outcome.changes), outcome.learning_after
        if request.new_alarm_status:
            return stopping or job.new_alarm
        return stopping or (request.alarm_status and told > 0)

    previous = {each: signal.signal(each, stop) for each in (signal.SIGINT, signal.SIGTERM)}
    try:
        with contextlib.suppress(KeyboardInterrupt):
            while not enough() and job.rows.hold(1):
                reading = False
                job.take(job.rows.pop(), enough)
                reading = True
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _monitored(request: Request, saved: state.Saved | None, ledger: Ledger) -> tuple[Reader, Job]:
    live = request.file == "-"
    row = described = None
    if live:
        stream = Stream(request.reading, request.m or LOOK_AHEAD, bool(ledger.dates))
        stream.reader.recall(ledger.values, ledger.dates)
        reader, rows = stream.reader, Rows(iter(stream))
    else:
        count = saved.course.outcome.n if saved else 0
        reader, series, row, described = growing.read(
            request.file, request.reading, ledger, count, bool(request.plot)
        )
        rows = Rows(iter([series]))
    task = request.task(reader.columns.name)
    if saved:
        job = resuming.resume(task, rows, saved, request.file, Path(str(request.state)), row)
    else:
        if not (live or request.state):
            task.checked_size(series)
        job = Job.begin(task, rows)
    job.ledger.text = None
    if live:
        _follow(job, request)
        return reader, job
    job.finish()
    # What is added to a file that ends before the last date seen need not be new.
    if (
        not (series and series.labels and job.ledger.dates)
        or series.labels[-1] == job.ledger.dates[-1]
    ):
        job.ledger.text = described
    return reader, job


def _draw(outcome: Outcome, parts: list[Series], normalized: Any, path: str) -> None:
    from openend.monitoring.plot import draw

    if not parts:
        log.info("The file has no recent rows, so %s was not drawn.", path)
        return
    labels, count = LabelBook({}), 0
    for part in parts:
        labels.add(count + 1, part.labels)
        count += len(part)
    x = np.concatenate([part.values for part in parts])
    draw(outcome, x, None if parts[0].labels is None else labels, np.asarray(normalized), path)


def _answer(
    request: Request, reader: Reader, outcome: Outcome, report: Report, read: int
) -> Answer:
    outcome.input_cautions += reader.cautions
    last = outcome.changes[-1].alarm_index if outcome.changes else None
    if reader.unfinished and not request.state and last == outcome.n:
        outcome.input_cautions.append(
            f"The last value alone raises the alarm, and its line ({reader.unfinished}) has no "
            "line end. If the file is still being written, run again, or use --state."
        )
    dropped = f"; {report.missing:,} missing values dropped" if request.reading.drop_missing else ""
    origin = f"{reader.columns.description}, beginning at line {reader.first_line}"
    request.announce(
        printable(" ".join([f"Read {read:,} values from {origin}{dropped}.", *reader.notes]))
    )
    return Answer([as_row(report, reader.columns.name)], summary(outcome))


def _by_plug_in(request: Request) -> Answer:
    reader = open_file(request.file, request.reading)
    series = reader.whole()
    outcome, normalized = batch.by_plug_in(series, request.task(None))
    if request.plot:
        _draw(outcome, [series], normalized, request.plot)
    report = Report(outcome, bool(outcome.changes), reader.dropped)
    return _answer(request, reader, outcome, report, outcome.n)


def watch(request: Request) -> Answer:
    if request.plug_in:
        return _by_plug_in(request)
    path = Path(request.state) if request.state else None
    saved = state.load(path) if path and path.exists() else None
    ledger = Ledger.of(saved.source if saved else None)
    try:
        reader, job = _monitored(request, saved, ledger)
    except NoRowsError as error:  # An export of nothing new still has its header.
        column = ledger.asked.get("column") or ""
        if not (saved and ledger.dates and plain(column) in error.words):
            raise
        report = as_saved(saved)
        return Answer([as_row(report, column)], summary(saved.course.outcome))
    outcome = job.course.outcome
    if request.plot or not path:
        check_m(job.course.first.m, outcome.n)
    if request.plot:
        _draw(outcome, job.trace, job.normalized, request.plot)
    if path:
        state.write(path, state.packed(job.course, job.source()))
    if saved:
        new = outcome.n - job.began_at
        age = f" {'There is a' if job.new_alarm else 'There is no'} new alarm." * bool(
            outcome.changes
        )
        continued = f"Continued from observation {job.began_at} with {new} new values.{age}"
        log.info("%s", printable(" ".join([*job.notes, continued])))
    report = Report(outcome, job.new_alarm, job.missing)
    return _answer(request, reader, outcome, report, outcome.n - job.unread)
