"""The parts of a config that studies share."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import pydantic

from openend.errors import InputError, whole_number
from openend.method.cells import Cell
from openend.method.detectors.own import (
    ARGUMENTS_ARE_NOT_OURS,
    OwnDetector,
    checked_arguments,
    own_function,
)
from openend.method.weights import Weight, name_of
from openend.plugins.file import UserFile
from openend.plugins.functions import sendable
from openend.schema import Many, Section, Whole, located, parsed
from openend.studies.config.checks import MOST_CELLS, given
from openend.studies.config.own_code import Code, function_names


class Cells(Section):
    """One entry of cells. A detector or a weight may be a function, which `label` names."""

    detector: Many[Any]
    eta: Many[float] | None = None
    weight: Many[Any] | None = None
    gamma: Many[float] = [0.0]
    dimension: Many[Whole] = [1]
    arguments: dict[str, Many[Any]] = {}
    label: str | None = None

    def _built_in(self) -> list[Cell]:
        if self.arguments:
            raise InputError(ARGUMENTS_ARE_NOT_OURS)
        weights = [Weight.of(weight, self.label) for weight in self.weight or [None]]
        # In a list of weights, eta goes with "power" alone.
        etas: Any = self.eta or [None]
        pairs = [(eta, w) for w in weights for eta in ([None] if w and None in weights else etas)]
        grid = multiplied(self.detector, pairs, self.gamma, self.dimension)
        return [Cell(name, eta, gamma, weight, d) for name, (eta, weight), gamma, d in grid]

    def _own(self, functions: list[Any]) -> list[Cell]:
        keys = self.model_fields_set & {"eta", "weight", "gamma"}
        if None in functions or any(getattr(self, key) is not None for key in keys):
            raise InputError(
                "a function returns the detector already normalized; give it an entry of its own, "
                "without eta, weight or gamma"
            )
        cells: list[Cell] = []
        for function, *values, d in multiplied(functions, *self.arguments.values(), self.dimension):
            arguments = checked_arguments(dict(zip(self.arguments, values, strict=True)))
            label = self.label or name_of(function)
            cells.append(Cell(label, dimension=d, own=OwnDetector(sendable(function), arguments)))
        return cells

    def cells(self, plugin: UserFile | None) -> list[Cell]:
        """Return the cells of the entry. A detector that is not ours is the plugin's."""
        functions = [own_function(each, plugin) for each in self.detector]
        labelled = sum(map(callable, [*functions, *(self.weight or ())]))
        if self.label and labelled != 1:
            raise InputError("label names the one Python function of an entry; a table has its own")
        return self._own(functions) if any(map(callable, functions)) else self._built_in()


def multiplied(*lists: Sequence[Any]) -> Iterator[tuple[Any, ...]]:
    """Return each combination of one value from every list, unless there are too many."""
    if not all(lists):
        raise InputError("a list is empty; give each at least one value")
    whole_number("the number of cells", math.prod(map(len, lists)), 1, MOST_CELLS)
    return itertools.product(*lists)


class _WeightFile(Section):
    """A TOML file that holds a tabulated weight, at its top or in its cells."""

    model_config = pydantic.ConfigDict(extra="allow", strict=True)

    weight: Many[Any] = []
    cells: Many[Cells] = []


def weight_in(file: str) -> Weight | None:
    """Return the one tabulated weight of a TOML file: a study's config, or the table alone."""
    with parsed(file, _WeightFile) as contents:
        named = [*contents.weight, *(w for entry in contents.cells for w in entry.weight or ())]
        tables = [each for each in named if isinstance(each, dict)]
        if len(weights := set(map(Weight.of, tables or [contents.model_extra or {}]))) > 1:
            raise InputError("it has several weights; copy the one to use into a file of its own")
        return weights.pop()


class CellStudy(Section):
    """The keys that the configs of quantile and limits studies share."""

    paths: Whole | None = None
    seed: Whole | None = None
    levels: Many[float] | None = None
    label: str | None = None
    cells: Many[Cells]

    def fields(self, plugin: UserFile | None, **overrides: Any) -> dict[str, Any]:
        """Return the fields of the study. An override that is not None replaces the config's."""
        cells: list[Cell] = []
        for number, entry in enumerate(self.cells, 1):
            with located(f"[[cells]] entry {number}"):
                cells += entry.cells(plugin)
                whole_number("the number of cells", len(cells), 1, MOST_CELLS)
        return given(dict(self)) | given(overrides) | {"cells": cells}


def cell_entry(cell: Cell, code: Code | None) -> dict[str, Any]:
    """Return the entry of a config that gives one cell."""
    entry = given(cell.spec())
    if entry.pop("digest", None):
        return {"detector": function_names([cell], code)[0], **entry}
    return entry
