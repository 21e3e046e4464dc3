"""What a detector is: a `Detector` that describes it, and a `Running` that computes it.

Throughout, P_j is the sum of the first j centred scores, mu_j = P_j / j, and t = k / m.
"""

import abc
import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from openend.kernels import codes
from openend.kernels.stream import alarm

VALUE, CHANGE = alarm.VALUE, alarm.CHANGE  # The columns of a detector's output.


class Snapshot(NamedTuple):
    """All that a running detector remembers, by name."""

    numbers: dict[str, float]
    arrays: dict[str, np.ndarray]


class Running(abc.ABC):
    """A detector that has taken a learning sample, and perhaps more."""

    @abc.abstractmethod
    def advance(self, scores: np.ndarray, out: np.ndarray) -> None:
        """Take scores of shape (n, d), and put the detector at each in out[:, VALUE].

        If the caller wants change estimates, `out` has the column CHANGE at every call. A detector
        that has an estimate puts there the index of the first observation after the change.
        """

    def allow(self, slack: float) -> None:  # noqa: B027
        """Take this much off each gap between sums, if the detector `needs_normality`."""

    def foresee(self, scores: np.ndarray, sigma: float) -> None:  # noqa: B027
        """Learn of all the scores that `advance` is about to get, if the detector needs that."""

    def save(self) -> Snapshot:
        """Return what `Detector.restore` needs, if the detector has that."""
        raise NotImplementedError

    def candidates(self) -> set[int]:
        """Return the observations that a later change estimate could be, whose labels are kept."""
        return set()


class RunningVectors(Running):
    """A running detector of whitened scores of some `dimension`. It is made from a snapshot."""

    dimension: int

    @abc.abstractmethod
    def __init__(self, snapshot: Snapshot) -> None:
        """Undo `save`. Raise ValueError on a snapshot that does not fit together."""

    @classmethod
    @abc.abstractmethod
    def start(cls, learning: np.ndarray) -> "RunningVectors":
        """Return the detector after a learning sample."""

    @abc.abstractmethod
    def transform(self, matrix: np.ndarray) -> None:
        """Become what it would be if every score so far had been multiplied by the matrix."""


class Search(NamedTuple):
    """How the fast search of simulated paths computes a detector; see kernels/paths/search.py.

    The detector over t is `scale(m)` times the spread that has this `code`. The maximizing term of
    the spread `dated_by`, if any, gives the change estimate.
    """

    code: int
    scale: Callable[[int], float]
    dated_by: int | None


@dataclasses.dataclass(frozen=True, kw_only=True)
class Detector:
    """A statistic that compares the scores before and after the splits of a series."""

    name: str
    # Takes the learning sample's scores, of shape (m, d).
    start: Callable[[np.ndarray], Running]
    # Undoes `Running.save`, and raises ValueError on a snapshot that does not fit together.
    restore: Callable[[Snapshot], Running] | None = None
    # What a monitor runs in several dimensions. A user's function takes those as it is.
    vectors: type[RunningVectors] | None = None
    # Without a change the detector grows like t to this power, which w(t) divides out.
    power: float
    # Near t = 1 it shrinks like (t - 1) to this power.
    critical_gamma: float = 0.5
    default_gamma: float = 0.0
    has_gamma: bool = True
    # Whether short stretches count, whose sums no central limit theorem makes normal.
    needs_normality: bool = False
    # Whether w(t) needs a further factor, such as t^eta, to keep the supremum finite.
    weighted: bool = True
    estimates_change: bool = False
    # Without a search, a study runs `advance` over each path.
    search: Search | None = None
    # Its code in kernels/limits/brownian.py. Without one it has no limits study.
    limit_code: int | None = None

    @property
    def takes_vectors(self) -> bool:
        """Whether a quantile study can search paths of several dimensions for it."""
        return self.search is not None and self.search.code in codes.FOR_VECTORS

    def has_limit(self, dimension: int) -> bool:
        """Tell whether a limits study can simulate it in so many dimensions."""
        if dimension > 1:
            return self.limit_code == codes.LIMIT_FOR_VECTORS
        return self.limit_code is not None

    def along(self, scores: np.ndarray, m: int, columns: int = 1, sigma: float = 1) -> np.ndarray:
        """Return the output of `advance` for k = m + 1, ..., n, with so many columns."""
        out, running = np.zeros((len(scores) - m, columns)), self.start(scores[:m])
        running.foresee(scores[m:], sigma)
        running.advance(scores[m:], out)
        return out
