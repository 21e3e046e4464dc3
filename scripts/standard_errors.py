"""Compare se_mc and se_fit with the spread of the paper's study over independent seeds."""

from pathlib import Path

import click
import pandas as pd

import openend
from openend.estimation.bootstrap import robust_spread
from openend.render.tables import write_csv
from openend.schema import packaged


@click.command(help=__doc__)
@click.argument("out", type=Path)
@click.option("--seeds", default=20, help="How many runs, with seeds 1, 2, ...")
def main(out: Path, seeds: int) -> None:
    runs = [openend.run_quantiles({**packaged("paper"), "seed": s + 1}) for s in range(seeds)]
    groups = pd.concat(runs).groupby(["detector", "eta", "gamma", "level"], sort=False)
    frame = groups.agg(
        deviation=("quantile", "std"),
        robust_spread=("quantile", robust_spread),
        median_se_mc=("se_mc", "median"),
        median_se_fit=("se_fit", "median"),
        flagged=("flag", lambda flags: (flags != "").sum()),
        seeds=("flag", "size"),
    )
    out.mkdir(parents=True, exist_ok=True)
    write_csv(frame.reset_index(), out / "standard-errors.csv")
    print(frame.round(4))


if __name__ == "__main__":
    main()
