"""The cells of a study that are a user's functions, and the digests that stand for them."""

import contextlib
import dataclasses
import hashlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from openend.errors import InputError, warn
from openend.method.detectors.function import FunctionError
from openend.method.own_cell import AnyCell, OwnCell
from openend.studies.user_code import code_text


def functions_of(cells: Sequence[AnyCell]) -> list[Any]:
    """Return the function of each cell that has one; it is None in a cell from a store."""
    return [cell.function for cell in cells if isinstance(cell, OwnCell)]


def with_functions(cells: Sequence[AnyCell], functions: Iterator[Any]) -> tuple[AnyCell, ...]:
    """Return the cells with these functions in their order, and so without their digests."""
    return tuple(
        dataclasses.replace(cell, function=next(functions), digest=None)
        if isinstance(cell, OwnCell)
        else cell
        for cell in cells
    )


def lack_digests(cells: Sequence[AnyCell]) -> bool:
    """Tell whether some cells have yet to be `identified`."""
    return any(isinstance(cell, OwnCell) and not cell.digest for cell in cells)


def _warn_if_it_looks_ahead(cell: OwnCell, path: np.ndarray, m: int, values: np.ndarray) -> None:
    half = len(values) // 2
    with contextlib.suppress(FunctionError):
        shorter = cell.definition.along(path[: m + half], m) if half else values[:0]
        if not np.allclose(shorter, values[:half]):
            warn(
                f"the first values of the detector {cell.detector!r} change with later "
                "observations or with len(x), so only its last checkpoint is a threshold, and only "
                "for a series of that very length; make the value at k use x[:k] alone"
            )


def _digest(cell: OwnCell, path: np.ndarray, m: int, place: str) -> str:
    path = path[:, : cell.dimension]

    def along() -> np.ndarray:
        try:
            return cell.definition.along(path, m).astype("<f4")
        except FunctionError as error:
            raise error.at(place) from error

    values = along()
    if not np.array_equal(along(), values):
        raise InputError(
            f"the detector {cell.detector!r} returned other values when given {place} again; "
            "it must depend on x and m alone, so seed any random numbers inside it"
        )
    _warn_if_it_looks_ahead(cell, path, m, values)
    return hashlib.sha256(code_text(cell.function) + values.tobytes()).hexdigest()[:16]


def identified(
    cells: Sequence[AnyCell], path: np.ndarray, m: int, place: str
) -> tuple[AnyCell, ...]:
    """Return the cells with a digest of each function's code, and of its values on a path.

    The path has the shape (n, d), and messages call it `place`.
    """
    return tuple(
        dataclasses.replace(cell, digest=_digest(cell, path, m, place))
        if isinstance(cell, OwnCell)
        else cell
        for cell in cells
    )
