"""From stored maxima to checkpoint quantiles and their fitted asymptotes."""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from openend.estimation import asymptote
from openend.estimation.bootstrap import PathBootstrap, robust_spread
from openend.estimation.order_statistics import interval
from openend.estimation.support import UNIDENTIFIED, flag_of
from openend.estimation.window import Window
from openend.execution.store.store import Store
from openend.kernels.random.normals import path_generator
from openend.method.cells import Cell, cell_keys
from openend.studies.quantiles import limits_beside, marks
from openend.studies.quantiles.stops import Stops
from openend.studies.quantiles.study import QuantileStudy
from openend.studies.results import near_quantiles
from openend.studies.results.reporting import with_cells

# A curve is flagged when more than this share of its resamples put the asymptote out of reach.
MOST_RUNAWAYS = 0.025
# It is also flagged when the asymptote's Monte Carlo error is more than this share of it.
MOST_RELATIVE_ERROR = 0.1
# A drift is beyond its noise if at most this share of resamples gives it the other sign. That is
# about three standard errors, without assuming that its distribution is symmetric.
MOST_REVERSALS = 0.001
LEFT_OUT = 2  # The checkpoints at either end without which a curve is fitted again.


@dataclasses.dataclass(frozen=True)
class QuantileTables:
    """The contents of quantiles.csv and checkpoints.csv, and which rows' drift is no noise.

    Without a fit, `quantiles` has no rows.
    """

    quantiles: pd.DataFrame
    checkpoints: pd.DataFrame
    drifting: np.ndarray


class Curve(NamedTuple):
    """A cell's quantiles at one level, by checkpoint: as found, by resample, and in intervals.

    In a study with ratios, `p` holds those.
    """

    cell: Cell
    level: float
    p: np.ndarray
    quantiles: np.ndarray
    resampled: np.ndarray
    intervals: np.ndarray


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


def _spread(p: np.ndarray, curve: np.ndarray, d: float) -> float:
    """Return the largest change in d when the first or the last checkpoints are left out."""
    if p.size - LEFT_OUT < asymptote.LEAST_POINTS:
        return math.nan
    parts = slice(LEFT_OUT, None), slice(-LEFT_OUT)
    return max(abs(asymptote.fit(p[part], curve[part]).d - d) for part in parts)


def bootstrap_of(seed: int, paths: int) -> PathBootstrap:
    """Return the resamples of the paths of a seed. The key (0, 0) is no path's or component's."""
    return PathBootstrap(paths, path_generator(seed, 0, 0))


def curves(study: QuantileStudy, store: Store, bootstrap: PathBootstrap) -> Iterator[Curve]:
    """Yield the curve of each level of each cell in turn."""

    def point(window: Window) -> tuple[float, np.ndarray, tuple[float, float]]:
        return window.quantile(window.level), bootstrap.quantiles(window), interval(window)

    stored, groups = study.stops.values, len(bootstrap.counts)
    p = np.array(study.fitted or stored)
    is_reported = np.tile(np.isin(stored, p), len(study.cells))
    columns = np.flatnonzero(is_reported).tolist()
    points = near_quantiles.estimates(store, study.paths, columns, study.levels, point, groups)
    for cell in study.cells:
        by_level = zip(*itertools.islice(points, p.size), strict=True)
        for level, by_checkpoint in zip(study.levels, by_level, strict=True):
            quantiles, resampled, intervals = map(np.array, zip(*by_checkpoint, strict=True))
            yield Curve(cell, level, p, quantiles, np.ascontiguousarray(resampled.T), intervals)


def _checkpoint_rows(curve: Curve, stops: Stops, paths: int) -> pd.DataFrame:
    columns = {
        "level": curve.level,
        stops.name: curve.p,
        "n": [stops.lengths[stops.values.index(place)] for place in curve.p],
        "quantile": curve.quantiles,
        "se_mc": curve.resampled.std(axis=0, ddof=1),
        "lower": curve.intervals[:, 0],
        "upper": curve.intervals[:, 1],
        "flag": flag_of(curve.level, paths),
    }
    return pd.DataFrame(columns)


def _asymptote_row(curve: Curve, paths: int) -> tuple[dict[str, Any], bool]:
    """Return a row of quantiles.csv, and whether its drift is beyond noise."""
    p, quantiles, resampled = curve.p, curve.quantiles, curve.resampled
    fit, refits = asymptote.fit(p, quantiles), asymptote.asymptotes(p, resampled)
    limit, limit_se = limits_beside.quantile_at_infinity(curve.cell, curve.level)
    drift, beyond_noise = _drift(p, quantiles, fit.d, resampled, refits)
    row = {
        "level": curve.level,
        "quantile": fit.d,
        "se_fit": fit.se,
        "se_mc": robust_spread(refits),
        "flag": flag_of(curve.level, paths)
        if _identified(quantiles, fit, refits)
        else UNIDENTIFIED,
        "c": fit.c,
        "e": fit.e,
        "rss": fit.rss,
        "last_checkpoint": quantiles[-1],
        "drift": drift,
        "spread": _spread(p, quantiles, fit.d),
        "limit": limit,
        "limit_se": limit_se,
    }
    return row, beyond_noise


def _keyed(study: QuantileStudy, frame: pd.DataFrame) -> pd.DataFrame:
    """Put the cells before a frame that has equally many rows for each, and the design after it."""
    keys = pd.DataFrame(cell_keys(study.cells))
    keys = keys.loc[keys.index.repeat(len(frame) // len(keys))].reset_index(drop=True)
    return keys.join(frame).assign(m=study.m, paths=study.paths, seed=study.seed)


def summarize(study: QuantileStudy, store: Store) -> QuantileTables:
    """Return the quantiles at the checkpoints, and their asymptotes if the study has a fit."""
    points, rows, drifting = [], [], []
    for curve in curves(study, store, bootstrap_of(study.seed, study.paths)):
        points.append(_checkpoint_rows(curve, study.stops, study.paths))
        if study.has_fit:
            row, beyond_noise = _asymptote_row(curve, study.paths)
            rows.append(row)
            drifting.append(beyond_noise)
    fits = pd.DataFrame(rows)
    if study.has_fit:
        fits["too_low"] = marks.too_low(study.cells, fits)
    return QuantileTables(
        quantiles=_keyed(study, fits),
        checkpoints=_keyed(study, pd.concat(points, ignore_index=True)),
        drifting=np.array(drifting),
    )


def shown_rows(study: QuantileStudy, store: Store) -> pd.DataFrame:
    """Return the rows of the study's main table, each with its `cell`."""
    tables = summarize(study, store)
    return with_cells(tables.quantiles if study.has_fit else tables.checkpoints, study.cells)
