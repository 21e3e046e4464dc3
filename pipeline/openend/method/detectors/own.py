"""A user's own detector: a function that returns it already normalized, and its arguments."""

import dataclasses
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from openend.errors import InputError
from openend.method.detectors import DETECTORS, Detector
from openend.method.detectors.function import Function, from_function
from openend.plugins.file import UserFile, function_named

ARGUMENTS_ARE_NOT_OURS = "arguments are for a function of your own; ours take eta and gamma"
Arguments = tuple[tuple[str, bool | int | float | str], ...]


def checked_arguments(given: Any) -> Arguments:
    """Return a function's keyword arguments in the order of their names."""
    if not isinstance(given, Mapping):
        raise InputError(f"arguments must be a table such as {{window = 10}}, got {given!r:.60}")
    plain = {name: x.item() if isinstance(x, np.generic) else x for name, x in given.items()}
    for name, value in plain.items():
        if not (isinstance(name, str) and name.isidentifier()):
            raise InputError(f"{name!r:.60} cannot be the name of an argument; rename it")
        is_finite = isinstance(value, float) and math.isfinite(value)
        if not (is_finite or isinstance(value, int | str)):
            raise InputError(
                f"the argument {name} must be a finite number, text, true or false, got "
                f"{value!r:.60}"
            )
    return tuple(sorted(plain.items()))


@dataclasses.dataclass(frozen=True)
class OwnDetector:
    """A user's function with its arguments. One from a store has only its `digest`."""

    function: Function | None = dataclasses.field(hash=False)
    arguments: Arguments = ()
    digest: str | None = None
    # Each argument as it is written in TOML. These tell 1, 1.0 and True apart, as Python would not.
    argument_texts: tuple[str, ...] = dataclasses.field(init=False)

    def __post_init__(self) -> None:
        texts = (f"{name}={json.dumps(x, ensure_ascii=False)}" for name, x in self.arguments)
        object.__setattr__(self, "argument_texts", tuple(texts))

    def _call(self, x: np.ndarray, m: int) -> Any:
        assert self.function is not None
        return self.function(x, m, **dict(self.arguments))

    def definition(self, name: str) -> Detector:
        """Return the detector that the function computes, under this name."""
        return from_function(name, self._call)


def own_function(detector: Any, plugin: UserFile | None) -> Function | None:
    """Return the function that is meant by a detector, or None if it is one of ours."""
    if callable(detector):
        return detector
    if not isinstance(detector, str):
        return None
    is_ours = detector.strip().upper() in DETECTORS
    if not (is_ours or plugin):
        raise InputError(
            f"detector must be one of {', '.join(DETECTORS)}, got {detector!r}; for a function of "
            "your own, give its file as --plugin FILE.py"
        )
    return function_named(detector, plugin, is_ours)
