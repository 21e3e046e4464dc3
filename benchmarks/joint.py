"""Monitoring joint columns, against one column and against the quadratic definition."""

import functools
import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import openend
from benchmarks.dimensions import vector_definition
from benchmarks.measure import M, Result, best_times, seconds

D, SHORT = 5, 100_000


def _batch(x: np.ndarray, **options: Any) -> Callable[[], Any]:
    return functools.partial(openend.monitor, x, M, threshold=99, paper=True, **options)


def _peak_bytes(work: Callable[[], Any]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _growth(x: np.ndarray, detector: str, most: float | None) -> Iterator[Result]:
    works = [_batch(part, detector=detector) for part in (x[:SHORT], x)]
    short, long = best_times(*works, rounds=7)
    work, basis = f"{D} columns, {detector}, 10 x the rows", f"{short:.3f} s to {long:.3f} s"
    yield Result(work, long / short, "x the time", basis, most=most)
    small, large = map(_peak_bytes, works)
    basis = f"{small / 1e6:.0f} MB to {large / 1e6:.0f} MB"
    yield Result("The same", large / small, "x the memory", basis, most=most)


def run() -> Iterator[Result]:
    x = np.random.default_rng(2021).standard_normal((10 * SHORT, D))
    for name, calibrate in (("", False), (", calibrated", True)):
        works = (_batch(part, calibrate=calibrate) for part in (x, x[:, 0].copy()))
        joint, one = best_times(*works)
        work, basis = f"A million rows of {D} columns, T{name}", f"{joint:.3f} against {one:.3f} s"
        yield Result(work, joint / one, "x one column", basis, most=2 * D)
    yield from _growth(x, "T", 12)
    yield from _growth(x, "R", None)
    (fast,) = best_times(_batch(x[:SHORT], detector="R"))
    vector_definition(x[: M + 1], M)
    slow = seconds(lambda: vector_definition(x[:SHORT], M))
    work, basis = f"{D} columns, R, against the definition", f"{fast:.3f} against {slow:.0f} s"
    yield Result(work, slow / fast, "x faster", basis, least=20)
