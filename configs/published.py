"""Two detectors whose critical values others have published, for configs/published.toml."""

import numpy as np


def moving_sum(x: np.ndarray, m: int) -> np.ndarray:
    """The sum of the last m / 2 gaps from the learning mean (Leisch, Hornik and Kuan 2000)."""
    sums = np.append(0, np.cumsum(x - x[:m].mean()))
    k = np.arange(m + 1, len(x) + 1)
    return np.abs(sums[k] - sums[k - m // 2]) / np.sqrt(2 * m * np.maximum(1, np.log(k / m)))


def recursive_sum(x: np.ndarray, m: int) -> np.ndarray:
    """The sum of the recursive residuals after m (Chu, Stinchcombe and White 1996)."""
    k = np.arange(m + 1, len(x) + 1)
    residuals = (x[m:] - np.cumsum(x)[m - 1 : -1] / (k - 1)) * np.sqrt((k - 1) / k)
    t = k / m
    return np.sqrt(np.maximum(np.cumsum(residuals) ** 2 / (m * t) - np.log(t), 0))
