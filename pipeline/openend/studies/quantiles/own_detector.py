"""A user's own detector: a function f(x, m) that returns the normalized detector for k > m."""

import dataclasses
import functools
import hashlib
import math
import types
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from openend.errors import InputError
from openend.method.detectors import DETECTORS
from openend.method.weights import checked_label


@dataclasses.dataclass(frozen=True)
class OwnCell:
    """`detector` is the label. A cell from a store has the function's digest, and no function."""

    detector: str
    function: Callable[[np.ndarray, int], Any] | None
    digest: str | None = None

    # What tables show of a cell's threshold function, which here is part of the user's code.
    eta = weight = weight_name = None
    gamma = math.nan

    def __post_init__(self) -> None:
        object.__setattr__(self, "detector", checked_label(self.detector, tuple(DETECTORS)))

    def __str__(self) -> str:
        return self.detector

    def spec(self) -> dict[str, Any]:
        return {"label": self.detector, "digest": self.digest}

    def cautions(self) -> list[str]:
        return []

    def identified(self, first_path: np.ndarray, m: int) -> "OwnCell":
        """Return the cell with a digest of the function's code, and of its values on a path."""
        values = self.values(first_path, m, 0).astype("<f4").tobytes()
        code = repr(list(_description(self.function, set()))).encode()
        return dataclasses.replace(self, digest=hashlib.sha256(code + values).hexdigest()[:16])

    def values(self, x: np.ndarray, m: int, path: int) -> np.ndarray:
        name = f"the detector {self.detector!r}"
        assert self.function is not None
        try:
            values = np.asarray(self.function(x.copy(), m), float)
        except Exception as error:
            raise InputError(
                f"{name} raised {type(error).__name__} on path {path}: {error}; it is called as "
                "f(x, m), and returns numbers"
            ) from error
        if values.shape != (x.size - m,):
            raise InputError(
                f"{name} returned the shape {values.shape} on path {path}; it must have length "
                f"len(x) - m = {x.size - m:,}, one value for each k > m"
            )
        if not (finite := np.isfinite(values)).all():
            at = int(np.argmin(finite))
            raise InputError(
                f"{name} returned {values[at]} on path {path}, at k = {m + 1 + at}; it must be "
                "finite"
            )
        return values


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _description(value: Any, seen: set[int]) -> Iterator[Any]:
    """Yield a function's instructions, with the constants and the functions of its module that it
    uses. One path alone would miss a change in a branch that is seldom taken.
    """
    value = getattr(value, "py_func", value)  # The function behind one that numba compiles.
    parts: list[Any] = []
    if isinstance(value, str | int | float | np.generic | None):
        yield value
    elif isinstance(value, np.ndarray):
        yield hashlib.sha256(value.tobytes()).hexdigest() if value.dtype != object else None
    elif isinstance(value, tuple):
        parts = list(value)
    elif isinstance(value, types.CodeType):
        yield value.co_code, value.co_names
        parts = list(value.co_consts)
    elif isinstance(value, functools.partial):
        parts = [value.func, value.args, tuple(value.keywords.items())]
    elif isinstance(value, types.FunctionType) and id(value) not in seen:
        seen.add(id(value))
        used = [value.__globals__.get(name) for name in _names(value.__code__)]
        parts = [value.__code__, value.__defaults__, tuple((value.__kwdefaults__ or {}).items())]
        parts += [cell.cell_contents for cell in value.__closure__ or ()]
        parts += [x for x in used if getattr(x, "__module__", None) in (None, value.__module__)]
    for part in parts:
        yield from _description(part, seen)
