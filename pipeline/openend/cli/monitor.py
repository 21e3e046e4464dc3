"""The commands for people who watch a series."""

import json
import math
from typing import Any

import click

ALARM_STATUS, NEW_ALARM_STATUS = 3, 4
_READING = (
    *("time", "delimiter", "decimal", "skip", "sheet", "header", "where", "encoding"),
    *("all_columns", "by", "start"),
)
_FLOW = "m", "learn_until", "state", "plot", "plug_in", "family", "alarm_status", "new_alarm_status"


def _horizon(_: click.Context, __: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    try:
        number = float(text)
    except ValueError:
        raise click.BadParameter(f"give a number of observations or inf, got {text!r}") from None
    return int(number) if number.is_integer() else number


def _sigma(_: click.Context, __: click.Parameter, text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def _read_weight(_: click.Context, __: click.Parameter, text: str | None) -> Any:
    if text is None or not (text.endswith(".toml") or "/" in text):
        return text
    from openend.studies.cell_config import weight_in

    return weight_in(text)


def _delimiter(_: click.Context, __: click.Parameter, text: str | None) -> str | None:
    from openend.series.delimited import DELIMITERS

    if text is None or text in DELIMITERS.values():
        return text
    if text.lower() not in DELIMITERS:
        raise click.BadParameter(f"give one of {', '.join(DELIMITERS)}, got {text!r}")
    return DELIMITERS[text.lower()]


def _json(values: dict[str, Any]) -> str:
    """JSON has no infinity, so an infinite horizon is the text "inf"."""
    return json.dumps({key: "inf" if value == math.inf else value for key, value in values.items()})


_detector = click.option("--detector", metavar="R|S|T|E|Q", help="[default: T]")
_eta = click.option("--eta", type=float, help="Not for E and Q. [default: 0.001]")
_weight = click.option(
    "--weight",
    metavar="loglog|FILE",
    callback=_read_weight,
    help="In place of t^eta: a name, or a TOML file with your own table.",
)
_gamma = click.option("--gamma", type=float, help="[default: R 0.25, S 0.85, T 0.45, E and Q 0]")
_alpha = click.option("--alpha", type=float, help="Probability of a false alarm. [default: 0.05]")
_until = click.option(
    "--horizon", metavar="N|inf", callback=_horizon, help="Hold alpha up to N observations in all."
)
_as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON, one object a line.")


@click.command()
@click.argument("file")
@click.option("--m", type=int, help="Size of the learning sample.")
@click.option("--learn-until", metavar="DATE", help="In place of --m: its last date.")
@click.option("--start", metavar="DATE", help="Leave out the rows before this date.")
@click.option("--restart", is_flag=True, help="After each change, learn afresh and go on.")
@click.option("--period", type=int, metavar="P", help="Subtract the means of P seasons.")
@_detector
@_eta
@_weight
@_gamma
@_alpha
@_until
@click.option("--threshold", type=float, help="Use this threshold.")
@click.option("--thresholds", metavar="CSV", help="Look the threshold up in this file.")
@click.option(
    "--sigma",
    metavar="X|NAME",
    callback=_sigma,
    help="Long-run standard deviation, or its estimator. [default: prewhitened]",
)
@click.option(
    "--calibrate", is_flag=True, help="Allow for the error in sigma, so that alpha holds."
)
@click.option("--no-prewhiten", is_flag=True, help="Estimate sigma without prewhitening.")
@click.option("--parameter", metavar="mean|variance|quantile", help="[default: mean]")
@click.option("--quantile", type=float, help="Level of the monitored quantile. [default: 0.5]")
@click.option("--plug-in", is_flag=True, help="Use the quadratic plug-in detectors for these.")
@click.option(
    "--column", multiple=True, metavar="NAME", help="A column of values, by name or number."
)
@click.option("--all-columns", is_flag=True, help="Monitor every column of values.")
@click.option(
    "--by", multiple=True, metavar="COLUMN", help="Monitor a series for each value of it."
)
@click.option("--family", is_flag=True, help="Hold alpha over all the series together.")
@click.option("--time", metavar="NAME|none", help="The column of dates. [default: detected]")
@click.option("--missing", type=click.Choice(["error", "drop"]), default="error", show_default=True)
@click.option(
    "--missing-value",
    multiple=True,
    metavar="X|none",
    help="A marker of missing values, like -999.",
)
@click.option("--delimiter", metavar="comma|semicolon|tab|space|bar", callback=_delimiter)
@click.option("--decimal", type=click.Choice([".", ","]), help="[default: detected]")
@click.option(
    "--skip", type=click.IntRange(0, 10**9), metavar="N", help="Ignore the first N lines."
)
@click.option("--header", type=click.IntRange(1, 10**9), metavar="LINE", help="The line of names.")
@click.option("--where", multiple=True, metavar="COLUMN=VALUE", help="Take only these rows.")
@click.option("--encoding", metavar="NAME", help="Of a text file. [default: detected]")
@click.option("--sheet", metavar="NAME", help="The sheet of an xlsx file.")
@click.option(
    "--state", metavar="FILE", help="Continue from this file, if it exists, and save to it."
)
@click.option("--plot", metavar="FILE", help="Draw the series and the detector (png, pdf, svg).")
@click.option("--alarm-status", is_flag=True, help=f"Exit with status {ALARM_STATUS} on an alarm.")
@click.option(
    "--new-alarm-status",
    is_flag=True,
    help=f"Exit with status {NEW_ALARM_STATUS} on an alarm that this run raises.",
)
@_as_json
def monitor(
    file: str,
    column: tuple[str, ...],
    missing: str,
    missing_value: tuple[str, ...],
    as_json: bool,
    **options: Any,
) -> int:
    """Monitor the series in FILE for a change; FILE is - for a stream on standard input."""
    from openend.cli import several, watching
    from openend.cli.request import Request
    from openend.series.sources import ReadOptions

    reading, flow = ({key: options.pop(key) for key in keys} for keys in (_READING, _FLOW))
    if options.pop("no_prewhiten"):
        options["prewhiten"] = False
    request = Request(
        file=file,
        reading=ReadOptions(
            column=column[0] if column else None,
            columns=tuple(dict.fromkeys(column)),
            drop_missing=missing == "drop",
            missing_values=missing_value,
            hold_unfinished=bool(flow["state"]),
            **reading,
        ),
        options={key: value for key, value in options.items() if value is not None},
        announce=lambda text: click.echo(text, err=as_json),
        **flow,
    )
    rows, text = (several if request.several else watching).watch(request)
    click.echo("\n".join(map(_json, rows)) if as_json else text)
    if request.new_alarm_status and any(row["new_alarm"] for row in rows):
        return NEW_ALARM_STATUS
    return ALARM_STATUS if request.alarm_status and any(row["alarm"] for row in rows) else 0


@click.command("critical-value")
@_detector
@_eta
@_weight
@_gamma
@_alpha
@_until
@click.option("--m", type=int, help="Size of the learning sample, for a finite horizon.")
@_as_json
def critical_value(
    detector: str | None,
    eta: float | None,
    weight: Any,
    gamma: float | None,
    alpha: float | None,
    horizon: float | None,
    m: int | None,
    as_json: bool,
) -> None:
    """Print a threshold and its Monte Carlo standard error."""
    from openend.method.cells import default_cell
    from openend.thresholds.lookup import find_threshold

    cell, alpha = (
        default_cell(detector or "T", eta, gamma, weight),
        0.05 if alpha is None else alpha,
    )
    found = find_threshold(cell, alpha, m=m, horizon=horizon)
    if as_json:
        values = {"critical_value": found.value, "se": found.se, "alpha": alpha, "m": m}
        click.echo(
            _json({**values, **cell.spec(), "weight": cell.weight_name, "horizon": found.horizon})
        )
        return
    until = "" if found.horizon is None else f", horizon = {found.horizon:,}"
    click.echo(f"{found.value:.4f} (standard error {found.se:.4f})")
    click.echo(f"{cell}, alpha = {alpha:g}{until}; from {found.source}")


COMMANDS = (monitor, critical_value)
