"""The paper's study as a whole: time, scaling and memory."""

import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import release
from benchmarks.measure import Result, best_times, command, floor, seconds, simulate, two_processes
from openend.execution.placement import Placement
from openend.studies.quantiles.config import quantile_study


def seconds_a_path(workers: int) -> float:
    """Time the simulation from when every worker has finished a block, which excludes start-up."""
    marks: list[tuple[float, int]] = []
    with tempfile.TemporaryDirectory() as out:
        simulate(
            quantile_study(None, 4000 * workers),
            Path(out),
            Placement(workers=workers),
            lambda done, _: marks.append((time.perf_counter(), done)),
        )
    # Workers finish blocks in turn, so average over one round at each end.
    pairs = zip(marks[1 : 1 + workers], marks[-workers:], strict=True)
    return sum((b[0] - a[0]) / (b[1] - a[1]) for a, b in pairs) / workers


def speed_up() -> Result:
    """Take the median of rounds that each time all four cases, as a shared machine drifts."""
    rounds = []
    with two_processes() as pool:
        list(pool.map(floor, [100] * 2))
        for _ in range(7):
            alone = seconds(lambda: pool.submit(floor, 2000).result())
            one, two = seconds_a_path(1), seconds_a_path(2)
            together = seconds(lambda: list(pool.map(floor, [2000] * 2)))
            rounds.append((one / two, 2 * alone / together))
    ratios = [ours / floors for ours, floors in rounds]
    ours, floors = np.median(rounds, axis=0)
    basis = f"{ours:.2f} x against {floors:.2f} x; rounds {min(ratios):.2f} to {max(ratios):.2f}"
    ratio = float(np.median(ratios))
    return Result("Speed-up on 2 workers", ratio, "of the floor's", basis, least=0.95)


def first_table(commit: str) -> float:
    """Return the seconds from `make quantiles` in a fresh clone until it prints the table."""
    variables = {name: value for name, value in os.environ.items() if not name.startswith("MAKE")}
    line = ["make", "quantiles", "CLUSTER=local", "WORKERS=2"]
    with release.clone(commit) as directory:
        began = time.perf_counter()
        with subprocess.Popen(
            line, cwd=directory, env=variables, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as make:
            assert make.stdout
            make.stdout.readline()
            elapsed = time.perf_counter() - began
            make.communicate()
    if make.returncode:
        raise RuntimeError(f"make quantiles failed in a clone at {commit}")
    return elapsed


def fresh_clone() -> Result:
    rounds = [(first_table("HEAD"), first_table(release.COMMIT)) for _ in range(2)]
    new, old = np.min(rounds, axis=0)
    basis = f"{new:.0f} s against {old:.0f} s"
    return Result("A fresh clone to the printed table", old / new, release.UNIT, basis)


def run() -> Iterator[Result]:
    yield fresh_clone()
    with release.environment() as released:
        for environment in (None, released):
            command("quantiles", "--paths", "500", environment=environment)
        rounds = [
            (
                7.5 * best_times(lambda: floor(1000), rounds=1)[0],
                *command("quantiles"),
                command("quantiles", environment=released)[0],
            )
            for _ in range(4)
        ]
    base, whole, memory, old = np.min(rounds, axis=0)
    basis = f"{whole:.1f} s against {base:.1f} s"
    yield Result("`openend quantiles`, 2 workers", whole / base, "x the floor", basis)
    yield Result("The same", old / whole, release.UNIT, f"against {old:.1f} s", least=1.1)

    yield speed_up()

    tenfold, more_memory = command("quantiles", "--paths", "150000")
    yield Result("10 x the paths", tenfold / whole, "x the time", f"{tenfold:.0f} s", most=11)
    basis = f"{more_memory:.0f} MB with 10 x the paths"
    yield Result("A worker's peak memory", memory, "MB", basis, most=250)
