"""The cells of a study that are a user's functions, and the digests that stand for them."""

import dataclasses
import hashlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from openend.errors import InputError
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


def _digest(cell: OwnCell, path: np.ndarray, m: int, place: str) -> str:
    def along() -> bytes:
        try:
            return cell.definition.along(path[:, : cell.dimension], m).astype("<f4").tobytes()
        except FunctionError as error:
            raise error.at(place) from error

    values = along()
    if along() != values:
        raise InputError(
            f"the detector {cell.detector!r} returned other values when given {place} again; "
            "it must depend on x and m alone, so seed any random numbers inside it"
        )
    return hashlib.sha256(code_text(cell.function) + values).hexdigest()[:16]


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
