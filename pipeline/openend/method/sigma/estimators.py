"""Sigma, the long-run standard deviation: the list of its estimators, and how one is chosen."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from openend.errors import InputError, positive_number
from openend.method.samples import SMALLEST_SIGMA, as_rows, has_several_columns
from openend.method.sigma.andrews import of_one_series, of_several


@dataclasses.dataclass(frozen=True)
class Estimator:
    """An estimator, with its functions of a learning sample of one column and of several."""

    description: str
    variance: Callable[[np.ndarray], float]
    covariance: Callable[[np.ndarray], np.ndarray]


ESTIMATORS = {
    "prewhitened": Estimator("estimated with prewhitening", of_one_series, of_several),
    "unwhitened": Estimator(
        "estimated without prewhitening",
        functools.partial(of_one_series, prewhiten=False),
        functools.partial(of_several, prewhiten=False),
    ),
}


def _checked_matrix(sigma: Any) -> list[list[float]]:
    matrix = as_rows(sigma, "sigma")
    scales = np.sqrt(np.abs(matrix.diagonal()))
    if matrix.shape[0] == matrix.shape[1] and scales.all():
        scaled = matrix / np.outer(scales, scales)
        if np.allclose(scaled, scaled.T) and np.linalg.eigvalsh(scaled)[0] > 1e-13:
            return matrix.tolist()
    raise InputError("a matrix for sigma must be a covariance: symmetric and positive definite")


@dataclasses.dataclass(frozen=True)
class SigmaRule:
    """How sigma is obtained: by the estimator of this name, or as it is given.

    For vectors a given sigma is that of each of several uncorrelated columns, and a `matrix` is
    their long-run covariance.
    """

    estimator: str | None = None
    given: float | None = None
    matrix: list[list[float]] | None = None

    @classmethod
    def chosen(cls, sigma: Any, prewhiten: bool = True) -> "SigmaRule":
        """Return the rule for a number, an estimator's name, or None for the paper's estimator."""
        if sigma is None:
            return cls("prewhitened" if prewhiten else "unwhitened")
        if has_several_columns(sigma):
            return cls(matrix=_checked_matrix(sigma))
        if not isinstance(sigma, str):
            if (given := positive_number("sigma", sigma)) < SMALLEST_SIGMA:
                raise InputError(f"sigma must be at least {SMALLEST_SIGMA:g}; rescale the data")
            return cls(given=given)
        if sigma not in ESTIMATORS:
            raise InputError(
                f"sigma must be a number or an estimator ({', '.join(ESTIMATORS)}), got {sigma!r}"
            )
        return cls(sigma)

    def __call__(self, learning: np.ndarray) -> float:
        return self.given or math.sqrt(ESTIMATORS[str(self.estimator)].variance(learning))

    def covariance(self, learning: np.ndarray) -> np.ndarray:
        """Return the long-run covariance of a learning sample's scores."""
        d = learning.shape[1]
        if self.estimator:
            return ESTIMATORS[self.estimator].covariance(learning)
        if self.given:
            return self.given**2 * np.eye(d)
        if len(matrix := np.array(self.matrix)) != d:
            problem = f"the matrix for sigma has {len(matrix)} rows, and the dimension is {d}"
            raise InputError(problem, "give one of that size, or leave it out")
        return matrix
