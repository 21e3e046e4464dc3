"""Andrews' long-run variance: quadratic spectral kernel, automatic bandwidth, prewhitening."""

import math
from typing import Any

import numpy as np

from openend.errors import InputError
from openend.method.samples import SMALLEST_SIGMA, as_observations, as_rows, has_several_columns
from openend.method.sigma.collinear import check_independent, standardized

# Prewhitening costs one value, and the bandwidth's regression needs three pairs.
LEAST_VALUES = 5
_NEGLIGIBLE_WEIGHT = 1e-7


def _quadratic_spectral(z: np.ndarray) -> np.ndarray:
    y = 1.2 * np.pi * z
    square = y * y
    # Near 0 the closed form cancels, and its series has converged to rounding.
    series = 1 - square / 10 * (1 - square / 28 * (1 - square / 54 * (1 - square / 88)))
    return np.where(y < 0.1, series, 3 * (np.sin(y) / y - np.cos(y)) / square)


def _weights(bandwidth: float, size: int) -> np.ndarray:
    """Return the kernel's weights for the lags from 1 to the last that matters."""
    if not bandwidth > 0:
        return np.empty(0)
    # |K(z)| is below the negligible weight from z = 1,500 on.
    weights = _quadratic_spectral(np.arange(1, min(size, 1500 * bandwidth + 1)) / bandwidth)
    kept = np.flatnonzero(np.abs(weights) > _NEGLIGIBLE_WEIGHT)
    return weights[: kept[-1] + 1 if kept.size else 0]


def _lagged_products(e: np.ndarray, lags: int) -> np.ndarray:
    """Return sum_t e_t e_(t+h) for h = 1, ..., lags."""
    size = 1 << (e.size + lags).bit_length()
    spectrum = np.fft.rfft(e, size)
    return np.fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[1 : lags + 1]


def of_one_series(x: np.ndarray, prewhiten: bool = True) -> float:
    """Return the long-run variance of checked values."""
    if x.size < LEAST_VALUES:
        raise InputError(
            f"the long-run variance needs at least {LEAST_VALUES} values, got {x.size}",
            "use a larger m, or give sigma",
        )
    u = x - x[0]
    u -= u.mean()
    scale = np.abs(u).max()
    if scale <= 4 * np.spacing(abs(x[0])):
        raise InputError(
            "the learning sample is constant, so its variance cannot be estimated",
            "use a larger m, or give sigma",
        )
    if scale < SMALLEST_SIGMA:
        raise InputError(f"the values vary by less than {SMALLEST_SIGMA:g}", "rescale the data")
    phi = (u[1:] @ u[:-1]) / (u[:-1] @ u[:-1]) if prewhiten else 0.0
    e = u[1:] - phi * u[:-1] if prewhiten else u
    before = e[:-1] - e[:-1].mean()
    rho = (before @ e[1:]) / (before @ before) if before.any() else 0.0
    total = e @ e
    with np.errstate(all="ignore"):
        bandwidth = 1.3221 * (4 * e.size * np.float64(rho) ** 2 / (1 - rho) ** 4) ** 0.2
        if (weights := _weights(bandwidth, e.size)).size:
            total += 2 * weights @ _lagged_products(e, weights.size)
        variance = float(total / ((x.size - 1) * np.float64(1 - phi) ** 2))
    if not 1e-13 * scale**2 < variance < math.inf:
        raise InputError(
            "the learning sample follows an exact pattern, so its long-run variance is zero or "
            "undefined",
            "use a larger m, or give sigma",
        )
    return variance


def _bandwidth(e: np.ndarray, scales: np.ndarray) -> float:
    """Return Andrews' bandwidth from an AR(1) fitted to each column, which counts by its scale."""
    before, after = e[:-1] - e[:-1].mean(axis=0), e[1:] - e[1:].mean(axis=0)
    rho = (before * after).sum(axis=0) / (before * before).sum(axis=0)
    variances = ((after - rho * before) ** 2).mean(axis=0) * (scales / scales.max()) ** 2
    shares = variances**2 / (1 - rho) ** 4
    return 1.3221 * (len(e) * np.sum(shares * 4 * rho**2 / (1 - rho) ** 4) / shares.sum()) ** 0.2


def of_several(x: np.ndarray, prewhiten: bool = True) -> np.ndarray:
    """Return the long-run covariance of checked rows, whose columns are independent."""
    (n, d), (u, scales) = x.shape, standardized(x)
    if scales.min() < SMALLEST_SIGMA:
        raise InputError(f"a column varies by less than {SMALLEST_SIGMA:g}", "rescale the data")
    slopes = np.linalg.lstsq(u[:-1], u[1:], rcond=None)[0] if prewhiten else np.zeros((d, d))
    e = u[1:] - u[:-1] @ slopes if prewhiten else u
    with np.errstate(all="ignore"):
        weights = _weights(_bandwidth(e, scales), len(e))
    size = 1 << (len(e) + weights.size).bit_length()
    spectrum = np.fft.rfft(e, size, axis=0) * np.fft.rfft(np.append(0, weights), size)[:, None]
    lagged = e.T @ np.fft.irfft(spectrum, size, axis=0)[: len(e)]
    colour = np.linalg.pinv(np.eye(d) - slopes)
    covariance = colour.T @ (e.T @ e + lagged + lagged.T) @ colour / (n - d)
    if not np.linalg.eigvalsh(covariance)[0] > 1e-13:
        raise InputError(
            "the columns follow an exact pattern in the learning sample, so their long-run "
            "covariance is singular",
            "leave out a column that follows from the earlier rows, or use a larger m",
        )
    return (covariance + covariance.T) / 2 * np.outer(scales, scales)


def long_run_variance(x: Any, prewhiten: bool = True) -> Any:
    """Estimate the long-run variance sigma^2 of a series, or the covariance of several.

    This is the estimator of Andrews (1991) that Holmes and Kojadinovic (2021) use. It equals
    len(x) times R's sandwich::lrvar(x, prewhite=prewhiten).

    Parameters
    ----------
    x : array_like
        At least 5 values, or a table with a column for each series.
    prewhiten : bool, default True
        Whether to fit an autoregression of order 1 first.

    Returns
    -------
    float or numpy.ndarray
        A number for one series, and a matrix for a table.

    Examples
    --------
    >>> import numpy as np, openend
    >>> x = np.random.default_rng(1).normal(scale=2, size=10_000)
    >>> round(openend.long_run_variance(x))
    4
    """
    if not has_several_columns(x):
        return of_one_series(as_observations(x), prewhiten)
    rows = as_rows(x)
    n, d = rows.shape
    if n < (least := 2 * d + LEAST_VALUES):
        raise InputError(f"the long-run covariance of {d} columns needs {least} rows, got {n}")
    check_independent(rows, [f"column {place}" for place in range(1, d + 1)])
    return of_several(rows, prewhiten)
