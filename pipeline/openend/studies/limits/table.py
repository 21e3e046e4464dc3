"""Condense a limits study into limits.npz, the table that ships with the package.

Run it as `python -m openend.studies.limits.table DIR [DIR...]`, which `make limits` does.

Each further study adds a detector, a weight or dimensions, and the files go to the first directory.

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
from openend.execution.store.store import Store
from openend.files import write_atomically
from openend.method.cells import Cell
from openend.method.detectors import DETECTORS
from openend.render.tables import write_csv
from openend.studies.limits.study import HORIZONS, LimitStudy
from openend.studies.stored import open_store
from openend.thresholds.limit_table import FORMAT_VERSION, SMALLEST_USUAL_P, Limit, LimitTable

ALPHAS = np.array([
    0.5, 0.45, 0.4, 0.35, 0.3, 0.25, 0.2, 0.175, 0.15, 0.125, 0.1, 0.085, 0.07, 0.06, 0.05, 0.04,
    0.035, 0.03, 0.025, 0.02, 0.017, 0.014, 0.012, 0.01, 0.007, 0.005, 0.0035, 0.002, 0.001,
    0.0007, 0.0005, 0.00035, 0.0002, 0.00014, 0.0001,
])  # fmt: skip
HORIZONS_BETWEEN = (1.25, 2.2, 1 + 2.0**13, 1 + 2.0**30, 1 + 2.0**100)
# These gammas of E and Q lie between the table's. For R, S and T, those of the rarer etas do.
GAMMAS_BETWEEN = (0.05, 0.21, 0.325, 0.445)
# And these, for a named weight.
WEIGHTED_GAMMAS_BETWEEN = (0.05, 0.175, 0.12, 0.8, 0.19, 0.4)
_COLUMNS = [j for j, horizon in enumerate(HORIZONS) if horizon not in HORIZONS_BETWEEN]
_FINITE = np.array(HORIZONS)[_COLUMNS[:-1]]


def distributions(study: LimitStudy, store: Store) -> Histograms:
    """Return the distribution of the supremum for each (cell, horizon)."""
    histograms = Histograms((len(study.cells), len(HORIZONS)))
    for block in store.read(study.paths):
        histograms.add(block)
    return histograms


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


def _entry(histograms: Histograms, column: tuple[int, int]) -> np.ndarray:
    """Return the quantile and its standard error for each of ALPHAS."""
    quantiles, errors = histograms.quantiles(column, 1 - ALPHAS)
    # So few paths lie near the rarest quantiles that a local slope would be mostly noise. The
    # quantile is nearly linear in log alpha there, so take its slope from alpha / 2 to 4 alpha.
    rare = ALPHAS[ALPHAS < SMALLEST_USUAL_P]
    high, low = (histograms.quantiles(column, 1 - factor * rare)[0] for factor in (0.5, 4))
    errors[-rare.size :] = (high - low) / math.log(8) / np.sqrt(histograms.paths * rare)
    return np.column_stack([quantiles, errors])


def _by_horizon(study: LimitStudy, histograms: Histograms, cell: Cell) -> np.ndarray:
    values = np.array([_entry(histograms, (study.cells.index(cell), j)) for j in _COLUMNS])
    finer = _filled_in(values[:-1], np.log(_FINITE - 1), np.log(_halved(_FINITE, 17) - 1), 0)
    return np.concatenate([finer, values[-1:]])


def _part(key: str, gammas: np.ndarray, values: np.ndarray) -> dict[str, np.ndarray]:
    quantiles, errors = values[..., 0].astype(np.float32), values[..., 1].astype(np.float16)
    return {f"{key}_gamma": gammas, key: _monotone(quantiles), f"{key}_se": errors}


def build(study: LimitStudy, histograms: Histograms) -> dict[str, np.ndarray]:
    """Return the table of a study's detectors with the weight t^eta, and of E and Q."""
    uses = collections.Counter(cell.eta for cell in study.cells if cell.eta)
    etas = sorted(eta for eta, count in uses.items() if count == max(uses.values()))
    table = {
        "format_version": np.array(FORMAT_VERSION),
        "paths": np.array(study.paths),
        "alpha": ALPHAS,
        "eta": np.array(etas),
        "horizon": np.append(_halved(_FINITE, 17), math.inf),
    }
    for name, detector in DETECTORS.items():
        cells = [cell for cell in study.cells if cell.detector == name]
        if not cells:
            continue
        if detector.weighted:
            gammas = np.sort([cell.gamma for cell in cells if cell.eta == etas[0]])
            grid = [[Cell(name, eta, gamma) for gamma in gammas] for eta in etas]
            values = np.array([[_by_horizon(study, histograms, c) for c in row] for row in grid])
        else:
            simulated = np.sort([cell.gamma for cell in cells if cell.gamma not in GAMMAS_BETWEEN])
            rows = (study.cells.index(Cell(name, None, gamma)) for gamma in simulated)
            values = np.array([_entry(histograms, (row, -1)) for row in rows])
            gammas = _halved(simulated, math.inf)
            values = _filled_in(values, simulated, gammas, 0)
        table |= _part(name, gammas, values)
    return table


def build_weight(study: LimitStudy, histograms: Histograms) -> dict[str, np.ndarray]:
    """Return the further arrays for a study of named weights."""
    groups = collections.defaultdict(list)
    table: dict[str, np.ndarray] = {}
    for cell in sorted(study.cells, key=lambda cell: cell.gamma):
        if cell.weight and cell.gamma not in WEIGHTED_GAMMAS_BETWEEN:
            groups[f"{cell.detector}_{cell.weight.label}"].append(cell)
    for key, cells in groups.items():
        values = np.array([_by_horizon(study, histograms, cell) for cell in cells])
        table |= _part(key, np.array([cell.gamma for cell in cells]), values)
    return table


def build_vectors(study: LimitStudy, histograms: Histograms) -> dict[str, np.ndarray]:
    """Return the further arrays for a study of a detector's default cell in several dimensions."""
    key = f"{study.cells[0].detector}_vectors"
    values = np.array([_by_horizon(study, histograms, cell) for cell in study.cells])
    return {
        f"{key}_dimension": np.array([cell.dimension for cell in study.cells]),
        key: np.array([_monotone(each) for each in values[..., 0].astype(np.float32)]),
        f"{key}_se": values[..., 1].astype(np.float16),
    }


def _part_of(study: LimitStudy, histograms: Histograms) -> dict[str, np.ndarray]:
    if study.cells[0].dimension > 1:
        return build_vectors(study, histograms)
    return (build_weight if study.cells[0].weight else build)(study, histograms)


def interpolation_errors(
    study: LimitStudy, histograms: Histograms, table: LimitTable
) -> pd.DataFrame:
    """Return each cell's largest error over all horizons and alpha >= 0.01, on and off the grid."""
    alphas, rows = _halved(np.sort(ALPHAS[ALPHAS >= 0.01]), 1), []
    for i, cell in enumerate(study.cells):
        limit = Limit(cell, table)
        if limit.by_series or cell.dimension > 1:
            continue
        # E and Q reach finite horizons by an exact scaling, not by interpolation.
        errors = [
            (limit.quantile(alpha, horizon)[0] - direct, horizon, alpha)
            for j, horizon in enumerate(HORIZONS)
            if cell.definition.weighted or horizon == math.inf
            for alpha, direct in zip(
                alphas, histograms.quantiles((i, j), 1 - alphas)[0], strict=True
            )
        ]
        between = WEIGHTED_GAMMAS_BETWEEN if cell.weight else GAMMAS_BETWEEN
        listed = cell.eta in table["eta"] if cell.eta else cell.gamma not in between
        worst = max(errors, key=lambda error: abs(error[0]))
        rows.append((cell.detector, cell.eta, cell.gamma, listed, *worst, cell.weight_name))
    names = ["detector", "eta", "gamma", "in_table", "error", "horizon", "alpha", "weight"]
    return pd.DataFrame(rows, columns=names)


def archive(table: LimitTable) -> bytes:
    """Return an .npz file without time stamps, so that the same table gives the same bytes."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as file:
        for name, array in table.items():
            member = io.BytesIO()
            np.save(member, array)
            file.writestr(zipfile.ZipInfo(f"{name}.npy"), member.getvalue(), zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


@click.command(help=__doc__)
@click.argument("directories", metavar="DIR...", nargs=-1, required=True, type=Path)
def main(directories: list[Path]) -> None:
    """Write the table of limits from the finished studies in these directories."""
    table: dict[str, np.ndarray] = {}
    frames = []
    for directory in directories:
        study, store = open_store(directory)
        if not isinstance(study, LimitStudy):
            raise click.UsageError(f"{directory} holds no limits study")
        histograms = distributions(study, store)
        part = _part_of(study, histograms)
        table |= {key: array for key, array in part.items() if key not in table}
        frames.append(interpolation_errors(study, histograms, table))
    write_atomically(directories[0] / "limits.npz", archive(table))
    write_csv(errors := pd.concat(frames, ignore_index=True), directories[0] / "interpolation.csv")
    largest = errors["error"].abs().groupby(errors["detector"]).max()
    print("The largest error of interpolation:", largest.round(4).to_dict())


if __name__ == "__main__":
    main()
