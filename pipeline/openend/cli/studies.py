"""The commands that run studies."""

import contextlib
import logging
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click

from openend.cli.command import DIRECTORY, FILE, Command
from openend.cli.help import STUDY_GROUPS
from openend.execution import launchers
from openend.studies.kinds import KINDS, Kind
from openend.text import printable

log = logging.getLogger("openend")

_RUN_OPTIONS = (
    click.option(
        "--out", required=True, type=DIRECTORY, metavar="DIR", help="The output directory."
    ),
    click.option(
        "--paths",
        type=int,
        metavar="N",
        help="The number of paths, in place of the config's. More extend a store.",
    ),
    click.option(
        "--workers", type=int, metavar="N", help="Worker processes. [default: one for each core]"
    ),
    click.option(
        "--cluster",
        metavar="WHERE",
        help=f"One of {', '.join(launchers.NAMES)}, or a Dask scheduler's address. "
        "[default: local, or slurm if --site is given]",
    ),
    click.option(
        "--site", type=FILE, metavar="FILE", help="Slurm settings, such as the partition."
    ),
    click.option("--prepare", is_flag=True, help="Make the store for `openend work`, and stop."),
    click.option("--dry-run", is_flag=True, help="Print the job script and the cost, and stop."),
)
_LABEL = click.option(
    "--label", metavar="NAME", help="The LaTeX table's label. [default: one for this study]"
)
_TARGET = click.option(
    "--target-se",
    type=float,
    metavar="X",
    help="Add paths until every Monte Carlo standard error is at most X. --paths is then a cap.",
)
_PLUGIN = click.option(
    "--plugin",
    type=FILE,
    metavar="FILE.py",
    help="Run this file, and take the study's own functions from it.",
)


@contextlib.contextmanager
def _guarded() -> Iterator[None]:
    """Give a message for a stop signal or a lack of address space, at whatever step it comes."""
    from openend.execution.resources import explain_address_space
    from openend.execution.signals import StopSignals

    with explain_address_space(), StopSignals() as signals, signals.immediate():
        yield


def _show(tables: list[Any]) -> None:
    from openend.render.tables import as_text

    click.echo("\n\n".join(map(as_text, tables)))


def _study_command(name: str, kind: Kind, text: str, will_fit: bool = True) -> click.Command:
    @_guarded()
    def run(config: str | None, prepare: bool, dry_run: bool, **options: Any) -> None:
        from openend import api
        from openend.execution.placement import Placement

        where = {key: options.pop(key) for key in ("workers", "cluster", "site")}
        command = click.get_current_context().obj
        order = api.ordered(kind, config, Placement.chosen(**where), command, **options)
        if prepare or dry_run or order.is_detached:
            click.echo(api.hand_over(order, prepare=prepare, dry_run=dry_run, will_fit=will_fit))
            return
        if will_fit:
            api.run(order, has_bar=True, show=_show)
        else:
            api.simulate(order)
        log.info("The results are in %s.", order.out)

    config = click.argument(
        "config", type=FILE, metavar=kind.config_metavar, required=bool(kind.config_metavar)
    )
    parameters = [config, *_RUN_OPTIONS, _PLUGIN, _LABEL]
    if kind.has_rounds:
        parameters.append(_TARGET)
    for flag in kind.flags:
        of_type: Any = FILE if flag.type is Path else flag.type
        parameters.append(
            click.option(f"--{flag.keyword}", type=of_type, metavar=flag.metavar, help=flag.help)
        )
    function: Callable[..., None] = run
    for parameter in reversed(parameters):
        function = parameter(function)
    return click.command(name, cls=Command, help=text, groups=STUDY_GROUPS)(function)


def _numbers(_: click.Context, __: click.Parameter, text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise click.BadParameter(f"give numbers separated by commas, got {text!r}") from None


@click.command(cls=Command)
@click.argument("directory", metavar="DIR", type=DIRECTORY)
@click.option("--checkpoints", metavar="P,P,...", callback=_numbers, help="Fit only these.")
@click.option("--levels", metavar="X,X,...", callback=_numbers, help="Report these levels.")
@click.option(
    "--horizons", metavar="X,X,...", callback=_numbers, help="Show limits at these n / m."
)
@click.option("--paths", type=int, metavar="N", help="Use only the first so many paths.")
@_LABEL
@click.option("--out", type=DIRECTORY, metavar="DIR2", help="Write the files here. [default: DIR]")
@_guarded()
def fit(directory: Path, **options: Any) -> None:
    """Build the tables and figures of a finished store, which is left as it is."""
    from openend import api

    api.refit(directory, **options, show=_show)


def _part(_: click.Context, __: click.Parameter, text: str) -> tuple[int, int]:
    found = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", text)
    if not found or not 1 <= int(found[1]) <= int(found[2]):
        raise click.BadParameter(f"give I/N with I from 1 to N, such as 3/8, got {text!r}")
    return int(found[1]), int(found[2])


@click.command(cls=Command)
@click.argument("directory", metavar="DIR", type=DIRECTORY)
@click.option("--part", required=True, metavar="I/N", callback=_part, help="Share I of N, from 1.")
@_PLUGIN
@_guarded()
def work(directory: Path, part: tuple[int, int], plugin: str | None) -> None:
    """Compute one share of a prepared store. Shares may run at once, twice or in any order."""
    from openend import api

    api.work(directory, part, plugin, click.get_current_context().obj)


@click.command(cls=Command)
@click.argument("directories", metavar="DIR DIR [DIR...]", nargs=-1, type=DIRECTORY)
@click.option("--out", type=DIRECTORY, metavar="DIR", help="Write the CSV, LaTeX and figure here.")
@_LABEL
@_guarded()
def compare(directories: tuple[Path, ...], out: Path | None, label: str | None) -> None:
    """Put quantile and limits studies side by side, with the errors of their differences.

    A DIR holds a finished store, or the tables that `openend fit --out` made of one.
    """
    from openend.studies.comparison import report

    report.compare(directories, out, label, _show)
    if out:
        log.info("The results are in %s.", out)


@click.command(cls=Command)
@click.argument("directory", metavar="DIR", type=DIRECTORY)
@_PLUGIN
@click.option(
    "--blocks",
    type=click.IntRange(1),
    default=4,
    show_default=True,
    metavar="N",
    help="How many blocks of paths to compute again.",
)
@_guarded()
def verify(directory: Path, plugin: str | None, blocks: int) -> int:
    """Check a study's store and tables, and print a digest to quote. Nothing is changed.

    The exit status is 0 if all agree, and 1 if something differs.
    """
    from openend.plugins.file import UserFile
    from openend.studies.verification import findings_of

    findings = findings_of(directory, UserFile.read(plugin), blocks)
    for finding in findings:
        click.echo(printable(finding.text))
    differs = any(finding.differs for finding in findings)
    click.echo("The study is NOT verified." if differs else "The study is verified.")
    return int(differs)


@click.command(cls=Command)
@click.argument("directory", metavar="[DIR]", type=DIRECTORY, default=".")
def init(directory: Path) -> None:
    """Write the paper's config, a site file and batch scripts. No file is replaced."""
    from openend.studies.starter import write_starter_files

    click.echo(write_starter_files(directory))


COMMANDS = (
    *(_study_command(name, kind, kind.help) for name, kind in KINDS.items()),
    _study_command(
        "simulate", KINDS["quantiles"], "Simulate as quantiles does, but stop at the store.", False
    ),
    fit,
    work,
    compare,
    verify,
    init,
)
