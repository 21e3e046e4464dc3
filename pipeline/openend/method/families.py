"""The families of data models. docs/reference/configuration.md defines each."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from openend.kernels.jit import kernel
from openend.kernels.random.normals import fill_normal

BURN_IN = 100


@dataclasses.dataclass(frozen=True)
class Family:
    """A family of models. Each function takes the parameters as keywords.

    `draw` takes a random generator and a length first, and `mean` the indices 0, ..., n - 1.
    `sigma` is the long-run standard deviation, or None if it has no closed form. `holds` tells
    whether the parameters keep the `rule`.
    """

    draw: Callable[..., np.ndarray]
    defaults: dict[str, float] = dataclasses.field(default_factory=dict)
    rule: str = ""
    holds: Callable[..., bool] = lambda **_: True
    sigma: Callable[..., float | None] = lambda **_: None
    mean: Callable[..., Any] = lambda index, **_: 0.0


@kernel
def _ar1(x: np.ndarray, phi: float) -> None:
    for i in range(1, x.size):
        x[i] += phi * x[i - 1]


@kernel
def _arma(x: np.ndarray, phi: float, phi2: float, theta: float, theta2: float) -> None:
    last = before = last_noise = noise_before = 0.0
    for i in range(x.size):
        value = phi * last + phi2 * before + x[i] + theta * last_noise + theta2 * noise_before
        last, before, last_noise, noise_before = value, last, x[i], last_noise
        x[i] = value


@kernel
def _garch(x: np.ndarray, omega: float, alpha: float, beta: float, by_innovation: bool) -> None:
    variance = (omega + alpha) / (1 - beta) if by_innovation else omega / (1 - alpha - beta)
    for i in range(x.size):
        innovation = x[i]
        x[i] *= math.sqrt(variance)
        variance = omega + beta * variance + alpha * (innovation if by_innovation else x[i]) ** 2


@kernel
def _sine_ar(x: np.ndarray) -> None:
    for i in range(1, x.size):
        x[i] += 0.6 * math.sin(x[i - 1])


@kernel
def _exponential_ar(x: np.ndarray) -> None:
    last = 0.0
    for i in range(x.size):
        last = (0.8 - 1.1 * math.exp(-50 * last * last)) * last + 0.1 * x[i]
        x[i] = last


def _recursion(step: Callable[..., None], rng: np.random.Generator, n: int, **more: Any) -> Any:
    """Return n values of a recursion that turns standard normals into a series in place."""
    x = np.empty(BURN_IN + n)
    fill_normal(rng, x)
    step(x, **more)
    return x[BURN_IN:]


_autoregression = functools.partial(_recursion, _ar1)
_STABLE = "-1 < phi < 1"


def _is_stable(phi: float, **_: float) -> bool:
    return abs(phi) < 1


def _is_arma(phi: float, phi2: float, theta: float, theta2: float) -> bool:
    return abs(phi2) < 1 and abs(phi) < 1 - phi2 and theta + theta2 != -1


def _garch_family(by_innovation: bool) -> Family:
    def sigma(omega: float, alpha: float, beta: float) -> float:
        if by_innovation:
            return math.sqrt((omega + alpha) / (1 - beta))
        return math.sqrt(omega / (1 - alpha - beta))

    return Family(
        functools.partial(_recursion, _garch, by_innovation=by_innovation),
        {"omega": 0.012, "alpha": 0.072, "beta": 0.919},
        "omega > 0, alpha >= 0, beta >= 0 and alpha + beta < 1",
        lambda omega, alpha, beta: omega > 0 and min(alpha, beta) >= 0 and alpha + beta < 1,
        sigma,
    )


def _log_normal_sigma(phi: float, spread: float) -> float | None:
    """Return sigma of independent log-normal values. Dependent ones have no closed form."""
    return None if phi else math.sqrt(math.expm1(spread**2) * math.exp(spread**2))


def _around(mean: Callable[..., np.ndarray], defaults: dict[str, float]) -> Family:
    """Return the family of an AR(1) around a mean that moves."""

    def draw(rng: np.random.Generator, n: int, phi: float, **more: float) -> np.ndarray:
        return _autoregression(rng, n, phi=phi) + mean(np.arange(n), **more)

    return Family(draw, {**defaults, "phi": 0.0}, _STABLE, _is_stable, mean=mean)


def _wave(index: np.ndarray, period: float, amplitude: float, **_: float) -> np.ndarray:
    return amplitude * np.sin(math.tau * index / period)


FAMILIES = {
    "ar1": Family(_autoregression, {"phi": 0.0}, _STABLE, _is_stable, lambda phi: 1 / (1 - phi)),
    "arma": Family(
        functools.partial(_recursion, _arma),
        {"phi": 0.0, "phi2": 0.0, "theta": 0.0, "theta2": 0.0},
        "|phi2| < 1, |phi| < 1 - phi2 and theta + theta2 != -1",
        _is_arma,
        lambda phi, phi2, theta, theta2: abs(1 + theta + theta2) / (1 - phi - phi2),
    ),
    "exponential": Family(
        lambda rng, n: rng.standard_exponential(n), sigma=lambda: 1.0, mean=lambda index: 1.0
    ),
    "student": Family(
        lambda rng, n, df: rng.standard_t(df, n),
        {"df": 5.0},
        "df > 2",
        lambda df: df > 2,
        lambda df: math.sqrt(df / (df - 2)),
    ),
    "innovation-garch": _garch_family(by_innovation=True),
    "garch": _garch_family(by_innovation=False),
    "sine-ar": Family(functools.partial(_recursion, _sine_ar)),
    "exponential-ar": Family(functools.partial(_recursion, _exponential_ar)),
    "poisson": Family(
        lambda rng, n, rate: rng.poisson(rate, n).astype(float),
        {"rate": 3.0},
        "0 < rate <= 1e12",
        lambda rate: 0 < rate <= 1e12,
        lambda rate: math.sqrt(rate),
        lambda index, rate: rate,
    ),
    "log-normal": Family(
        lambda rng, n, phi, spread: np.exp(spread * _autoregression(rng, n, phi=phi)),
        {"phi": 0.0, "spread": 1.0},
        f"{_STABLE} and 0 < spread <= 10 sqrt(1 - phi^2)",
        lambda phi, spread: abs(phi) < 1 and 0 < spread <= 10 * math.sqrt(1 - phi**2),
        _log_normal_sigma,
        lambda index, phi, spread: math.exp(spread**2 / (2 * (1 - phi**2))),
    ),
    "cauchy": Family(lambda rng, n: rng.standard_cauchy(n)),
    "outliers": Family(
        lambda rng, n, share, size: rng.standard_normal(n) + size * (rng.random(n) < share),
        {"share": 0.01, "size": 20.0},
        "0 <= share <= 1",
        lambda share, size: 0 <= share <= 1,
        lambda share, size: math.sqrt(1 + size**2 * share * (1 - share)),
        lambda index, share, size: share * size,
    ),
    "bursts": Family(
        lambda rng, n, phi, above: (_autoregression(rng, n, phi=phi) > above).astype(float),
        {"phi": 0.5, "above": 2.2},
        _STABLE,
        _is_stable,
        mean=lambda index, phi, above: math.erfc(above * math.sqrt((1 - phi**2) / 2)) / 2,
    ),
    "cycle": dataclasses.replace(
        _around(_wave, {"period": 24.0, "amplitude": 3.0}),
        rule=f"{_STABLE} and period > 2",
        holds=lambda phi, period, amplitude: abs(phi) < 1 and period > 2,
    ),
    "trend": _around(lambda index, slope, **_: slope * index, {"slope": 0.01}),
    "random-walk": Family(lambda rng, n: np.cumsum(rng.standard_normal(n))),
}
