"""The commands that run and inspect studies."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from openend.execution import launchers
from openend.studies.kinds import KINDS, Kind

log = logging.getLogger("openend")

_RUN_OPTIONS = (
    click.option("--out", required=True, type=Path, metavar="DIR", help="The output directory."),
    click.option("--paths", type=int, help="Paths, in place of the config's. More extend a store."),
    click.option("--workers", type=int, help="Worker processes. [default: one for each core]"),
    click.option(
        "--cluster",
        metavar="|".join([*launchers.NAMES, "ADDRESS"]),
        help="Where workers run. [default: local, or slurm if --site is given]",
    ),
    click.option("--site", metavar="FILE", help="Slurm settings: partition, account, jobs..."),
    click.option("--dry-run", is_flag=True, help="Print the job script and the cost, and stop."),
)


def _show(report: Any) -> None:
    from openend.render.tables import as_text

    click.echo("\n\n".join(map(as_text, report.shown)))


def _study_command(name: str, kind: Kind, text: str, finalise: bool = True) -> click.Command:
    def run(
        config: str | None, paths: int | None, out: Path, dry_run: bool, **options: Any
    ) -> None:
        from openend.cli.progress import show_progress
        from openend.execution.driver import rehearse
        from openend.execution.placement import Placement
        from openend.studies import runs

        study = kind.read(config, paths, **{key: options.pop(key) for key in kind.options})
        placement = Placement.chosen(**options)
        if dry_run:
            click.echo(rehearse(study, out, placement))
            return
        with show_progress() as progress:
            store = runs.fill(study, out, placement, progress)
        if finalise:
            _show(runs.finalise(study, store))
        log.info("The results are in %s.", out)

    parameters = [
        click.argument("config", metavar=kind.config, required=bool(kind.config)),
        *_RUN_OPTIONS,
        *(
            click.option(f"--{key.replace('_', '-')}", type=form, metavar=shown, help=about)
            for key, (form, shown, about) in kind.options.items()
        ),
    ]
    function: Callable[..., None] = run
    for parameter in reversed(parameters):
        function = parameter(function)
    return click.command(name, help=text)(function)


@click.command()
@click.argument("directory", metavar="DIR", type=Path)
def fit(directory: Path) -> None:
    """Rebuild the tables and figures of a finished store, without simulating."""
    from openend.studies import runs

    _show(runs.refit(directory))


@click.command()
@click.argument("directory", metavar="DIR", type=Path)
def status(directory: Path) -> None:
    """Verify a store, and count the paths that are done, missing and damaged."""
    from openend.execution.lock import live_driver
    from openend.execution.store import Store

    store = Store.require(directory)
    survey, driver = store.survey(), live_driver(directory)
    click.echo(f"{store.path}: {store.paths:,} paths in blocks of {store.blocks.size}")
    for state, count in survey.counts.items():
        click.echo(f"  {state:<8}{count:>12,}")
    for block in survey.damaged[:10]:
        click.echo(
            f"Fails its checksum: {store.blocks.directory.path / store.blocks.codec.name(block)}"
        )
    if driver:
        click.echo(f"A run is in progress: {driver}.")
    elif survey.unfinished:
        click.echo(f"To finish it, run the command that began it again ({store.rerun_hint}).")
    else:
        click.echo("The store is complete.")


COMMANDS = (
    *(_study_command(name, kind, kind.help) for name, kind in KINDS.items()),
    _study_command("simulate", KINDS["quantiles"], "Like quantiles, but stop at the store.", False),
    fit,
    status,
)
