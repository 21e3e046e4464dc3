"""Monitoring the series of a file or of standard input, which is what the command does."""

import dataclasses
import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, Protocol

from openend.errors import InputError
from openend.monitoring.flow import Flow, Monitored, mark_told, warn_of_faults
from openend.monitoring.follow import Follower
from openend.monitoring.intake import Intake
from openend.monitoring.ledger import Ledger
from openend.monitoring.options import Options
from openend.monitoring.plan import check_m, check_streams
from openend.monitoring.state import Saved
from openend.monitoring.state_file import ONE_SERIES, StateFile
from openend.reading import preview
from openend.reading.files.formats import STANDARD_INPUT, open_standard_input, open_table
from openend.reading.files.layout import NoRowsError, plain, words_of
from openend.reading.files.stream import Stream
from openend.reading.options import ReadOptions
from openend.reading.rows import Recent
from openend.reading.tables.table import TableReader
from openend.reading.tables.table_source import TableSource
from openend.text import counted, printable

log = logging.getLogger("openend")

# Rows of a stream that settle its layout if the learning sample's size is not given.
STREAM_LOOK_AHEAD = 30


class FileRun(NamedTuple):
    """A run on a file: its series by name, the column of each, and a sentence on what was read."""

    series: dict[str, Monitored]
    columns: dict[str, str | None]
    account: str | None


class Audience(Protocol):
    """Whom a run reports to. A method that prints raises RunError if it cannot."""

    def tell(self, news: str) -> None:
        """Show what has just happened in a stream."""

    def is_enough(self, intake: Intake) -> bool:
        """Tell whether a stream should stop here."""

    def report(self, run: FileRun) -> None:
        """Show the result."""


def _check(file: str, reading: ReadOptions, options: Options, plot: str | None) -> None:
    if options["plug_in"] and (options["state"] or file == STANDARD_INPUT):
        raise InputError("--plug-in needs the whole series; leave out --state, and give a file")
    if options["state"] or file == STANDARD_INPUT:
        check_streams(options, "--state" if options["state"] else "a stream")
    if options["sigma"] is not None and not options["prewhiten"]:
        raise InputError("--sigma replaces the estimate that --no-prewhiten changes; give one")
    files = [Path(name).resolve() for name in (file, options["state"], plot) if name]
    if len(set(files)) < len(files):
        raise InputError("FILE, --state and --plot must be different files")
    if reading.several and (plot or options["plug_in"]):
        option = "--plot" if plot else "--plug-in"
        raise InputError(f"{option} is for one series; choose it with --column or --where")
    if options["family"] and not reading.several:
        raise InputError(
            "--family is for several series; give --all-columns, --by or several --column"
        )


def _took_unfinished_line(file: str, reading: ReadOptions, saved: Saved) -> bool:
    """Tell whether a state of 0.1.0, which held no line back, needs the file's unfinished one."""
    if saved.ledger.asked:
        return False
    reader = TableReader(open_table(file, reading), reading)
    [source] = reader.sources().values()
    return sum(map(len, source.parts(Recent()))) == saved.engine.n - 1 and bool(
        reader.unfinished_line
    )


def _is_bare_header(last_line: str, reading: ReadOptions, states: StateFile) -> bool:
    """Tell whether a file without rows ends like the header of the last one that had some."""
    if not (saved := states.first()):
        return False
    if saved.ledger.heading is not None:
        return words_of(last_line) == saved.ledger.heading
    # An older state knows only the names of its columns.
    names = [*reading.by, *states.names, saved.ledger.asked.get("column") or ""]
    cells = {plain(cell.strip(' "')) for cell in re.split(r"[,;|\t]", last_line)}
    return len(cells) > 1 and not cells.isdisjoint(filter(None, map(plain, names)))


def _open(
    file: str, reading: ReadOptions, options: Options, states: StateFile, stream: Stream
) -> tuple[TableReader, dict[str, TableSource]]:
    """Return the file's reader, and its series by name."""
    saved = states.first()
    ledger = saved.ledger if saved else Ledger.of({})
    ahead, resumed = options["m"] or STREAM_LOOK_AHEAD, bool(ledger.recent.dates)
    reading = dataclasses.replace(
        reading,
        usual_column=ledger.asked.get("column"),
        usual_times=tuple(ledger.asked.get("times", ())),
    )
    if file == STANDARD_INPUT:
        contents = open_standard_input(reading, stream, ahead, resumed)
    else:
        if isinstance(saved, Saved) and _took_unfinished_line(file, reading, saved):
            reading = dataclasses.replace(reading, hold_unfinished=False)
        contents = open_table(file, reading)
    reader = TableReader(contents, reading)
    sources = reader.sources(settled_at=0 if resumed else ahead)
    names = states.names_for(sources) if reading.several else [ONE_SERIES]
    return reader, dict(zip(names, sources.values(), strict=True))


def _draw(intake: Intake | None, path: str) -> None:
    from openend.monitoring.plot import draw

    if intake and intake.trace and intake.normalized.size:
        draw(intake.engine, intake.traced_series(), intake.normalized, path)
    else:
        log.info("The file has no rows that were monitored, so %s was not drawn.", path)


def _log_continuation(intake: Intake) -> None:
    if (start := intake.resumed_at) is None:
        return
    sentences = [*intake.notes]
    sentences.append(
        f"Continued from observation {start} with {counted(intake.engine.n - start, 'new value')}."
    )
    if intake.engine.changes:
        sentences.append("There is a new alarm." if intake.new_alarm else "There is no new alarm.")
    log.info("%s", printable(" ".join(sentences)))


def _check_faults(found: dict[str, Monitored], count: int) -> None:
    faults = {name: series.error for name, series in found.items() if series.error}
    begun = {name for name, series in found.items() if series.intake}
    if faults and (len(faults) == count or (begun and begun <= faults.keys())):
        name, fault = next(iter(faults.items()))
        raise InputError(f"no series could be monitored; in the first, {name!r}, {fault}")
    warn_of_faults(found)


def _check_unsaved(reader: TableReader, intake: Intake) -> None:
    """Check a series that no later run will continue."""
    engine = intake.engine
    if not engine.plan.reason:
        check_m(engine.plan.m, engine.n)
    alarm_at_end = engine.changes and engine.changes[-1].alarm_index == engine.n
    if alarm_at_end and reader.unfinished_line and not reader.contents.live:
        engine.input_cautions.append(
            f"The last value alone raises the alarm, and its line ({reader.unfinished_line}) has "
            "no line end. If the file is still being written, run again, or use --state."
        )


def _run(
    file: str,
    reading: ReadOptions,
    options: Options,
    states: StateFile,
    stream: Stream,
    audience: Audience,
    traced: bool,
) -> FileRun:
    try:
        reader, sources = _open(file, reading, options, states, stream)
    except NoRowsError as error:
        if not _is_bare_header(error.last_line, reading, states):
            raise
        saved = None if reading.several else states.load(ONE_SERIES)
        column = saved.ledger.asked.get("column") if saved else None
        return FileRun(Flow(options, states).run({}), {ONE_SERIES: column}, None)
    chosen, layout = reader.chosen[0], reader.contents.layout
    one_column = len(reader.chosen) == 1 and (reading.by or not reading.several)
    choices = {
        "column": chosen.name if one_column and not chosen.joint else None,
        "times": list(map(layout.short_title, chosen.times)) if chosen.timed_rows else [],
        "where": ", ".join(sorted(reading.where)) or None,
    }
    follower = Follower(stream, audience.tell, audience.is_enough)
    found = Flow(
        options,
        states,
        choices=choices,
        heading=layout.heading,
        name="this series" if reading.several else reader.contents.name,
        traced=traced,
        follow=follower if reader.contents.live else None,
    ).run(sources)
    if reading.several:
        _check_faults(found, len(sources))
    elif (intake := found[ONE_SERIES].intake) and not intake.will_save:
        _check_unsaved(reader, intake)
    sentences = preview.account(reader, sources, reading.several)
    if stream.cut_short and states.path:
        sentences += " The input had not ended; a later run takes the rows after these."
    columns: dict[str, str | None] = {name: each.columns.name for name, each in sources.items()}
    return FileRun(found, columns, sentences)


def monitor_file(
    file: str, reading: ReadOptions, options: Options, plot: str | None, audience: Audience
) -> FileRun:
    """Monitor the series of a file, save any state, report, and draw a figure if `plot` names one.

    The rows are saved before the report, and its alarms count as told only after it. So a run that
    is stopped at any moment loses neither.
    """
    _check(file, reading, options, plot)
    reading = dataclasses.replace(reading, hold_unfinished=bool(options["state"]))
    with (
        StateFile(options["state"] or None, reading.several).locked() as states,
        Stream() as stream,
    ):
        run = _run(file, reading, options, states.read(), stream, audience, traced=bool(plot))
        try:
            states.write()
        finally:
            audience.report(run)
        intake = None if reading.several else run.series[ONE_SERIES].intake
        if intake:
            _log_continuation(intake)
        if plot:
            _draw(intake, plot)
        mark_told(run.series, states)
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
