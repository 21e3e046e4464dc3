"""Measure the level, power and agreement of the two ways to monitor a variance or a median.

The detector is the default T, with the horizon n = 4 m, on independent standard normals. Under the
alternative the last 2 m values are scaled by 1.25 (variance) or shifted by 0.35 (median).
"""

import concurrent.futures
import functools
import math
from pathlib import Path

import click
import numpy as np
import pandas as pd

import openend
from openend.kernels.random.normals import path_generator
from openend.render.tables import write_csv

SEED = 2021
COLUMNS = ["level_influence", "level_plug_in", "power_influence", "power_plug_in"]


def one_sample(parameter: str, m: int, path: int) -> list[float]:
    """Return the four alarms, then the largest gap between the forms under the null hypothesis."""
    null = path_generator(SEED, path, m).standard_normal(4 * m)
    late = null[2 * m :] * 1.25 if parameter == "variance" else null[2 * m :] + 0.35
    results = [
        openend.monitor(x, m, parameter=parameter, plug_in=plug_in, horizon=4 * m)
        for x in (null, np.concatenate([null[: 2 * m], late]))
        for plug_in in (False, True)
    ]
    gap = np.abs(results[0].normalized - results[1].normalized).max()
    return [*(100 * result.alarm for result in results), gap]


@click.command(help=__doc__)
@click.argument("out", type=Path)
@click.option("--paths", default=1000)
def main(out: Path, paths: int) -> None:
    rows = []
    with concurrent.futures.ProcessPoolExecutor() as pool:
        for parameter in ("variance", "quantile"):
            for m in (100, 400, 1600):
                work = functools.partial(one_sample, parameter, m)
                found = np.array(list(pool.map(work, range(paths), chunksize=50)))
                rows.append([parameter, m, *found[:, :4].mean(axis=0), np.median(found[:, 4])])
    frame = pd.DataFrame(rows, columns=["parameter", "m", *COLUMNS, "median_gap"])
    frame["largest_se_mc"] = 50 / math.sqrt(paths)
    out.mkdir(parents=True, exist_ok=True)
    write_csv(frame, out / "other-parameters.csv")
    print(frame.round(3).to_string(index=False))


if __name__ == "__main__":
    main()
