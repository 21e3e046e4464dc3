"""Subtracting the effect of covariates."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from openend.errors import InputError
from openend.method.adjustments.base import Adjustment, Circumstances, Fit
from openend.method.adjustments.seasons import seasonal_means
from openend.method.learning.diagnostics import sturdy_sigma
from openend.method.scores.base import Observations
from openend.method.sigma.collinear import LEAST_SHARE, independent, standardized
from openend.method.variables import Categories, Variables, as_table
from openend.text import listed

MOST_CELLS = 100_000_000  # Of the design matrix.
MOST_ERRORS = 4.5  # A shift of fewer standard errors would not have raised an alarm by itself.
ROWS_PER_COEFFICIENT = 10  # With fewer, the residuals are over 10% too tight in variance.


class Effect(NamedTuple):
    """What one covariate adds to each monitored column, beyond its mean over the learning sample.

    A number has a `centre`, and one row of `sizes`, which is per unit. Categories have a row for
    each of the `codes` that were seen.
    """

    sizes: np.ndarray
    centre: float = 0.0
    codes: np.ndarray | None = None

    def __call__(self, covariate: np.ndarray) -> np.ndarray:
        if self.codes is None:
            return (covariate - self.centre)[:, None] * self.sizes
        places = np.minimum(self.codes.searchsorted(covariate), self.codes.size - 1)
        is_known = self.codes[places] == covariate
        return np.where(is_known[:, None], self.sizes[places], 0.0)


def _check_size(m: int, counts: dict[str, int]) -> None:
    total, widest = 1 + sum(counts.values()), max(counts, key=counts.__getitem__)
    if 2 * total > m or total * m > MOST_CELLS:
        limit = f"m = {m:,} allows at most {min(m // 2, MOST_CELLS // m):,}"
        raise InputError(
            f"the covariates need {total:,} coefficients, {counts[widest]:,} of them for "
            f"{widest!r}, and {limit}",
            "each different text is a category, so write numbers plainly, or else use another m "
            "or fewer covariates",
        )


def _least_squares(design: np.ndarray, y: np.ndarray, seasons: np.ndarray | None) -> np.ndarray:
    """Return the slopes, beside a mean for each season. A term that adds nothing gets 0."""
    (u, scales), y = standardized(design), y - y.mean(axis=0)
    if seasons is not None:
        u, y = (x - seasonal_means(x, seasons, seasons.max() + 1)[seasons] for x in (u, y))
    slopes, kept = np.zeros((u.shape[1], y.shape[1])), independent(u)
    slopes[kept] = np.linalg.lstsq(u[:, kept], y, rcond=None)[0]
    return slopes / scales[:, None]


@dataclasses.dataclass(frozen=True)
class Regression(Adjustment):
    """A least-squares fit, with the `means` of the monitored columns and each covariate's effect.

    What it leaves is the level that a row would have had with the learning sample's usual
    covariates. A category that was not seen has no effect.
    """

    name = "regression"

    variables: Variables
    means: np.ndarray
    effects: tuple[Effect, ...]
    # The covariance of the slopes' errors over sigma^2, and sigma for each monitored column.
    slope_errors: np.ndarray | None = None
    sigmas: np.ndarray | None = None

    @classmethod
    def learn(cls, learning: Observations, given: Circumstances) -> Fit | None:
        if not given.variables.covariates:
            return None
        regression = cls.fit(given.variables, given.categories, learning)
        return Fit(
            regression, regression.adjusted(learning), regression.cautions(len(learning.values))
        )

    @classmethod
    def fit(
        cls, variables: Variables, categories: Categories, learning: Observations
    ) -> "Regression":
        """Return the fit to a learning sample. Raise InputError if it leaves nothing to monitor."""
        values, covariates = variables.split(learning.values)
        y, columns = as_table(values), dict(zip(variables.covariates, covariates.T, strict=True))
        codes = {name: np.unique(x) for name, x in columns.items() if categories[name] is not None}
        _check_size(
            len(y), {name: len(codes[name]) - 1 if name in codes else 1 for name in columns}
        )
        terms = [
            x[:, None] == codes[name] if name in codes else x[:, None]
            for name, x in columns.items()
        ]
        slopes = _least_squares(np.hstack(terms).astype(float), y, learning.seasons)
        ends = np.cumsum([each.shape[1] for each in terms])
        effects = []
        for name, term, sizes in zip(columns, terms, np.split(slopes, ends[:-1]), strict=True):
            if name in codes:
                effects.append(Effect(sizes - term.mean(axis=0) @ sizes, codes=codes[name]))
            else:
                effects.append(Effect(sizes, float(term.mean())))
        regression = cls(variables, y.mean(axis=0), tuple(effects))
        regression._check_rest(y, rest := as_table(regression.adjusted(learning)))
        numbers, scales = standardized(covariates[:, regression._numeric])
        errors = np.linalg.pinv(numbers.T @ numbers) / np.outer(scales, scales)
        sigmas = np.array([sturdy_sigma(column)[0] for column in rest.T])
        return dataclasses.replace(regression, slope_errors=errors, sigmas=sigmas)

    @property
    def _numeric(self) -> list[int]:
        """The places of the covariates that have a slope."""
        return [place for place, effect in enumerate(self.effects) if effect.codes is None]

    def could_explain(self, later: np.ndarray, shifts: np.ndarray) -> bool:
        if self.slope_errors is None or self.sigmas is None:
            return False
        means = self.variables.split(later)[1].mean(axis=0)
        gaps = np.array([means[place] - self.effects[place].centre for place in self._numeric])
        of_slopes, of_noise = gaps @ self.slope_errors @ gaps, 1 / len(later)
        errors = self.sigmas * math.sqrt(of_slopes + of_noise)
        return bool(of_slopes > of_noise / 10 and (np.abs(shifts) < MOST_ERRORS * errors).all())

    def _check_rest(self, y: np.ndarray, rest: np.ndarray) -> None:
        if (gone := rest.var(axis=0) < LEAST_SHARE * y.var(axis=0)).any():
            columns, names = self.variables
            subject = repr(columns[gone.argmax()]) if columns else "the series"
            raise InputError(
                f"the covariates ({listed(names)}) determine {subject} in the learning sample",
                "leave out the one that repeats it",
            )

    def adjusted(self, rows: Observations) -> np.ndarray:
        return self.without_covariates(rows.values)

    def without_covariates(self, values: np.ndarray) -> np.ndarray:
        values, covariates = self.variables.split(values)
        rest = as_table(values).copy()
        for effect, covariate in zip(self.effects, covariates.T, strict=True):
            rest -= effect(covariate)
        return rest.reshape(values.shape)

    def cautions(self, m: int) -> list[str]:
        sizes = (1 if each.codes is None else each.codes.size - 1 for each in self.effects)
        count = 1 + sum(sizes)
        advised = ROWS_PER_COEFFICIENT * count
        if m >= advised:
            return []
        return [
            f"The {count:,} coefficients fit the learning sample more closely than they will fit "
            f"later values, so false alarms are more likely than alpha. Use m of {advised:,} or "
            "more."
        ]

    def coefficients(self, categories: Categories) -> list[dict[str, float]]:
        return [self._of_column(categories, place) for place in range(self.variables.monitored)]

    def _of_column(self, categories: Categories, column: int) -> dict[str, float]:
        """Return a monitored column's intercept, each slope, and each category's effect."""
        intercept, found = self.means[column], {}
        for name, (sizes, centre, codes) in zip(
            self.variables.covariates, self.effects, strict=True
        ):
            if codes is None:
                found[name] = float(sizes[0, column])
                intercept -= centre * found[name]
            else:
                texts = categories[name] or []
                for code, size in zip(codes, sizes[:, column].tolist(), strict=True):
                    found[f"{name}={texts[int(code)]}"] = size
        return {"(intercept)": float(intercept), **found}

    @classmethod
    def restore(cls, saved: dict[str, Any]) -> "Regression":
        effects = tuple(Effect(*fields) for fields in saved["effects"])
        return cls(
            Variables(*map(tuple, saved["variables"])),
            saved["means"],
            effects,
            saved.get("slope_errors"),
            saved.get("sigmas"),
        )
