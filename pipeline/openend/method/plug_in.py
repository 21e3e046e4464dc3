"""The paper's plug-in detectors for a variance or a quantile.

They replace each mean in R, S and T by the parameter of the same stretch, at quadratic cost. Under
the null hypothesis they agree, as m grows, with the detectors of the parameter's score.
"""

import math

import numpy as np

from openend.errors import InputError
from openend.kernels.stream import plug_in
from openend.method.detectors.base import CHANGE, VALUE, Running

MOST_PLUG_IN = 50_000
DETECTORS = "R", "S", "T"  # In the order of the kernel's rows.
PARAMETERS = "variance", "quantile"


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


class RunningPlugIn(Running):
    """A plug-in detector of the whole series x, computed at once and handed out as scores come."""

    def __init__(self, detector: str, x: np.ndarray, m: int, level: float | None) -> None:
        rows = plug_in_detectors(x, m, level)
        self._values, self._changes = rows[DETECTORS.index(detector)], rows[plug_in.CHANGE]
        self._taken = 0

    def advance(self, scores: np.ndarray, out: np.ndarray) -> None:
        piece = slice(self._taken, self._taken + len(scores))
        out[:, VALUE], out[:, CHANGE] = self._values[piece], self._changes[piece]
        self._taken += len(scores)
