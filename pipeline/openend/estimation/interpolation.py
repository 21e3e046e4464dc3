"""A limit's quantile at a horizon that lies between those that were simulated."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np


def between_horizons(quantiles: Mapping[float, Any], ratio: float) -> np.ndarray:
    """Return the quantile at n / m = `ratio`, given it at finite ratios on both sides.

    The log of the quantile is a monotone cubic in log(n / m - 1), which depends only on the two
    nearest ratios on each side. Arrays of quantiles are interpolated entry by entry.
    """
    from scipy.interpolate import PchipInterpolator

    knots = sorted(quantiles)
    curve = PchipInterpolator(np.log(np.array(knots) - 1), np.log([quantiles[t] for t in knots]))
    return np.exp(curve(math.log(ratio - 1)))
