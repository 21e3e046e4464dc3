"""The whole `openend monitor` command on large and small files."""

import functools
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.csv

from benchmarks import release
from benchmarks.measure import Result, best_times, seconds, two_processes

ROWS = 1_000_000


def python(*arguments: object, environment: dict[str, str] | None = None) -> int:
    """Run Python, and return its peak memory in the units of `ru_maxrss`."""
    quiet = subprocess.DEVNULL
    child = subprocess.Popen(
        [sys.executable, *map(str, arguments)], stdout=quiet, stderr=quiet, env=environment
    )
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = status
    if status:
        raise RuntimeError(f"{arguments} failed")
    return usage.ru_maxrss


def monitor(file: Path, *options: object, environment: dict[str, str] | None = None) -> int:
    arguments = "monitor", file, "--m", 200, "--threshold", 9, *options
    return python("-m", "openend", *arguments, environment=environment)


def write(folder: Path) -> None:
    """Run apart, since a child process would inherit this one's peak memory."""
    values = np.random.default_rng(2021).normal(20, 2, 10 * ROWS).round(3)
    frame = pd.DataFrame(
        {"time": pd.date_range("2020", periods=values.size, freq="s"), "x": values}
    )
    frame[:ROWS].to_parquet(folder / "million.parquet")
    table = pyarrow.table({"time": frame["time"].astype("datetime64[s]"), "x": values})
    for name, rows in (("million", ROWS), ("five", 5 * ROWS), ("ten", 10 * ROWS)):
        pyarrow.csv.write_csv(table[:rows], folder / f"{name}.csv")


def run() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as directory:
        folder = Path(directory)
        with two_processes() as pool:
            pool.submit(write, folder).result()
        for form in ("csv", "parquet"):
            file = folder / f"million.{form}"
            code = f"import pandas; pandas.read_{form}({str(file)!r})"
            ours, theirs = best_times(
                functools.partial(monitor, file), functools.partial(python, "-c", code), rounds=3
            )
            basis = f"{ours:.2f} against {theirs:.2f} s"
            yield Result(f"A million dated rows, {form}", ours / theirs, "x pandas", basis, most=3)
        peaks: list[int] = []
        short = seconds(lambda: peaks.append(monitor(folder / "million.csv")))
        long = seconds(lambda: peaks.append(monitor(folder / "ten.csv")))
        yield Result("10 x the rows", long / short, "x the time", f"{long:.1f} s", most=12)
        yield Result(
            "The same", peaks[1] / peaks[0], "x the memory", f"{peaks[1] / 1e3:,.0f} MB", most=12
        )
        again = functools.partial(monitor, folder / "five.csv", "--state", folder / "state")
        first = seconds(again)
        with (folder / "five.csv").open("a") as grown:
            grown.write("2021-01-01 00:00:00,20\n")
        yield Result("One more row on 5 million", seconds(again), "s", f"{first:.1f} s at first")
    small = functools.partial(monitor, release.ROOT / "examples/sensor.csv")
    with release.environment() as released:
        ours, theirs = best_times(small, lambda: small(environment=released), rounds=6)
    yield Result("A file of 600 rows", theirs / ours, release.UNIT, f"{ours:.2f} s")
