"""Sigma, the long-run standard deviation: the list of its estimators, and how one is chosen."""

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np

from openend.errors import InputError, positive_number
from openend.method.samples import SMALLEST_SIGMA
from openend.method.variance import long_run_variance


@dataclasses.dataclass(frozen=True)
class Estimator:
    """An estimator of sigma^2, with the function that takes a learning sample."""

    description: str
    variance: Callable[[np.ndarray], float]


ESTIMATORS = {
    "prewhitened": Estimator("estimated with prewhitening", long_run_variance),
    "unwhitened": Estimator(
        "estimated without prewhitening", functools.partial(long_run_variance, prewhiten=False)
    ),
}


@dataclasses.dataclass(frozen=True)
class SigmaRule:
    """How sigma is obtained: by the estimator of this name, or as it is given."""

    estimator: str | None = None
    given: float | None = None

    @classmethod
    def chosen(cls, sigma: float | str | None, prewhiten: bool = True) -> "SigmaRule":
        """Return the rule for a number, an estimator's name, or None for the paper's estimator."""
        if sigma is None:
            return cls("prewhitened" if prewhiten else "unwhitened")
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
