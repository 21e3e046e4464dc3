"""From stored maxima to checkpoint quantiles and their fitted asymptotes."""

import dataclasses
import itertools
import math

import numpy as np
import pandas as pd

from openend.estimation import asymptote
from openend.estimation.bootstrap import PathBootstrap, robust_spread
from openend.execution.store import Store
from openend.kernels.normals import path_generator
from openend.method.cells import cell_keys
from openend.studies.quantiles.study import QuantileStudy

UNIDENTIFIED = "unidentified"
# A curve is flagged when more than this share of its resamples put the asymptote out of reach.
MOST_RUNAWAYS = 0.025
# It is also flagged when the asymptote's Monte Carlo error is more than this share of it.
MOST_RELATIVE_ERROR = 0.1
# A drift is beyond its noise if at most this share of resamples gives it the other sign. That is
# about three standard errors, without assuming that its distribution is symmetric.
MOST_REVERSALS = 0.001


@dataclasses.dataclass(frozen=True)
class QuantileTables:
    """The contents of quantiles.csv and checkpoints.csv, and which rows' drift is no noise."""

    quantiles: pd.DataFrame
    checkpoints: pd.DataFrame
    drifting: np.ndarray


def _identified(curve: np.ndarray, fit: asymptote.Fit, resampled: np.ndarray) -> bool:
    """Tell whether the curve pins its asymptote down.

    It does not if it fails to level off, if the asymptote lies more than the observed rise above
    the last checkpoint, if the asymptote's noise is large, or if many resamples put it beyond that
    rise by four times the noise.
    """
    rise, noise = curve[-1] - curve[0], robust_spread(resampled)
    if not fit.levels_off or fit.d - curve[-1] > rise or noise > MOST_RELATIVE_ERROR * abs(fit.d):
        return False
    reach = curve[-1] + rise + 4 * noise
    return bool(np.mean(resampled > reach) <= MOST_RUNAWAYS)


def later_checkpoints(p: np.ndarray) -> slice:
    """Return where the later half of the checkpoints lies, but enough of them for a fit."""
    return slice(-max(asymptote.LEAST_POINTS, (p.size + 1) // 2), None)


def _drift(
    p: np.ndarray, curve: np.ndarray, d: float, resampled: np.ndarray, refits: np.ndarray
) -> tuple[float, bool]:
    """Return d from the later checkpoints less d, and whether that is beyond its noise."""
    later = later_checkpoints(p)
    if p[later].size == p.size:
        return math.nan, False
    drift = asymptote.fit(p[later], curve[later]).d - d
    drifts = asymptote.asymptotes(p[later], resampled[:, later]) - refits
    return drift, bool(np.mean(drifts * drift <= 0) <= MOST_REVERSALS)


def summarize(study: QuantileStudy, store: Store) -> QuantileTables:
    """Return the quantiles at the checkpoints, and their fitted asymptotes."""
    p, levels = np.array(study.fitted or study.checkpoints), np.array(study.levels)
    # A key of two numbers cannot be a path's.
    bootstrap = PathBootstrap(study.paths, path_generator(study.seed, 0, 0))
    used = itertools.cycle(np.isin(study.checkpoints, p))
    columns = itertools.compress(store.columns(study.paths), used)
    points, rows, drifting, keys = [], [], [], cell_keys(study.cells)
    for cell in keys:
        curves = np.empty((levels.size, p.size))
        resamples = np.empty((levels.size, bootstrap.counts.shape[1], p.size))
        for position, column in zip(range(p.size), columns, strict=False):
            curves[:, position] = np.quantile(column, levels)
            resamples[:, :, position] = bootstrap.quantiles(column, levels).T
        for level, curve, resampled in zip(study.levels, curves, resamples, strict=True):
            key, errors = (*cell.values(), level), resampled.std(axis=0, ddof=1)
            points += [(*key, *point) for point in zip(p, curve, errors, strict=True)]
            fit, refits = asymptote.fit(p, curve), asymptote.asymptotes(p, resampled)
            # With no path beyond a quantile, no resample can show how far off it is.
            observed = study.paths * min(level, 1 - level) >= 1 - 1e-9
            flag = "" if observed and _identified(curve, fit, refits) else UNIDENTIFIED
            drift, beyond_noise = _drift(p, curve, fit.d, resampled, refits)
            drifting.append(beyond_noise)
            fitted = fit.d, fit.se, robust_spread(refits), flag, fit.c, fit.e, fit.rss
            rows.append((*key, *fitted, curve[-1], drift))
    names = [*keys[0], "level"]
    results = ["quantile", "se_fit", "se_mc", "flag", "c", "e", "rss", "last_checkpoint", "drift"]
    return QuantileTables(
        quantiles=pd.DataFrame(rows, columns=[*names, *results]),
        checkpoints=pd.DataFrame(points, columns=[*names, "p", "quantile", "se_mc"]),
        drifting=np.array(drifting),
    )
