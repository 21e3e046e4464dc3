"""A user's own detector: a function f(x, m) that returns the normalized detector for k > m."""

import dataclasses
import hashlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from openend.errors import InputError
from openend.method.detectors import DETECTORS
from openend.method.weights import checked_label
from openend.studies.user_code import code_text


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
        if self.values(first_path, m, 0).astype("<f4").tobytes() != values:
            raise InputError(
                f"the detector {self.detector!r} returned other values when given path 0 again; "
                "it must depend on x and m alone, so seed any random numbers inside it"
            )
        digest = hashlib.sha256(code_text(self.function) + values).hexdigest()[:16]
        return dataclasses.replace(self, digest=digest)

    def values(self, x: np.ndarray, m: int, path: int) -> np.ndarray:
        name = f"the detector {self.detector!r}"
        assert self.function is not None
        try:
            values = np.asarray(self.function(x.copy(), m))
            values = values if np.iscomplexobj(values) else np.asarray(values, float)
        except Exception as error:
            raise InputError(
                f"{name} raised {type(error).__name__} on path {path}: {error}; it is called as "
                "f(x, m), and returns numbers"
            ) from error
        if np.iscomplexobj(values):
            raise InputError(
                f"{name} returned complex numbers on path {path}; return their abs() or .real"
            )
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
