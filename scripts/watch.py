"""The evidence for L and for watch: false alarms, delays, the dates of changes, and L's limits.

The constants were chosen on the models that are marked as seen, with other seeds.
"""

import concurrent.futures
import functools
import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
from scipy.signal import lfilter

import openend
from calibration import MODELS, UNSEEN
from openend.kernels.random.normals import path_generator
from openend.method.models import Generator, Parametric
from openend.render.tables import write_csv
from openend.studies.quantiles.config import quantile_study

SEED, MILLION = 2027, 1_000_000
Row = dict[str, Any]


def _named(model: dict[str, Any]) -> Parametric:
    parameters = {key: value for key, value in model.items() if key not in ("name", "label")}
    return Parametric.named(model["name"], parameters)


def _ar(rng: np.random.Generator, n: int, phi: float) -> np.ndarray:
    return lfilter([1], [1, -phi], rng.standard_normal(n + 100))[100:]


GENERATORS: dict[str, Generator] = {
    **{model["label"]: _named(model) for model in (*MODELS, *UNSEEN)},
    "log-normal": lambda rng, n: rng.lognormal(size=n),
    "Poisson(0.05)": lambda rng, n: rng.poisson(0.05, n),
    "1% outliers": lambda rng, n: rng.standard_normal(n) + 20 * (rng.random(n) < 0.01),
    "Cauchy": lambda rng, n: rng.standard_cauchy(n),
    "exp of AR(0.6)": lambda rng, n: np.exp(_ar(rng, n, 0.6)),
    "rounded AR(0.5)": lambda rng, n: np.round(_ar(rng, n, 0.5) / 2),
    "two modes": lambda rng, n: rng.standard_normal(n) + 8 * (rng.random(n) < 0.3),
    "rare bursts": lambda rng, n: _ar(rng, n, 0.5) > 2.2,
}
SEEN = {"M1", "M4", "M5", "M7", "M9", "AR(0.9)", "MA(-0.5)", "garch", "ARMA(0.8; -0.5)"}
SEEN |= {"log-normal", "Poisson(0.05)", "1% outliers"}


def false_alarms(model: str, steps: int, samples: int) -> Row:
    alarms, sizes = [], []
    for i in range(samples):
        x = GENERATORS[model](path_generator(SEED, i), steps + 1000)
        result = openend.watch(np.asarray(x, float))
        alarms.append(result.alarm)
        sizes.append(result.m)
    percent = 100 * np.mean(alarms)
    row = {"model": model, "seen": model in SEEN, "steps": steps, "samples": samples}
    return row | {"false_alarm_percent": percent, "median_m": np.median(sizes)}


MONITORS: dict[str, Callable[[np.ndarray], Any]] = {
    "watch": openend.watch,
    "L": functools.partial(openend.monitor, m=200, detector="L", sigma=1, horizon=math.inf),
    "T": functools.partial(openend.monitor, m=200, sigma=1, horizon=math.inf),
}


def delay(monitor: str, age: int, shift: float, samples: int) -> Row:
    delays = []
    for i in range(samples):
        x = path_generator(SEED, i, 1).standard_normal(age + 5000)
        x[age:] += shift
        alarm = MONITORS[monitor](x).alarm_index or math.inf
        if alarm > age:
            delays.append(alarm - age)
    row = {"monitor": monitor, "age": age, "shift": shift, "samples": len(delays)}
    return row | {"median_delay": np.median(delays)}


def power(detector: str, position: int, shift: float, samples: int) -> Row:
    n = max(2 * position, 10_200)
    options: Any = {"detector": detector, "sigma": 1, "horizon": n}
    alarms = []
    for i in range(samples):
        x = path_generator(SEED, i, 2).standard_normal(n)
        x[position:] += shift
        alarms.append(openend.monitor(x, 200, **options).alarm)
    row = {"detector": detector, "n": n, "change_position": position, "shift": shift}
    return row | {"samples": samples, "alarm_percent": 100 * np.mean(alarms)}


def _slower(rng: np.random.Generator, after: np.ndarray) -> np.ndarray:
    slow = after & (rng.random(after.size) < 0.05)
    return rng.lognormal(0, 0.5, after.size) * np.where(slow, 3, 1)


SKEWED: dict[str, tuple[Callable[..., np.ndarray], dict[str, Any]]] = {
    "latencies, 0.99 quantile": (_slower, {"parameter": "quantile", "quantile": 0.99}),
    "latencies, variance": (_slower, {"parameter": "variance"}),
    "Poisson rate": (lambda rng, after: rng.poisson(np.where(after, 0.1, 0.02)), {}),
    "normal, variance": (
        lambda rng, after: rng.standard_normal(after.size) * np.where(after, 1.5, 1),
        {"parameter": "variance"},
    ),
}


def coverage(change: str, calibrate: bool, samples: int) -> Row:
    generator, options = SKEWED[change]
    found = []
    for i in range(samples):
        x = generator(path_generator(SEED, i, 3), np.arange(12_000) >= 2000).astype(float)
        changes = openend.monitor(x, 500, calibrate=calibrate, **options).changes
        found += [(each.earliest, each.latest) for each in changes if each.alarm_index > 2000]
    earliest, latest = np.array(found).T
    covered = 100 * np.mean((earliest <= 2001) & (latest >= 2001))
    row = {"change": change, "calibrate": calibrate, "alarms": len(found)}
    return row | {"coverage_percent": covered, "median_width": np.median(latest - earliest)}


def exact_paths(m: int, p: int, samples: int) -> Row:
    cells = {"detector": "L", "eta": 0.001}
    study = quantile_study({"m": m, "checkpoints": p, "seed": SEED, "cells": cells})
    limit = openend.critical_value("L", gamma=0, alpha=0.05, m=m, horizon=m + 2**p)
    maxima = study.compute(0, samples).ravel()
    row = {"m": m, "n": m + 2**p, "samples": samples, "limit": limit}
    return row | {
        "exact_quantile": np.quantile(maxima, 0.95),
        "exceeded_percent": 100 * np.mean(maxima > limit),
    }


def _quietly(work: Callable[..., Row], *arguments: Any) -> Row:
    with warnings.catch_warnings(action="ignore"):
        return work(*arguments)


@click.command(help=__doc__)
@click.argument("out", type=Path)
@click.option("--paths", default=1000, show_default=True, help="Samples for a row of 10,000 steps.")
def main(out: Path, paths: int) -> None:
    out.mkdir(parents=True, exist_ok=True)
    ages = {1000: paths // 5, 10_000: paths // 5, 100_000: paths // 10, MILLION: paths // 10}
    tables: dict[str, list[tuple[Any, ...]]] = {
        "levels": [
            *((false_alarms, model, MILLION, paths // 5) for model in ("M1", "M5", "log-normal")),
            *((false_alarms, model, 10_000, paths) for model in GENERATORS),
        ],
        "delays": [
            (delay, monitor, age, shift, samples)
            for monitor in MONITORS
            for shift in (1, 3)
            for age, samples in ages.items()
        ],
        "power": [
            (power, detector, position, shift, paths)
            for position, shift in ((200, 0.25), (5200, 0.06), (50_200, 0.02))
            for detector in "TL"
        ],
        "coverage": [
            (coverage, change, calibrate, paths // 2)
            for change in SKEWED
            for calibrate in (False, True)
        ],
        "limits": [(exact_paths, m, p, 2 * paths) for m, p in ((200, 13), (200, 16), (4096, 16))],
    }
    with concurrent.futures.ProcessPoolExecutor() as pool:
        for name, rows in tables.items():
            futures = [pool.submit(_quietly, *row) for row in rows]
            frame = pd.DataFrame([future.result() for future in futures])
            write_csv(frame, out / f"{name}.csv")
            print(frame.to_string(index=False), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
