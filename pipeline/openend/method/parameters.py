"""Monitoring a variance or a quantile: influence functions, and the plug-in detectors.

The influence-function form applies the detectors of the mean to transformed observations. The
plug-in form replaces each mean by the parameter of the same stretch, at quadratic cost. Under the
null hypothesis they agree as m grows (Holmes and Kojadinovic 2021, on mean-like estimators).
"""

import dataclasses
import math

import numpy as np

from openend.errors import InputError, probability
from openend.kernels import plug_in

PARAMETERS = ("mean", "variance", "quantile")
# The parameter of a monitor whose caller supplies the influence function.
OWN = "own"
MOST_PLUG_IN = 50_000


@dataclasses.dataclass(frozen=True)
class Influence:
    """An influence function up to shift and scale, which normalized detectors ignore.

    `anchor` is the learning sample's mean for the variance, and its quantile for a quantile.
    """

    parameter: str
    level: float | None
    anchor: float

    @classmethod
    def chosen(cls, parameter: str, level: float | None) -> "Influence":
        """Check a request. The result has no anchor yet."""
        if parameter not in PARAMETERS:
            raise InputError(f"parameter must be one of {', '.join(PARAMETERS)}, got {parameter!r}")
        if parameter == "quantile":
            level = probability("quantile", 0.5 if level is None else level)
        elif level is not None:
            raise InputError(f"quantile = {level} needs parameter quantile, got {parameter}")
        return cls(parameter, level, math.nan)

    def anchored(self, learning: np.ndarray) -> "Influence":
        if not self.level:
            return dataclasses.replace(self, anchor=float(learning.mean()))
        anchor = float(np.sort(learning)[plug_in.quantile_rank(self.level, learning.size) - 1])
        if anchor == learning.max():
            raise InputError(
                f"no value of the learning sample lies above its {self.level:.15g} quantile; "
                "use a larger m or a lower quantile"
            )
        return dataclasses.replace(self, anchor=anchor)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        if self.parameter == "mean":
            return x
        return (x - self.anchor) ** 2 if self.parameter == "variance" else (x > self.anchor) * 1.0

    def __str__(self) -> str:
        if self.parameter == OWN:
            return "caller's influence function"
        return f"{self.level:.15g} quantile" if self.level else self.parameter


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


def plug_in_detectors(x: np.ndarray, m: int, level: float | None) -> np.ndarray:
    """Return rows R, S, T and the change estimate for k = m + 1, ..., n, in O(n^2) time.

    The parameter is the quantile at `level`, or the variance if level is None.
    """
    if x.size > MOST_PLUG_IN:
        raise InputError(
            f"the plug-in form takes at most {MOST_PLUG_IN:,} observations, got {x.size:,}; "
            "use the influence-function form"
        )
    return plug_in.detectors(x, m, level)
