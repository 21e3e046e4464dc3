"""From stored maxima to checkpoint quantiles and their fitted asymptotes."""

import dataclasses
import math

import numpy as np
import pandas as pd

from openend.estimation import asymptote
from openend.estimation.bootstrap import PathBootstrap, robust_spread
from openend.execution.store import Store
from openend.kernels.normals import path_generator
from openend.studies.quantiles.study import QuantileStudy

UNIDENTIFIED = "unidentified"
# A curve is flagged when more than this share of its resamples put the asymptote out of reach.
MOST_RUNAWAYS = 0.025


@dataclasses.dataclass(frozen=True)
class QuantileTables:
    """The contents of quantiles.csv and checkpoints.csv."""

    quantiles: pd.DataFrame
    checkpoints: pd.DataFrame


def _identified(curve: np.ndarray, fit: asymptote.Fit, resampled: np.ndarray) -> bool:
    """Tell whether the curve pins its asymptote down.

    An asymptote is out of reach when it lies further above the last checkpoint than the whole
    observed rise. Resamples get the benefit of their own noise, so a plateau is never flagged.
    """
    rise = curve[-1] - curve[0]
    if not fit.levels_off or fit.d - curve[-1] > rise:
        return False
    reach = curve[-1] + rise + 4 * robust_spread(resampled)
    return bool(np.mean(resampled > reach) <= MOST_RUNAWAYS)


def summarize(study: QuantileStudy, store: Store) -> QuantileTables:
    p, levels = np.array(study.checkpoints), np.array(study.levels)
    # A key of two numbers cannot be a path's.
    bootstrap = PathBootstrap(study.paths, path_generator(study.seed, 0, 0))
    columns = store.columns(study.paths)
    points, rows = [], []
    for cell in study.cells:
        curves = np.empty((levels.size, p.size))
        resamples = np.empty((levels.size, bootstrap.counts.shape[1], p.size))
        for position, column in zip(range(p.size), columns, strict=False):
            curves[:, position] = np.quantile(column, levels)
            resamples[:, :, position] = bootstrap.quantiles(column, levels).T
        for level, curve, resampled in zip(study.levels, curves, resamples, strict=True):
            key = cell.detector, math.nan if cell.eta is None else cell.eta, cell.gamma, level
            errors = resampled.std(axis=0, ddof=1)
            points += [(*key, *point) for point in zip(p, curve, errors, strict=True)]
            fit, refits = asymptote.fit(p, curve), asymptote.asymptotes(p, resampled)
            flag = "" if _identified(curve, fit, refits) else UNIDENTIFIED
            se_mc = robust_spread(refits)
            rows.append((*key, fit.d, fit.se, se_mc, flag, fit.c, fit.e, fit.rss, curve[-1]))
    keys = ["detector", "eta", "gamma", "level"]
    results = ["quantile", "se_fit", "se_mc", "flag", "c", "e", "rss", "last_checkpoint"]
    return QuantileTables(
        quantiles=pd.DataFrame(rows, columns=[*keys, *results]),
        checkpoints=pd.DataFrame(points, columns=[*keys, "p", "quantile", "se_mc"]),
    )
