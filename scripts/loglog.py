"""Check the limits of the log-log weight, and compare its power with that of eta = 0.001."""

import concurrent.futures
import math
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

import openend
from openend.kernels.limits import brownian
from openend.kernels.random.normals import fill_normal, path_generator
from openend.method.cells import cell_keys
from openend.render.tables import write_csv
from openend.studies.limits.span import first_doubling, last_doubling, make_grid
from openend.studies.quantiles.config import quantile_study
from openend.thresholds.limit_table import Limit

CELLS: Any = quantile_study(Path(__file__).parents[1] / "configs/loglog.toml").cells
SEED, RESOLUTION, BLOCK = 2022, 256, 500
LEVELS = np.array([0.5, 0.9, 0.95, 0.99])
# The weight has a corner at t = 15.2, between the simulated horizons 10, 17 and 33.
NEAR_CORNER = (12.2, 15.2, 20.2, 23.4, 26.6)
M, N = 200, 200_000


def _suprema(start: int) -> np.ndarray:
    """Return suprema near the corner, at the study's stop, and at four times its doublings."""
    first, last = min(map(first_doubling, CELLS)), max(map(last_doubling, CELLS))
    span = RESOLUTION, first, 4 * last
    stops = [
        *brownian.steps_until(NEAR_CORNER, RESOLUTION, first, last),
        *((end - first) * RESOLUTION for end in (last, 4 * last)),
    ]
    normals, out = np.empty(brownian.draws_needed(*span)), np.empty((BLOCK, len(CELLS), len(stops)))
    for row in range(BLOCK):
        fill_normal(path_generator(SEED, start + row), normals)
        brownian.running_suprema(make_grid(CELLS, *span), normals, np.array(stops), out[row])
    return out


def stopping(paths: int) -> pd.DataFrame:
    """Measure what a later stop adds, and how often fresh paths exceed the shipped values."""
    with concurrent.futures.ProcessPoolExecutor() as pool:
        suprema = np.concatenate(list(pool.map(_suprema, range(0, paths, BLOCK))))
    rows = []
    for i, (cell, key) in enumerate(zip(CELLS, cell_keys(CELLS), strict=True)):
        *_, stopped, longer = suprema[:, i].T
        for level in LEVELS:
            bars = [
                Limit(cell).quantile(1 - level, t)[0] for t in (*NEAR_CORNER, math.inf, math.inf)
            ]
            shares = (suprema[:, i] > bars).mean(axis=0)
            rows.append({
                **key,
                "level": level,
                "shift": np.quantile(longer, level) - np.quantile(stopped, level),
                "later_records": np.mean(longer > stopped),
                "exceeded_near_corner": shares[:-2].mean(),
                "exceeded_at_infinity": shares[-1],
                "se_mc": math.sqrt(level * (1 - level) / len(suprema)),
            })  # fmt: skip
    return pd.DataFrame(rows)


def power(paths: int) -> pd.DataFrame:
    """Both weights get the limit's 5% value for one horizon, and so have the same true level."""
    changes = [
        {"offset": 0, "shift": [0, 0.25]},
        {"offset": 5000, "shift": 0.05},
        {"offset": 150_000, "shift": 0.022},
    ]
    weights = {"detector": "T", "weight": ["power", "loglog"], "eta": 0.001, "gamma": 0.45}
    config = {
        "models": "M1",
        "m": M,
        "n": N,
        "sigma": "known",
        "changes": changes,
        "procedures": weights,
    }
    frames = [
        openend.run_experiment({**config, "horizon": horizon}, paths=paths).assign(horizon=horizon)
        for horizon in (N, math.inf)
    ]
    columns = [
        "horizon",
        "weight",
        "threshold",
        "change_position",
        "shift",
        "unconditional_percent",
    ]
    return pd.concat(frames)[[*columns, "rejection_percent", "se_mc", "median_delay"]]


@click.command(help=__doc__)
@click.argument("out", type=Path)
@click.option("--paths", default=10_000, help="For the stop; power takes a fifth as many.")
def main(out: Path, paths: int) -> None:
    out.mkdir(parents=True, exist_ok=True)
    for name, frame in (("stopping", stopping(paths)), ("power", power(paths // 5))):
        write_csv(frame, out / f"{name}.csv")
        print(frame.round(4).to_string(index=False))


if __name__ == "__main__":
    main()
