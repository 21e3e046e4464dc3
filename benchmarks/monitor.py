"""The detectors at every k, and the streaming monitor."""

import functools
import importlib.util
import math
import sys
import tracemalloc
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from changepoint_online import Focus, Gaussian

import openend
from benchmarks.measure import M, Result, best_times, definition, seconds

SHORT = 100_000


def peak_bytes(x: np.ndarray) -> int:
    """NumPy allocates every buffer of the kernels, so tracemalloc sees them all."""
    tracemalloc.start()
    openend.detectors(x, M)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def scaling(name: str, x: np.ndarray) -> Iterator[Result]:
    works = (functools.partial(openend.detectors, part, M) for part in (x[:SHORT], x))
    short, long = best_times(*works)
    basis = f"{1000 * short:.0f} ms to {1000 * long:.0f} ms"
    yield Result(f"Detectors, 10 x the data, {name}", long / short, "x the time", basis, most=15)
    small, large = peak_bytes(x[:SHORT]), peak_bytes(x)
    basis = f"{small / 1e6:.0f} MB to {large / 1e6:.0f} MB"
    yield Result("The same", large / small, "x the memory", basis, most=11)


def updates(x: np.ndarray) -> Iterator[Result]:
    stream = x[M : M + 20_000].tolist()

    def ours(detector: str) -> None:
        monitor = openend.Monitor(x[:M], detector=detector, paper=True)
        for value in stream:
            monitor.update(value)

    def theirs() -> None:
        focus = Focus(Gaussian())
        for value in stream:
            focus.update(value)

    focus, *times = best_times(theirs, *(functools.partial(ours, name) for name in "RSTEQL"))
    basis = f"{1e6 * max(times) / len(stream):.1f} against {1e6 * focus / len(stream):.1f} µs"
    yield Result("One `update`, slowest detector", max(times) / focus, "x Focus", basis, most=1)
    of_t, of_l = best_times(*(functools.partial(ours, name) for name in "TL"), rounds=15)
    basis = f"{1e6 * of_l / len(stream):.1f} against {1e6 * of_t / len(stream):.1f} µs"
    yield Result("One `update` of L", of_l / of_t, "x T's", basis, most=1.5)
    batches = (
        functools.partial(openend.monitor, x, M, detector=d, paper=True, threshold=99) for d in "TL"
    )
    of_t, of_l = best_times(*batches)
    basis = f"{1000 * of_l:.0f} against {1000 * of_t:.0f} ms"
    yield Result("A batch of a million, L", of_l / of_t, "x T's", basis, most=3)


def calibration(x: np.ndarray) -> Iterator[Result]:
    stream = x[M : M + 20_000].tolist()

    def one_by_one(calibrate: bool) -> None:
        monitor = openend.Monitor(x[:M], detector="Q", paper=True, calibrate=calibrate)
        for value in stream:
            monitor.update(value)

    def batch(n: int, calibrate: bool) -> None:
        openend.monitor(x[:n], M, detector="Q", paper=True, calibrate=calibrate)

    # Q is the cheapest detector, so calibrating adds the most to it.
    works: dict[str, Any] = {
        "a batch of 10,000": functools.partial(batch, 10_000),
        "a batch of a million": functools.partial(batch, x.size),
        "20,000 updates": one_by_one,
    }
    for name, work in works.items():
        plain, calibrated = best_times(*(functools.partial(work, flag) for flag in (False, True)))
        basis = f"{1000 * calibrated:.1f} against {1000 * plain:.1f} ms"
        yield Result(f"Calibrated Q, {name}", calibrated / plain, "x the plain", basis, most=3)


def many() -> Iterator[Result]:
    x = np.random.default_rng(2021).standard_normal(10_000_000)
    frame = pd.DataFrame(x.reshape(1000, -1).T)
    for name in ("", ", calibrated"):
        options: dict[str, Any] = {"paper": not name, "horizon": math.inf}
        each, one = best_times(
            functools.partial(openend.monitor_many, frame, M, **options),
            functools.partial(openend.monitor, x, M, **options),
            rounds=3,
        )
        work, basis = f"1,000 series of 10,000 values{name}", f"{each:.2f} against {one:.2f} s"
        yield Result(work, each / one, "x one of 10 million", basis, most=2)


def against_focus_cpt(x: np.ndarray) -> Iterator[Result]:
    """Compare with a C++ monitor of another statistic, if it is installed."""
    if not importlib.util.find_spec("focus_cpt"):
        print("focus-cpt is not installed, so its two rows are left out.", file=sys.stderr)
        return
    peer, stream = importlib.import_module("focus_cpt"), x[M : M + 20_000].tolist()

    def ours() -> None:
        monitor = openend.Monitor(x[:M])
        for value in stream:
            monitor.update(value)

    def theirs() -> None:
        detector = peer.Detector(type="univariate")
        for value in stream:
            detector.update(value)
            detector.get_statistics(family="gaussian")

    times = best_times(
        ours,
        theirs,
        lambda: openend.monitor(x[:SHORT], M),
        lambda: peer.focus_offline(x[:SHORT], np.inf, type="univariate", family="gaussian"),
    )
    cases = ("One `update`, T", len(stream)), ("A value in batch, T", SHORT)
    for (work, count), own, other in zip(cases, times[::2], times[1::2], strict=True):
        basis = f"{1e6 * own / count:.2f} against {1e6 * other / count:.2f} µs"
        yield Result(work, own / other, "x focus-cpt", basis, most=1)


def run() -> Iterator[Result]:
    x = np.random.default_rng(2021).standard_normal(10 * SHORT)
    (fast,) = best_times(lambda: openend.detectors(x[:SHORT], M))
    definition(x[: M + 1], M)
    slow = seconds(lambda: definition(x[:SHORT], M))
    basis = f"{1000 * fast:.0f} ms against {slow:.1f} s"
    work = "Five detectors, n = 100,000, against the definition"
    yield Result(work, slow / fast, "x faster", basis, least=200)
    yield from scaling("noise", x)
    yield from scaling("a trend", x + 1e-4 * np.arange(x.size))
    yield from updates(x)
    yield from calibration(x)
    yield from many()
    yield from against_focus_cpt(x)
