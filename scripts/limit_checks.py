"""Check the shipped table of limits against series expansions, discrete paths and fresh paths."""

import math
import tempfile
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

import openend
from openend.method.cells import Cell, cell_of_row
from openend.render import figures
from openend.render.tables import write_csv
from openend.studies.limits.config import limit_study
from openend.studies.limits.figures import cell_style
from openend.studies.limits.study import HORIZONS
from openend.studies.limits.table import distributions
from openend.studies.quantiles import published
from openend.studies.stored import open_store
from openend.thresholds import expansions
from openend.thresholds.limit_table import Limit, shipped

CELLS = list(dict.fromkeys(cell for cell, _ in published.QUANTILES))
CELLS += [Cell(name, None, gamma) for name in "EQ" for gamma in (0, 0.45)]
PATHS, SEED = 40_000, 2023


def _config(cells: list[Cell], **settings: Any) -> dict[str, Any]:
    return {"cells": [cell.spec() for cell in cells], "paths": PATHS, "seed": SEED, **settings}


def against_series() -> pd.DataFrame:
    """Compare the simulated quantiles of E and Q at gamma = 0 with the exact ones."""
    table = shipped()
    rows = [
        (name, alpha, simulated, error, expansions.quantile(name, alpha))
        for name in "EQ"
        for alpha, simulated, error in zip(
            table["alpha"], table[name][0], table[f"{name}_se"][0], strict=True
        )
    ]
    frame = pd.DataFrame(rows, columns=["detector", "alpha", "simulated", "se_mc", "series"])
    return frame.astype({"simulated": float, "se_mc": float})


def against_discrete_paths() -> pd.DataFrame:
    """Compare the 95% quantiles of exact paths up to n = 17 m with the limit's, as m grows."""
    frames = []
    for power in (3, 5, 7, 9, 11, 13):
        checkpoints = range(power + 1, power + 5)
        with tempfile.TemporaryDirectory() as directory:
            config = _config(CELLS, m=2**power, checkpoints=checkpoints, levels=0.95)
            openend.run_quantiles(config, out=directory)
            frame = pd.read_csv(Path(directory) / "checkpoints.csv")
        frames.append(frame[frame["p"] == checkpoints[-1]].drop(columns="p").assign(m=2**power))
    frame = pd.concat(frames)
    limits = [Limit(cell_of_row(row)).quantile(0.05, 17)[0] for row in frame.itertuples()]
    return frame.assign(limit=limits)


def against_fresh_paths() -> pd.DataFrame:
    """Count how often paths from another seed exceed the shipped 5% values."""
    cells = [*CELLS, Cell("R", 0.1, 0.1), Cell("S", 0.03, 0.5), Cell("T", 0.004, 0.3)]
    config, rows = _config(cells, resolution=256), []
    with tempfile.TemporaryDirectory() as directory:
        openend.run_limits(config, out=directory)
        histograms = distributions(limit_study(config), open_store(Path(directory))[1])
    for i, cell in enumerate(cells):
        for j, horizon in enumerate(HORIZONS):
            rate = histograms.exceedance((i, j), Limit(cell).quantile(0.05, horizon)[0])
            rows.append((cell.detector, cell.eta, cell.gamma, horizon, rate))
    frame = pd.DataFrame(rows, columns=["detector", "eta", "gamma", "horizon", "exceeded"])
    return frame.assign(se_mc=math.sqrt(0.05 * 0.95 * (1 / PATHS + 1 / shipped()["paths"])))


def draw(series: pd.DataFrame, discrete: pd.DataFrame, fresh: pd.DataFrame, path: Path) -> None:
    figure, ((first, second, third),) = figures.panels(1, 3, (4, 3.6))
    for name, part in series.groupby("detector"):
        gaps, colour = part["simulated"] - part["series"], figures.COLOURS["RSTEQ".index(name)]
        first.errorbar(part["alpha"], gaps, part["se_mc"], fmt="o", ms=3, lw=0.8, color=colour)
    first.set(xscale="log", xlabel="alpha", title="Simulated minus series")
    for _, part in discrete.groupby(["detector", "gamma"], sort=False):
        style = cell_style(cell_of_row(part.iloc[0]))
        second.plot(part["m"], part["quantile"] - part["limit"], marker=".", **style)
    second.set(xscale="log", xlabel="m", title="Discrete minus limit, n = 17 m")
    for (name, _), part in fresh.groupby(["detector", "gamma"]):
        colour = figures.COLOURS["RSTEQ".index(name)]
        third.plot(np.log10(part["horizon"]), 100 * part["exceeded"], lw=0.8, color=colour)
    band = 200 * fresh["se_mc"].iloc[0]
    third.axhspan(5 - band, 5 + band, color="0.9", zorder=0)
    third.set(xscale="log", xlabel="log10(n / m)", ylim=(4, 6))
    third.set_title("Fresh paths above the 5% value (%)")
    for panel, height in ((first, 0), (second, 0), (third, 5)):
        panel.axhline(height, color="black", lw=0.8)
    figures.shared_legend(figure, 5)
    figures.save(figure, path)


@click.command(help=__doc__)
@click.argument("out", type=Path)
def main(out: Path) -> None:
    series, discrete, fresh = against_series(), against_discrete_paths(), against_fresh_paths()
    out.mkdir(parents=True, exist_ok=True)
    for name, frame in (("series", series), ("discrete", discrete), ("fresh", fresh)):
        write_csv(frame, out / f"{name}.csv")
    draw(series, discrete, fresh, out / "checks.png")


if __name__ == "__main__":
    main()
