"""The cell of a user's own detector: a function that returns it already normalized."""

import dataclasses
import hashlib
import math
from typing import Any

import numpy as np

from openend.errors import InputError
from openend.method.cells import Identity
from openend.method.detectors import DETECTORS, Detector
from openend.method.detectors.function import Function, FunctionError, from_function
from openend.method.weights import checked_label
from openend.studies.user_code import code_text


@dataclasses.dataclass(frozen=True)
class OwnCell:
    """A user's function under the label `detector`. One from a store has only its digest."""

    detector: str
    function: Function | None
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

    @property
    def identity(self) -> Identity:
        return Identity(self.detector)

    @property
    def definition(self) -> Detector:
        assert self.function is not None
        return from_function(self.detector, self.function)

    def threshold_function(self, k: np.ndarray, m: int) -> np.ndarray:
        return np.ones(k.size)

    def _along(self, first_path: np.ndarray, m: int) -> bytes:
        try:
            return self.definition.along(first_path.reshape(-1, 1), m).astype("<f4").tobytes()
        except FunctionError as error:
            raise error.at("path 0") from error

    def identified(self, first_path: np.ndarray, m: int) -> "OwnCell":
        """Return the cell with a digest of the function's code, and of its values on a path."""
        values = self._along(first_path, m)
        if self._along(first_path, m) != values:
            raise InputError(
                f"the detector {self.detector!r} returned other values when given path 0 again; "
                "it must depend on x and m alone, so seed any random numbers inside it"
            )
        digest = hashlib.sha256(code_text(self.function) + values).hexdigest()[:16]
        return dataclasses.replace(self, digest=digest)
