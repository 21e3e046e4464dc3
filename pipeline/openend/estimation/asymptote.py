"""The three-parameter asymptotic regression f(p) = c + (d - c)(1 - exp(-p / e)).

It is fitted as d - a exp(-(p - p_min) / e), since c runs to the hundreds and stalls optimizers.
For a fixed e that model is linear, so a search over e alone finds the optimum's neighbourhood.
"""

import dataclasses
import math
import warnings

import numpy as np
from scipy.optimize import OptimizeWarning, curve_fit

from openend.kernels import portable
from openend.kernels.jit import kernel

LEAST_POINTS = 4  # Three parameters and one degree of freedom.
# e is searched from a step within one doubling to a line over the whole span of p.
_SHORTEST, _LONGEST_SPANS, _GRID = 0.05, 100.0, 96


@dataclasses.dataclass(frozen=True)
class Fit:
    """A fitted curve, with the regression's standard error `se` of d. What is undefined is NaN."""

    d: float
    c: float
    e: float
    se: float
    rss: float
    # False if the curve rises like a line or faster; d then comes from the largest e searched.
    levels_off: bool


@kernel
def _decay(x: np.ndarray, e: float) -> np.ndarray:
    out = np.empty(x.size)
    for i in range(x.size):
        out[i] = portable.exp(-x[i] / e)
    return out


@kernel
def _linear_fit(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> tuple[float, float, float, float]:
    """Fit y = d - a z; return d, a, the residual sum of squares, and the sign of its slope in e."""
    mean_y, mean_z = y.sum() / y.size, z.sum() / y.size
    cross = squares = 0.0
    for i in range(y.size):
        cross += (z[i] - mean_z) * (y[i] - mean_y)
        squares += (z[i] - mean_z) ** 2
    a, rss, slope = -cross / squares, 0.0, 0.0
    for i in range(y.size):
        residual = y[i] - mean_y + a * (z[i] - mean_z)
        rss += residual * residual
        slope += residual * a * x[i] * z[i]
    return mean_y + a * mean_z, a, rss, slope


@kernel
def _profile(x: np.ndarray, curves: np.ndarray, halvings: int) -> np.ndarray:
    """Return d, a, e, rss and the edge reached (-1, 0 or 1) for each row of curves."""
    ratio = portable.exp(portable.log(_LONGEST_SPANS * x[-1] / _SHORTEST) / (_GRID - 1))
    scales, decays = np.empty(_GRID), np.empty((_GRID, x.size))
    for point in range(_GRID):
        scales[point] = scales[point - 1] * ratio if point else _SHORTEST
        decay = _decay(x, scales[point])
        for i in range(x.size):
            decays[point, i] = decay[i]
    out = np.empty((curves.shape[0], 5))
    for row in range(curves.shape[0]):
        y, best, least = curves[row], 0, math.inf
        for point in range(_GRID):
            rss = _linear_fit(x, y, decays[point])[2]
            if rss < least:
                best, least = point, rss
        edge = -1 if best == 0 else 1 if best == _GRID - 1 else 0
        low, high = scales[best - 1 + abs(edge)], scales[best + 1 - abs(edge)]
        for _ in range(halvings):
            if _linear_fit(x, y, _decay(x, (low + high) / 2))[3] < 0:
                low = (low + high) / 2
            else:
                high = (low + high) / 2
        d, a, rss, _ = _linear_fit(x, y, _decay(x, (low + high) / 2))
        out[row, 0], out[row, 1], out[row, 2] = d, a, (low + high) / 2
        out[row, 3], out[row, 4] = rss, edge
    return out


def asymptotes(p: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """Return d for each row of curves, by the search alone."""
    return _profile((p - p[0]).astype(float), np.ascontiguousarray(curves), 20)[:, 0]


def fit(p: np.ndarray, y: np.ndarray) -> Fit:
    """Return the unweighted least-squares fit to y at increasing checkpoints p."""
    if np.ptp(y) == 0:
        return Fit(d=y[0], c=y[0], e=math.nan, se=math.nan, rss=0.0, levels_off=True)
    x = (p - p[0]).astype(float)
    d, a, e, rss, edge = _profile(x, np.array([y]), 52)[0]
    se = math.nan

    def model(x: np.ndarray, d: float, a: float, e: float) -> np.ndarray:
        return d - a * _decay(x, e)

    def jacobian(x: np.ndarray, d: float, a: float, e: float) -> np.ndarray:
        return np.column_stack([np.ones(x.size), -_decay(x, e), -a * x / (e * e) * _decay(x, e)])

    if edge == 0:
        with warnings.catch_warnings(action="ignore", category=OptimizeWarning):
            try:
                (d, a, e), covariance = curve_fit(model, x, y, (d, a, e), jac=jacobian)
            except RuntimeError:  # A degenerate curve: the search's result stands.
                covariance = np.full((3, 3), math.nan)
        rss = math.fsum((y - model(x, d, a, e)) ** 2)
        se = math.sqrt(covariance[0, 0]) if 0 <= covariance[0, 0] < math.inf else math.nan
    elif edge < 0:  # One step and then a plateau: any small e fits as well.
        e = math.nan
    c = math.nan if math.isnan(e) else d - a * portable.exp(p[0] / e)
    return Fit(d=d, c=c, e=e, se=se, rss=rss, levels_off=edge < 1)
