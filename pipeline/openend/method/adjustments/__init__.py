"""Adjustments: effects that are subtracted from the values before those are scored."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from openend.errors import entry_of
from openend.method.adjustments.base import Adjustment, Circumstances, Fit
from openend.method.adjustments.regression import Regression
from openend.method.adjustments.seasons import Seasons
from openend.method.learning.outliers import Fences
from openend.method.scores.base import Observations
from openend.method.variables import as_table

# In the order in which they are applied.
ADJUSTMENTS: dict[str, type[Adjustment]] = {kind.name: kind for kind in (Regression, Seasons)}
MOST_REFITS = 100


def _fits(learning: Observations, given: Circumstances) -> list[Fit]:
    fits = []
    for kind in ADJUSTMENTS.values():
        if fit := kind.learn(learning, given):
            fits.append(fit)
            learning = learning._replace(values=fit.values)
    return fits


def learned(
    learning: Observations, given: Circumstances, is_robust: bool
) -> tuple[tuple[Adjustment, ...], np.ndarray, list[str]]:
    """Return the adjustments that apply, the learning sample as they leave it, and their cautions.

    If the fit `is_robust`, a value that it leaves wild is moved towards it, and it is made again.
    """
    if not (fits := _fits(learning, given)):
        return (), learning.values, []
    moved, rest = as_table(learning.values.copy()), as_table(fits[-1].values)
    monitored, taken_off = moved[:, : rest.shape[1]], np.zeros(rest.shape)
    for _ in range(MOST_REFITS if is_robust else 0):
        if not (fences := Fences.around(rest)) or not (is_wild := fences.tamed(rest) != rest).any():
            break
        # A wild value pulls the fit, and so can make others look wild. It is the farthest itself.
        distances = is_wild * np.abs(monitored - np.median(monitored, axis=0))
        row, column = np.unravel_index(distances.argmax(), rest.shape)
        excess = rest[row, column] - np.median(rest[:, column])
        monitored[row, column] -= excess
        taken_off[row, column] += excess
        fits = _fits(learning._replace(values=moved.reshape(learning.values.shape)), given)
        rest = as_table(fits[-1].values)
    values = (rest + taken_off).reshape(fits[-1].values.shape)
    return tuple(fit.adjustment for fit in fits), values, [x for fit in fits for x in fit.cautions]


def applied(adjustments: Sequence[Adjustment], rows: Observations) -> Observations:
    """Return the rows with their monitored values less all the effects."""
    for adjustment in adjustments:
        rows = rows._replace(values=adjustment.adjusted(rows))
    return rows


def without_covariates(adjustments: Sequence[Adjustment], values: np.ndarray) -> np.ndarray:
    """Return the monitored values of some rows, less the effects of any covariates."""
    for adjustment in adjustments:
        values = adjustment.without_covariates(values)
    return values


def saved_adjustments(adjustments: Sequence[Adjustment]) -> dict[str, Any]:
    """Return the fields of each adjustment, by its name."""
    return {adjustment.name: adjustment.save() for adjustment in adjustments}


def restored_adjustments(saved: dict[str, Any]) -> tuple[Adjustment, ...]:
    """Undo `saved_adjustments`."""
    return tuple(entry_of(ADJUSTMENTS, name).restore(fields) for name, fields in saved.items())
