"""Data models for experiments: a member of a family, such as M1 to M10, or a resampled series."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from openend.errors import InputError, finite_number, whole_number
from openend.method.families import FAMILIES
from openend.method.samples import as_observations, as_rows, has_several_columns

Generator = Callable[[np.random.Generator, int], Any]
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
        allowed = {} if name.upper() in PAPER_MODELS else FAMILIES[family].defaults
        for key in parameters.keys() - allowed.keys():
            takes = ", ".join(allowed) or "none"
            raise InputError(f"model {name} has no parameter {key!r}; it takes {takes}")
        given = {key: finite_number(key, value) for key, value in parameters.items()}
        return cls(family, {**FAMILIES[family].defaults, **fixed, **given})

    def __post_init__(self) -> None:
        family = FAMILIES[self.family]
        if not family.holds(**self.parameters):
            raise InputError(f"model {self.family} needs {family.rule}, got {self.parameters}")

    def __str__(self) -> str:
        shown = ", ".join(f"{key}={value:.12g}" for key, value in self.parameters.items())
        return f"{self.family}({shown})" if shown else self.family

    @property
    def sigma(self) -> float | None:
        """Return the long-run standard deviation, where it has a closed form."""
        return FAMILIES[self.family].sigma(**self.parameters)

    def mean(self, n: int) -> Any:
        """Return the mean of each of n values, or one number if they all have the same."""
        return FAMILIES[self.family].mean(np.arange(n), **self.parameters)

    def __call__(self, rng: np.random.Generator, n: int) -> np.ndarray:
        return FAMILIES[self.family].draw(rng, n, **self.parameters)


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
