"""Checking observations before they reach a kernel."""

import sys
from typing import Any

import numpy as np

from openend.errors import InputError

MOST_OBSERVATIONS = 100_000_000
# Squares of partial sums must stay within floating point's range.
LARGEST_VALUE = 1e100
SMALLEST_SIGMA = 1e-100


def as_floats(x: Any, name: str = "x") -> np.ndarray:
    """Return one series of real numbers as a contiguous float64 vector, with NaN where missing."""
    try:
        if isinstance(x, np.ma.MaskedArray):
            x = np.ma.filled(x.astype(float), np.nan)
        values = np.asarray(list(x) if hasattr(x, "__next__") or hasattr(x, "popleft") else x)
        if values.dtype.kind not in "biufO" or (
            values.dtype.kind == "O" and any(isinstance(value, str) for value in values.flat)
        ):
            raise TypeError(f"it holds {'text' if values.dtype.kind in 'OSU' else values.dtype}")
        if values.dtype.kind == "O" and (pandas := sys.modules.get("pandas")):
            values = np.where(pandas.isna(values), np.nan, values)
        values = values.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be a sequence of real numbers ({error})") from None
    if values.ndim > 1 and values.shape[1:] != (1,):
        raise InputError(f"{name} must be one series, got shape {values.shape}; pick a column")
    return np.ascontiguousarray(values).reshape(-1)


def as_observations(x: Any, name: str = "x", first_index: int = 1) -> np.ndarray:
    """Return x as a contiguous float64 vector, or say which observation is unusable."""
    values = as_floats(x, name)
    if first_index - 1 + values.size > MOST_OBSERVATIONS:
        raise InputError(f"a series may have at most {MOST_OBSERVATIONS:,} observations")
    if values.size and not -LARGEST_VALUE <= values.min() <= values.max() <= LARGEST_VALUE:
        position = int(np.argmin(np.abs(values) <= LARGEST_VALUE))
        remedy = "rescale the data" if np.isfinite(values[position]) else "drop or fill it"
        raise InputError(
            f"observation {first_index + position} of {name} is {values[position]}",
            f"values must be finite and at most {LARGEST_VALUE:g} in size, so {remedy}",
        )
    # numba compiles again for read-only arrays, which pandas hands out.
    return values if values.flags.writeable else values.copy()
