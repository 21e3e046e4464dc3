"""Choosing a learning sample from the start of a series, by the values so far alone.

docs/background/watch.md lists the rules.
"""

import contextlib
import dataclasses
import math
from typing import NamedTuple

import numpy as np

from openend.errors import InputError
from openend.method.adjustments.regression import ROWS_PER_COEFFICIENT, Regression
from openend.method.learning import diagnostics
from openend.method.ranks import mid_ranks, unusual
from openend.method.scores import Rank, Score
from openend.method.scores.base import Observations
from openend.method.variables import ONE_COLUMN, Categories, Variables, as_table

# Calibration needs 30 values, and an AR(1) at 0.9 needs 800 to reach LEAST_WORTH.
LEAST_M, MOST_M, MOST_M_IF_SPARSE = 50, 800, 6400
# In independent values. That is just above the worth at which the monitor gives a caution.
LEAST_WORTH = 40
# Values that differ from the commonest. With fewer, their rate is uncertain by more than a third.
LEAST_UNUSUAL = 10
# Values that are passed over, beside a constant start, so that a trend cannot keep it waiting.
MOST_UNSTEADY = 1000
ROWS_PER_DIMENSION = 40
LEAST_FOR_STUCK = 200  # A joint column that is constant for so long is left out.
# A variance or a tail can be high for hundreds of values at a time, as in a GARCH. Sigma allows for
# that only once it has seen several such spells. Waiting in vain costs less, so SPELL_Z is low.
LEAST_FOR_SPREAD, MOST_FOR_SPREAD = 300, 2400
SPELL_LAGS, SPELL_Z = 20, 1.0
# With covariates: 200 days reveal an annual cycle, and 400 cover it.
LEAST_WITH_COVARIATES, MOST_FOR_COVARIATES = 200, 400


class Passed(NamedTuple):
    """The counts of the values at the start of a series that were passed over, by their fault."""

    constant: int = 0
    unsteady: int = 0


NONE_PASSED = Passed()


class Choice(NamedTuple):
    """A learning sample of m values after so many that are `passed_over`, and the `reason`.

    Until `is_complete`, it is the next one to be tried, and the series is too short for that. The
    `useless` values play no part in any later choice.
    """

    passed_over: int
    m: int
    reason: str
    is_complete: bool = True
    useless: Passed = NONE_PASSED


def _less_seasons(x: np.ndarray, seasons: np.ndarray | None) -> np.ndarray:
    if seasons is None:
        return x
    return x - np.bincount(seasons, x)[seasons] / np.bincount(seasons)[seasons]


def _constant_run(x: np.ndarray) -> int:
    """Return how many rows at the start are equal, if they would fill a learning sample."""
    differs = (x != x[:1]).any(axis=1)
    count = int(differs.argmax()) if differs.any() else len(x)
    return count if count >= LEAST_M else 0


def _has_spells(ranks: np.ndarray) -> bool:
    """Tell whether values far from the middle come together, by their correlations at many lags."""
    u = mid_ranks(np.abs(ranks))
    total = sum(float(u[lag:] @ u[:-lag]) for lag in range(1, SPELL_LAGS + 1))
    return total > SPELL_Z * math.sqrt(SPELL_LAGS * u.size)


def _passed(constant: int, unsteady: int) -> str:
    counts = {"constant": constant, "not steady": unsteady}
    parts = [f"{count:,} that were {what}" for what, count in counts.items() if count]
    return f"; it comes after {' and '.join(parts)}" if parts else ""


@dataclasses.dataclass(frozen=True)
class Chooser:
    """Chooses the first stretch that is steady and long enough. Later values never change it.

    The `score` is that which will be monitored, not yet fitted.
    """

    period: int | None = None
    variables: Variables = ONE_COLUMN
    score: Score = dataclasses.field(default_factory=Rank)

    @property
    def first_try(self) -> tuple[int, str]:
        """The least size, and the reason for it."""
        dimension = self.score.dimension(self.variables.monitored)
        sizes = [
            (LEAST_M, "that many usually show the noise"),
            (4 * (self.period or 0), "that is four periods"),
            (
                ROWS_PER_DIMENSION * dimension,
                f"that is {ROWS_PER_DIMENSION} for each of {dimension} dimensions",
            ),
            (self.score.least_m, f"the {self.score} needs so many"),
        ]
        if not self.score.follows_level:
            sizes.append((LEAST_FOR_SPREAD, "fewer would not show whether the spread has spells"))
        if self.variables.covariates:
            sizes.append((LEAST_WITH_COVARIATES, "that is the least with covariates"))
        return max(sizes, key=lambda size: size[0])

    def _covariates_need_more(self, window: np.ndarray, categories: Categories) -> str | None:
        """Return the reason, if any, why a window is too short for learning the covariates."""
        count, are_steady = 1, True
        for name, x in zip(
            self.variables.covariates, self.variables.split(window)[1].T, strict=True
        ):
            count += 1 if categories[name] is None else np.unique(x).size - 1
            if categories[name] is None or name == "month":
                are_steady &= diagnostics.independent_worth(mid_ranks(x)) >= LEAST_WORTH
        if len(window) < min(ROWS_PER_COEFFICIENT * count, MOST_M_IF_SPARSE):
            return f"each coefficient needs {ROWS_PER_COEFFICIENT} values"
        if not are_steady and len(window) < MOST_FOR_COVARIATES:
            return "fewer may not span the cycle of a slow covariate"
        return None

    def _monitored(self, window: np.ndarray, categories: Categories) -> np.ndarray:
        """Return a window's monitored columns, less what covariates explain, if they fit."""
        if self.variables.covariates:
            with contextlib.suppress(InputError):  # Learning from the window then says why.
                regression = Regression.fit(
                    self.variables, categories, Observations(window, None, 1)
                )
                return as_table(regression.without_covariates(window))
        return as_table(self.variables.split(window)[0])

    def __call__(
        self,
        x: np.ndarray,
        categories: Categories,
        dropped: Passed = NONE_PASSED,
        seasons: np.ndarray | None = None,
    ) -> Choice:
        """Choose among the values after the `dropped` ones. By default, rows count the seasons."""
        m, why = self.first_try
        (constant, unsteady), useless = dropped, dropped
        monitored = as_table(x)[:, : self.variables.monitored]
        if seasons is None and self.period:
            seasons = np.arange(len(x)) % self.period
        while True:
            while run := _constant_run(monitored[constant + unsteady - sum(dropped) :]):
                constant += run
                useless = Passed(constant - LEAST_M, unsteady)  # The rest still shows the run.
            start = constant + unsteady
            rows = slice(start - sum(dropped), start - sum(dropped) + m)
            window, its_seasons = x[rows], None if seasons is None else seasons[rows]
            if len(window) < m:
                return Choice(start, m, why + _passed(constant, unsteady), False, useless)
            if reason := self._covariates_need_more(window, categories):
                m, why = 2 * m, reason
                continue
            columns = self._monitored(window, categories).T
            if m >= LEAST_FOR_STUCK and (varies := np.ptp(monitored[rows], axis=0) > 0).any():
                columns = columns[varies]
            ranks = [mid_ranks(_less_seasons(column, its_seasons)) for column in columns]
            change = next(filter(None, (diagnostics.change_in(u) for u in ranks if u.any())), None)
            if change and unsteady < MOST_UNSTEADY:
                unsteady += change[0]
                m, why = self.first_try
            elif (
                min(unusual(each).sum() for each in columns) < LEAST_UNUSUAL
                and m < MOST_M_IF_SPARSE
            ):
                m, why = 2 * m, "fewer have too few values that differ from the rest"
            elif min(map(diagnostics.independent_worth, ranks)) < LEAST_WORTH and m < MOST_M:
                m, why = 2 * m, "fewer left it in doubt how correlated the values are"
            elif (
                not self.score.follows_level
                and m < MOST_FOR_SPREAD
                and any(map(_has_spells, ranks))
            ):
                m, why = 2 * m, "the spread comes in spells"
            else:
                return Choice(start, m, why + _passed(constant, unsteady))
