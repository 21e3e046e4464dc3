"""What is monitored is a score: it is fitted on a learning sample, and turns rows into an array.

The detectors watch the scores' mean, and ignore their shift and scale. For a variance or a quantile
the score is its influence function (Holmes and Kojadinovic 2021, on mean-like estimators).
"""

import abc
import dataclasses
from typing import ClassVar, NamedTuple, Self

import numpy as np

from openend.method.learning.shape import standard_moment


class Observations(NamedTuple):
    """Consecutive checked values or rows from observation `first` on, with any seasons."""

    values: np.ndarray
    seasons: np.ndarray | None
    first: int

    def part(self, start: int, stop: int) -> "Observations":
        seasons = None if self.seasons is None else self.seasons[start:stop]
        return Observations(self.values[start:stop], seasons, self.first + start)


@dataclasses.dataclass(frozen=True)
class Score(abc.ABC):
    """A score. Its fields are saved with a monitor; those that `fit` sets are None until then.

    Of several columns it scores each apart, and the last axis of what it has fitted is by column.
    """

    # Its name in the option `parameter`, and in saved monitors.
    parameter: ClassVar[str]
    # Whether a change's levels come from the observations, by `levels`, and not from mean scores.
    levels_from_values: ClassVar[bool] = False
    # Whether it rises and falls with the series' level. Other scores follow its spread or a tail,
    # which in real series often come in long spells.
    follows_level: ClassVar[bool] = False
    is_bounded: ClassVar[bool] = False
    # Whether each value is its own score.
    is_identity: ClassVar[bool] = False
    # Whether it compares whole rows with points that it chooses from each learning sample. Its
    # dimension is then known only after learning, and a change has no one direction or size.
    chooses_points: ClassVar[bool] = False
    # Whether it is a user's function, which cannot be saved.
    needs_function: ClassVar[bool] = False
    # The names of its scores, if it gives several for one column.
    parts: ClassVar[tuple[str, ...]] = ()
    # What `heights` show, if that is not the level itself.
    height_name: ClassVar[str] = ""

    def dimension(self, columns: int) -> int:
        """Return the most scores that it gives for a row of so many columns."""
        return columns * (len(self.parts) or 1)

    @property
    def least_m(self) -> int:
        """The fewest values from which it can be learned well, if it has needs of its own."""
        return 0

    def fitted(self, learning: Observations) -> Self:
        """Return the score with what it learns from a sample. Raise InputError if it cannot."""
        return self

    @abc.abstractmethod
    def __call__(self, rows: Observations) -> np.ndarray:
        """Return the scores, of shape (n, d). A row's must not depend on later rows."""

    def after(self, rows: Observations) -> Self:
        """Return the score for the rows that follow these. A memory is kept in a field."""
        return self

    def column(self, place: int) -> Self:
        """Return a score that was fitted on several columns as that of one of them."""
        arrays = {name: x for name, x in vars(self).items() if isinstance(x, np.ndarray)}
        return dataclasses.replace(self, **{name: x[..., place] for name, x in arrays.items()})

    def cautions(self, learning: Observations) -> list[str]:
        """Return the score's own reasons to doubt a learning sample."""
        return []

    def slack(self, scores: np.ndarray) -> float:
        """Return what L takes off each gap between sums, given the learning sample's scores.

        For bounded scores it plays the part of the linear term in Bernstein's inequality, and so
        vanishes in the limit. It is the largest deviation of one score, and up to twice that if
        they are skewed.
        """
        if not self.is_bounded:
            return 0.0
        largest = float(np.abs(scores - scores.mean()).max())
        return largest * (1 + min(abs(standard_moment(scores, 3)), 1))

    @property
    def level_name(self) -> str:
        """What the levels of a change are called."""
        return str(self)

    def levels(self, earlier: np.ndarray, later: np.ndarray) -> tuple[float | None, float | None]:
        """Return the levels before and after a change, from the last observations on each side."""
        raise NotImplementedError

    def heights(self, level: float, centre: float) -> list[float]:
        """Return where a level lies on a figure of values that lie around the `centre`."""
        return [level]

    def __str__(self) -> str:
        return self.parameter
