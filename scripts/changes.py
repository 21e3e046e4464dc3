"""Measure what an experiment cannot: intervals for dates, restarts, fitted trends and families.

Every figure comes from `openend.monitor` itself, with the default detector.
"""

import concurrent.futures
import functools
import itertools
import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

import openend
from openend.kernels.random.normals import path_generator
from openend.method.models import Parametric
from openend.render.tables import write_csv

SEED, M = 2026, 200
Row = dict[str, Any]


def noise(phi: float, path: int, n: int) -> np.ndarray:
    """Return an AR(1) series whose long-run standard deviation is 1."""
    model = Parametric.named("ar1", {"phi": phi})
    return (1 - phi) * np.asarray(model(path_generator(SEED, path), n))


def dating(paths: int, phi: float, shift: float, position: int) -> Row:
    """Over the alarms after the change: both estimates' errors, and the interval's coverage."""
    found, first = [], position + 1
    for path in range(paths if position < 10_000 else paths // 4):
        x = noise(phi, path, position + 50 * math.isqrt(position))
        x[position:] += shift
        result = openend.monitor(x, M, paper=True)
        if (result.alarm_index or 0) > position:
            change = result.changes[0]
            found.append([result.change_index, change.index, change.earliest, change.latest])
    paper, least_squares, earliest, latest = np.array(found, float).T
    return {
        "alarms": len(found),
        "paper_error": np.median(np.abs(paper - first)),
        "least_squares_error": np.median(np.abs(least_squares - first)),
        "coverage_percent": 100 * np.mean((earliest <= first) & (first <= latest)),
        "median_width": np.median(latest - earliest),
    }


def staircase(paths: int, phi: float, calibrate: bool) -> Row:
    """Five steps of 2 sigma, 1,000 apart: how often is each dated to within 10, and no other?"""
    steps, dated, exact = 1001 + 1000 * np.arange(5), 0, 0
    for path in range(paths):
        x = noise(phi, path, 6000) + 2 * (np.arange(6000) // 1000)
        changes = openend.monitor(x, M, calibrate=calibrate).changes
        dates = np.array([change.index for change in changes], float)
        found = all(np.abs(dates - step).min() <= 10 for step in steps)
        dated, exact = dated + found, exact + (found and dates.size == 5)
    return {"all_dated_percent": 100 * dated / paths, "and_no_other_percent": 100 * exact / paths}


def _slower(rng: np.random.Generator, after: np.ndarray) -> np.ndarray:
    slow = after & (rng.random(after.size) < 0.05)
    return rng.lognormal(0, 0.5, after.size) * np.where(slow, 3, 1)


def _wider(rng: np.random.Generator, after: np.ndarray) -> np.ndarray:
    return rng.standard_normal(after.size) * np.where(after, 1.5, 1)


def _one_of_five(rng: np.random.Generator, after: np.ndarray) -> np.ndarray:
    return rng.standard_normal((after.size, 5)) + np.outer(after, [1, 0, 0, 0, 0])


# Changes in other things than one mean, each with the options that monitor it.
OTHER_CHANGES: dict[str, tuple[Callable[..., np.ndarray], Row]] = {
    "latencies, 0.99 quantile": (_slower, {"parameter": "quantile", "quantile": 0.99}),
    "latencies, variance": (_slower, {"parameter": "variance"}),
    "Poisson rate": (lambda rng, after: rng.poisson(np.where(after, 0.1, 0.02)), {}),
    "normal, variance": (_wider, {"parameter": "variance"}),
    "normal, distribution": (_wider, {"parameter": "distribution"}),
    "one of five joint columns": (_one_of_five, {}),
}


def coverage(paths: int, change: str) -> Row:
    """How often the interval covers a change after 2,000 values, with m = 500."""
    (generator, options), found = OTHER_CHANGES[change], []
    for path in range(paths // 4):
        x = generator(path_generator(SEED, path, 3), np.arange(12_000) >= 2000).astype(float)
        changes = openend.monitor(x, 500, restart=False, **options).changes
        found += [(each.earliest, each.latest) for each in changes if each.alarm_index > 2000]
    earliest, latest = np.array(found).T
    return {
        "alarms": len(found),
        "coverage_percent": 100 * np.mean((earliest <= 2001) & (latest >= 2001)),
        "median_width": np.median(latest - earliest),
    }


def trend(paths: int, m: int, n: int) -> Row:
    """False alarms on a line plus noise, less the line fitted on m values, or differenced."""
    alarms, k = np.zeros(3), np.arange(n)
    for path in range(paths):
        x = noise(0, path, n) + 0.01 * k
        fitted = x - np.polyval(np.polyfit(k[:m], x[:m], 1), k)
        forms = x - 0.01 * k, fitted, np.diff(x)
        alarms += [openend.monitor(form, m, horizon=n, paper=True).alarm for form in forms]
    names = "known_line_percent", "fitted_line_percent", "differences_percent"
    return dict(zip(names, 100 * alarms / paths, strict=True))


def family(paths: int, count: int, m: int) -> Row:
    """Families of independent series with any false alarm up to n = 5 m."""
    choices: dict[str, Row] = {
        "separate_percent": {},
        "family_percent": {"family": True},
        "family_paper_percent": {"family": True, "paper": True},
    }
    alarms, families = dict.fromkeys(choices, 0.0), paths // 4
    for path in range(families):
        x = noise(0, path, count * 5 * m).reshape(-1, count)
        for name, options in choices.items():
            table = openend.monitor_many(x, m, horizon=5 * m, **options)
            alarms[name] += 100 * table["alarm"].any() / families
    return {"families": families, **alarms}


def grid(**axes: tuple[Any, ...]) -> list[Row]:
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


STUDIES: dict[Callable[..., Row], list[Row]] = {
    dating: grid(phi=(0, 0.5, 0.8, -0.5), shift=(0.3, 0.5, 1, 3, 10), position=(1000,))
    + grid(phi=(0,), shift=(0.3, 1), position=(M,))
    + grid(phi=(0,), shift=(0.1, 1), position=(100_000,)),
    staircase: grid(phi=(0, 0.5), calibrate=(False, True)),
    coverage: grid(change=tuple(OTHER_CHANGES)),
    trend: grid(m=(240,), n=(1200,)),
    family: grid(count=(20,), m=(100, 400)),
}


def measured(study: Callable[..., Row], paths: int, case: Row) -> Row:
    with warnings.catch_warnings(action="ignore", category=openend.OpenendWarning):
        return {**case, **study(paths, **case)}


@click.command(help=__doc__)
@click.argument("out", type=Path)
@click.option("--paths", default=2000)
def main(out: Path, paths: int) -> None:
    out.mkdir(parents=True, exist_ok=True)
    with concurrent.futures.ProcessPoolExecutor() as pool:
        for study, cases in STUDIES.items():
            frame = pd.DataFrame(pool.map(functools.partial(measured, study, paths), cases))
            write_csv(frame.round(2), out / f"{study.__name__}.csv")
            print(f"{study.__name__}\n{frame.round(1).to_string(index=False)}\n")


if __name__ == "__main__":
    main()
