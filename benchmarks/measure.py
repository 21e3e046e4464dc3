"""Timing, the floor, the quadratic definition, and a row of results."""

import concurrent.futures
import contextlib
import dataclasses
import multiprocessing
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np
import psutil

from openend.execution.placement import Placement
from openend.execution.study import Study
from openend.kernels.random.normals import path_generator
from openend.studies import runs

M, N = 500, 500 + 2**18


@dataclasses.dataclass(frozen=True)
class Result:
    work: str
    value: float
    unit: str
    basis: str
    most: float | None = None
    least: float | None = None

    def __str__(self) -> str:
        target = ""
        if self.most is not None:
            target = f"at most {self.most:g}: {'met' if self.value <= self.most else 'MISSED'}"
        if self.least is not None:
            target = f"at least {self.least:g}: {'met' if self.value >= self.least else 'MISSED'}"
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.2f}"
        return f"| {self.work} | {value} {self.unit} | {target} | {self.basis} |"


def seconds(work: Callable[[], Any]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def best_times(*works: Callable[[], Any], rounds: int = 5) -> list[float]:
    """Return each work's least time. They take turns, so that a slow spell slows them all."""
    return np.min([[seconds(work) for work in works] for _ in range(rounds)], axis=0).tolist()


@numba.njit
def _draw_and_sum(rng: np.random.Generator, n: int) -> float:
    total = 0.0
    for _ in range(n):
        total += rng.standard_normal()
    return total


def floor(paths: int) -> None:
    """Only draw and accumulate the normals of full paths."""
    for path in range(paths):
        _draw_and_sum(path_generator(2021, path), N)


def raw_words(paths: int) -> None:
    """Only have NumPy generate PCG64's raw words, one for each step."""
    for path in range(paths):
        path_generator(2021, path).bit_generator.random_raw(N, output=False)


@numba.njit
def definition(x: np.ndarray, m: int) -> np.ndarray:
    """Return R, S, T, E and Q at every k by the quadratic definition, from partial sums."""
    sums, out = np.cumsum(x), np.empty((x.size - m, 5))
    for k in range(m + 1, x.size + 1):
        mean = sums[k - 1] / k
        largest = total = squares = widest = 0.0
        for j in range(m, k):
            term = abs(sums[j - 1] - j * mean)
            largest, widest = max(largest, term), max(widest, term / j)
            total += term
            squares += term * term
        ordinary = abs(sums[m - 1] - m * mean)
        values = largest, total / m, np.sqrt(squares / m), widest * m, ordinary
        for column in range(5):
            out[k - m - 1, column] = k * values[column] / m**1.5
    return out


@contextlib.contextmanager
def two_processes() -> Iterator[concurrent.futures.Executor]:
    context = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(2, context) as pool:
        yield pool


def simulate(study: Study, out: Path, placement: Placement, progress: Any) -> None:
    runs.simulate(runs.Order(study, out, placement, "benchmark"), progress, will_fit=False)


def timed_command(
    *arguments: str, environment: dict[str, str] | None = None, of_workers: bool = False
) -> tuple[float, float]:
    """Run openend; return its seconds, and its peak megabytes or those of its largest worker."""
    line = [sys.executable, "-m", "openend", *arguments]
    began, peak = time.perf_counter(), 0
    child = psutil.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, env=environment)
    while child.poll() is None:
        with contextlib.suppress(psutil.Error, OSError):
            peak = max([peak, *map(peak_bytes, child.children() if of_workers else [child])])
        time.sleep(0.1)
    if child.returncode:
        raise RuntimeError(child.stderr.read().decode())
    return time.perf_counter() - began, peak / 1e6


def command(*arguments: str, environment: dict[str, str] | None = None) -> tuple[float, float]:
    """Run a study on 2 workers; return its seconds, and the peak megabytes of a worker."""
    with tempfile.TemporaryDirectory() as out:
        where = "--out", out, "--workers", "2"
        return timed_command(*arguments, *where, environment=environment, of_workers=True)


def peak_bytes(process: psutil.Process) -> int:
    """Return the most memory that a process has held; without /proc, what it holds now."""
    if not psutil.LINUX:
        return process.memory_info().rss
    with open(f"/proc/{process.pid}/status") as status:
        return next((int(line.split()[1]) * 1024 for line in status if "VmHWM" in line), 0)
