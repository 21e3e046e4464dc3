"""Measure how well changes are dated, restarts, and the level with seasons, trends and families.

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
        result = openend.monitor(x, M)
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
        changes = openend.monitor(x, M, restart=True, calibrate=calibrate).changes
        dates = np.array([change.index for change in changes], float)
        found = all(np.abs(dates - step).min() <= 10 for step in steps)
        dated, exact = dated + found, exact + (found and dates.size == 5)
    return {"all_dated_percent": 100 * dated / paths, "and_no_other_percent": 100 * exact / paths}


def seasons(paths: int, parameter: str, phi: float, period: int, m: int) -> Row:
    """False alarms up to 5 m on noise alone, and on the same with a season that is removed."""
    alarms = np.zeros(3)
    season = 5 * np.sin(math.tau * np.arange(5 * m) / period)
    for path in range(paths):
        x = noise(phi, path, 5 * m)
        run = functools.partial(openend.monitor, m=m, horizon=5 * m, parameter=parameter)
        removed = (run(x + season, period=period, calibrate=flag) for flag in (False, True))
        alarms += [result.alarm for result in (run(x), *removed)]
    names = "no_season_percent", "period_percent", "period_calibrated_percent"
    return dict(zip(names, 100 * alarms / paths, strict=True))


def trend(paths: int, m: int, n: int) -> Row:
    """False alarms on a line plus noise, less the line fitted on m values, or differenced."""
    alarms, k = np.zeros(3), np.arange(n)
    for path in range(paths):
        x = noise(0, path, n) + 0.01 * k
        fitted = x - np.polyval(np.polyfit(k[:m], x[:m], 1), k)
        forms = x - 0.01 * k, fitted, np.diff(x)
        alarms += [openend.monitor(form, m, horizon=n).alarm for form in forms]
    names = "known_line_percent", "fitted_line_percent", "differences_percent"
    return dict(zip(names, 100 * alarms / paths, strict=True))


def family(paths: int, count: int, m: int) -> Row:
    """Families of independent series with any false alarm up to n = 5 m."""
    choices: dict[str, Row] = {
        "separate_percent": {},
        "family_known_sigma_percent": {"family": True, "sigma": 1},
        "family_percent": {"family": True},
        "family_calibrated_percent": {"family": True, "calibrate": True},
    }
    alarms, families = dict.fromkeys(choices, 0.0), paths // 2
    for path in range(families):
        x = noise(0, path, count * 5 * m).reshape(-1, count)
        for name, options in choices.items():
            table = openend.monitor_many(x, m, horizon=5 * m, **options)
            alarms[name] += 100 * table["alarm"].any() / families
    return {"families": families, **alarms}


def grid(**axes: tuple[Any, ...]) -> list[Row]:
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


_CYCLES = (12, 240), (7, 70), (24, 240), (100, 200), (365, 730)
STUDIES: dict[Callable[..., Row], list[Row]] = {
    dating: grid(phi=(0, 0.5, 0.8, -0.5), shift=(0.3, 0.5, 1, 3, 10), position=(1000,))
    + grid(phi=(0,), shift=(0.3, 1), position=(M,))
    + grid(phi=(0,), shift=(0.1, 1), position=(100_000,)),
    staircase: grid(phi=(0, 0.5), calibrate=(False, True)),
    seasons: [
        {**row, "period": period, "m": m}
        for row in [*grid(parameter=("mean",), phi=(0, 0.5)), {"parameter": "variance", "phi": 0}]
        for period, m in _CYCLES
    ],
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
