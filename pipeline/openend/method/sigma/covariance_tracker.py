"""A long-run covariance that is estimated afresh as rows come, for a calibrated monitor."""

import math
from typing import Any

import numpy as np

from openend.errors import InputError
from openend.kernels.stream import longrun
from openend.kernels.stream.longrun import NOISE, SIGMA, SigmaTracker
from openend.method.detectors.base import Snapshot
from openend.method.sigma.collinear import standardized
from openend.method.sigma.metric import Metric

LEAST_FREEDOM = 7  # Of K - d + 1. With fewer, the estimate's noise is too large to correct for.


def least_m_to_calibrate(dimension: int) -> int:
    """Return the smallest learning sample that gives enough cosines for a dimension."""
    return math.ceil(((dimension + LEAST_FREEDOM - 0.5) / longrun.COSINES) ** 2)


def estimate(sums: np.ndarray, block: int) -> tuple[np.ndarray, float]:
    """Return what `longrun.estimate` does, for blocks of uncorrelated columns of one variance.

    They share one AR(1). By Hotelling's law, K cosines in d dimensions count as K - d + 1.
    """
    size, d = sums.shape
    u = sums - sums.mean(axis=0)
    count = longrun.cosine_count(size * block)
    phi = 2 * np.sum(u[1:] * u[:-1]) / (np.sum(u[1:] ** 2 + u[:-1] ** 2) or 1)
    phi = min(phi + (1 + 3 * phi) / size, longrun.LARGEST_PHI)
    angles = np.pi * np.arange(2, count + 2)[:, None] / size
    mirrored = np.fft.rfft(u, 2 * size, axis=0)[2 : count + 2]
    transforms = (mirrored * np.exp(-0.5j * angles)).real
    colour = 1 + 2 * phi * (1 - np.cos(angles)) / (1 - phi) ** 2
    freedom = count - d + 1
    return 2 * transforms.T @ (colour * transforms) / (size * block * freedom), 1 / (2 * freedom)


def estimate_without_change(sums: np.ndarray, block: int, learned: int) -> tuple[np.ndarray, float]:
    """Return what `longrun.estimate_without_change` does, for such columns.

    In d dimensions a split must be sqrt(d) - 1 standard errors larger, which keeps it as rare.
    """
    (size, d), whole = sums.shape, estimate(sums, block)
    j = np.arange(math.ceil(learned / block), size - longrun.FEWEST_AFTER + 1)
    if not j.size:
        return whole
    excesses, weights = np.cumsum(sums - sums.mean(axis=0), axis=0)[j - 1], size / (j * (size - j))
    best = int((weights * np.square(excesses).sum(axis=1)).argmax())
    excess, rest = excesses[best], sums.copy()
    rest[: j[best]] -= weights[best] * excess
    about_two = estimate(rest, block)
    gain = weights[best] * excess @ np.linalg.pinv(about_two[0]) @ excess / block
    is_change = gain > (longrun.CHANGE_Z + math.sqrt(d) - 1) ** 2
    return about_two if is_change and about_two[0].trace() < whole[0].trace() else whole


class CovarianceTracker:
    """A long-run covariance that is estimated afresh as rows come, just as a calibrated sigma is.

    The covariance is that of a `metric` times sigma^2. Sigma follows the scale at every row, and
    the metric changes at a refresh. Columns that are uncorrelated in the learning sample, by the
    metric `plain`, each have a tracker that keeps their block sums and their scale.
    """

    def __init__(self, plain: Metric, columns: list[SigmaTracker], metric: Metric) -> None:
        self._plain, self._columns, self.metric = plain, columns, metric
        self._noise = self._next_noise = 0.0
        self._next, self._refresh_at = metric.covariance, 0

    @classmethod
    def start(cls, learning: np.ndarray) -> "CovarianceTracker":
        """Return the tracker after a learning sample."""
        u, scales = standardized(learning)
        centre = learning.mean(axis=0)
        plain = Metric(centre, u.T @ u / len(u) * np.outer(scales, scales))
        columns = [SigmaTracker(column) for column in np.ascontiguousarray(plain(learning).T)]
        tracker = cls(plain, columns, Metric(centre, plain.covariance))
        tracker._estimate()
        if not tracker._next_noise:
            raise InputError("the learning sample follows an exact pattern", "use a larger m")
        tracker._use_next()
        return tracker

    @property
    def sigma(self) -> float:
        states = [column.state for column in self._columns]
        return math.sqrt(sum(state["gaps"] / state["n"] for state in states))

    @property
    def room(self) -> int:
        """The number of rows that one `step` may take."""
        state = self._columns[0].state
        return int(state["refresh_at"] - state["n"])

    def _estimate(self) -> None:
        state = self._columns[0].state
        sums = np.column_stack([column.export()[1] for column in self._columns])
        covariance, noise = estimate_without_change(
            sums, int(state["block"]), int(state["learned"])
        )
        if np.linalg.eigvalsh(covariance)[0] > 1e-13:  # Blocks of a periodic series can be equal.
            root = np.linalg.cholesky(self._plain.covariance)
            self._next, self._next_noise = root @ covariance @ root.T / self.sigma**2, noise
        self._refresh_at = int(state["refresh_at"])

    def _use_next(self) -> None:
        self.metric.set(self._next)
        self._noise = self._next_noise

    def refresh(self) -> np.ndarray | None:
        """Change the metric if that is due, and return the map from old whitened scores to new."""
        if self._columns[0].state["n"] < self._refresh_at:
            return None
        old_root = np.linalg.cholesky(self.metric.covariance)
        self._use_next()
        self._estimate()
        return self.metric.whitening @ old_root

    def step(self, scores: np.ndarray, out: np.ndarray) -> None:
        """Take rows, and put sigma and its noise for each in `out`."""
        count, scale = len(scores), np.zeros(len(scores))
        whitened = np.ascontiguousarray(self._plain(scores).T)
        for tracker, column in zip(self._columns, whitened, strict=True):
            tracker.state["ratio"] = 1  # It then gives the scale alone.
            tracker.step(column, out)
            scale += out[SIGMA, :count] ** 2
        out[SIGMA, :count], out[NOISE, :count] = np.sqrt(scale), self._noise

    def save(self) -> Snapshot:
        fields, sums = zip(*(column.export() for column in self._columns), strict=True)
        numbers: dict[str, Any] = {"columns": fields, "refresh_at": self._refresh_at}
        numbers |= {"noise": self._noise, "next_noise": self._next_noise}
        arrays = {"plain_covariance": self._plain.covariance, "next_covariance": self._next}
        return Snapshot(numbers, {**arrays, "block_sums": np.array(sums)})

    @classmethod
    def restore(cls, snapshot: Snapshot, metric: Metric) -> "CovarianceTracker":
        """Undo `save`."""
        numbers: dict[str, Any] = snapshot.numbers
        saved = zip(numbers["columns"], snapshot.arrays["block_sums"], strict=True)
        plain = Metric(metric.centre, snapshot.arrays["plain_covariance"])
        tracker = cls(plain, [SigmaTracker.restore(*each) for each in saved], metric)
        tracker._noise, tracker._next_noise = numbers["noise"], numbers["next_noise"]
        tracker._next = snapshot.arrays["next_covariance"]
        tracker._refresh_at = numbers["refresh_at"]
        return tracker
