"""Measure the bias of the limits study by coupled refinements, and write bias.csv.

Each path is evaluated as the study does it, and again on a finer grid, from an earlier start and
to a later stop. The variants share their Brownian motion, so a difference of quantiles has a far
smaller Monte Carlo error than either quantile.
"""

import concurrent.futures
import functools
import math
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

from openend.kernels.limits import brownian
from openend.kernels.random.normals import path_generator
from openend.method.cells import Cell, cell_coordinates
from openend.render.tables import write_csv
from openend.studies.limits.config import limit_study
from openend.studies.limits.span import make_grid
from openend.studies.quantiles.config import quantile_study

ROOT = Path(__file__).parents[1]
STUDY = limit_study(ROOT / "configs/limits.toml")
CELLS: list[Any] = [
    c for c in quantile_study(ROOT / "configs/grid.toml").cells if (c.eta or 1) >= 0.001
]
HORIZONS = (1.1, 2.0, 1025.0, math.inf)
LEVELS = np.array(STUDY.levels)
SEED = STUDY.seed + 1
FINER, EARLIER = 4, 24
BLOCK = 250


def _coarser(steps: np.ndarray, factor: int) -> np.ndarray:
    return steps.reshape(-1, factor).sum(axis=1) / math.sqrt(factor)


def _later_start(normals: np.ndarray, resolution: int, doublings: int) -> np.ndarray:
    """Return the normals of the same motion for a grid that begins some doublings later."""
    for _ in range(doublings):
        past = _coarser(normals[1 : 1 + 2 * resolution], 2)
        normals = np.concatenate([normals[:1], past, normals[1 + 2 * resolution :]])
    return normals


def _suprema(cells: tuple[Cell, ...], normals: np.ndarray, *span: int) -> np.ndarray:
    out = np.empty((len(cells), len(HORIZONS)))
    stops = brownian.steps_until(HORIZONS, *span)
    brownian.running_suprema(make_grid(cells, *span), normals, stops, out)
    return out


def _block(cells: tuple[Cell, ...], source: str, last: int, start: int) -> np.ndarray:
    """Return suprema by path, variant (the study's, then the refined), cell and horizon."""
    size, first, pairs = STUDY.resolution, STUDY.doublings[0], []
    span = {
        "grid": (FINER * size, first, last),
        "start": (size, first - EARLIER, last),
        "stop": (size, first, 2 * last),
    }[source]
    for path in range(start, start + BLOCK):
        refined = path_generator(SEED, path).standard_normal(brownian.draws_needed(*span))
        plain = _later_start(refined, size, EARLIER) if source == "start" else refined
        if source == "grid":
            plain = np.concatenate([refined[:1], _coarser(refined[1:], FINER)])
        pairs.append([_suprema(cells, plain, size, first, last), _suprema(cells, refined, *span)])
    return np.array(pairs)


def _shift(pairs: np.ndarray) -> np.ndarray:
    """Return the plain quantiles minus the refined, each averaged over nearby levels."""
    nearby = LEVELS[:, None] + (1 - LEVELS[:, None]) * np.linspace(-0.5, 0.5, 41)
    quantiles = np.quantile(np.sort(pairs, axis=0), nearby, axis=0).mean(axis=1)
    return quantiles[:, 0] - quantiles[:, 1]


def _measure(source: str, last: int, paths: int, horizons: list[int]) -> pd.DataFrame:
    work = functools.partial(_block, tuple(CELLS), source, last)
    with concurrent.futures.ProcessPoolExecutor() as pool:
        pairs = np.concatenate(list(pool.map(work, range(0, paths, BLOCK))))
    shifts = _shift(pairs)
    errors = np.std([_shift(part) for part in np.array_split(pairs, 10)], 0, ddof=1) / math.sqrt(10)
    frames = [
        pd.DataFrame(cell_coordinates(CELLS)).assign(
            source=source,
            horizon=HORIZONS[column],
            level=level,
            shift=shifts[row, :, column],
            se_mc=errors[row, :, column],
            paths=len(pairs),
        )
        for column in horizons
        for row, level in enumerate(LEVELS)
    ]
    return pd.concat(frames)


@click.command(help=__doc__)
@click.argument("out", type=Path)
@click.option("--paths", default=10_000, help="Paths to infinity; short runs take 4 times as many.")
def main(out: Path, paths: int) -> None:
    last = STUDY.doublings[1]
    # The finite horizons end by doubling 14.
    frame = pd.concat(
        [
            _measure("grid", 14, 4 * paths, [0, 1, 2]),
            _measure("grid", last, paths, [3]),
            _measure("start", 14, 4 * paths, [0, 1, 2]),
            _measure("stop", last, paths, [3]),
        ]
    )
    out.mkdir(parents=True, exist_ok=True)
    write_csv(frame, out / "bias.csv")
    groups = frame.assign(size=frame["shift"].abs()).groupby(["source", "horizon", "detector"])
    print("The largest |shift| of a quantile:", groups["size"].max().unstack().round(4), sep="\n")


if __name__ == "__main__":
    main()
