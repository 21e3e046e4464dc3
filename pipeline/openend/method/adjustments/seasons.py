"""The score that subtracts seasonal means. Another score is then taken of what is left.

The means' errors repeat with the period and so, unlike that of a fitted trend, never add up.
"""

import dataclasses
import math

import numpy as np

from openend.method.scores.base import Observations, Score
from openend.method.variables import as_table

MOST_SEASONS = 1_000_000


def seasonal_means(x: np.ndarray, seasons: np.ndarray, length: int) -> np.ndarray:
    """Return the mean of values or rows in each season, and 0 for a season without any."""
    counts = np.maximum(np.bincount(seasons, minlength=length), 1)
    means = [np.bincount(seasons, column, length) / counts for column in as_table(x).T]
    return np.column_stack(means).reshape(length, *x.shape[1:])


@dataclasses.dataclass(frozen=True)
class Seasons(Score):
    """A value less its season's offset.

    A period has `period` rows and takes `length` steps of time, which is more if it skips some, as
    working days do. `for_mean` says that the mean of what is left will be monitored.
    """

    parameter = "seasons"

    period: int
    length: int
    for_mean: bool
    offsets: np.ndarray | None = None

    def fit(self, learning: Observations) -> tuple["Seasons", np.ndarray]:
        """Learn the offsets, and spread the learning sample as widely as later values will be.

        Fitting p means shrinks the learning sample's variance by (m - p) / (m - 1), which is undone
        so that sigma is not too small. Later values carry the means' errors too. In a mean those
        cancel over a period, and within one add at most (p / 2 m)^2 to the variance of m values'
        sum. For any other parameter they count in full.
        """
        x, seasons = learning.values, learning.seasons
        assert seasons is not None
        centre = x.mean(axis=0)
        offsets = seasonal_means(x - centre, seasons, self.length)
        m, p = len(x), np.unique(seasons).size
        wanted = (m - 1) * (1 + (p / (2 * m)) ** 2) if self.for_mean else m + p
        scores = centre + math.sqrt(wanted / max(m - p, 1)) * (x - centre - offsets[seasons])
        return dataclasses.replace(self, offsets=offsets), as_table(scores)

    def __call__(self, rows: Observations) -> np.ndarray:
        assert self.offsets is not None
        return as_table(rows.values - self.offsets[rows.seasons])

    def cautions(self, learning: Observations) -> list[str]:
        assert learning.seasons is not None
        unseen = self.period - np.unique(learning.seasons).size
        if unseen <= 0:
            return []
        return [
            f"{unseen:,} of the {self.period:,} seasons have no value in the learning sample, so "
            "nothing is subtracted in them. If they occur later, learn from a fuller stretch."
        ]
