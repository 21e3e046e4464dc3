"""What every adjustment can do."""

import abc
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from openend.method.scores.base import Observations
from openend.method.variables import Categories, Variables


class Circumstances(NamedTuple):
    """What an adjustment may need to know, beside the learning sample.

    A `period` of so many rows takes `period_steps` steps of time. Those are more if it skips some,
    as working days do. `for_mean` says that the mean of the adjusted values will be monitored, and
    `for_order` that only their order will count.
    """

    variables: Variables
    categories: Categories
    period: int | None = None
    period_steps: int = 0
    for_mean: bool = False
    for_order: bool = False


class Fit(NamedTuple):
    """A fitted adjustment, the learning sample as it leaves it, and reasons to doubt the fit."""

    adjustment: "Adjustment"
    values: np.ndarray
    cautions: list[str]


class Adjustment(abc.ABC):
    """An effect that is fitted on each learning sample, and subtracted from the later values."""

    name: ClassVar[str]  # In saved monitors.

    @classmethod
    @abc.abstractmethod
    def learn(cls, learning: Observations, given: Circumstances) -> Fit | None:
        """Fit the effect, or return None if the monitor has no use for it."""

    @abc.abstractmethod
    def adjusted(self, rows: Observations) -> np.ndarray:
        """Return the monitored values less the effect."""

    def without_covariates(self, values: np.ndarray) -> np.ndarray:
        """Return rows less the effect if it is that of covariates, and otherwise as they are."""
        return values

    def could_explain(self, later: np.ndarray, shifts: np.ndarray) -> bool:
        """Tell whether the errors of its fit could shift each column's mean so, in these rows."""
        return False

    def coefficients(self, categories: Categories) -> list[dict[str, float]]:
        """Return any coefficients that a summary should show, for each monitored column."""
        return []

    def save(self) -> dict[str, Any]:
        """Return its fields, as JSON values and arrays."""
        return vars(self)

    @classmethod
    def restore(cls, saved: dict[str, Any]) -> Self:
        """Undo `save`."""
        return cls(**saved)
