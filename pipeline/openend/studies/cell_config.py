"""The parts of a config that studies share."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import pydantic

from openend.errors import InputError, whole_number
from openend.method.cells import Cell
from openend.method.weights import Weight, name_of
from openend.schema import Many, Section, Whole, located, parsed
from openend.studies.cellspec import MOST_CELLS

# Makes the cell of a user's function, from a label and that function.
OwnDetector = Callable[[str, Any], Any]


class Cells(Section):
    """One entry of cells. A detector or a weight may be a function, which `label` names."""

    detector: Many[Any]
    eta: Many[float] | None = None
    weight: Many[Any] | None = None
    gamma: Many[float] = [0.0]
    label: str | None = None

    def cells(self, own_detector: OwnDetector | None) -> list[Any]:
        if not (self.detector and self.gamma):
            raise InputError("a list is empty; give detector and gamma at least one value")
        functions = [each for each in (*self.detector, *(self.weight or ())) if callable(each)]
        if self.label and len(functions) != 1:
            raise InputError("label names the one Python function of an entry; a table has its own")
        if not any(map(callable, self.detector)):
            weights = [Weight.of(weight, self.label) for weight in self.weight or [None]]
            # In a list of weights, eta goes with "power" alone.
            etas: Any = self.eta or [None]
            pairs = [
                (eta, w) for w in weights for eta in ([None] if w and None in weights else etas)
            ]
            whole_number(
                "the number of cells",
                len(self.detector) * len(pairs) * len(self.gamma),
                1,
                MOST_CELLS,
            )
            return [
                Cell(name, eta, gamma, weight)
                for name, (eta, weight), gamma in itertools.product(
                    self.detector, pairs, self.gamma
                )
            ]
        if own_detector is None:
            raise InputError("only a quantile study can take a function as its detector")
        given = any(
            getattr(self, key) is not None for key in self.model_fields_set - {"detector", "label"}
        )
        if given or len(functions) < len(self.detector):
            raise InputError(
                "a function returns the detector already normalized; give it an entry of its own, "
                "without eta, weight or gamma"
            )
        return [own_detector(self.label or name_of(each), each) for each in functions]


def expand_each(
    entries: Sequence[Cells], key: str, own_detector: OwnDetector | None = None
) -> list[list[Any]]:
    """Multiply out the lists of each entry."""
    cells: list[list[Any]] = []
    for number, entry in enumerate(entries, 1):
        with located(f"[[{key}]] entry {number}"):
            cells.append(entry.cells(own_detector))
            whole_number("the number of cells", sum(map(len, cells)), 1, MOST_CELLS)
    return cells


class _WeightFile(Section):
    """A TOML file that holds a tabulated weight, at its top or in its cells."""

    model_config = pydantic.ConfigDict(extra="allow", strict=True)

    weight: Many[Any] = []
    cells: Many[Cells] = []


def weight_in(file: str) -> Weight | None:
    """Return the one tabulated weight of a TOML file: a study's config, or the table alone."""
    with parsed(file, _WeightFile) as contents:
        given = [*contents.weight, *(w for entry in contents.cells for w in entry.weight or ())]
        tables = [each for each in given if isinstance(each, dict)]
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

    def arguments(self, own_detector: OwnDetector | None = None) -> dict[str, Any]:
        given = {key: value for key, value in self if value is not None}
        return {
            **given,
            "cells": tuple(itertools.chain(*expand_each(self.cells, "cells", own_detector))),
        }
