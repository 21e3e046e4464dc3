"""Reasons, found in a learning sample, not to trust a monitor that is built on it.

Each check is set so that independent normal data seldom fail it: about 1% of samples or fewer.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np

from openend.errors import InputError
from openend.kernels.stream import longrun
from openend.method.learning import periods
from openend.method.sigma.andrews import of_one_series

# Below this no check means anything, and the sample is simply too short.
LEAST_VALUES = 20
# The checks look at no more than so many of the last values, which bounds their cost.
MOST_VALUES = 100_000
# m (1 - phi) of a random walk, with its mean removed, is below this in 99% of samples.
WALK_BOUND = 21
# A sample should be worth so many independent values. With fewer, false alarms more than double.
LEAST_WORTH = 35
# In standard errors, how far the sturdier estimate of sigma may lie below and above the paper's.
# Above is the dangerous side.
MOST_BELOW, MOST_ABOVE = 3.3, 2.5
# The 99.5% point of the supremum of a Brownian bridge.
BRIDGE_BOUND = 1.73
# About the means before and after a plain step, the lag-1 correlation is below this, or else the
# sample is twice as far from a random walk as WALK_BOUND asks.
STEP_CORRELATION = 0.4


@dataclasses.dataclass(frozen=True)
class _Sample:
    """A learning sample `u`, centred and over its `scale`. `sigma` is None if it is given."""

    u: np.ndarray
    scale: float
    sigma: float | None
    calibrated: bool
    papers: float | None  # The paper's estimate of sigma, if that is at hand.
    earlier: int  # Observations before `u`.
    has_period: bool
    suggested_periods: Sequence[int]

    @property
    def remedy(self) -> str:
        return "Use a larger m" + ("." if self.calibrated else ", or --calibrate.")


def correlation(u: np.ndarray) -> float:
    """Return the lag-1 correlation of a centred sample."""
    return float(u[1:] @ u[:-1] / (u @ u)) if u.any() else 0.0


def independent_worth(u: np.ndarray) -> float:
    """Return how many independent values a centred sample is worth, if it is an AR(1)."""
    phi = max(correlation(u), 0)
    return u.size * (1 - phi) / (1 + phi)


def sturdy_sigma(u: np.ndarray) -> tuple[float, float]:
    """Return the calibrated monitor's estimate of sigma, and the variance of its logarithm."""
    blocks = -(-u.size // longrun.MOST_BLOCKS)
    sums = u[: u.size // blocks * blocks].reshape(-1, blocks).sum(axis=1)
    variance, noise = longrun.estimate(sums, blocks, False)
    return math.sqrt(variance), noise


def change_in(u: np.ndarray, bound: float = BRIDGE_BOUND) -> tuple[int, np.ndarray] | None:
    """Return the number of values before a change, and what the means before and after it leave.

    The test is by the CUSUM of the centred sample, with sigma taken about those means.
    """
    m = u.size
    sums, j = np.cumsum(u)[:-1], np.arange(1, m)
    split = int(np.argmax(np.abs(sums) / np.sqrt(j * (m - j)))) + 1
    rest = np.concatenate([part - part.mean() for part in (u[:split], u[split:])])
    # Fitting the split takes some noise with it, which the factor restores.
    if np.abs(sums).max() <= bound * math.sqrt(m) * sturdy_sigma(rest)[0] * (1 + 20 / m):
        return None
    return split, rest


def is_plain_step(u: np.ndarray) -> bool:
    """Tell whether one step is all that makes a sample look like a random walk."""
    if not (found := change_in(u)):
        return False
    _, rest = found
    phi = correlation(rest) if rest.std() > 1e-9 else 0.0
    return phi < STEP_CORRELATION or u.size * (1 - phi) > 2 * WALK_BOUND


def _out_of_proportion(sample: _Sample) -> str | None:
    # Even if all m values moved as one, sigma would be only sqrt(m) standard deviations.
    if sample.sigma is None or sample.sigma <= math.sqrt(sample.u.size):
        return None
    if is_plain_step(sample.u):
        return None
    return (
        f"Sigma ({sample.sigma * sample.scale:.4g}) cannot be trusted: it is out of all proportion "
        f"to the learning sample, whose standard deviation is {sample.scale:.3g}, and may hide any "
        "change. The sample is too smooth or near a random walk: monitor its differences, use "
        "values further apart, or give --sigma."
    )


def _walk(sample: _Sample) -> str | None:
    phi = correlation(sample.u)
    if sample.u.size * (1 - phi) > WALK_BOUND or phi < 0.6 or is_plain_step(sample.u):
        return None
    return (
        "The learning sample is near a random walk or a trend (its lag-1 correlation is "
        f"{phi:.2f}), so it has no stable mean, sigma cannot be trusted, and an alarm means "
        "little. Monitor the differences between successive values, or use a much larger m."
    )


def _change(sample: _Sample) -> str | None:
    if not (found := change_in(sample.u)):
        return None
    return (
        "The learning sample seems to hold a change or a trend of its own, near observation "
        f"{sample.earlier + found[0] + 1}, which distorts its mean and sigma. Learn from a stretch "
        "that is steady."
    )


def _season(sample: _Sample) -> str | None:
    period = periods.period_of(sample.u, sample.suggested_periods)
    if not (period or periods.strong_peak(sample.u)):
        return None
    harm = "which distorts sigma and can raise alarms of its own"
    if sample.has_period:
        return (
            f"The learning sample has a strong season that --period does not take out, {harm}. "
            "Check the period, or monitor sums over whole periods."
        )
    advice = "It does not show the season's length exactly; if you know it, give it as --period"
    if period:
        advice = f"Give --period {period}"
    return (
        f"The learning sample has a strong season, {harm}. {advice}, or monitor sums over whole "
        "periods."
    )


def _short(sample: _Sample) -> str | None:
    worth = independent_worth(sample.u)
    # A calibrated monitor pays for a noisy sigma, so it copes with less.
    if sample.sigma is None or worth >= LEAST_WORTH / (2 if sample.calibrated else 1):
        return None
    return (
        f"The learning sample is too short for its dependence: its {sample.u.size} values are "
        f"worth about {worth:.0f} independent ones, so sigma is uncertain and false alarms are "
        f"more likely than alpha. {sample.remedy}"
    )


def _disagreement(sample: _Sample) -> str | None:
    if sample.sigma is None:
        return None
    try:
        papers = sample.papers or math.sqrt(of_one_series(sample.u))
    except InputError:
        return None
    sturdy, noise = sturdy_sigma(sample.u)
    # The cube root of a chi-square variable over its mean is nearly normal (Wilson and Hilferty).
    variance = 4 * noise / 9
    distance = ((sturdy / papers) ** (2 / 3) - 1 + variance) / math.sqrt(variance)
    if -MOST_BELOW < distance < MOST_ABOVE:
        return None
    first, second = (f"{estimate * sample.scale:.3g}" for estimate in (papers, sturdy))
    return (
        f"Estimators of sigma disagree: the paper's gives {first}, and one that allows for longer "
        f"dependence {second}. The level may be far from alpha. {sample.remedy}"
    )


_Check = Callable[[_Sample], str | None]
# The first that fails explains the sample, and would make most later ones fail too.
_CAUSES: tuple[_Check, ...] = _out_of_proportion, _season, _walk, _change
_SYMPTOMS: tuple[_Check, ...] = _short, _disagreement


def cautions(
    learning: np.ndarray,
    sigma: float | None,
    calibrated: bool,
    *,
    earlier: int = 0,
    papers: bool = False,
    has_period: bool = False,
    suggested_periods: Sequence[int] = (),
) -> list[str]:
    """Return sentences about a learning sample that follows `earlier` observations.

    `sigma` is its estimate, or None if it is given. `papers` says that it is the paper's.
    `has_period` says that seasons have been taken out, and the dates may have `suggested_periods`.
    """
    if learning.size < LEAST_VALUES:
        short = (
            f"The learning sample of {learning.size} values is too short to check, or to rely on."
        )
        return [f"{short} Use a larger m."]
    u = learning[-MOST_VALUES:] - learning[-1]
    u -= u.mean()
    if not (scale := float(u.std())):
        return []
    earlier += learning.size - u.size
    scaled = sigma and sigma / scale
    known = scaled if papers and u.size == learning.size else None
    sample = _Sample(
        u / scale, scale, scaled, calibrated, known, earlier, has_period, suggested_periods
    )
    if cause := next(filter(None, (check(sample) for check in _CAUSES)), None):
        return [cause]
    return list(filter(None, (check(sample) for check in _SYMPTOMS)))


def of_dimension(m: int, dimension: int, calibrated: bool) -> list[str]:
    """Return a sentence if m is small for estimating a covariance of this dimension."""
    # Without calibration, false alarms grow with the number of entries in the covariance.
    advised = 20 * dimension if calibrated else max(40 * dimension, 10 * dimension**2)
    if m >= advised:
        return []
    remedy = "." if calibrated else ", or --calibrate."
    return [
        f"The learning sample is short for the dimension {dimension}, so the covariance is "
        f"uncertain and false alarms are more likely than alpha. Use m of at least "
        f"{advised:,}{remedy}"
    ]
