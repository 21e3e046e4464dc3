"""Monitoring a variance or a quantile: influence functions, and the plug-in detectors.

The influence-function form applies the detectors of the mean to transformed observations. The
plug-in form replaces each mean by the parameter of the same stretch, at quadratic cost. Under the
null hypothesis they agree as m grows (Holmes and Kojadinovic 2021, on mean-like estimators).
"""

import dataclasses
import math

import numpy as np

from openend.errors import InputError, probability
from openend.jit import inline, kernel
from openend.stats.cells import R, S, T

PARAMETERS = ("mean", "variance", "quantile")
MOST_PLUG_IN = 50_000


@inline
def _rank(level: float, count: int) -> int:
    """Return which order statistic, from 1, inverts the empirical distribution function."""
    return max(1, math.ceil(level * count - 1e-9))


@dataclasses.dataclass(frozen=True)
class Influence:
    """An influence function up to shift and scale, which normalized detectors ignore.

    `anchor` is the learning sample's mean for the variance, and its quantile for a quantile.
    """

    parameter: str
    level: float | None
    anchor: float

    @classmethod
    def estimate(cls, learning: np.ndarray, parameter: str, level: float | None) -> "Influence":
        if parameter not in PARAMETERS:
            raise InputError(f"parameter must be one of {', '.join(PARAMETERS)}, got {parameter!r}")
        if parameter != "quantile":
            if level is not None:
                raise InputError(f"quantile = {level} needs parameter quantile, got {parameter}")
            return cls(parameter, None, float(learning.mean()))
        level = probability("quantile", 0.5 if level is None else level)
        anchor = float(np.sort(learning)[_rank(level, learning.size) - 1])
        if anchor == learning.max():
            raise InputError(
                f"no value of the learning sample lies above its {level:g} quantile; "
                "use a larger m or a lower quantile"
            )
        return cls(parameter, level, anchor)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        if self.parameter == "mean":
            return x
        return (x - self.anchor) ** 2 if self.parameter == "variance" else (x > self.anchor) * 1.0

    def __str__(self) -> str:
        return f"{self.level:g} quantile" if self.level else self.parameter


def density_at(learning: np.ndarray, point: float) -> float:
    """Return a Gaussian kernel estimate with Silverman's bandwidth. Refuse heavily tied data."""
    ties, distinct = int((learning == point).sum()), np.unique(learning).size
    if ties > max(2, 0.05 * learning.size) or distinct < min(10, learning.size):
        raise InputError(
            f"the learning sample is too heavily tied for a density at its quantile {point:g}: "
            f"{ties} of its {learning.size} values equal that, and {distinct} are distinct; "
            "use the influence-function form, which needs no density"
        )
    deviation, (low, high) = learning.std(ddof=1), np.quantile(learning, [0.25, 0.75])
    width = 0.9 * min(deviation, (high - low) / 1.34 or deviation) * learning.size**-0.2
    return float(np.exp(-(((learning - point) / width) ** 2) / 2).mean() / width / math.tau**0.5)


@kernel
def _suffix_variances(x: np.ndarray, first: int, out: np.ndarray) -> None:
    """Set out[j] to the variance of x[j:], for j from first on."""
    mean = squares = 0.0
    for j in range(x.size - 1, first - 1, -1):
        gap, share = x[j] - mean, 1 / (x.size - j)
        mean += gap * share
        squares += gap * (x[j] - mean)
        out[j] = squares * share


@kernel
def _suffix_quantiles(
    x: np.ndarray, order: np.ndarray, first: int, level: float, out: np.ndarray
) -> None:
    """Set out[j] to the quantile of x[j:], for j from first on, in linear time.

    `order` sorts a series that begins with x. The values form a sorted linked list; as they leave
    it, the quantile moves by at most one link.
    """
    place, values = np.empty(x.size, np.int64), np.empty(x.size + 2)
    count = 0
    for index in order:
        if first <= index < x.size:
            count += 1
            place[index], values[count] = count, x[index]
    down, up = np.arange(-1, count + 1), np.arange(1, count + 3)
    rank = at = _rank(level, count)
    for j in range(first, x.size):
        wanted = _rank(level, x.size - j)
        while rank < wanted:
            at, rank = up[at], rank + 1
        while rank > wanted:
            at, rank = down[at], rank - 1
        out[j], leaving = values[at], place[j]
        if leaving <= at:
            rank -= 1
        if leaving == at:
            at = down[at]
        up[down[leaving]], down[up[leaving]] = up[leaving], down[leaving]


@kernel
def _plug_in(
    x: np.ndarray, order: np.ndarray, heads: np.ndarray, m: int, level: float
) -> np.ndarray:
    out, tails = np.empty((4, x.size - m)), np.empty(x.size)
    for k in range(m + 1, x.size + 1):
        if level > 0:
            _suffix_quantiles(x[:k], order, m, level, tails)
        else:
            _suffix_variances(x[:k], m, tails)
        largest, total, squares, change = -1.0, 0.0, 0.0, m
        for j in range(m, k):
            term = j * (k - j) * abs(heads[j] - tails[j]) / (m * math.sqrt(m))
            total += term
            squares += term * term
            if term > largest:
                largest, change = term, j + 1
        i = k - m - 1
        out[R, i], out[S, i], out[T, i] = largest, total / m, math.sqrt(squares / m)
        out[3, i] = change
    return out


def plug_in_detectors(x: np.ndarray, m: int, level: float | None) -> np.ndarray:
    """Return rows R, S, T and the change estimate for k = m + 1, ..., n, in O(n^2) time.

    The parameter is the quantile at `level`, or the variance if level is None.
    """
    if x.size > MOST_PLUG_IN:
        raise InputError(
            f"the plug-in form takes at most {MOST_PLUG_IN:,} observations, got {x.size:,}; "
            "use the influence-function form"
        )
    x = x - x[0]
    # The first j values of x are the last j of its reverse.
    reverse, suffixes = x[::-1].copy(), np.zeros(x.size + 1)
    if level:
        _suffix_quantiles(reverse, np.argsort(reverse), 0, level, suffixes)
    else:
        _suffix_variances(reverse, 0, suffixes)
    return _plug_in(x, np.argsort(x), suffixes[::-1].copy(), m, level or 0.0)
