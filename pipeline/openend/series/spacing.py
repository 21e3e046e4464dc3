"""How a series' times are spaced: its gaps, and the steps of time that make up a period."""

import numpy as np

# Steps that differ by less count as equal. That covers months, and a logger's jitter.
TOLERANCE = 0.12


def _steps(times: np.ndarray) -> np.ndarray:
    return np.diff(times).astype(float)


def _usual(steps: np.ndarray) -> float | None:
    """Return the mean of the steps near the median, if they are most of all."""
    median = np.median(steps) if steps.size else 0
    near = np.abs(steps - median) <= TOLERANCE * median
    return float(steps[near].mean()) if median > 0 and near.mean() > 0.5 else None


def gaps(times: np.ndarray, known: int, rows: np.ndarray) -> np.ndarray:
    """Return which times after the `known` first follow a gap. Each is `rows` after the last.

    A gap is a step longer than the usual one, unless such steps are common, as weekends are. Among
    uneven times it is one twice as long as any before.
    """
    steps = _steps(times)
    before, later = steps[: known - 1], steps[known - 1 :]
    if not before.size:
        return np.empty(0, int)
    if (usual := _usual(before)) is None:
        return np.flatnonzero(later > 2 * before.max() * rows)
    excess = later - usual * (rows - 1)
    found = np.flatnonzero(excess > 1.5 * usual)
    ordered, least = np.sort(before), max(3, before.size / 100)
    low, high = (ordered.searchsorted(excess[found] + side * usual / 2) for side in (-1, 1))
    return found[high - low < least]


def in_steps(times: np.ndarray, step: float) -> np.ndarray:
    """Return the whole steps from each time to the next. Rounding each keeps jitter from adding."""
    return np.round(_steps(times) / step).astype(np.int64)


def cycle(times: np.ndarray, period: int) -> tuple[float, int] | None:
    """Return the step of even times, and how many make up `period` rows; None if they are uneven.

    That is more than `period` if the gaps come back with it, as weekends do every five rows.
    """
    if (step := _usual(_steps(times))) is None:
        return None
    steps = in_steps(times, step)
    elapsed, uneven = np.append(0, np.cumsum(steps)), steps > 1
    if 2 * (uneven[period:] & uneven[:-period]).sum() > uneven[:-period].sum() > 0:
        lengths, counts = np.unique(elapsed[period:] - elapsed[:-period], return_counts=True)
        if 2 * counts.max() > counts.sum():
            return step, int(lengths[counts.argmax()])
    possible = (elapsed[-1] + 1) * np.unique(elapsed % period).size / period
    return (step, period) if times.size >= 0.75 * possible else None
