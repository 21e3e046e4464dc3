"""Distributions of many positive columns, gathered in one pass and in fixed memory."""

import numpy as np

from openend.kernels.jit import kernel

# A float32's leading bits number its bin: 512 bins in each doubling from 2^-12 to 2^4.
_SHIFT = 14
_FIRST = int(np.float32(2.0**-12).view(np.int32)) >> _SHIFT
_BINS = 16 * 512
_EDGES = ((_FIRST + np.arange(_BINS + 1, dtype=np.int32)) << _SHIFT).view(np.float32).astype(float)


@kernel
def _count(bits: np.ndarray, counts: np.ndarray) -> None:
    for column in range(bits.shape[1]):
        for row in range(bits.shape[0]):
            counts[column, min(max((bits[row, column] >> _SHIFT) - _FIRST, 0), _BINS - 1)] += 1


class Histograms:
    """Values count as evenly spread within a bin, which is under 0.2% of its value wide.

    If one column is at least another on every path, so are all its quantiles.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.counts = np.zeros((*shape, _BINS), np.int32)
        self.paths = 0

    def add(self, rows: np.ndarray) -> None:
        bits = np.ascontiguousarray(rows, np.float32).reshape(len(rows), -1).view(np.int32)
        _count(bits, self.counts.reshape(-1, _BINS))
        self.paths += len(rows)

    def _distribution(self, column: tuple[int, ...]) -> np.ndarray:
        return np.concatenate([[0], np.cumsum(self.counts[column])]) / self.paths

    def exceedance(self, column: tuple[int, ...], value: float) -> float:
        return 1 - float(np.interp(value, _EDGES, self._distribution(column)))

    def quantiles(self, column: tuple[int, ...], levels: np.ndarray) -> np.ndarray:
        """Return two rows: the quantiles, and their Monte Carlo standard errors.

        The error is sqrt(p (1 - p) / paths) times the slope of the quantile function near p.
        """
        error = np.sqrt(levels * (1 - levels) / self.paths)
        window = np.maximum(error, np.minimum(levels, 1 - levels) / 5)
        p = np.clip([levels, levels - window, levels + window], 1e-12, 1)
        distribution = self._distribution(column)
        edge = np.searchsorted(distribution, p)
        if edge.min() <= 1 or edge.max() >= _BINS:  # The outer bins hold all that lies beyond them.
            raise ValueError(f"a quantile lies outside {_EDGES[1]:.2g} to {_EDGES[-2]:.2g}")
        share = (p - distribution[edge - 1]) / (distribution[edge] - distribution[edge - 1])
        middle, low, high = _EDGES[edge - 1] + share * (_EDGES[edge] - _EDGES[edge - 1])
        return np.array([middle, error * (high - low) / (p[2] - p[1])])
