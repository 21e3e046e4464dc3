"""Noticing covariates that leave what a regression has learned.

The errors of its coefficients cancel only while the covariates vary about their learned mean.
"""

import dataclasses

import numpy as np

from openend.kernels.stream.averages import moving_average
from openend.method.scores.base import Observations
from openend.method.variables import Categories, Variables

# A number has drifted if its average over about the last 30 rows leaves the learned range, or if
# that over about the last m rows lies so many learned standard deviations from the learned mean.
FAST, MOST_DEVIATIONS = 1 / 16, 0.75


@dataclasses.dataclass
class Drift:
    """Follows each covariate, and keeps one caution for each that has ever left what was learned.

    By covariate, `learned` has the range, mean and deviation of numbers, and `codes` the
    categories that were seen.
    """

    m: int
    learned: dict[str, list[float]] = dataclasses.field(default_factory=dict)
    codes: dict[str, list[float]] = dataclasses.field(default_factory=dict)
    averages: dict[str, list[float]] = dataclasses.field(default_factory=dict)
    cautions: dict[str, str] = dataclasses.field(default_factory=dict)

    def learn(self, variables: Variables, categories: Categories, rows: Observations) -> None:
        """Take a new learning sample."""
        for name, x in zip(variables.covariates, variables.split(rows.values)[1].T, strict=True):
            if categories[name] is None:
                mean = float(x[0] + (x - x[0]).mean())  # This is exact for a constant.
                self.learned[name] = [float(x.min()), float(x.max()), mean, float(x.std())]
                self.averages[name] = [mean, mean]
            else:
                self.codes[name] = np.unique(x).tolist()

    def _see_number(self, name: str, x: np.ndarray, first: int) -> None:
        low, high, mean, deviation = self.learned[name]
        x = np.ascontiguousarray(x)
        last_fast, last_slow = self.averages[name]
        fast = moving_average(x, FAST, last_fast)
        slow = moving_average(x, 2 / self.m, last_slow)
        self.averages[name] = [float(fast[-1]), float(slow[-1])]
        away = (fast < low) | (fast > high) | (np.abs(slow - mean) > MOST_DEVIATIONS * deviation)
        if away.any():
            self.cautions[name] = (
                f"By observation {first + away.argmax()}, the covariate {name!r} had drifted "
                f"beyond what was learned ({low:.4g} to {high:.4g}, with mean {mean:.4g}). An "
                "error in its coefficient can then look like a change. Learn from a stretch that "
                "covers its range and its cycle, or leave it out."
            )

    def _see_category(self, name: str, x: np.ndarray, first: int, texts: list[str]) -> None:
        if (new := ~np.isin(x, self.codes[name])).any():
            self.cautions[name] = (
                f"At observation {first + new.argmax()}, the covariate {name!r} has the new "
                f"category {texts[int(x[new.argmax()])]!r}. Nothing is subtracted for a category "
                "that the learning sample lacks, so its effect can look like a change. Learn from "
                "a stretch that has them all."
            )

    def see(self, variables: Variables, categories: Categories, rows: Observations) -> None:
        """Take rows that have been monitored."""
        for name, x in zip(variables.covariates, variables.split(rows.values)[1].T, strict=True):
            if name in self.cautions:
                continue
            if (texts := categories[name]) is None:
                self._see_number(name, x, rows.first)
            else:
                self._see_category(name, x, rows.first, texts)
