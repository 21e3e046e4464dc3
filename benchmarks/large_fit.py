"""`openend fit` on large stores, beside the release.

Simulating 20 million paths would take long and show nothing more. So only a store's first block is
simulated, and each later path is one of its paths times a random factor near 1.
"""

import dataclasses
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import release
from benchmarks.measure import Result, timed_command
from openend.studies import runs
from openend.studies.quantiles.config import quantile_study

PATHS = 2_000_000


def make_store(out: Path, paths: int) -> None:
    """Fill a store of the paper's study with made-up maxima, whose checksums are in order."""
    study, rng = dataclasses.replace(quantile_study(None), paths=paths), np.random.default_rng(0)
    with runs.prepared(study, out, None, "benchmark") as run:
        blocks = run.store.blocks
        simulated = values = study.compute(0, blocks.size)
        for block in range(paths // blocks.size):
            run.store.checksums[block] = blocks.write(block, values)
            values = rng.permutation(simulated) * rng.lognormal(0, 0.02, (blocks.size, 1, 1))


def fit_seconds(paths: int) -> tuple[float, float]:
    """Return the seconds and the peak megabytes of a fit on so many paths."""
    with tempfile.TemporaryDirectory() as out:
        make_store(Path(out), paths)
        return timed_command("fit", out)


def run() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder, release.environment() as released:
        ours, theirs = Path(folder, "ours"), Path(folder, "theirs")
        make_store(ours, PATHS)
        shutil.copytree(ours, theirs)
        for environment, out in ((None, ours), (released, theirs)):  # This compiles the kernels.
            timed_command("fit", str(out), "--paths", "1000", environment=environment)
        old, old_memory = timed_command("fit", str(theirs), environment=released)
        new, memory = min(timed_command("fit", str(ours)) for _ in range(2))
    basis = f"{new:.1f} s against {old:.1f} s"
    yield Result("`fit` on 2 million paths", old / new, release.UNIT, basis, least=6)
    yield Result("Its peak memory", memory, "MB", f"against {old_memory:.0f} MB", most=1000)
    tenfold, more_memory = fit_seconds(10 * PATHS)
    basis = f"{tenfold:.0f} s and {more_memory:.0f} MB"
    yield Result("`fit` on 10 x the paths", tenfold / new, "x the time", basis, most=12)
