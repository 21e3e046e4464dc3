"""The levels on each side of a change, in the series' own units. No single value can sway them."""

import numpy as np

from openend.method.learning.outliers import Fences

MOST_TIED = 0.15  # With a larger share of the values at the median, it moves only in leaps.


def _tamed_mean(x: np.ndarray) -> float:
    """Return the mean, with any wild value moved in to the most extreme of the others."""
    if fences := Fences.around(x):
        ordinary = x[fences.tamed(x) == x]
        x = np.clip(x, ordinary.min(), ordinary.max())
    return float(x.mean())


def _is_tied(x: np.ndarray) -> bool:
    return bool(np.mean(x == np.median(x)) > MOST_TIED)


def robust_level(x: np.ndarray) -> float:
    """Return the median, or the mean if ties make a median too coarse, as in small counts."""
    return _tamed_mean(x) if _is_tied(x) else float(np.median(x))


def robust_levels(earlier: np.ndarray, later: np.ndarray) -> tuple[float, float]:
    """Return the levels on each side of a change: both medians, or else both means."""
    before, after = float(np.median(earlier)), float(np.median(later))
    if after == before or _is_tied(earlier):
        return _tamed_mean(earlier), _tamed_mean(later)
    return before, after
