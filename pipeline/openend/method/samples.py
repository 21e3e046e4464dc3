"""Checking observations before they reach a kernel."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from openend.errors import InputError

MOST_OBSERVATIONS = 100_000_000
# Squares of partial sums must stay within floating point's range.
LARGEST_VALUE = 1e100
SMALLEST_SIGMA = 1e-100


def has_several_columns(x: Any) -> bool:
    """Tell whether x is a table, and not one series."""
    if isinstance(x, list | tuple):
        return bool(x) and isinstance(x[0], list | tuple | np.ndarray) and np.size(x[0]) > 1
    shape: tuple[int, ...] = getattr(x, "shape", ())
    return len(shape) == 2 and shape[1] > 1


def as_real(x: Any, name: str) -> np.ndarray:
    """Return real numbers of any shape as float64, with NaN where they are missing."""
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
        return values.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be a sequence of real numbers ({error})") from None


def as_floats(x: Any, name: str = "x") -> np.ndarray:
    """Return one series of real numbers as a contiguous float64 vector, with NaN where missing."""
    values = as_real(x, name)
    if values.ndim > 1 and values.shape[1:] != (1,):
        raise InputError(f"{name} must be one series, got shape {values.shape}; pick a column")
    return np.ascontiguousarray(values).reshape(-1)


def checked(
    values: np.ndarray, name: str, first_index: int = 1, columns: Sequence[str] = ()
) -> np.ndarray:
    """Return contiguous float64 values or rows, or say which observation is unusable."""
    if first_index - 1 + len(values) > MOST_OBSERVATIONS:
        raise InputError(f"a series may have at most {MOST_OBSERVATIONS:,} observations")
    if values.size and not -LARGEST_VALUE <= values.min() <= values.max() <= LARGEST_VALUE:
        place = tuple(np.argwhere(~(np.abs(values) <= LARGEST_VALUE))[0])
        remedy = "rescale the data" if np.isfinite(values[place]) else "drop or fill it"
        column = ""
        if values.ndim > 1:
            column = f" in {columns[place[1]]}" if columns else f" in column {place[1] + 1}"
        raise InputError(
            f"observation {first_index + place[0]} of {name} is {values[place]}{column}",
            f"values must be finite and at most {LARGEST_VALUE:g} in size, so {remedy}",
        )
    # numba compiles again for read-only arrays, which pandas hands out.
    return values if values.flags.writeable else values.copy()


def as_observations(x: Any, name: str = "x", first_index: int = 1) -> np.ndarray:
    """Return one series as checked values."""
    return checked(as_floats(x, name), name, first_index)


def as_rows(x: Any, name: str = "x", first_index: int = 1) -> np.ndarray:
    """Return a table as checked rows."""
    return checked(np.ascontiguousarray(as_real(x, name)), name, first_index)
