"""The studies as Python functions. Each writes its files in `out` and returns its main table."""

import contextlib
import shlex
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from openend.errors import InputError
from openend.execution.driver import launcher_for
from openend.execution.placement import Placement
from openend.execution.run import Attended
from openend.execution.study import Study
from openend.files import PathLike
from openend.schema import Config
from openend.studies import runs
from openend.studies.kinds import KINDS
from openend.studies.notebook import progress_bar

if TYPE_CHECKING:
    import pandas as pd


def _run(
    study: Study, out: PathLike | None, placement: Placement, rounds: Any = None
) -> "pd.DataFrame":
    with contextlib.ExitStack() as stack:
        # After an error a client's workers may still be writing, which must not hide that error.
        directory = out or stack.enter_context(
            tempfile.TemporaryDirectory(prefix="openend-", ignore_cleanup_errors=True)
        )
        launcher = launcher_for(placement, Path(directory))
        if not isinstance(launcher, Attended):
            raise InputError(
                f"cluster={placement.cluster!r} ends before there is a table to return; use it "
                "from the command line, and then call openend.fit"
            )
        command = f"Python: {shlex.join(sys.argv)}"
        study, store = runs.fill(
            study, launcher, command, progress_bar(), finalising=True, rounds=rounds
        )
        return runs.finalise(study, store).frame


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
) -> "pd.DataFrame":
    """Run a quantile study, by default the paper's, and return the rows of quantiles.csv.

    `config` is a TOML file or a dict with the same keys. Without `out`, a temporary directory is
    used and removed. To say where to run, give `client` (a Dask client, which is left running), or
    `workers`, `cluster` and `site` as on the command line. With `target_se`, paths are added until
    every unflagged se_mc is at most that, and `paths` is a cap.
    """
    placement = Placement.chosen(client=client, workers=workers, cluster=cluster, site=site)
    study = KINDS["quantiles"].read(config, paths)
    return _run(study, out, placement, KINDS["quantiles"].rounds(study, target_se, paths))


def run_limits(
    config: Config | None = None,
    *,
    out: PathLike | None = None,
    paths: int | None = None,
    client: Any = None,
    workers: int | None = None,
    cluster: str | None = None,
    site: Config | None = None,
) -> "pd.DataFrame":
    """Run a limits study and return the rows of limits.csv. Arguments are as in run_quantiles."""
    placement = Placement.chosen(client=client, workers=workers, cluster=cluster, site=site)
    return _run(KINDS["limits"].read(config, paths), out, placement)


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
) -> "pd.DataFrame":
    """Run an experiment and return the rows of rejections.csv.

    `config` is "levels", "power", "late-change", a TOML file or a dict. In a dict, a model may be a
    function generator(rng, n), or {"series": x, "block": length} to resample x in blocks.
    `thresholds` is a CSV file or a data frame. Other arguments are as in run_quantiles.
    """
    placement = Placement.chosen(client=client, workers=workers, cluster=cluster, site=site)
    return _run(KINDS["experiment"].read(config, paths, thresholds=thresholds), out, placement)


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
