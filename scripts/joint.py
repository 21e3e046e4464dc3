"""The evidence for joint columns, distributions and covariates: levels, delays and dates."""

import concurrent.futures
import math
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

import openend
from openend.kernels.random.normals import path_generator
from openend.method.models import Parametric
from openend.render.tables import write_csv
from openend.studies.quantiles.config import quantile_study

SEED, STEPS = 2028, 3000
Row = dict[str, Any]
AR = Parametric.named("M4", {})  # With phi = 0.5.
MODELS = {
    "independent": Parametric.named("M1", {}),
    "AR(1)": AR,
    "Student": Parametric.named("student", {}),
}


def generators(samples: int) -> Iterator[np.random.Generator]:
    return (path_generator(SEED, sample) for sample in range(samples))


def percent(name: str, hits: list[Any]) -> Row:
    share = float(np.mean(hits)) if hits else math.nan
    error = math.sqrt(share * (1 - share) / max(len(hits), 1))
    return {f"{name}_percent": 100 * share, f"{name}_se": 100 * error}


def false_alarms(scores: str, d: int, m: int, detector: str, samples: int) -> Row:
    """The indicators are those of a distribution with d points, on the AR(1) series."""
    options: dict[str, Any] = {"detector": detector}
    horizon = m + STEPS if detector == "T" else None
    if scores == "indicators":
        options |= {"parameter": "distribution", "points": d}
    plain, calibrated, for_ever = [], [], []
    for rng in generators(samples):
        if scores == "indicators":
            x = AR(rng, m + STEPS)
        else:
            x = np.column_stack([MODELS[scores](rng, m + STEPS) for _ in range(d)])
        plain.append(openend.monitor(x, m, horizon=horizon, **options).alarm)
        calibrated.append(openend.monitor(x, m, horizon=horizon, calibrate=True, **options).alarm)
        if horizon:
            for_ever.append(openend.monitor(x, m, calibrate=True, **options).alarm)
    row = {"scores": scores, "dimension": d, "m": m, "detector": detector, "samples": samples}
    row |= percent("plain", plain) | percent("calibrated", calibrated)
    return row | percent("for_ever", for_ever)


def five_sensors(rng: np.random.Generator, n: int, position: int, offset: float) -> np.ndarray:
    """Return sensors that share an AR(1) factor, of which the third gets an offset."""
    x = Parametric.named("ar1", {"phi": 0.8})(rng, n)[:, None] + 0.15 * rng.standard_normal((n, 5))
    x[position:, 2] += offset
    return x


def sensors(way: str, age: int, offset: float, samples: int) -> Row:
    m, delays, named, covered, sizes = 400, [], [], [], []
    for rng in generators(samples):
        x = five_sensors(rng, m + age + 1000, m + age, offset)
        found = openend.monitor(
            x[:, 2] if way == "alone" else x, m, detector="R" if way == "R" else "T", calibrate=True
        )
        if found.alarm_index and found.alarm_index <= m + age:
            continue
        delays.append((found.alarm_index or math.inf) - m - age)
        for change in found.changes:
            moved = {each.name: each.after - each.before for each in change.moved}
            named.append(list(moved) == ["column 3"])
            sizes.append(moved.get("column 3", math.nan))
            covered.append((change.earliest or 0) <= m + age + 1 <= (change.latest or 0))
    row = {"way": way, "age": age, "offset": offset, "samples": len(delays)}
    row |= {"median_delay": np.median(delays)} | percent("within_200", [d <= 200 for d in delays])
    row |= percent("named", named) | percent("covered", covered)
    return row | {"median_size": np.nanmedian(sizes)}


def coverage(model: str, d: int, shift: float, samples: int) -> Row:
    """The shift is in the first column. A distribution's is a factor on the scale."""
    m, position, covered, widths = 400, 900, [], []
    for rng in generators(samples):
        if model == "distribution":
            x = rng.standard_normal(STEPS) * np.where(np.arange(STEPS) < position, 1, shift)
            found = openend.monitor(x, m, parameter="distribution", points=d, calibrate=True)
        else:
            x = np.column_stack([MODELS[model](rng, STEPS) for _ in range(d)])
            x[position:, 0] += shift
            found = openend.monitor(x, m, calibrate=True)
        for change in found.changes:
            if change.alarm_index > position and change.earliest and change.latest:
                covered.append(change.earliest <= position + 1 <= change.latest)
                widths.append(change.latest - change.earliest + 1)
    row = {"model": model, "dimension": d, "shift": shift, "alarms": len(covered)}
    return row | percent("covered", covered) | {"median_width": np.median(widths)}


COVARIATES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "steady": np.zeros_like,
    "seasonal": lambda day: 10 * np.sin(2 * np.pi * day / 365),
    "trending": lambda day: 10 * day / 365,
}
MONITORS: dict[str, Callable[..., openend.MonitorResult]] = {
    "T": lambda x, m, **more: openend.monitor(x, m, horizon=len(x), calibrate=True, **more),
    "watch": lambda x, m, **more: openend.watch(x, m, horizon=len(x), **more),
}


def with_covariate(kind: str, m: int, monitor: str, samples: int) -> Row:
    """The covariate has its pattern and noise, and the series is linear in it, with AR(1) noise."""
    day, alarms, cautions = np.arange(m + STEPS, dtype=float), [], []
    for rng in generators(samples):
        covariate = COVARIATES[kind](day) + 2 * AR(rng, day.size)
        found = MONITORS[monitor](0.5 * covariate + AR(rng, day.size), m, covariates=covariate)
        alarms.append(found.alarm)
        cautions.append(any("drifted" in text for text in found.cautions))
    row = {"covariate": kind, "m": m, "monitor": monitor, "samples": samples}
    return row | percent("alarm", alarms) | percent("caution", cautions)


def exact_paths(d: int, p: int, samples: int) -> Row:
    """Return how often paths that are simulated step by step pass the 95% point of T's limit."""
    m, cell = 500, {"detector": "T", "eta": 0.001, "gamma": 0.45, "dimension": d}
    study = quantile_study({"m": m, "seed": SEED, "checkpoints": p, "cells": cell})
    threshold = openend.critical_value("T", alpha=0.05, m=m, horizon=m + 2**p, dimension=d)
    above = study.compute(0, samples)[:, 0, -1] > threshold
    row = {"dimension": d, "n": m + 2**p, "threshold": threshold, "samples": samples}
    return row | percent("above", above.tolist())


def _quietly(function: Callable[..., Row], *arguments: Any) -> Row:
    with warnings.catch_warnings(action="ignore"):
        return function(*arguments)


@click.command(help=__doc__)
@click.argument("out", type=Path)
@click.option("--paths", default=1000, show_default=True, help="Samples for a row of false alarms.")
def main(out: Path, paths: int) -> None:
    out.mkdir(parents=True, exist_ok=True)
    kinds, dimensions, half = (*MODELS, "indicators"), (2, 5, 10), paths // 2
    tables: dict[str, list[tuple[Any, ...]]] = {
        "levels": [
            *((false_alarms, kind, d, 40 * d, "T", paths) for kind in kinds for d in dimensions),
            *((false_alarms, kind, d, 1000, "T", half) for kind in kinds for d in dimensions),
            *((false_alarms, kind, d, 40 * d, "R", half) for kind in kinds for d in dimensions),
        ],
        "sensors": [
            (sensors, way, age, 0.3, half) for age in (200, 2000) for way in ("T", "R", "alone")
        ],
        "coverage": [
            *((coverage, model, d, s, half) for model in MODELS for d in (2, 10) for s in (1, 3)),
            *((coverage, "distribution", 5, factor, half) for factor in (1.5, 3)),
        ],
        "covariates": [
            (with_covariate, kind, m, monitor, paths)
            for kind in COVARIATES
            for m in ((365, 730, 120) if kind == "seasonal" else (365,))
            for monitor in MONITORS
        ],
        "limits": [(exact_paths, d, p, 20 * paths) for d in (2, 5, 20) for p in (9, 13)],
    }
    with concurrent.futures.ProcessPoolExecutor() as pool:
        for name, rows in tables.items():
            futures = [pool.submit(_quietly, *row) for row in rows]
            frame = pd.DataFrame([future.result() for future in futures])
            write_csv(frame, out / f"{name}.csv")
            print(frame.to_string(index=False), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
