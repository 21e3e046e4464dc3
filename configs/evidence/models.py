"""Series that are linear in one covariate. Each sample has the series, and then the covariate."""

import numpy as np
from scipy.signal import lfilter


def _with_covariate(rng: np.random.Generator, pattern: np.ndarray) -> np.ndarray:
    """Add AR(1) noise to the covariate's pattern, and other such noise to half the covariate."""
    noise = lfilter([1], [1, -0.5], rng.standard_normal((2, pattern.size + 100)))[:, 100:]
    covariate = pattern + 2 * noise[0]
    return np.column_stack([0.5 * covariate + noise[1], covariate])


def steady(rng: np.random.Generator, n: int) -> np.ndarray:
    return _with_covariate(rng, np.zeros(n))


def yearly(rng: np.random.Generator, n: int) -> np.ndarray:
    return _with_covariate(rng, 10 * np.sin(2 * np.pi * np.arange(n) / 365))


def trending(rng: np.random.Generator, n: int) -> np.ndarray:
    return _with_covariate(rng, 10 * np.arange(n) / 365)
