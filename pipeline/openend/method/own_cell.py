"""The cell of a user's own detector: a function that returns it already normalized."""

import dataclasses
import functools
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from openend.errors import InputError
from openend.method.cells import Cell, Identity, checked_dimension
from openend.method.detectors import DETECTORS, OF_THE_PAPER, Detector
from openend.method.detectors.function import Function, from_function
from openend.method.weights import checked_label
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
class OwnCell:
    """A user's function under the label `detector`. One from a store has only its digest."""

    detector: str
    function: Function | None = dataclasses.field(hash=False)
    digest: str | None = None
    arguments: Arguments = ()
    dimension: int = 1
    # Python holds 1, 1.0 and True to be equal, but they make different cells.
    _types: tuple[type, ...] = dataclasses.field(init=False, repr=False)

    # What tables show of a cell's threshold function, which here is part of the user's code.
    eta = weight = weight_name = None
    gamma = math.nan

    def __post_init__(self) -> None:
        object.__setattr__(self, "detector", checked_label(self.detector, OF_THE_PAPER))
        checked_dimension(self.dimension)
        object.__setattr__(self, "_types", tuple(type(value) for _, value in self.arguments))

    def __str__(self) -> str:
        dimension = f"d = {self.dimension}" if self.dimension > 1 else ""
        return ", ".join(filter(None, [self.detector, self.identity.arguments, dimension]))

    def spec(self) -> dict[str, Any]:
        """Return all that a store keeps of the cell, as JSON values."""
        spec: dict[str, Any] = {"label": self.detector, "digest": self.digest}
        if self.arguments:
            spec["arguments"] = dict(self.arguments)
        if self.dimension > 1:
            spec["dimension"] = self.dimension
        return spec

    def cautions(self) -> list[str]:
        return []

    @property
    def argument_texts(self) -> list[str]:
        """Each argument as it is written in TOML."""
        return [f"{name}={json.dumps(value, ensure_ascii=False)}" for name, value in self.arguments]

    @property
    def identity(self) -> Identity:
        arguments = ", ".join(self.argument_texts)
        return Identity(self.detector, dimension=self.dimension, arguments=arguments)

    @property
    def definition(self) -> Detector:
        assert self.function is not None
        return from_function(
            self.detector, functools.partial(self.function, **dict(self.arguments))
        )

    def threshold_function(self, k: np.ndarray, m: int) -> np.ndarray:
        return np.ones(k.size)


AnyCell = Cell | OwnCell


def cell_of_spec(spec: dict[str, Any]) -> AnyCell:
    """Return the cell that a store describes. That of a function has none of its code."""
    if "digest" not in spec:
        return Cell(**spec)
    arguments = checked_arguments(spec.get("arguments", {}))
    return OwnCell(spec["label"], None, spec["digest"], arguments, spec.get("dimension", 1))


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
