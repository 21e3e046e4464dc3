"""The parts of a config that studies share."""

import itertools
from typing import Any

from openend.errors import InputError, whole_number
from openend.method.cells import Cell
from openend.schema import Many, Section, Whole, located
from openend.studies.cellspec import MOST_CELLS


class Cells(Section):
    detector: Many[str]
    eta: Many[float] | None = None
    gamma: Many[float] = [0.0]


def expand(entries: list[Cells], key: str) -> tuple[Cell, ...]:
    """Multiply out the lists of each entry."""
    cells: list[Cell] = []
    for number, entry in enumerate(entries, 1):
        with located(f"[[{key}]] entry {number}"):
            etas: list[Any] = entry.eta or [None]
            count = len(entry.detector) * len(etas) * len(entry.gamma)
            if not count:
                raise InputError("a list is empty; give detector and gamma at least one value")
            whole_number("the number of cells", len(cells) + count, 1, MOST_CELLS)
            cells += [Cell(*cell) for cell in itertools.product(entry.detector, etas, entry.gamma)]
    return tuple(cells)


class CellStudy(Section):
    paths: Whole | None = None
    seed: Whole | None = None
    levels: Many[float] | None = None
    cells: Many[Cells]

    def arguments(self) -> dict[str, Any]:
        given = self.model_dump(exclude_none=True)
        return {**given, "cells": expand(self.cells, "cells")}
