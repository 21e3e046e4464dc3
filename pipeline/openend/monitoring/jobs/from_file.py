"""Monitoring the series of a file or of standard input, which is what the command does."""

import dataclasses
import logging
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from openend.errors import InputError
from openend.monitoring.defaults import completed
from openend.monitoring.jobs.choices import Choices
from openend.monitoring.jobs.follow import Follower
from openend.monitoring.jobs.job import Job
from openend.monitoring.jobs.state_file import ONE_SERIES, StateFile
from openend.monitoring.options import with_defaults
from openend.monitoring.result import SeriesOutcome
from openend.monitoring.settings import check_streams
from openend.reading import preview
from openend.reading.files.formats import STANDARD_INPUT, open_standard_input, open_table
from openend.reading.files.layout import NoRowsError, plain, words_of
from openend.reading.files.stream import Stream
from openend.reading.options import ReadOptions
from openend.reading.tables.table import TableReader
from openend.reading.tables.table_source import TableSource

log = logging.getLogger("openend")

# Rows of a stream that settle its layout if the learning sample's size is not given.
STREAM_LOOK_AHEAD = 30


class FileRun(NamedTuple):
    """A run on a file: its series by name, the column of each, and a sentence on what was read."""

    series: dict[str, SeriesOutcome]
    columns: dict[str, str | None]
    account: str | None
    is_family: bool
    was_followed: bool = False  # A stream's alarms have been told as they came.


class Audience(Protocol):
    """Whom a run reports to. A method that prints raises RunError if it cannot."""

    def tell(self, news: str) -> None:
        """Show what has just happened in a stream."""

    def is_enough(self, alarm: bool, new_alarm: bool) -> bool:
        """Tell whether a stream should stop, given whether it has any alarm, and a new one."""

    def report(self, run: FileRun) -> None:
        """Show the result."""


def _check(file: str, reading: ReadOptions, asked: Mapping[str, Any], plot: str | None) -> None:
    is_continued = "state" in asked and Path(asked["state"]).exists()
    options = with_defaults(asked) if is_continued else completed(asked)
    if options["plug_in"] and (options["state"] or file == STANDARD_INPUT):
        raise InputError("--plug-in needs the whole series; leave out --state, and give a file")
    if options["state"] or file == STANDARD_INPUT:
        check_streams(options, "--state" if options["state"] else "a stream")
    if options["sigma"] is not None and not options["prewhiten"]:
        raise InputError("--sigma replaces the estimate that --no-prewhiten changes; give one")
    files = [Path(name).resolve() for name in (file, options["state"], plot) if name]
    if len(set(files)) < len(files):
        raise InputError("FILE, --state and --plot must be different files")
    if reading.several and options["plug_in"]:
        raise InputError("--plug-in is for one series; choose it with --column or --where")
    if options["family"] and not reading.several:
        raise InputError(
            "--family is for several series; give --all-columns, --by or several --column"
        )


def _earlier_run(states: StateFile) -> tuple[Choices, bool]:
    """Return the choices with which a state's first series was read, and whether it had dates."""
    if not (states.names and (saved := states.load(states.names[0]))):
        return Choices(), False
    with states.explained():
        has_dates = bool(saved["cursor"] and saved["cursor"]["recent"]["dates"])
        return Choices(**saved["job"]["choices"]), has_dates


def _is_bare_header(last_line: str, reading: ReadOptions, states: StateFile) -> bool:
    """Tell whether a file without rows ends like the header of the last one that had some."""
    if not states.names:
        return False
    earlier, _ = _earlier_run(states)
    if earlier.heading is not None:
        return words_of(last_line) == earlier.heading
    # A state that was not saved from a file knows only the names of its columns.
    names = [*reading.by, *states.names, earlier.column or ""]
    cells = {plain(cell.strip(' "')) for cell in re.split(r"[,;|\t]", last_line)}
    return len(cells) > 1 and not cells.isdisjoint(filter(None, map(plain, names)))


def _open(
    file: str, reading: ReadOptions, asked: Mapping[str, Any], states: StateFile, stream: Stream
) -> tuple[TableReader, dict[str, TableSource]]:
    """Return the file's reader, and its series by name."""
    (earlier, resumed), ahead = _earlier_run(states), asked.get("m") or STREAM_LOOK_AHEAD
    reading = dataclasses.replace(
        reading, usual_column=earlier.column, usual_times=tuple(earlier.times)
    )
    if file == STANDARD_INPUT:
        contents = open_standard_input(reading, stream, ahead, resumed)
    else:
        contents = open_table(file, reading)
    reader = TableReader(contents, reading)
    sources = reader.sources(settled_at=0 if resumed else ahead)
    names = states.names_for(sources) if reading.several else [ONE_SERIES]
    return reader, dict(zip(names, sources.values(), strict=True))


def _draw(run: FileRun, path: str, several: bool) -> None:
    from openend.monitoring.report import panels
    from openend.monitoring.report.plot import draw

    outcome = next(iter(run.series.values()))
    if several:
        panels.draw(run.series, path)
    elif outcome.result and outcome.drawing and outcome.drawing.rows:
        is_joint = outcome.result.settings.variables.columns
        draw(outcome.result, outcome.drawing, None if is_joint else run.columns[ONE_SERIES], path)
    else:
        log.info("The file has no rows that were monitored, so %s was not drawn.", path)


def _with_caution_on_last_line(outcome: SeriesOutcome, reader: TableReader) -> SeriesOutcome:
    """Add a caution if a last line that may be half written raises the alarm."""
    result, line = outcome.result, reader.unfinished_line
    if not (result and result.changes and line) or reader.contents.live:
        return outcome
    if result.changes[-1].alarm_index < result.n:
        return outcome
    caution = (
        f"The last value alone raises the alarm, and its line ({line}) has no line end. If the "
        "file is still being written, run again, or use --state."
    )
    result = dataclasses.replace(result, cautions=[*result.cautions, caution])
    return dataclasses.replace(
        outcome, result=result, cautions=result.cautions, new_cautions=result.cautions
    )


def _run(
    file: str,
    reading: ReadOptions,
    asked: Mapping[str, Any],
    states: StateFile,
    stream: Stream,
    audience: Audience,
    traced: bool,
) -> tuple[Job, FileRun]:
    try:
        reader, sources = _open(file, reading, asked, states, stream)
    except NoRowsError as error:
        if not _is_bare_header(error.last_line, reading, states):
            raise
        job, column = (
            Job(asked, states),
            None if reading.several else _earlier_run(states)[0].column,
        )
        return job, FileRun(job.run({}), {ONE_SERIES: column}, None, job.is_family)
    chosen, layout = reader.chosen[0], reader.contents.layout
    one_column = len(reader.chosen) == 1 and (reading.by or not reading.several)
    choices = Choices(
        column=chosen.name if one_column and not chosen.joint else None,
        where=", ".join(sorted(reading.where)) or None,
        times=list(map(layout.short_title, chosen.times)) if chosen.timed_rows else [],
        heading=layout.heading,
    )
    follower = Follower(stream, audience.tell, audience.is_enough)
    job = Job(
        asked,
        states,
        choices,
        name="this series" if reading.several else reader.contents.name,
        traced=traced,
        follower=follower if reader.contents.live else None,
    )
    outcomes = job.run(sources, has_all=reading.all_columns and not reading.by)
    if job.refused and job.refused.keys() == sources.keys():
        name, fault = next(iter(job.refused.items()))
        raise InputError(f"no series could be monitored; in the first, {name!r}, {fault}")
    if not (reading.several or states.path):
        outcomes[ONE_SERIES] = _with_caution_on_last_line(outcomes[ONE_SERIES], reader)
    sentences = preview.account(reader, sources, reading.several)
    if stream.cut_short and states.path:
        sentences += " The input had not ended; a later run takes the rows after these."
    columns: dict[str, str | None] = {name: each.columns.name for name, each in sources.items()}
    return job, FileRun(outcomes, columns, sentences, job.is_family, reader.contents.live)


def monitor_file(
    file: str, reading: ReadOptions, asked: Mapping[str, Any], plot: str | None, audience: Audience
) -> FileRun:
    """Monitor the series of a file, save any state, report, and draw a figure if `plot` names one.

    The rows are saved before the report, and its alarms count as told only after it. So a run that
    is stopped at any moment loses neither.
    """
    _check(file, reading, asked, plot)
    reading = dataclasses.replace(reading, hold_unfinished=bool(asked.get("state")))
    with (
        StateFile(asked.get("state") or None, reading.several).locked() as states,
        Stream() as stream,
    ):
        job, run = _run(file, reading, asked, states.read(), stream, audience, traced=bool(plot))
        try:
            states.write()
        finally:
            audience.report(run)
        if plot:
            _draw(run, plot, reading.several)
        job.mark_told(run.series)
    return run


def previewed(file: str, reading: ReadOptions) -> Iterator[str]:
    """Yield a text on the table in a file, and then one on its series. No state is touched."""
    if file == STANDARD_INPUT:
        contents = open_standard_input(reading, None)
    else:
        contents = open_table(file, reading)
    yield "\n".join(preview.table_preview(contents))
    reader = TableReader(contents, reading)
    sources = reader.sources()
    named = dict(zip(StateFile(None).names_for(sources), sources.values(), strict=True))
    yield "\n".join(preview.series_preview(reader, named, reading.several))
