"""The limits of Q and E at gamma = 0: sup |W| and the range of W on [0, 1], by their series."""

import math


def exceedance(detector: str, x: float) -> float:
    """Return the probability that the limit of E or Q exceeds x."""
    if x < 0.1:  # Either is within 1e-50 of 1 here.
        return 1.0
    # With N the normal upper tail: 4 sum +-N((2k - 1) x) for Q, and 8 sum +-k N(k x) for E.
    terms = (
        (-1) ** (k - 1) * 2 * math.erfc((2 * k - 1) * x / math.sqrt(2))
        if detector == "Q"
        else (-1) ** (k - 1) * 4 * k * math.erfc(k * x / math.sqrt(2))
        for k in range(1, math.ceil(10 / x) + 2)
    )
    return min(math.fsum(terms), 1.0)


def quantile(detector: str, alpha: float) -> float:
    """Return the value that the limit exceeds with probability alpha."""
    low, high = 0.1, 40.0
    for _ in range(60):  # Bisection: importing scipy would double the monitor's start-up time.
        middle = (low + high) / 2
        low, high = (middle, high) if exceedance(detector, middle) > alpha else (low, middle)
    return high
