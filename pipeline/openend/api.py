"""The studies as Python functions. Each writes its files in `out` and returns its main table."""

import contextlib
import shlex
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from openend.errors import InputError
from openend.execution.placement import Placement
from openend.files import PathLike
from openend.method.user_file import UserFile
from openend.schema import Config
from openend.studies import dataset, runs
from openend.studies.kinds import KINDS, Kind
from openend.studies.notebook import progress_bar
from openend.studies.request import Request

if TYPE_CHECKING:
    import pandas as pd
    import xarray


def _run(
    kind: Kind,
    config: Config | None,
    placement: Placement,
    *,
    out: PathLike | None,
    paths: int | None,
    plugin: PathLike | None,
    prepare: bool,
    dry_run: bool,
    target_se: float | None = None,
    **own: Any,
) -> Any:
    is_left = prepare or (placement.cluster == "array" and not placement.client)
    if is_left and not (out or dry_run):
        raise InputError("the store must outlast this call, for jobs to fill it; give out")
    user_file = UserFile.read(plugin)
    study = kind.read(config, paths, plugin=user_file, **own)
    with contextlib.ExitStack() as stack:
        # After an error a client's workers may still be writing, which must not hide that error.
        directory = out or stack.enter_context(
            tempfile.TemporaryDirectory(prefix="openend-", ignore_cleanup_errors=True)
        )
        request = Request(
            study=study,
            out=Path(directory),
            placement=placement,
            command=f"Python: {shlex.join(sys.argv)}",
            rounds=kind.rounds(study, target_se, paths),
            plugin=user_file,
            prepare=prepare,
            dry_run=dry_run,
        )
        outcome = request.carry_out(lambda: contextlib.nullcontext(progress_bar()))
    assert outcome is not None
    return outcome if isinstance(outcome, str) else outcome.frame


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
    """Run a quantile study, by default the paper's, and return the rows of quantiles.csv.

    `config` is a TOML file or a dict with the same keys, and `paths`, `m` and `seed` replace its
    own. With under four checkpoints nothing is fitted, and the rows are those of checkpoints.csv.
    Without `out`, a temporary directory is used and removed. To say where to run, give `client` (a
    Dask client, which is left running), or `workers`, `cluster` and `site` as on the command line.
    With `target_se`, paths are added until every unflagged se_mc is at most that, and `paths` is a
    cap. `plugin` is a Python file with the functions that the config names.

    With `prepare`, `dry_run` or cluster="array" there is no table yet, and the result is the text
    that the command would print.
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
    prepare: bool = False,
    dry_run: bool = False,
) -> Any:
    """Run a limits study and return the rows of limits.csv. Arguments are as in run_quantiles."""
    return _run(
        KINDS["limits"],
        config,
        Placement.chosen(client=client, workers=workers, cluster=cluster, site=site),
        out=out,
        paths=paths,
        plugin=None,
        prepare=prepare,
        dry_run=dry_run,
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
    """Run an experiment and return the rows of rejections.csv.

    `config` is "levels", "power", "late-change", a TOML file or a dict. In a dict, a model may be a
    function generator(rng, n), or {"series": x, "block": length} to resample x in blocks.
    `thresholds` is a CSV file or a data frame. Other arguments are as in run_quantiles.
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
    """Return the store in a study's directory as an xarray data set. Nothing is written.

    Cells are selected by name, as in .sel(detector="T", gamma=0.45, p=18). Values are read when
    they are used, and those of paths that are not yet computed are NaN.
    """
    return dataset.load(Path(directory))


def fit(
    directory: PathLike,
    *,
    checkpoints: Sequence[int] | None = None,
    levels: Sequence[float] | float | None = None,
    paths: int | None = None,
    out: PathLike | None = None,
    label: str | None = None,
) -> "pd.DataFrame":
    """Build the tables and figures of a finished store, and return its main table.

    They may use some of its checkpoints, other levels and only its first paths, and go to `out` in
    place of `directory`. `label` is the LaTeX table's. The store is left as it is, and may be
    read-only.
    """
    target = None if out is None else Path(out)
    return runs.refit(
        Path(directory),
        checkpoints=checkpoints,
        levels=levels,
        paths=paths,
        label=label,
        out=target,
    ).frame
