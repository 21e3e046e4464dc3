"""Choosing a learning sample from the start of a series, by the values so far alone.

docs/watch.md gives the reason for each constant.
"""

from typing import NamedTuple

import numpy as np

from openend.method import diagnostics
from openend.method.ranks import mid_ranks, unusual

LEAST_M, MOST_M, MOST_M_IF_SPARSE = 50, 800, 6400
LEAST_WORTH = 40  # Independent values.
LEAST_UNUSUAL = 10  # Values that differ from the commonest.
MOST_UNSTEADY = 1000  # Values that are passed over, beside a constant start.


class Choice(NamedTuple):
    """A learning sample of m values after so many that are `passed_over`, and the `reason`.

    Until `is_complete`, it is the next one to be tried, and the series is too short for that.
    """

    passed_over: int
    m: int
    reason: str
    is_complete: bool = True


def _less_seasons(x: np.ndarray, period: int | None) -> np.ndarray:
    if not period:
        return x
    seasons = np.arange(x.size) % period
    return x - (np.bincount(seasons, x) / np.bincount(seasons))[seasons]


def _constant_run(x: np.ndarray) -> int:
    """Return how many values at the start are equal, if they would fill a learning sample."""
    differs = x != x[:1]
    count = int(differs.argmax()) if differs.any() else x.size
    return count if count >= LEAST_M else 0


def _passed(constant: int, unsteady: int) -> str:
    counts = {"constant": constant, "not steady": unsteady}
    parts = [f"{count:,} that were {what}" for what, count in counts.items() if count]
    return f"; it comes after {' and '.join(parts)}" if parts else ""


def least_m(period: int | None) -> int:
    """Return the first size that is tried."""
    return max(LEAST_M, 4 * (period or 0))


def choose(x: np.ndarray, period: int | None = None) -> Choice:
    """Return the first stretch that is steady and long enough. Later values never change it."""
    least = least_m(period)
    first_reason = "that is the least that will do" if least == LEAST_M else "that is four periods"
    m, why = least, first_reason
    constant = unsteady = 0
    while True:
        while run := _constant_run(x[constant + unsteady :]):
            constant += run
        start = constant + unsteady
        window = x[start : start + m]
        if window.size < m:
            return Choice(start, m, why + _passed(constant, unsteady), is_complete=False)
        u = mid_ranks(_less_seasons(window, period))
        change = diagnostics.change_in(u) if u.any() else None
        if change and unsteady < MOST_UNSTEADY:
            unsteady += change[0]
            m, why = least, first_reason
        elif unusual(window).sum() < LEAST_UNUSUAL and m < MOST_M_IF_SPARSE:
            m, why = 2 * m, "fewer have too few values that differ from the rest"
        elif diagnostics.independent_worth(u) < LEAST_WORTH and m < MOST_M:
            m, why = 2 * m, f"fewer are worth under {LEAST_WORTH} independent ones"
        else:
            return Choice(start, m, why + _passed(constant, unsteady))
