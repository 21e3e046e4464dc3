"""Ranks within a sample, for judging it whatever its distribution."""

import numpy as np


def mid_ranks(x: np.ndarray) -> np.ndarray:
    """Return the ranks, centred and scaled to a variance of 1; all 0 if the values are equal."""
    ordered = np.sort(x)
    ranks = (ordered.searchsorted(x, "left") + ordered.searchsorted(x, "right")).astype(float)
    ranks -= ranks.mean()
    return ranks / (ranks.std() or 1)


def unusual(x: np.ndarray) -> np.ndarray:
    """Tell which values differ from the commonest one."""
    values, counts = np.unique(x, return_counts=True)
    return x != values[counts.argmax()]
