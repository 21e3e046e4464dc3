"""Learning samples on which the monitor is known to be wrong, and is refused.

Each rule needs strong evidence: steady series fail them less than once in 500 samples.
"""

import math
from collections.abc import Sequence

import numpy as np

from openend.errors import InputError
from openend.method.learning import diagnostics, periods
from openend.method.ranks import unusual

# An AR(1) at this correlation still counts as steady. In m values its estimate is closer to 1 by
# more than the factor exp(STEADY_SPREAD / sqrt(m)) less than once in a thousand samples.
STEADY_CORRELATION, STEADY_SPREAD = 0.9, 14
STEP_BOUND = 4  # Of the CUSUM test, where the cautions have diagnostics.BRIDGE_BOUND.
LEAST_UNUSUAL = 10  # Fewer values that differ from the commonest may be one burst, and no step.
SEASON_SHARE = 0.75  # Of the variance. A weaker season only delays an alarm.
_PAPER = "--paper runs the paper's test regardless"


def clear_change(u: np.ndarray) -> int | None:
    """Return the number of values before a step that a centred sample holds beyond doubt."""
    if not (found := diagnostics.change_in(u, STEP_BOUND)) or unusual(u).sum() < LEAST_UNUSUAL:
        return None
    return found[0] if diagnostics.is_plain_step(u) else None


def _correlation_if_adrift(u: np.ndarray) -> float | None:
    """Return the lag-1 correlation of a sample that moves like a random walk or a trend."""
    m, gap = u.size, float(np.mean(np.diff(u) ** 2)) / 2
    least = (1 - STEADY_CORRELATION) * math.exp(-STEADY_SPREAD / math.sqrt(m))
    return 1 - gap if gap < min(least, diagnostics.WALK_BOUND / m) else None


def _strong_period(u: np.ndarray, suggested: Sequence[int]) -> int | None:
    period = periods.period_of(u, suggested)
    return period if period and periods.explained(u, period) > SEASON_SHARE else None


def check_steady(
    x: np.ndarray, subject: str, earlier: int, suggested_periods: Sequence[int] | None
) -> None:
    """Refuse a learning sample that follows so many `earlier` values, if it is clearly unsteady.

    Seasons are not looked for if `suggested_periods` is None.
    """
    earlier += max(x.size - diagnostics.MOST_VALUES, 0)
    u = x[-diagnostics.MOST_VALUES :] - x[-1]
    if u.size < diagnostics.LEAST_VALUES or not u.std():
        return
    u = (u - u.mean()) / u.std()
    if suggested_periods is not None and (period := _strong_period(u, suggested_periods)):
        raise InputError(
            f"{subject} has a strong season of {period:,} values, which would hide a change",
            f"give --period {period}. {_PAPER}",
        )
    if count := clear_change(u):
        raise InputError(
            f"{subject} holds a change or a trend of its own, near observation "
            f"{earlier + count + 1}, which would hide later changes",
            f"learn from before it or --start after it, or use watch. {_PAPER}",
        )
    if phi := _correlation_if_adrift(u):
        raise InputError(
            f"{subject} moves like a random walk or a trend (its lag-1 correlation is {phi:.3f}), "
            "so it has no steady level to learn",
            f"monitor the differences between its values, or use watch. {_PAPER}",
        )
