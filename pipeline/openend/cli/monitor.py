"""The commands for people who watch a series."""

import dataclasses
import json
import math
import re
import typing
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import click

from openend.cli.command import FILE, Command
from openend.cli.help import MONITOR_GROUPS
from openend.cli.output import remark, say
from openend.errors import InputError
from openend.monitoring.options import OPTIONS, TYPES, with_defaults
from openend.text import listed, printable

if TYPE_CHECKING:
    from openend.monitoring.jobs.from_file import FileRun

ERROR_STATUS, ALARM_STATUS, NEW_ALARM_STATUS = 2, 3, 4


def _horizon(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        raise click.BadParameter(f"give a number of observations or inf, got {text!r}") from None
    return int(number) if number.is_integer() else number


def _sigma(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _count_or_span(text: str) -> int | str:
    return int(text) if re.fullmatch(r"[-+]?\d{1,18}", text.strip()) else text


def _weight(text: str) -> Any:
    if not (text.endswith(".toml") or "/" in text):
        return text
    from openend.studies.config.cells import weight_in

    return weight_in(text)


def _arguments(text: str) -> dict[str, Any]:
    from openend.schema import toml_values

    try:
        return toml_values(f"arguments = {{{text}}}")["arguments"]
    except InputError:
        example = 'window=10, side="up"'
        raise click.BadParameter(f"write them as in {example!r}, got {text!r:.80}") from None


def _delimiter(text: str) -> str:
    from openend.reading.files.delimited import DELIMITERS

    if text in DELIMITERS.values():
        return text
    if text.lower() not in DELIMITERS:
        raise click.BadParameter(f"give one of {', '.join(DELIMITERS)}, got {text!r}")
    return DELIMITERS[text.lower()]


def _rows(text: str) -> tuple[int, int | None]:
    if found := re.fullmatch(r"(\d{0,12}):(\d{0,12})", text.strip()):
        first, last = int(found[1] or 1), int(found[2]) if found[2] else None
        if first >= 1 and (last is None or last >= first):
            return first, last
    raise click.BadParameter(f"give lines from 1 on, as in 5:120, 5: or :120, got {text!r}")


def _parsed_by(parse: Callable[[str], Any]) -> Callable[..., Any]:
    return lambda _context, _parameter, text: None if text is None else parse(text)


_WATCH_DEFAULTS = {
    "m": "chosen from the first values",
    "detector": "L with W, or T for a variance or several dimensions",
    "eta": "0.005 for L, and otherwise 0.001",
    "parameter": "rank, or mean with --joint",
}
_FILES = "plugin", "thresholds", "state"
_PARSERS = {
    "horizon": _horizon,
    "sigma": _sigma,
    "weight": _weight,
    "arguments": _arguments,
    "period": _count_or_span,
    "stale": _count_or_span,
}


def _flag(name: str, defaults: Mapping[str, str]) -> click.Option:
    """Return the flag of one of the monitor's options. It is None unless it is given.

    Its help names any of these `defaults` in place of the usual one.
    """
    option, kinds = OPTIONS[name], typing.get_args(TYPES[name]) or (TYPES[name],)
    flag, text = name.replace("_", "-"), option.help or ""
    if name in defaults:
        text = text.replace("Q or L", "Q, L or W")
        text = re.sub(r" ?\[default.*", "", text) + f" [default: {defaults[name]}]"
    settings: dict[str, Any] = {"default": None, "help": text}
    if name in _PARSERS:
        settings["callback"] = _parsed_by(_PARSERS[name])
    elif kinds[0] is bool and option.default is None:
        flag = f"{flag}/--no-{flag}"
    elif kinds[0] is bool:
        flag = f"no-{flag}" if option.default else flag
        settings |= {"is_flag": True, "flag_value": not option.default}
    elif kinds[0] in (int, float):
        settings["type"] = kinds[0]
    if name in _FILES:
        settings["type"] = FILE
    return click.Option([f"--{flag}", name], metavar=option.metavar, **settings)


def _flags(names: Iterable[str], defaults: Mapping[str, str]) -> list[click.Parameter]:
    return [_flag(name, defaults) for name in names if OPTIONS[name].help]


def _json(values: dict[str, Any]) -> str:
    """Return JSON, which has no infinity, so that an infinite horizon is the text "inf"."""
    return json.dumps({key: "inf" if value == math.inf else value for key, value in values.items()})


def _json_lines(run: "FileRun", several: bool, only_new: bool) -> Iterable[str]:
    from openend.monitoring.report.properties import as_dict

    for name, series in run.series.items():
        if only_new and not (series.new_alarm or series.new_cautions or series.error):
            continue
        row: dict[str, Any] = {"series": name} if several else {}
        row |= {"error": series.error} if several or series.error else {}
        row |= {**as_dict(series), "column": run.columns.get(name)}
        row |= {"learning_start_label": None, "learning_end_label": None}
        if only_new and series.result:
            row["changes"] = [change for change in row["changes"] if change["is_new"]]
        if (result := series.result) and result.stretch:
            row["learning_start_label"] = result.label(result.settings.passed_over + 1)
            row["learning_end_label"] = result.label(
                result.settings.passed_over + result.settings.m
            )
        yield _json(row)


@dataclasses.dataclass(frozen=True)
class _Terminal:
    """The audience of the command `monitor`: what it prints, and the status with which it exits."""

    several: bool
    as_json: bool
    only_new: bool
    alarm_status: bool
    new_alarm_status: bool

    def tell(self, news: str) -> None:
        if self.as_json:
            remark(news)
        else:
            say(news)

    def status(self, alarm: bool, new_alarm: bool) -> int:
        """Return the exit status that one series calls for."""
        if self.new_alarm_status and new_alarm:
            return NEW_ALARM_STATUS
        return ALARM_STATUS if self.alarm_status and alarm else 0

    def is_enough(self, alarm: bool, new_alarm: bool) -> bool:
        return self.status(alarm, new_alarm) == (
            NEW_ALARM_STATUS if self.new_alarm_status else ALARM_STATUS
        )

    def _lines(self, run: "FileRun") -> list[str]:
        """Return the report for people. The account of what was read follows a fleet's news."""
        from openend.monitoring.report import fleet, summary

        account = [run.account] if run.account else []
        if self.several and self.only_new:
            return fleet.news(run.series)
        if self.several:
            return fleet.report(run.series, run.is_family) + fleet.wrapped(run.account or "")
        [series] = run.series.values()
        if self.only_new or not series.result:
            return summary.news_of_one(series, with_changes=not run.was_followed)
        return [*account, *summary.stop_lines(series), summary.summary(series.result)]

    def report(self, run: "FileRun") -> None:
        if self.as_json and run.account and not self.only_new:
            remark(run.account)
        lines = _json_lines(run, self.several, self.only_new) if self.as_json else self._lines(run)
        if text := "\n".join(lines):
            say(text)
        if not (self.several or self.only_new):
            [series] = run.series.values()
            if series.continuation:
                remark(printable(series.continuation))

    def final_status(self, run: "FileRun") -> int:
        """Return the exit status. That of an alarm comes before that of an error in a series."""
        errors = {name: series.error for name, series in run.series.items() if series.error}
        if errors and self.several:
            names = listed([repr(name) for name in errors], 3)
            remark(f"error: not all rows of these series could be monitored: {names}")
        elif errors:
            remark(f"error: {printable(*errors.values())}")
        alarm = any(series.alarm for series in run.series.values())
        new_alarm = any(series.new_alarm for series in run.series.values())
        return self.status(alarm, new_alarm) or (ERROR_STATUS if errors else 0)


_as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON, one object a line.")


_FILE_PARAMETERS = (
    click.argument("file", type=FILE),
    click.option(
        "--column",
        multiple=True,
        metavar="NAME",
        help="The column of values, by name or number. Repeat it for several.",
    ),
    click.option("--all-columns", is_flag=True, help="Monitor every column of values."),
    click.option(
        "--covariate",
        multiple=True,
        metavar="COLUMN",
        help="Subtract the effect of this column, or of the weekday, hour or month.",
    ),
    click.option(
        "--by",
        multiple=True,
        metavar="COLUMN",
        help="Monitor a series for each value of this column.",
    ),
    click.option(
        "--time",
        metavar="NAME[,NAME...]|none",
        help="The column of dates or labels, or several, largest unit first. [default: detected]",
    ),
    click.option(
        "--time-format",
        metavar="FORMAT",
        help="How the dates are written: strptime's codes, or s, ms, us, ns or excel.",
    ),
    click.option("--sort", is_flag=True, help="Put the rows in order of time."),
    click.option(
        "--missing",
        type=click.Choice(["error", "drop"]),
        default="error",
        show_default=True,
        help="Stop at a missing value, or drop its row.",
    ),
    click.option(
        "--missing-value",
        multiple=True,
        metavar="X|none",
        help="A marker of missing values, like -999.",
    ),
    click.option(
        "--delimiter",
        metavar="NAME",
        help="comma, semicolon, tab, space or bar. [default: detected]",
        callback=_parsed_by(_delimiter),
    ),
    click.option(
        "--decimal", type=click.Choice([".", ","]), help="The decimal mark. [default: detected]"
    ),
    click.option(
        "--skip", type=click.IntRange(0, 10**9), metavar="N", help="Ignore the first N lines."
    ),
    click.option(
        "--header",
        type=click.IntRange(1, 10**9),
        metavar="LINE",
        help="The line that has the columns' names.",
    ),
    click.option(
        "--rows",
        metavar="FIRST:LAST",
        default=":",
        callback=_parsed_by(_rows),
        help="The lines that hold the data.",
    ),
    click.option("--where", multiple=True, metavar="COLUMN=VALUE", help="Take only these rows."),
    click.option(
        "--encoding", metavar="NAME", help="The encoding of a text file. [default: detected]"
    ),
    click.option("--sheet", metavar="NAME", help="The sheet of an xlsx file."),
    click.option("--member", metavar="NAME", help="The file in a zip archive."),
    click.option("--preview", is_flag=True, help="Print how the file is understood, and stop."),
    click.option(
        "--plot",
        type=FILE,
        metavar="FILE",
        help="Draw the series and the detector, or a panel for each of several (png, pdf, svg).",
    ),
    click.option(
        "--only-new", is_flag=True, help="Print only what no earlier run has told, or nothing."
    ),
    click.option(
        "--alarm-status", is_flag=True, help=f"Exit with status {ALARM_STATUS} on an alarm."
    ),
    click.option(
        "--new-alarm-status",
        is_flag=True,
        help=f"Exit with status {NEW_ALARM_STATUS} on an alarm that no earlier run has reported.",
    ),
    _as_json,
)


def _file_command(name: str, text: str, flags: list[click.Parameter]) -> click.Command:
    """Return a command that monitors a file."""

    def run(
        file: str,
        preview: bool,
        plot: str | None,
        alarm_status: bool,
        new_alarm_status: bool,
        as_json: bool,
        only_new: bool,
        **values: Any,
    ) -> int:
        from openend.monitoring.defaults import given_only
        from openend.monitoring.jobs import from_file
        from openend.reading.options import ReadOptions

        asked = given_only({key: values.pop(key) for key in OPTIONS if key in values})
        asked |= {"watch": True} if name == "watch" else {}
        shared = {key: asked[key] for key in ("start", "learn_until", "joint") if key in asked}
        reading = ReadOptions(**values, **shared)
        if preview:
            for lines in from_file.previewed(file, reading):
                say(lines)
            return 0
        terminal = _Terminal(reading.several, as_json, only_new, alarm_status, new_alarm_status)
        return terminal.final_status(from_file.monitor_file(file, reading, asked, plot, terminal))

    function: Callable[..., int] = run
    for parameter in reversed(_FILE_PARAMETERS):
        function = parameter(function)
    return click.command(name, cls=Command, help=text, params=flags, groups=MONITOR_GROUPS)(
        function
    )


monitor = _file_command(
    "monitor",
    "Learn from the start of the series in FILE, and monitor the rest for a change.\n\n"
    "Give --m or --learn-until. FILE is - for a stream on standard input.",
    _flags(OPTIONS, {}),
)
watch = _file_command(
    "watch",
    "Watch the series in FILE for shifts in its level, with settings that need no choosing.\n\n"
    "W finds steps, also on a trend or a cycle, and L finds smaller shifts. The options are "
    "those of monitor. FILE is - for a stream on standard input.",
    _flags([name for name in OPTIONS if name != "paper"], _WATCH_DEFAULTS),
)


@click.command(
    "critical-value",
    cls=Command,
    params=_flags(["detector", "eta", "weight", "gamma", "alpha", "horizon"], {}),
)
@click.option("--paper", is_flag=True, help="Give the paper's extrapolated threshold.")
@click.option(
    "--m", type=int, metavar="N", help="Size of the learning sample, for a finite horizon."
)
@click.option(
    "--dimension",
    type=int,
    default=1,
    metavar="D",
    help="The number of joint columns, or of a distribution's points. [default: 1]",
)
@_as_json
def critical_value(m: int | None, dimension: int, as_json: bool, **given: Any) -> None:
    """Print a threshold and its Monte Carlo standard error. By default it holds for ever."""
    from openend.monitoring.defaults import given_only
    from openend.monitoring.settings import chosen_cell
    from openend.thresholds.lookup import find_threshold, usual_threshold

    options = with_defaults(given_only(given))
    cell, alpha = chosen_cell(options, dimension), options["alpha"]
    if options["horizon"] is None:
        found = usual_threshold(cell, alpha, paper=options["paper"])
    else:
        found = find_threshold(cell, alpha, m=m, horizon=options["horizon"])
    if as_json:
        values = {"critical_value": found.value, "se": found.se, "alpha": alpha, "m": m}
        click.echo(
            _json({**values, **cell.spec(), "weight": cell.weight_name, "horizon": found.horizon})
        )
        return
    until = "" if found.horizon is None else f", horizon = {found.horizon:,}"
    click.echo(f"{found.value:.4f} (standard error {found.se:.4f})")
    click.echo(f"{cell}, alpha = {alpha:g}{until}; from {found.source}")


COMMANDS = (watch, monitor, critical_value)
