"""The paper's quantile study: running maxima of normalized detectors on standard normal paths."""

import dataclasses
from typing import Any, ClassVar

import numpy as np

from openend.errors import InputError, whole_number
from openend.execution.study import Layout
from openend.kernels.normals import path_generator
from openend.kernels.search import PathSearch
from openend.method.cells import Cell, cell_arrays, cell_coordinates
from openend.studies import cellspec

LEAST_CHECKPOINTS = 4  # The fit has three parameters, and its standard error needs one more point.
LARGEST_CHECKPOINT = 26
LARGEST_M = 100_000_000


@dataclasses.dataclass(frozen=True, kw_only=True)
class QuantileStudy:
    """Path i is path_generator(seed, i).standard_normal(m + 2**max(checkpoints))."""

    kind: ClassVar[str] = "quantiles"

    cells: tuple[Cell, ...]
    m: int = 500
    paths: int = 15_000
    seed: int = 2021
    checkpoints: tuple[int, ...] = tuple(range(10, 19))
    levels: tuple[float, ...] = (0.99, 0.95, 0.90)

    def __post_init__(self) -> None:
        points = {
            whole_number("each of checkpoints (p, for 2^p steps)", p, 0, LARGEST_CHECKPOINT)
            for p in self.checkpoints
        }
        if len(points) < LEAST_CHECKPOINTS:
            raise InputError(
                f"the fit needs at least {LEAST_CHECKPOINTS} different checkpoints, "
                f"got {list(self.checkpoints)}; add more"
            )
        checked = {
            "cells": cellspec.checked_cells(self.cells),
            "m": whole_number("m", self.m, 1, LARGEST_M),
            "paths": whole_number("paths", self.paths, 1),
            "seed": cellspec.checked_seed(self.seed),
            "checkpoints": tuple(sorted(points)),
            "levels": cellspec.checked_levels(self.levels),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        self.layout().check_size(self.paths)

    @classmethod
    def from_spec(cls, spec: dict[str, Any]) -> "QuantileStudy":
        return cls(**{**spec, "cells": [Cell(**cell) for cell in spec["cells"]]})

    def spec(self) -> dict[str, Any]:
        return {**vars(self), "cells": cellspec.cell_specs(self.cells)}

    def recipe(self) -> dict[str, Any]:
        return self.spec()

    def cautions(self) -> list[str]:
        reasons = [reason for cell in self.cells for reason in cell.cautions()]
        return [*dict.fromkeys(reasons), *cellspec.thin_levels(self.paths, self.levels)]

    def layout(self) -> Layout:
        return Layout(
            variable="maxima",
            coordinates={"cell": cell_coordinates(self.cells), "p": {"p": list(self.checkpoints)}},
            draws=self.m + 2 ** self.checkpoints[-1],
            working_bytes=PathSearch.bytes_needed(len(self.cells), 2 ** self.checkpoints[-1]),
        )

    def compute(self, start: int, stop: int) -> np.ndarray:
        stops = 2 ** np.array(self.checkpoints)
        search = PathSearch(cell_arrays(self.cells), self.m, int(stops[-1]))
        maxima = np.empty((stop - start, len(self.cells), stops.size))
        for row, path in enumerate(range(start, stop)):
            search.draw(path_generator(self.seed, path))
            maxima[row] = search.running_maxima(stops)
        return maxima
