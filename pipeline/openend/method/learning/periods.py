"""Finding a strong season in a learning sample, and a whole period that is safe to name for it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# A season is strong if one frequency holds this share of the variance.
SEASON_SHARE, SEASON_LEVEL = 0.15, 0.002
STRONG_PERIOD_SHARE = 0.4  # Or if a period that the dates suggest explains this share.
MOST_HARMONIC = 26  # The strongest frequency may be so many times that of the period.
# A period must explain this much of what the strongest frequency does, and its neighbours at most
# this much of what it explains itself.
LEAST_OF_PEAK, MOST_FOR_NEIGHBOURS = 0.8, 0.5
# A longer period must gain this much in deviance for each season, and for each doubling.
PRICE_OF_A_SEASON, PRICE_OF_DOUBLING = 3, 5


class Peak(NamedTuple):
    """The strongest frequency: the `length` of its cycle, and its `share` of the variance."""

    length: float
    share: float


def strong_peak(u: np.ndarray) -> Peak | None:
    """Look for one frequency, of at least three cycles, far above its neighbours (Fisher 1929).

    The sample u has the mean 0 and the variance 1.
    """
    m = u.size
    power = np.abs(np.fft.rfft(u, 4 * m)) ** 2 / m
    peak = 12 + int(np.argmax(power[12:]))
    near = np.r_[power[max(4, peak - 44) : peak - 7 : 4], power[peak + 8 : peak + 45 : 4]]
    # The ratio to the mean of so many exponential values exceeds this with SEASON_LEVEL / m.
    bound = near.size * ((m / SEASON_LEVEL) ** (1 / near.size) - 1)
    if 2 * power[peak] / m < SEASON_SHARE or power[peak] <= bound * near.mean():
        return None
    # The frequency of a cycle of two has no mirror image to count.
    images = 1 if peak > 2 * m - 4 else 2
    return Peak(4 * m / peak, images * power[peak] / m)


def _residual_variance(u: np.ndarray, period: int) -> float:
    """Return the variance about the means of the seasons."""
    seasons = np.arange(u.size) % period
    means = np.bincount(seasons, u) / np.bincount(seasons)
    return max(float(np.mean((u - means[seasons]) ** 2)), 1e-12)


def explained(u: np.ndarray, period: int) -> float:
    """Return the adjusted R^2 of the means of the seasons."""
    return 1 - _residual_variance(u, period) * (u.size - 1) / (u.size - period)


def _whole_period(u: np.ndarray, peak: Peak, suggested: Sequence[int]) -> int | None:
    """Return a period that fits clearly better than its neighbours, or a `suggested` one that fits.

    The peak may be a harmonic, so the candidates lie near multiples of its length. A penalized
    likelihood chooses among them.
    """
    m = u.size

    def fits(period: int) -> bool:
        return 2 * period <= m and explained(u, period) >= LEAST_OF_PEAK * peak.share

    def criterion(period: int) -> float:
        price = PRICE_OF_A_SEASON * period + PRICE_OF_DOUBLING * math.log2(period)
        return m * math.log(_residual_variance(u, period)) + price

    multiples = peak.length * np.arange(1, MOST_HARMONIC + 1)
    candidates = np.union1d(np.floor(multiples), np.ceil(multiples)).astype(int).tolist()
    best = min((period for period in candidates if 2 * period <= m), key=criterion)
    neighbours = max(explained(u, best - 1), explained(u, best + 1))
    if fits(best) and neighbours <= MOST_FOR_NEIGHBOURS * explained(u, best):
        return best
    return next(filter(fits, suggested), None)


def _strong_period(u: np.ndarray, suggested: Sequence[int]) -> int | None:
    """Return a suggested period whose seasons differ strongly, and beyond chance by the F test.

    That finds a season of only two cycles, or one with a spike, in which no frequency stands out.
    """
    m = u.size
    for period in suggested:
        if 2 * period <= m and (share := explained(u, period)) >= STRONG_PERIOD_SHARE:
            from scipy.special import fdtrc

            ratio = 1 + share / (1 - share) * (m - 1) / (period - 1)
            if fdtrc(period - 1, m - period, ratio) < SEASON_LEVEL:
                return period
    return None


def period_of(u: np.ndarray, suggested: Sequence[int]) -> int | None:
    """Return the period of a strong season, if the sample has one and shows its length."""
    peak = strong_peak(u)
    return _whole_period(u, peak, suggested) if peak else _strong_period(u, suggested)
