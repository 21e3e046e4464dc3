"""Monitoring several series of one file, with a line or a JSON object for each."""

from pathlib import Path

from openend.cli.request import Answer, Request, as_row
from openend.errors import InputError, warn
from openend.monitoring import state
from openend.monitoring.fleet import Report, monitor_each
from openend.monitoring.summary import movement, shown
from openend.series import several, standard_input
from openend.series.columns import listed
from openend.series.header import NoRowsError, plain
from openend.series.reader import Reader, open_file
from openend.text import printable

_HEADINGS = "Series", "Values", "Status", "Alarm", "Change", "95% interval", "Level"


def _cells(name: str, report: Report, tell_new: bool) -> list[str]:
    outcome = report.outcome
    if report.error or not outcome:
        return [name, f"{outcome.n:,}" if outcome else "", "ERROR"]
    count, words = len(outcome.changes), []
    if count:
        words.append(
            "NEW " * (report.new_alarm and tell_new) + "ALARM" + f" ({count})" * (count > 1)
        )
    words += ["learning"] * (outcome.learning_after is not None) + ["caution"] * bool(
        outcome.cautions
    )
    cells = [name, f"{outcome.n:,}", ", ".join(words if count else ["no alarm", *words])]
    if not count:
        return cells
    last = outcome.changes[-1]
    alarm, change, earliest, latest = (
        shown(k if (label := outcome.label(k)) is None else label)
        for k in (last.alarm_index, last.index, last.earliest, last.latest)
    )
    return [*cells, alarm, change, f"{earliest} to {latest}", movement(last)]


def _text(reports: dict[str, Report], request: Request) -> str:
    names = {name: printable(name) or "(no name)" for name in reports}
    rows = [
        _HEADINGS,
        *(_cells(names[name], r, bool(request.state)) for name, r in reports.items()),
    ]
    widths = [max(len(row[i]) for row in rows if i < len(row)) for i in range(len(_HEADINGS))]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    for name, report in reports.items():
        if report.error:
            lines.append(f"Error in {names[name]}: {printable(report.error)}.")
        elif report.outcome:
            lines += [f"Caution on {names[name]}: {printable(t)}" for t in report.outcome.cautions]
    outcomes = [report.outcome for report in reports.values() if report.outcome]
    settings, alarmed = outcomes[0].findings.settings, sum(bool(each.changes) for each in outcomes)
    each = "each stretch of each series" if settings.restart else "each series"
    total = sum(outcome.findings.settings.alpha for outcome in outcomes)
    if request.family:
        level = f"and {total:.3g} over the family" + " if m is large (see --calibrate)" * bool(
            settings.estimator and not settings.steepness
        )
    else:
        level = f"so up to {total:.2g} may alarm by chance (see --family)"
    count = f"{alarmed:,} of {len(reports):,} series alarmed"
    lines.append(f"{count}. alpha is {settings.alpha:.3g} for {each}, {level}.")
    return "\n".join(lines)


def _members(request: Request) -> tuple[Reader | None, dict[str, several.Member]]:
    """With a state, a header alone is an export of nothing new."""
    reading, piped = request.reading, request.file == "-"
    data = standard_input.read_all() if piped else None
    try:
        reader = open_file("standard input" if piped else request.file, reading, data)
    except NoRowsError as error:
        if request.state and Path(request.state).exists():
            names = *reading.by, *state.load_together(Path(request.state))
            if error.words & set(map(plain, names)):
                return None, {}
        raise
    return reader, several.members(reader, reading.all_columns or len(reading.columns) > 1)


def watch(request: Request) -> Answer:
    reader, members = _members(request)
    one_column = reader.columns.name if reader and reader.by and len(reader.chosen) == 1 else None
    reports = monitor_each(
        {name: member.read for name, member in members.items()},
        request.task(one_column),
        Path(request.state) if request.state else None,
        request.family,
    )
    faults = {name: report.error for name, report in reports.items() if report.error}
    if faults and len(faults) == len(members):
        name, fault = next(iter(faults.items()))
        raise InputError(f"no series could be monitored; in the first, {name!r}, {fault}")
    if reader:
        notes = [*dict.fromkeys(n for each in members.values() for n in each.reader.series_notes)]
        facts = f"Read {len(members):,} series, beginning at line {reader.first_line}."
        request.announce(printable(" ".join([facts, *reader.notes, listed(notes, 5, " ")]).strip()))
    if faults:
        warn(f"these series could not be monitored: {listed([*map(repr, faults)], 8)}")
    columns = {name: member.reader.columns.name for name, member in members.items()}
    rows = [
        {"series": name, "error": report.error, **as_row(report, columns.get(name))}
        for name, report in reports.items()
    ]
    return Answer(rows, _text(reports, request))
