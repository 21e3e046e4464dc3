"""The commands that run and inspect studies."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

log = logging.getLogger("openend")

_RUN_OPTIONS = (
    click.option("--out", required=True, type=Path, metavar="DIR", help="The output directory."),
    click.option("--paths", type=int, help="Paths, in place of the config's. More extend a store."),
    click.option("--workers", type=int, help="Worker processes. [default: one for each core]"),
    click.option(
        "--cluster",
        metavar="auto|local|slurm|allocation|ADDRESS",
        help="Where workers run. [default: local, or slurm if --site is given]",
    ),
    click.option("--site", metavar="FILE", help="Slurm settings: partition, account, jobs..."),
    click.option("--dry-run", is_flag=True, help="Print the job script and the cost, and stop."),
)


def _runner(function: Callable[..., None]) -> click.Command:
    for option in reversed(_RUN_OPTIONS):
        function = option(function)
    return click.command()(function)


def _run(
    study: Any,
    *,
    out: Path,
    workers: int | None,
    cluster: str | None,
    site: str | None,
    dry_run: bool,
    summarize: bool = True,
) -> None:
    from openend import runs
    from openend.cli.progress import show_progress
    from openend.execution.driver import rehearse
    from openend.readers import config

    placement = config.placement(cluster=cluster, workers=workers, site=site)
    if dry_run:
        click.echo(rehearse(study, out, placement))
        return
    with show_progress() as progress:
        store = runs.fill(study, out, placement, progress)
    if summarize:
        click.echo(runs.report(store, study.spec()).text)
    log.info("The results are in %s.", out)


@_runner
@click.argument("config", required=False)
def quantiles(config: str | None, paths: int | None, **options: Any) -> None:
    """Simulate running maxima, fit their quantiles and print the table.

    With no CONFIG, this is the paper's study. Running the same command again resumes.
    """
    from openend.readers.config import quantile_study

    _run(quantile_study(config, paths), **options)


@_runner
@click.argument("config", required=False)
def simulate(config: str | None, paths: int | None, **options: Any) -> None:
    """Like quantiles, but stop at the store."""
    from openend.readers.config import quantile_study

    _run(quantile_study(config, paths), summarize=False, **options)


@_runner
@click.argument("config", required=False)
def limits(config: str | None, paths: int | None, **options: Any) -> None:
    """Simulate the Brownian limits, for horizons up to infinity.

    With no CONFIG, this is the study behind the shipped table: about 45 core-minutes and 3 GB.
    """
    from openend.readers.config import limit_study

    _run(limit_study(config, paths), **options)


@_runner
@click.argument("config", metavar="levels|power|late-change|CONFIG")
@click.option("--thresholds", metavar="CSV", help="Thresholds in place of the shipped ones.")
def experiment(config: str, paths: int | None, thresholds: str | None, **options: Any) -> None:
    """Estimate false-alarm rates, power and delay on simulated samples."""
    from openend.readers import experiment_config

    _run(experiment_config.experiment(config, paths, thresholds), **options)


@click.command()
@click.argument("directory", metavar="DIR", type=Path)
def fit(directory: Path) -> None:
    """Rebuild the tables and figures of a finished store, without simulating."""
    from openend import runs

    click.echo(runs.refit(directory).text)


@click.command()
@click.argument("directory", metavar="DIR", type=Path)
def status(directory: Path) -> None:
    """Verify a store, and count the paths that are done, missing and damaged."""
    from openend.execution.lock import live_driver
    from openend.execution.store import Store

    store = Store.require(directory)
    survey, driver = store.survey(), live_driver(directory)
    click.echo(f"{store.path}: {store.blocks.paths:,} paths in blocks of {store.blocks.size}")
    for state, count in survey.counts.items():
        click.echo(f"  {state:<8}{count:>12,}")
    for block in survey.damaged[:10]:
        click.echo(f"Fails its checksum: {store.blocks.file(block)}")
    if driver:
        click.echo(f"A run is in progress: {driver}.")
    elif survey.unfinished:
        click.echo(f"To finish it, run the command that began it again ({store.rerun_hint}).")
    else:
        click.echo("The store is complete.")


COMMANDS = (quantiles, simulate, fit, status, experiment, limits)
