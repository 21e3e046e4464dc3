"""What a study records of a user's functions, and the checks that their results can be trusted.

A spec's `code` has an entry for each function: a digest of its `source`, one of its `values` on the
first path, and the name of the `function` if a plugin could supply it.
"""

import contextlib
import dataclasses
import hashlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from openend.errors import InputError
from openend.method.cells import Cell
from openend.method.detectors.function import FunctionError
from openend.method.models import BlockResampler, Parametric
from openend.plugins.file import UserFile

Code = dict[str, dict[str, str]]
# A fault may lie in a branch that few paths take. A checked path costs over three times as much.
CHECKED_AT_FIRST, CHECKED_ONE_IN = 256, 32
SAMPLES_COMPARED = 8


def digest_of(values: np.ndarray) -> str:
    """Return a digest of values. Single precision hides the last bits, which vary by machine."""
    return hashlib.sha256(values.astype("<f4").tobytes()).hexdigest()[:16]


def entry(function: Any, first_values: np.ndarray) -> dict[str, str]:
    """Return what a spec's `code` holds for an `OwnFunction`."""
    name = {"function": function.name_in_file} if function.name_in_file else {}
    return {**name, "source": function.digest, "values": digest_of(first_values)}


def series_entry(resampler: BlockResampler) -> dict[str, str]:
    """Return what a spec's `code` holds for a series that is resampled."""
    contents = resampler.series.tobytes() + str(resampler.block).encode()
    return {"series": hashlib.sha256(contents).hexdigest()[:16]}


def _name_in_plugin(code: Code | None, key: str, label: str) -> str:
    return (code or {}).get(key, {}).get("function", label)


def function_names(cells: Sequence[Cell], code: Code | None) -> list[str]:
    """Return the name of each of these cells' functions: the recorded one, or else its label."""
    return [_name_in_plugin(code, str(cell), cell.detector) for cell in own_cells(cells)]


def model_name(label: str, code: Code | None) -> str:
    """Return the name of a model's function: the recorded one, or else the model's label."""
    return _name_in_plugin(code, f"model {label}", label)


def model_function(name: str, plugin: UserFile | None) -> Any:
    """Return the plugin's function for a model's name, or None if the name is that of our model.

    If both have the name, the plugin's is meant. So a new model of ours changes no user's study.
    """
    if plugin and (name in plugin.defined or not Parametric.has_name(name)):
        return plugin.function(name)
    return None


def own_cells(cells: Sequence[Cell]) -> list[Cell]:
    """Return the cells that are a user's functions."""
    return [cell for cell in cells if cell.own]


def _with_own(cell: Cell, **fields: Any) -> Cell:
    assert cell.own
    return dataclasses.replace(cell, own=dataclasses.replace(cell.own, **fields))


def functions_of(cells: Sequence[Cell]) -> list[Any]:
    """Return the function of each cell that is a user's. It is None for a cell from a store."""
    return [cell.own.function for cell in cells if cell.own]


def with_functions(cells: Sequence[Cell], functions: Iterator[Any]) -> tuple[Cell, ...]:
    """Return the cells with these functions in their order."""
    return tuple(_with_own(cell, function=next(functions)) if cell.own else cell for cell in cells)


def with_digests(cells: Sequence[Cell], code: Code) -> tuple[Cell, ...]:
    """Return the cells with a digest for each function. A cell from a store keeps the store's."""
    return tuple(
        _with_own(cell, digest=cell.own.digest or code[str(cell)]["source"]) if cell.own else cell
        for cell in cells
    )


def is_checked(path: int) -> bool:
    """Tell whether a user's functions are checked on this path."""
    return path < CHECKED_AT_FIRST or path % CHECKED_ONE_IN == 0


def _agree(values: np.ndarray, others: np.ndarray, tolerance: float) -> bool:
    return bool(np.abs(values - others).max() <= tolerance * np.abs(values).max())


def checked_values(cell: Cell, path: np.ndarray, m: int, place: str) -> np.ndarray:
    """Return a detector along a path of the shape (n, d), unless it is random or looks ahead."""
    path, detector = path[:, : cell.dimension], cell.definition
    try:
        values, again = detector.along(path, m), detector.along(path, m)
    except FunctionError as error:
        raise error.at(place) from error
    if not _agree(values, again, 1e-10):
        raise InputError(
            f"the detector {cell.detector!r} returned other values when given {place} again",
            "it must depend on x and m alone, so seed any random numbers inside it",
        )
    half = len(values) // 2
    with contextlib.suppress(FunctionError):  # It may need more values than half the path has.
        if half and not _agree(values[:half], detector.along(path[: m + half], m), 1e-5):
            raise InputError(
                f"the first values of the detector {cell.detector!r} on {place} change with later "
                "observations or with len(x), so no threshold would hold its level",
                "make the value at k use x[:k] alone",
            )
    return values


def code_of_cells(cells: Sequence[Cell], path: np.ndarray, m: int, place: str) -> Code:
    """Return the entries of a study's own detectors, given its first path."""
    return {
        str(cell): entry(cell.own.function, checked_values(cell, path, m, place))
        for cell in cells
        if cell.own
    }


def checked_sample(label: str, sample: Callable[[int], np.ndarray], path: int) -> np.ndarray:
    """Return a sample of a user's model, unless the model has other randomness than its rng."""
    x = sample(path)
    others = range(1, SAMPLES_COMPARED)
    if not np.array_equal(x, sample(path)):
        problem = f"gave another sample {path} for the same generator"
    elif path == 0 and all(np.array_equal(x, sample(other)) for other in others):
        problem = "gave the same sample for different generators"
    else:
        return x
    remedy = "draw every random number from its argument rng"
    raise InputError(f"the model {label!r} {problem}", remedy)
