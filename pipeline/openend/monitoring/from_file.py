"""Monitoring the series of a file or of standard input, which is what the command does."""

import contextlib
import dataclasses
import logging
import signal
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from openend.errors import InputError, warn
from openend.monitoring.flow import Flow, Monitored
from openend.monitoring.intake import Intake
from openend.monitoring.ledger import Ledger
from openend.monitoring.options import Options
from openend.monitoring.plan import check_m
from openend.monitoring.state import ONE_SERIES, StateFile
from openend.monitoring.summary import alarm_line, learning_line
from openend.series.formats import STANDARD_INPUT, ReadOptions, open_table
from openend.series.labelled import Recent
from openend.series.layout import NoRowsError, plain
from openend.series.read import TableSource
from openend.series.table import TableReader
from openend.text import listed, printable

log = logging.getLogger("openend")

# Rows of a stream that settle its layout if the learning sample's size is not given.
STREAM_LOOK_AHEAD = 30


class Follower:
    """Takes a stream value by value, and tells each alarm and restart as it happens.

    It goes on until the stream ends, a signal comes, or `is_enough` says so of the intake.
    """

    def __init__(self, tell: Callable[[str], None], is_enough: Callable[[Intake], bool]) -> None:
        self._tell, self._is_enough = tell, is_enough
        self._stopping, self._waiting = False, True

    def _stop(self, *_: Any) -> None:
        self._stopping = True
        if self._waiting:  # Never in the middle of an update, which would leave half a state.
            raise KeyboardInterrupt

    def __call__(self, intake: Intake) -> None:
        engine = intake.engine
        told, learning_after = len(engine.changes), engine.learning_after

        def enough() -> bool:
            nonlocal told, learning_after
            if told < len(engine.changes) or learning_after != engine.learning_after:
                for change in engine.changes[told:]:
                    self._tell(alarm_line(engine, change))
                if engine.learning_after is not None:
                    self._tell(learning_line(engine))
                elif engine.stretch.earlier:
                    self._tell(f"Monitoring again after observation {engine.n}.")
                told, learning_after = len(engine.changes), engine.learning_after
            return self._stopping or self._is_enough(intake)

        stops = signal.SIGINT, signal.SIGTERM
        previous = {number: signal.signal(number, self._stop) for number in stops}
        try:
            with contextlib.suppress(KeyboardInterrupt):
                while not enough() and intake.feed.hold(1):
                    self._waiting = False
                    intake.take_held(enough)
                    self._waiting = True
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)


class FileRun(NamedTuple):
    """A run on a file: its series by name, the column of each, and a sentence on what was read."""

    series: dict[str, Monitored]
    columns: dict[str, str | None]
    account: str | None


def _check(file: str, reading: ReadOptions, options: Options, plot: str | None) -> None:
    if options["plug_in"] and (options["state"] or file == STANDARD_INPUT):
        raise InputError("--plug-in needs the whole series; leave out --state, and give a file")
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


def _took_unfinished_line(file: str, reading: ReadOptions, n: int) -> bool:
    """Tell whether a state of 0.1.0, which held no line back, needs the file's unfinished one."""
    reader = TableReader(open_table(file, reading), reading)
    [source] = reader.sources().values()
    return sum(map(len, source.parts(Recent()))) == n - 1 and bool(reader.unfinished)


def _open(
    file: str, reading: ReadOptions, options: Options, states: StateFile
) -> tuple[TableReader | None, dict[str, TableSource], Ledger]:
    """Return the file's reader, its series, and the ledger of a single one.

    For a state, a header alone is an export of nothing new, and has no reader.
    """
    saved = None if reading.several else states.load(ONE_SERIES)
    ledger = saved.ledger if saved else Ledger.of({})
    ahead, resumed = options["m"] or STREAM_LOOK_AHEAD, bool(ledger.recent.dates)
    try:
        is_old = saved and not ledger.asked and file != STANDARD_INPUT
        if saved and is_old and _took_unfinished_line(file, reading, saved.engine.n):
            reading = dataclasses.replace(reading, hold_unfinished=False)
        reader = TableReader(open_table(file, reading, ahead, resumed), reading)
    except NoRowsError as error:
        if reading.several:
            expected = [*reading.by, *states.names] if states.names else []
        else:
            expected = [ledger.asked.get("column") or ""] if resumed else []
        if error.words.isdisjoint(map(plain, expected)):
            raise
        return None, {}, ledger
    sources = reader.sources(settled_at=0 if resumed else ahead)
    if not reading.several:
        [source] = sources.values()
        sources = {ONE_SERIES: source}
    return reader, sources, ledger


def _draw(intake: Intake, path: str) -> None:
    from openend.monitoring.plot import draw

    if intake.trace:
        draw(intake.engine, intake.traced_series(), intake.normalized, path)
    else:
        log.info("The file has no recent rows, so %s was not drawn.", path)


def _log_continuation(intake: Intake) -> None:
    if (start := intake.resumed_at) is None:
        return
    sentences = [*intake.notes]
    sentences.append(
        f"Continued from observation {start} with {intake.engine.n - start} new values."
    )
    if intake.engine.changes:
        sentences.append("There is a new alarm." if intake.new_alarm else "There is no new alarm.")
    log.info("%s", printable(" ".join(sentences)))


def _account_of_one(
    reader: TableReader, source: TableSource, series: Monitored, reading: ReadOptions
) -> str:
    assert series.intake
    count = source.count - len(series.intake.feed.held)
    text = f"Read {count:,} values from {source.columns.description}"
    text += f", beginning at line {reader.contents.layout.start}"
    if reading.missing == "drop":
        text += f"; {series.to_dict()['n_missing']:,} missing values dropped"
    return " ".join([f"{text}.", *reader.notes(source.notes)])


def _account_of_several(reader: TableReader, sources: dict[str, TableSource]) -> str:
    notes = dict.fromkeys(note for source in sources.values() for note in source.notes)
    text = f"Read {len(sources):,} series, beginning at line {reader.contents.layout.start}."
    return " ".join([text, *reader.notes([]), listed(list(notes), 5, " ")]).strip()


def _check_faults(found: dict[str, Monitored], count: int) -> None:
    faults = {name: series.error for name, series in found.items() if series.error}
    if faults and len(faults) == count:
        name, fault = next(iter(faults.items()))
        raise InputError(f"no series could be monitored; in the first, {name!r}, {fault}")
    if faults:
        warn(f"these series could not be monitored: {listed(list(map(repr, faults)), 8)}")


def _finish_one(reader: TableReader, intake: Intake, plot: str | None) -> None:
    engine = intake.engine
    if plot or not intake.will_save:
        check_m(engine.plan.m, engine.n)
    alarm_at_end = engine.changes and engine.changes[-1].alarm_index == engine.n
    if alarm_at_end and reader.unfinished and not (intake.will_save or reader.contents.live):
        engine.input_cautions.append(
            f"The last value alone raises the alarm, and its line ({reader.unfinished}) has no "
            "line end. If the file is still being written, run again, or use --state."
        )
    if plot:
        _draw(intake, plot)


def monitor_file(
    file: str, reading: ReadOptions, options: Options, plot: str | None, follower: Follower
) -> FileRun:
    """Monitor the series of a file, draw a figure if `plot` names one, and save any state."""
    _check(file, reading, options, plot)
    reading = dataclasses.replace(
        reading, start=options["start"], hold_unfinished=bool(options["state"])
    )
    states = StateFile(options["state"] or None, reading.several).read()
    reader, sources, ledger = _open(file, reading, options, states)
    if not reader:
        found = Flow(options, states).run({})
        return FileRun(found, {ONE_SERIES: ledger.asked.get("column")}, None)
    one_column = len(reader.chosen) == 1 and (reading.by or not reading.several)
    rows = {
        "column": reader.chosen[0].name if one_column else None,
        "where": ", ".join(sorted(reading.where)) or None,
    }
    name = "this series" if reading.several else file
    follow = follower if reader.contents.live else None
    flow = Flow(options, states, rows=rows, name=name, traced=bool(plot), follow=follow)
    found = flow.run(sources)
    if reading.several:
        _check_faults(found, len(sources))
        states.write()
        account = _account_of_several(reader, sources)
    else:
        intake = found[ONE_SERIES].intake
        assert intake
        _finish_one(reader, intake, plot)
        states.write()
        _log_continuation(intake)
        account = _account_of_one(reader, sources[ONE_SERIES], found[ONE_SERIES], reading)
    columns: dict[str, str | None] = {name: each.columns.name for name, each in sources.items()}
    return FileRun(found, columns, printable(account))
