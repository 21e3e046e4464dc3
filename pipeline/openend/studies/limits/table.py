"""Condense a limits study into limits.npz, the table that ships with the package.

Run it as `python -m openend.studies.limits.table DIR`, which `make limits` does.

Cells and horizons between the table's own stay out of it. interpolation.csv compares their
quantiles with what interpolation in the table gives, on the same paths.
"""

import collections
import io
import math
import zipfile
from pathlib import Path

import click
import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

from openend.estimation.histogram import Histograms
from openend.files import write_atomically
from openend.method.cells import Cell
from openend.method.detectors import DETECTORS
from openend.render.tables import write_csv
from openend.studies.limits.study import HORIZONS, LimitStudy
from openend.studies.limits.summary import distributions
from openend.studies.runs import open_store
from openend.thresholds.limit_table import FORMAT_VERSION, Limit, Table

ALPHAS = np.array([
    0.5, 0.45, 0.4, 0.35, 0.3, 0.25, 0.2, 0.175, 0.15, 0.125, 0.1, 0.085, 0.07, 0.06, 0.05, 0.04,
    0.035, 0.03, 0.025, 0.02, 0.017, 0.014, 0.012, 0.01, 0.007, 0.005, 0.0035, 0.002, 0.001,
])  # fmt: skip
HORIZONS_BETWEEN = (1.25, 2.2, 1 + 2.0**13, 1 + 2.0**30, 1 + 2.0**100)
# These gammas of E and Q lie between the table's. For R, S and T, those of the rarer etas do.
GAMMAS_BETWEEN = (0.05, 0.21, 0.325, 0.445)


def _halved(knots: np.ndarray, largest: float) -> np.ndarray:
    """Return the knots with the midpoints of those up to `largest`."""
    return np.union1d(knots, ((knots[:-1] + knots[1:]) / 2)[knots[1:] <= largest])


def _filled_in(values: np.ndarray, knots: np.ndarray, finer: np.ndarray, axis: int) -> np.ndarray:
    """Add knots from a monotone cubic, where the monitor's straight lines would cut corners."""
    return np.exp(PchipInterpolator(knots, np.log(values), axis=axis)(finer))


def _monotone(quantiles: np.ndarray) -> np.ndarray:
    """Restore the order that separate cubics can break: falling in eta, and rising otherwise."""
    rising = quantiles[::-1] if quantiles.ndim == 4 else quantiles
    for axis in range(rising.ndim):
        np.maximum.accumulate(rising, axis=axis, out=rising)
    return quantiles


def build(study: LimitStudy, histograms: Histograms) -> Table:
    uses = collections.Counter(cell.eta for cell in study.cells if cell.eta)
    etas = sorted(eta for eta, count in uses.items() if count == max(uses.values()))
    columns = [j for j, horizon in enumerate(HORIZONS) if horizon not in HORIZONS_BETWEEN]
    finite = np.array(HORIZONS)[columns[:-1]]
    horizons = _halved(finite, 17)
    table = {
        "format_version": np.array(FORMAT_VERSION),
        "paths": np.array(study.paths),
        "alpha": ALPHAS,
        "eta": np.array(etas),
        "horizon": np.append(horizons, math.inf),
    }

    def entry(cell: Cell, column: int) -> np.ndarray:
        return histograms.quantiles((study.cells.index(cell), column), 1 - ALPHAS).T

    for name in DETECTORS:
        cells = [cell for cell in study.cells if cell.detector == name]
        if not DETECTORS[name].weighted:
            simulated = np.sort([cell.gamma for cell in cells if cell.gamma not in GAMMAS_BETWEEN])
            values = np.array([entry(Cell(name, None, gamma), -1) for gamma in simulated])
            gammas = _halved(simulated, math.inf)
            values = _filled_in(values, simulated, gammas, 0)
        else:
            gammas = np.sort([cell.gamma for cell in cells if cell.eta == etas[0]])
            grid = [[Cell(name, eta, gamma) for gamma in gammas] for eta in etas]
            values = np.array([[[entry(c, j) for j in columns] for c in row] for row in grid])
            finer = _filled_in(values[:, :, :-1], np.log(finite - 1), np.log(horizons - 1), 2)
            values = np.concatenate([finer, values[:, :, -1:]], axis=2)
        table[f"{name}_gamma"] = gammas
        table[name] = _monotone(values[..., 0].astype(np.float32))
        table[f"{name}_se"] = values[..., 1].astype(np.float16)
    return table


def interpolation_errors(study: LimitStudy, histograms: Histograms, table: Table) -> pd.DataFrame:
    """Return each cell's largest error over all horizons and alpha >= 0.01, on and off the grid."""
    alphas, rows = _halved(np.sort(ALPHAS[ALPHAS >= 0.01]), 1), []
    for i, cell in enumerate(study.cells):
        limit = Limit(cell, table)
        if limit.by_series:
            continue
        # E and Q reach finite horizons by an exact scaling, not by interpolation.
        errors = [
            (limit.quantile(alpha, horizon)[0] - direct, horizon, alpha)
            for j, horizon in enumerate(HORIZONS)
            if cell.eta or horizon == math.inf
            for alpha, direct in zip(
                alphas, histograms.quantiles((i, j), 1 - alphas)[0], strict=True
            )
        ]
        listed = cell.eta in table["eta"] if cell.eta else cell.gamma not in GAMMAS_BETWEEN
        worst = max(errors, key=lambda error: abs(error[0]))
        rows.append((cell.detector, cell.eta, cell.gamma, listed, *worst))
    names = ["detector", "eta", "gamma", "in_table", "error", "horizon", "alpha"]
    return pd.DataFrame(rows, columns=names)


def archive(table: Table) -> bytes:
    """Return an .npz file without time stamps, so that the same table gives the same bytes."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as file:
        for name, array in table.items():
            with file.open(zipfile.ZipInfo(f"{name}.npy"), "w") as member:
                np.save(member, array)
    return buffer.getvalue()


@click.command(help=__doc__)
@click.argument("directory", type=Path)
def main(directory: Path) -> None:
    study, store = open_store(directory)
    if not isinstance(study, LimitStudy):
        raise click.UsageError(f"{directory} holds no limits study")
    histograms = distributions(study, store)
    table = build(study, histograms)
    write_atomically(directory / "limits.npz", archive(table))
    errors = interpolation_errors(study, histograms, table)
    write_csv(errors, directory / "interpolation.csv")
    largest = errors["error"].abs().groupby(errors["detector"]).max()
    print("The largest error of interpolation:", largest.round(4).to_dict())


if __name__ == "__main__":
    main()
