"""Paths of several dimensions, against scalar paths and against the quadratic definition."""

import functools
import math
from collections.abc import Iterator
from pathlib import Path

import numba
import numpy as np

from benchmarks.measure import M, N, Result, best_times, command, seconds
from openend.kernels.random.normals import path_generator
from openend.studies.quantiles.config import quantile_study

DIMENSIONS = 2, 5, 20
MOST_FOR_EACH_DIMENSION = {"T": 2, "R": 3}
DEFINITION_STEPS = 2**14  # The whole path would take up to ten minutes.


@numba.njit
def vector_definition(x: np.ndarray, m: int) -> float:
    """Return the largest R as npcp defines it: over every j for every k, from partial sums."""
    n, d = x.shape
    sums, largest = x.copy(), 0.0
    for i in range(1, n):
        sums[i] += sums[i - 1]
    for k in range(m + 1, n + 1):
        for j in range(m, k):
            squares = 0.0
            for c in range(d):
                squares += (k * sums[j - 1, c] - j * sums[k - 1, c]) ** 2
            largest = max(largest, squares)
    return math.sqrt(largest / d) / m**1.5


def _seconds_a_path(detector: str) -> dict[int, float]:
    works, counts = [], {d: 400 // d for d in (1, *DIMENSIONS)}
    for d, count in counts.items():
        study = quantile_study({"cells": {"detector": detector, "eta": 0.001, "dimension": d}})
        works.append(functools.partial(study.compute, 0, count))
    times = best_times(*works, rounds=7)
    return {d: time / count for (d, count), time in zip(counts.items(), times, strict=True)}


def run() -> Iterator[Result]:
    times = {detector: _seconds_a_path(detector) for detector in MOST_FOR_EACH_DIMENSION}
    for detector, most in MOST_FOR_EACH_DIMENSION.items():
        one = times[detector][1]
        for d in DIMENSIONS:
            time, work = times[detector][d], f"A path of {d} dimensions, {detector}"
            basis = f"{1000 * time:.1f} against {1000 * one:.2f} ms"
            yield Result(work, time / one, "x a scalar path", basis, most=most * d)
    for d in DIMENSIONS:
        x = path_generator(2021, 0).standard_normal((M + DEFINITION_STEPS, d))
        vector_definition(x[: M + 1], M)
        slow = (
            seconds(functools.partial(vector_definition, x, M)) * ((N - M) / DEFINITION_STEPS) ** 2
        )
        work = f"R in {d} dimensions against the definition"
        yield Result(work, slow / times["R"][d], "x faster", f"{slow:.0f} s, projected")
    config = Path(__file__).parents[1] / "configs/multivariate.toml"
    _, megabytes = command("simulate", str(config), "--paths", "1000")
    yield Result("A worker's peak memory, 20 dimensions", megabytes, "MB", "", most=500)
