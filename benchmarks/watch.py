"""`watch` beside the last release, and on a fleet."""

import functools
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import release
from benchmarks.measure import Result, best_times, seconds
from benchmarks.reading import python

SERIES, VALUES, NIGHT = 1000, 10_000, 300
# The release has no `Watch`. This was its way to stream the test of `watch`.
_UPDATES = """
import time, numpy as np, openend
x = np.random.default_rng(2021).standard_normal(40_000).tolist()
if hasattr(openend, "Watch"):
    stream = openend.Watch(50)
    stream.update(x[:50])
else:
    options = dict(detector="L", eta=0.005, parameter="rank", calibrate=True, restart=True)
    stream = openend.Monitor(x[:50], **options)
stream.update(x[50])
start = time.perf_counter()
for value in x[51:]:
    stream.update(value)
print((time.perf_counter() - start) / len(x[51:]))
"""


def _update_time(environment: dict[str, str] | None) -> float:
    command = sys.executable, "-c", _UPDATES
    return min(float(subprocess.check_output(command, env=environment)) for _ in range(2))


def _watch(file: Path, *options: object, environment: dict[str, str] | None = None) -> None:
    python("-m", "openend", "watch", file, *options, environment=environment)


def _write(folder: Path) -> None:
    x = np.random.default_rng(2021).normal(50, 1, SERIES * (VALUES + NIGHT)).round(3)
    one = pd.DataFrame({"x": x}, pd.date_range("2025", periods=x.size, freq="s", name="time"))
    one[: 10**6].to_parquet(folder / "million.parquet")
    one[: SERIES * VALUES].to_parquet(folder / "ten.parquet")
    fleet = pd.DataFrame(x.reshape(-1, SERIES), one.index[: VALUES + NIGHT]).add_prefix("host ")
    fleet[:VALUES].to_parquet(folder / "fleet.parquet")
    fleet[VALUES:].to_parquet(folder / "night.parquet")


def run() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as directory, release.environment() as released:
        _write(folder := Path(directory))
        ours, theirs = _update_time(None), _update_time(released)
        basis = f"{1e6 * ours:.1f} against {1e6 * theirs:.1f} µs"
        yield Result("One `update` of watch", ours / theirs, "x the release", basis, most=1.5)
        million = functools.partial(_watch, folder / "million.parquet")
        ours, theirs = best_times(million, lambda: million(environment=released), rounds=2)
        basis = f"{ours:.2f} against {theirs:.2f} s"
        yield Result("A million values", ours - theirs, "s more than the release", basis, most=2)
        ten = seconds(lambda: _watch(folder / "ten.parquet"))
        yield Result("10 x the values", ten / ours, "x the time", f"{ten:.1f} s", most=12)
        job = "--all-columns", "--state", folder / "state"
        first = seconds(lambda: _watch(folder / "fleet.parquet", *job))
        work, basis = "1,000 series of 10,000 values, with a state", f"{first:.1f} s"
        yield Result(work, first / ten, "x one of 10 million", basis, most=2)
        night = seconds(lambda: _watch(folder / "night.parquet", *job))
        yield Result("300 more for each", night / first, "x that run", f"{night:.1f} s", most=0.2)
