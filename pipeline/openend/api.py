"""The one way to run a study, for the commands and for Python.

Each public function writes its files in `out`, and returns its main table.
"""

import contextlib
import shlex
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from openend.errors import InputError
from openend.execution.placement import Placement
from openend.execution.progress import is_in_notebook, progress_bar
from openend.files import PathLike
from openend.plugins.file import UserFile
from openend.schema import Config
from openend.studies import fitting, runs
from openend.studies.fitting import refit as refit
from openend.studies.kinds import KINDS, Kind
from openend.studies.results import dataset, output
from openend.studies.stored import labelled

if TYPE_CHECKING:
    import pandas as pd
    import xarray


def ordered(
    kind: Kind,
    config: Config | None,
    placement: Placement,
    command: str,
    *,
    out: Path,
    paths: int | None,
    plugin: PathLike | None,
    label: str | None = None,
    target_se: float | None = None,
    **own: Any,
) -> runs.Order:
    """Read a study, and check that it may go into its directory. `own` are its kind's keywords."""
    user_file, rounds = UserFile.read(plugin), None
    study: Any = labelled(kind.read(config, paths, plugin=user_file, **own), label)
    output.check_folder(out, study, config)
    if target_se is not None:
        from openend.studies.precision import Rounds

        rounds = Rounds(study, target_se, paths, output.paths_so_far(out, study))
        study = rounds.first
    output.check_nothing_is_lost(out, study)
    return runs.Order(study, out, placement, command, user_file, rounds)


def hand_over(order: runs.Order, *, prepare: bool, dry_run: bool, will_fit: bool = True) -> str:
    """Rehearse, prepare or submit a study that this process will not compute. Say what was done."""
    if order.rounds and (prepare or order.is_detached):
        raise InputError(
            "--target-se needs a driver to choose each round; give --paths for parts or an array"
        )
    if dry_run:
        return runs.rehearse(order)
    return runs.prepare(order) if prepare else runs.submit(order, will_fit)


def simulate(order: runs.Order) -> None:
    """Compute what a study's store lacks, with a progress bar."""
    with progress_bar() as progress:
        runs.simulate(order, progress, will_fit=False)


def run(order: runs.Order, *, has_bar: bool, show: output.Show | None = None) -> "pd.DataFrame":
    """Compute what a study's store lacks, write its files, and return its main table."""
    with progress_bar() if has_bar else contextlib.nullcontext() as progress:
        study, store = runs.simulate(order, progress, will_fit=True)
    return fitting.finalise(study, store, show).frame


def work(directory: Path, part: tuple[int, int], plugin: PathLike | None, command: str) -> None:
    """Compute one share of a prepared store, with a progress bar."""
    with progress_bar() as progress:
        runs.work(directory, part, UserFile.read(plugin), command, progress)


def _run(
    kind: Kind,
    config: Config | None,
    placement: Placement,
    *,
    out: PathLike | None,
    prepare: bool,
    dry_run: bool,
    **options: Any,
) -> Any:
    with contextlib.ExitStack() as stack:
        # After an error a client's workers may still be writing, which must not hide that error.
        directory = out or stack.enter_context(
            tempfile.TemporaryDirectory(prefix="openend-", ignore_cleanup_errors=True)
        )
        command = f"Python: {shlex.join(sys.argv)}"
        order = ordered(kind, config, placement, command, out=Path(directory), **options)
        if not (prepare or dry_run or order.is_detached):
            return run(order, has_bar=is_in_notebook())
        if not (out or dry_run):
            raise InputError("the store must outlast this call, for jobs to fill it; give out")
        return hand_over(order, prepare=prepare, dry_run=dry_run)


def run_quantiles(
    config: Config | None = None,
    *,
    out: PathLike | None = None,
    paths: int | None = None,
    client: Any = None,
    workers: int | None = None,
    cluster: str | None = None,
    site: Config | None = None,
    target_se: float | None = None,
    m: int | None = None,
    seed: int | None = None,
    plugin: PathLike | None = None,
    prepare: bool = False,
    dry_run: bool = False,
) -> Any:
    """Simulate running maxima, and fit their quantiles. Progress goes to the logger "openend".

    Parameters
    ----------
    config : path or dict, optional
        A TOML file, or a dict with the same keys. By default it is the paper's study.
    out : path, optional
        The directory of the store, tables and figures. A run into the same one resumes. By default
        it is a temporary one, which workers on other machines cannot see.
    paths : int, optional
        The number of paths, in place of the config's.
    client : distributed.Client, optional
        A Dask client to compute with. It is left running.
    workers, cluster, site : optional
        In place of a client, as on the command line: the number of worker processes, where they
        run, and a file or dict of Slurm settings. By default there is a local worker for each core.
    prepare, dry_run : bool, default False
        Only make the store for `openend work`, or only give the job script and the cost.
    target_se : float, optional
        Add paths until every se_mc that is not flagged is at most this. `paths` is then a cap.
    m, seed : int, optional
        The size of the learning sample and the seed, in place of the config's.
    plugin : path, optional
        A Python file with the functions that the config names.

    Returns
    -------
    pandas.DataFrame or str
        The rows of quantiles.csv, or with ratios or under four checkpoints those of
        checkpoints.csv. With `prepare`, `dry_run` or cluster="array" it is the text that the
        command would print.

    Examples
    --------
    >>> import openend
    >>> config = {"m": 50, "checkpoints": range(5, 10), "cells": {"detector": "T", "eta": 0.1}}
    >>> table = openend.run_quantiles(config, paths=2000, workers=1)
    >>> table[["level", "quantile"]].round(2)
       level  quantile
    0   0.99      0.95
    1   0.95      0.83
    2   0.90      0.79
    """
    return _run(
        KINDS["quantiles"],
        config,
        Placement.chosen(client=client, workers=workers, cluster=cluster, site=site),
        out=out,
        paths=paths,
        plugin=plugin,
        prepare=prepare,
        dry_run=dry_run,
        target_se=target_se,
        m=m,
        seed=seed,
    )


def run_limits(
    config: Config | None = None,
    *,
    out: PathLike | None = None,
    paths: int | None = None,
    client: Any = None,
    workers: int | None = None,
    cluster: str | None = None,
    site: Config | None = None,
    target_se: float | None = None,
    prepare: bool = False,
    dry_run: bool = False,
) -> Any:
    """Simulate the detectors' Brownian limits, for horizons up to infinity.

    Parameters
    ----------
    config : path or dict, optional
        A TOML file, or a dict with the same keys. By default it is the study behind the shipped
        table, which takes about half a core-hour.
    out, paths, client, workers, cluster, site, target_se, prepare, dry_run
        As for `run_quantiles`. The target is for the config's `horizons`.

    Returns
    -------
    pandas.DataFrame or str
        The rows of limits.csv, or text as for `run_quantiles`.

    Examples
    --------
    >>> import openend
    >>> config = {"levels": 0.95, "cells": {"detector": "T", "eta": 0.1}}
    >>> table = openend.run_limits(config, paths=2000, workers=1)
    >>> table[["horizon", "quantile"]].tail(1).round(2)
        horizon  quantile
    35      inf      0.83
    """
    return _run(
        KINDS["limits"],
        config,
        Placement.chosen(client=client, workers=workers, cluster=cluster, site=site),
        out=out,
        paths=paths,
        plugin=None,
        prepare=prepare,
        dry_run=dry_run,
        target_se=target_se,
    )


def run_experiment(
    config: Config,
    *,
    out: PathLike | None = None,
    paths: int | None = None,
    thresholds: Any = None,
    client: Any = None,
    workers: int | None = None,
    cluster: str | None = None,
    site: Config | None = None,
    plugin: PathLike | None = None,
    prepare: bool = False,
    dry_run: bool = False,
) -> Any:
    """Estimate false alarms, power and delay on simulated samples.

    Parameters
    ----------
    config : str, path or dict
        "levels", "power" or "late-change" for the paper's, or a TOML file, or a dict. In a dict, a
        model may be a function generator(rng, n), or {"series": x, "block": length} to resample x.
    thresholds : path or data frame, optional
        Thresholds in place of those that ship.
    plugin : path, optional
        A Python file with the functions that the config names.
    out, paths, client, workers, cluster, site, prepare, dry_run
        As for `run_quantiles`.

    Returns
    -------
    pandas.DataFrame or str
        The rows of rejections.csv, or text as for `run_quantiles`.

    Examples
    --------
    >>> import openend
    >>> changes = {"position": 400, "shift": [0, 0.5]}
    >>> config = {"models": "M1", "m": 200, "n": 1000, "changes": changes}
    >>> table = openend.run_experiment(config, paths=200, workers=1)
    >>> table["unconditional_percent"].tolist()
    [2.5, 100.0]
    """
    return _run(
        KINDS["experiment"],
        config,
        Placement.chosen(client=client, workers=workers, cluster=cluster, site=site),
        out=out,
        paths=paths,
        plugin=plugin,
        prepare=prepare,
        dry_run=dry_run,
        thresholds=thresholds,
    )


def load(directory: PathLike) -> "xarray.Dataset":
    """Open a study's store, without writing anything. It needs the package xarray.

    Parameters
    ----------
    directory : path
        The study's `out`.

    Returns
    -------
    xarray.Dataset
        Cells are selected by name. Values are read when they are used, and those of paths that are
        not yet computed are NaN.

    Examples
    --------
    >>> import openend
    >>> config = {"m": 50, "checkpoints": range(5, 10), "cells": {"detector": "T", "eta": 0.1}}
    >>> table = openend.run_quantiles(config, out="study", paths=2000, workers=1)
    >>> openend.load("study")["maxima"].sel(detector="T", p=9).shape
    (2000,)
    """
    return dataset.load(Path(directory))


def fit(
    directory: PathLike,
    *,
    checkpoints: Sequence[int] | None = None,
    levels: Sequence[float] | float | None = None,
    horizons: Sequence[float] | float | None = None,
    paths: int | None = None,
    out: PathLike | None = None,
    label: str | None = None,
) -> "pd.DataFrame":
    """Build the tables and figures of a finished store, which is left as it is.

    Parameters
    ----------
    directory : path
        The study's `out`. It may be read-only if another `out` is given here.
    checkpoints : list of int, optional
        Fit only these.
    levels : float or list of float, optional
        The levels to report, in place of the config's.
    horizons : float or list of float, optional
        The values of n / m that the tables of a limits study show.
    paths : int, optional
        Use only the first so many paths.
    out : path, optional
        Where to write the files, in place of `directory`.
    label : str, optional
        The label of the LaTeX table.

    Returns
    -------
    pandas.DataFrame
        The study's main table.

    Examples
    --------
    >>> import openend
    >>> config = {"m": 50, "checkpoints": range(5, 10), "cells": {"detector": "T", "eta": 0.1}}
    >>> table = openend.run_quantiles(config, out="study", paths=2000, workers=1)
    >>> openend.fit("study", levels=[0.975], out="refit")["level"].tolist()
    [0.975]
    """
    target = None if out is None else Path(out)
    return refit(
        Path(directory),
        checkpoints=checkpoints,
        levels=levels,
        horizons=horizons,
        paths=paths,
        label=label,
        out=target,
    ).frame
