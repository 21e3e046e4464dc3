"""Columns that repeat or determine each other."""

from collections.abc import Sequence

import numpy as np

from openend.errors import InputError
from openend.text import listed

# A column is determined by others if they leave less than this share of its variance.
LEAST_SHARE = 1e-10


def standardized(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the centred columns over their scales, and the scales. A constant one has 1."""
    u = table - table[0]
    u -= u.mean(axis=0)
    scales = np.sqrt(np.mean(u * u, axis=0))
    scales[scales == 0] = 1
    return u / scales, scales


def independent(u: np.ndarray) -> list[int]:
    """Return those of some standardized columns that the earlier ones do not determine."""
    left, kept = u.T @ u / len(u), []
    for column in range(len(left)):
        if left[column, column] > LEAST_SHARE:
            kept.append(column)
            left -= np.outer(left[:, column], left[column]) / left[column, column]
    return kept


def check_independent(table: np.ndarray, names: Sequence[str]) -> None:
    """Refuse a learning sample in which a column is constant, or is determined by others."""
    u, _ = standardized(table)
    kept = independent(u)
    if len(kept) == len(names):
        return
    column = next(place for place in range(len(names)) if place not in kept)
    name = names[column]
    if not u[:, column].any():
        raise InputError(
            f"{name} is constant in the learning sample", "leave it out, or use a larger m"
        )
    weights = np.linalg.lstsq(u[:, :column], u[:, column], rcond=None)[0]
    others = [names[place] for place in np.flatnonzero(np.abs(weights) > 1e-3).tolist()]
    relation = "repeats" if len(others) == 1 else "is determined by"
    raise InputError(
        f"in the learning sample {name} {relation} {listed(others, between=' and ')}",
        "leave one of them out",
    )
