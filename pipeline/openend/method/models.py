"""Data models for experiments: the paper's M1 to M10, their families, and block resampling."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from openend.errors import InputError, finite_number, whole_number
from openend.kernels.jit import kernel
from openend.kernels.random.normals import fill_normal
from openend.method.samples import as_observations, as_rows, has_several_columns

Generator = Callable[[np.random.Generator, int], Any]
BURN_IN = 100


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


_GARCH = {"omega": 0.012, "alpha": 0.072, "beta": 0.919}
# Each family's parameters, with their defaults.
FAMILIES: dict[str, dict[str, float]] = {
    "ar1": {"phi": 0.0},
    "arma": {"phi": 0.0, "phi2": 0.0, "theta": 0.0, "theta2": 0.0},
    "exponential": {},
    "student": {"df": 5.0},
    "innovation-garch": _GARCH,
    "garch": _GARCH,
    "sine-ar": {},
    "exponential-ar": {},
    "poisson": {"rate": 3.0},
}
PAPER_MODELS: dict[str, tuple[str, dict[str, float]]] = {
    **{f"M{i}": ("ar1", {"phi": phi}) for i, phi in enumerate((0.0, 0.1, 0.3, 0.5, 0.7), 1)},
    "M6": ("student", {}),
    "M7": ("innovation-garch", {}),
    "M8": ("sine-ar", {}),
    "M9": ("exponential-ar", {}),
    "M10": ("poisson", {}),
}


@dataclasses.dataclass(frozen=True)
class Parametric:
    """A member of one of the FAMILIES. Call it with a random generator and a length."""

    family: str
    parameters: dict[str, float]

    @staticmethod
    def has_name(name: str) -> bool:
        """Tell whether a name is that of one of our models."""
        return name.upper() in PAPER_MODELS or name.lower() in FAMILIES

    @classmethod
    def named(cls, name: str, parameters: dict[str, Any]) -> "Parametric":
        family, fixed = PAPER_MODELS.get(name.upper(), (name.lower(), {}))
        if family not in FAMILIES:
            raise InputError(f"model must be M1 to M10 or {', '.join(FAMILIES)}, got {name!r}")
        allowed = {} if name.upper() in PAPER_MODELS else FAMILIES[family]
        for key in parameters.keys() - allowed.keys():
            takes = ", ".join(allowed) or "none"
            raise InputError(f"model {name} has no parameter {key!r}; it takes {takes}")
        given = {key: finite_number(key, value) for key, value in parameters.items()}
        return cls(family, {**FAMILIES[family], **fixed, **given})

    def __post_init__(self) -> None:
        values = self.parameters
        rule, holds = "", True
        if self.family == "ar1":
            rule, holds = "-1 < phi < 1", abs(values["phi"]) < 1
        elif self.family == "arma":
            rule = "|phi2| < 1, |phi| < 1 - phi2 and theta + theta2 != -1"
            holds = abs(values["phi2"]) < 1 and abs(values["phi"]) < 1 - values["phi2"]
            holds = holds and values["theta"] + values["theta2"] != -1
        elif self.family == "student":
            rule, holds = "df > 2", values["df"] > 2
        elif self.family == "poisson":
            rule, holds = "0 < rate <= 1e12", 0 < values["rate"] <= 1e12
        elif self.family.endswith("garch"):
            omega, alpha, beta = values["omega"], values["alpha"], values["beta"]
            rule = "omega > 0, alpha >= 0, beta >= 0 and alpha + beta < 1"
            holds = omega > 0 and min(alpha, beta) >= 0 and alpha + beta < 1
        if not holds:
            raise InputError(f"model {self.family} needs {rule}, got {values}")

    def __str__(self) -> str:
        shown = ", ".join(f"{key}={value:.12g}" for key, value in self.parameters.items())
        return f"{self.family}({shown})" if shown else self.family

    @property
    def sigma(self) -> float | None:
        """Return the long-run standard deviation, where it has a closed form."""
        values = self.parameters
        match self.family:
            case "ar1":
                return 1 / (1 - values["phi"])
            case "arma":
                return abs(1 + values["theta"] + values["theta2"]) / (
                    1 - values["phi"] - values["phi2"]
                )
            case "exponential":
                return 1.0
            case "student":
                return math.sqrt(values["df"] / (values["df"] - 2))
            case "poisson":
                return math.sqrt(values["rate"])
            case "garch":
                return math.sqrt(values["omega"] / (1 - values["alpha"] - values["beta"]))
            case "innovation-garch":
                return math.sqrt((values["omega"] + values["alpha"]) / (1 - values["beta"]))
        return None

    def __call__(self, rng: np.random.Generator, n: int) -> np.ndarray:
        if self.family == "student":
            return rng.standard_t(self.parameters["df"], n)
        if self.family == "exponential":
            return rng.standard_exponential(n)
        if self.family == "poisson":
            return rng.poisson(self.parameters["rate"], n).astype(float)
        x = np.empty(BURN_IN + n)
        fill_normal(rng, x)
        if self.family == "ar1":
            _ar1(x, self.parameters["phi"])
        elif self.family == "arma":
            _arma(x, **self.parameters)
        elif self.family == "sine-ar":
            _sine_ar(x)
        elif self.family == "exponential-ar":
            _exponential_ar(x)
        else:
            _garch(x, by_innovation=self.family != "garch", **self.parameters)
        return x[BURN_IN:]


class BlockResampler:
    """The circular block bootstrap of a series that holds no change."""

    def __init__(self, series: Any, block: int | None) -> None:
        as_series = as_rows if has_several_columns(series) else as_observations
        self.series = as_series(series, "the series to resample")
        count = whole_number("the length of the series to resample", len(self.series), 10)
        length = round(math.sqrt(count)) if block is None else block
        self.block = whole_number("block", length, 1, count // 2)

    def __call__(self, rng: np.random.Generator, n: int) -> np.ndarray:
        starts = rng.integers(len(self.series), size=-(-n // self.block))
        rows = (starts[:, None] + np.arange(self.block)).ravel()[:n]
        return self.series.take(rows, axis=0, mode="wrap")
