"""Andrews' long-run variance: quadratic spectral kernel, automatic bandwidth, prewhitening."""

import math
from typing import Any

import numpy as np

from openend.errors import InputError
from openend.method.samples import SMALLEST_SIGMA, as_observations

# Prewhitening costs one value, and the bandwidth's regression needs three pairs.
LEAST_VALUES = 5
_NEGLIGIBLE_WEIGHT = 1e-7


def _quadratic_spectral(z: np.ndarray) -> np.ndarray:
    y = 1.2 * np.pi * z
    square = y * y
    # Near 0 the closed form cancels, and its series has converged to rounding.
    series = 1 - square / 10 * (1 - square / 28 * (1 - square / 54 * (1 - square / 88)))
    return np.where(y < 0.1, series, 3 * (np.sin(y) / y - np.cos(y)) / square)


def _lagged_products(e: np.ndarray, lags: int) -> np.ndarray:
    """Return sum_t e_t e_(t+h) for h = 1, ..., lags."""
    size = 1 << (e.size + lags).bit_length()
    spectrum = np.fft.rfft(e, size)
    return np.fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[1 : lags + 1]


def long_run_variance(x: Any, prewhiten: bool = True) -> float:
    """Return the long-run variance sigma^2 of a series, in O(n log n) time.

    This is the estimator of Andrews (1991) that Holmes and Kojadinovic (2021) use, and equals
    len(x) times R's sandwich::lrvar(x, prewhite=prewhiten). docs/method.md gives its steps.
    """
    x = as_observations(x)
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
        if bandwidth > 0:
            # |K(z)| is below the negligible weight from z = 1,500 on.
            lags = np.arange(1, min(e.size, 1500 * bandwidth + 1))
            weights = _quadratic_spectral(lags / bandwidth)
            kept = np.flatnonzero(np.abs(weights) > _NEGLIGIBLE_WEIGHT)
            if kept.size:
                total += 2 * weights[: kept[-1] + 1] @ _lagged_products(e, int(kept[-1]) + 1)
        variance = float(total / ((x.size - 1) * np.float64(1 - phi) ** 2))
    if not 1e-13 * scale**2 < variance < math.inf:
        raise InputError(
            "the learning sample follows an exact pattern, so its long-run variance is zero or "
            "undefined",
            "use a larger m, or give sigma",
        )
    return variance
