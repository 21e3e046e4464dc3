"""Adjustments: effects that are subtracted from the values before those are scored."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from openend.errors import entry_of
from openend.method.adjustments.base import Adjustment
from openend.method.adjustments.regression import Regression
from openend.method.adjustments.seasons import Seasons

# In the order in which they are applied.
ADJUSTMENTS: dict[str, type[Adjustment]] = {kind.name: kind for kind in (Regression, Seasons)}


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
