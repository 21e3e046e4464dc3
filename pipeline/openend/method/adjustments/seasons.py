"""Subtracting the mean of each season.

The means' errors repeat with the period and so, unlike that of a fitted trend, never add up.
"""

import dataclasses
import math

import numpy as np

from openend.method.adjustments.base import Adjustment, Circumstances, Fit
from openend.method.scores.base import Observations
from openend.method.variables import as_table

MOST_SEASONS = 1_000_000
MOST_TIED = 0.25  # The share of the commonest value, above which means would upset the order.


def seasonal_means(x: np.ndarray, seasons: np.ndarray, length: int) -> np.ndarray:
    """Return the mean of values or rows in each season, and 0 for a season without any."""
    counts = np.maximum(np.bincount(seasons, minlength=length), 1)
    means = [np.bincount(seasons, column, length) / counts for column in as_table(x).T]
    return np.column_stack(means).reshape(length, *x.shape[1:])


def _is_tied(x: np.ndarray) -> bool:
    """Tell whether one value makes up much of some column."""
    counts = (np.unique(column, return_counts=True)[1] for column in as_table(x).T)
    return any(each.max() > max(MOST_TIED * len(x), 2) for each in counts)


def _seasonal_middles(x: np.ndarray, seasons: np.ndarray, length: int) -> np.ndarray:
    """Return each season's middle value less that of all, and 0 for a season without any."""

    def middle(values: np.ndarray) -> np.ndarray:
        return np.quantile(values, 0.5, axis=0, method="lower")

    offsets, overall = np.zeros((length, *x.shape[1:])), middle(x)
    for season in np.unique(seasons):
        offsets[season] = middle(x[seasons == season]) - overall
    return offsets


@dataclasses.dataclass(frozen=True)
class Seasons(Adjustment):
    """The `offsets` of the seasons from the learning sample's mean."""

    name = "seasons"

    offsets: np.ndarray

    @classmethod
    def learn(cls, learning: Observations, given: Circumstances) -> Fit | None:
        """Learn the offsets, and spread the learning sample as widely as later values will be.

        Fitting p means shrinks the learning sample's variance by (m - p) / (m - 1), which is undone
        so that sigma is not too small. Later values carry the means' errors too. In a mean those
        cancel over a period, and within one add at most (p / 2 m)^2 to the variance of m values'
        sum. For any other parameter they count in full.

        Both steps would break the ties of counts, and put learned and later values in different
        orders. So where the order counts, tied values get offsets that are values of their own.
        """
        x, seasons = learning.values, learning.seasons
        if seasons is None or not given.period:
            return None
        m, p = len(x), np.unique(seasons).size
        if given.for_order and _is_tied(x):
            offsets = _seasonal_middles(x, seasons, given.period_steps)
            values = x - offsets[seasons]
        else:
            centre = x.mean(axis=0)
            offsets = seasonal_means(x - centre, seasons, given.period_steps)
            wanted = (m - 1) * (1 + (p / (2 * m)) ** 2) if given.for_mean else m + p
            values = centre + math.sqrt(wanted / max(m - p, 1)) * (x - centre - offsets[seasons])
        cautions = []
        if p < given.period:
            cautions.append(
                f"{given.period - p:,} of the {given.period:,} seasons have no value in the "
                "learning sample, so nothing is subtracted in them. If they occur later, learn "
                "from a fuller stretch."
            )
        return Fit(cls(offsets), values, cautions)

    def adjusted(self, rows: Observations) -> np.ndarray:
        return rows.values - self.offsets[rows.seasons]
