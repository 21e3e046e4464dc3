"""What is monitored is a score: it is fitted on a learning sample, and turns rows into an array.

The detectors watch the scores' mean, and ignore their shift and scale. For a variance or a quantile
the score is its influence function (Holmes and Kojadinovic 2021, on mean-like estimators).
"""

import abc
import dataclasses
from typing import ClassVar, NamedTuple, Self

import numpy as np

from openend.method.samples import as_observations


class Observations(NamedTuple):
    """Consecutive checked values, from observation `first` on, with the season of each if any."""

    values: np.ndarray
    seasons: np.ndarray | None
    first: int

    def part(self, start: int, stop: int) -> "Observations":
        seasons = None if self.seasons is None else self.seasons[start:stop]
        return Observations(self.values[start:stop], seasons, self.first + start)


@dataclasses.dataclass(frozen=True)
class Score(abc.ABC):
    """A score. Its fields are saved with a monitor; those that `fit` sets are None until then."""

    # Its name in the option `parameter`, and in saved monitors.
    parameter: ClassVar[str]
    # Whether a change's levels come from the observations, by `levels`, and not from mean scores.
    levels_from_values: ClassVar[bool] = False

    def fitted(self, learning: Observations) -> Self:
        """Return the score with what it learns from a sample. Raise InputError if it cannot."""
        return self

    @abc.abstractmethod
    def __call__(self, rows: Observations) -> np.ndarray:
        """Return the scores, of shape (n, d). Each row's depends on that row alone."""

    def fit(self, learning: Observations) -> tuple[Self, np.ndarray]:
        """Return the fitted score, and the scores of the learning sample itself."""
        score = self.fitted(learning)
        return score, score(learning)

    def cautions(self, learning: Observations) -> list[str]:
        """Return the score's own reasons to doubt a learning sample."""
        return []

    def levels(self, later: np.ndarray) -> tuple[float | None, float | None]:
        """Return the levels before and after a change, from the observations after it."""
        raise NotImplementedError

    def heights(self, level: float) -> list[float]:
        """Return where a level lies on a figure of the series."""
        return [level]

    def __str__(self) -> str:
        return self.parameter


def checked_column(scores: object, rows: Observations) -> np.ndarray:
    """Return one score for each row as an array of shape (n, 1), if all are finite."""
    return as_observations(scores, "the influence function's result", rows.first).reshape(-1, 1)
