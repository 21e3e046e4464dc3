"""The paper's quantile study: running maxima of normalized detectors on standard normal paths."""

import dataclasses
from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np

from openend.errors import InputError, whole_number
from openend.execution.study import Layout, Outline
from openend.kernels.normals import fill_normal, path_generator
from openend.kernels.search import PathSearch
from openend.method.cells import Cell, cell_coordinates
from openend.method.detectors.function import FunctionError
from openend.method.models import Parametric
from openend.studies import cellspec
from openend.studies.quantiles.own_detector import OwnCell
from openend.studies.scan import Scan
from openend.studies.user_code import digest_of_settings

LEAST_CHECKPOINTS = 4  # The fit has three parameters, and its standard error needs one more point.
LARGEST_CHECKPOINT = 26
LARGEST_M = 100_000_000
# A detector without a fast search, such as a user's function, takes about so many times as long.
UNSEARCHED_COST = 10


def _checked_checkpoints(checkpoints: Iterable[int]) -> tuple[int, ...]:
    name = "each of checkpoints (p, for 2^p steps)"
    points = sorted({whole_number(name, p, 0, LARGEST_CHECKPOINT) for p in checkpoints})
    if len(points) < LEAST_CHECKPOINTS:
        raise InputError(
            f"the fit needs at least {LEAST_CHECKPOINTS} different checkpoints, got {points}; add "
            "more"
        )
    return tuple(points)


@dataclasses.dataclass(frozen=True, kw_only=True)
class QuantileStudy:
    """A study of the running maxima of normalized detectors, and of their quantiles.

    Path i is path_generator(seed, i).standard_normal(m + 2**max(checkpoints)).
    With a `model` it is that model's sample from the same generator, divided by its sigma.
    `fitted` holds the checkpoints that the report uses, if those are not all.
    `label` names its LaTeX tables, and `settings` is a digest of what a user's detectors read.
    """

    kind: ClassVar[str] = "quantiles"

    cells: tuple[Cell | OwnCell, ...]
    m: int = 500
    paths: int = 15_000
    seed: int = 2021
    checkpoints: tuple[int, ...] = tuple(range(10, 19))
    levels: tuple[float, ...] = (0.99, 0.95, 0.90)
    model: Parametric | None = None
    fitted: tuple[int, ...] | None = None
    label: str | None = None
    settings: str | None = None

    def __post_init__(self) -> None:
        checked = {
            "cells": cellspec.checked_cells(self.cells),
            "m": whole_number("m", self.m, 1, LARGEST_M),
            "paths": whole_number("paths", self.paths, 1),
            "seed": cellspec.checked_seed(self.seed),
            "checkpoints": _checked_checkpoints(self.checkpoints),
            "levels": cellspec.checked_levels(self.levels),
            "label": cellspec.checked_table_label(self.label),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.model and not self.model.sigma:
            raise InputError(
                f"model {self.model.family} has no known sigma, which a quantile study needs; use "
                "it in an experiment"
            )
        self.layout().check_size(self.paths)
        if any(isinstance(cell, OwnCell) and not cell.digest for cell in self.cells):
            self._identify_own_cells()

    def _identify_own_cells(self) -> None:
        path, cells, functions = self._path(0), list(self.cells), []
        for i, cell in enumerate(cells):
            if isinstance(cell, OwnCell):
                cells[i] = cell.identified(path, self.m)
                functions.append(cell.function)
        object.__setattr__(self, "cells", tuple(cells))
        object.__setattr__(self, "settings", digest_of_settings(detectors=functions))

    @classmethod
    def from_spec(cls, spec: dict[str, Any]) -> "QuantileStudy":
        cells = [
            OwnCell(cell["label"], None, cell["digest"]) if "digest" in cell else Cell(**cell)
            for cell in spec["cells"]
        ]
        model = Parametric(**spec["model"]) if "model" in spec else None
        return cls(**{**spec, "cells": cells, "model": model})

    def spec(self) -> dict[str, Any]:
        parts = {"cells": cellspec.cell_specs(self.cells), "model": self.model and vars(self.model)}
        return cellspec.given({**vars(self), **parts})

    def recipe(self) -> dict[str, Any] | None:
        return None if self._own else self.spec()

    def fitted_on(self, checkpoints: Iterable[int]) -> "QuantileStudy":
        """Return the study with a report that uses only these of its checkpoints."""
        fitted = _checked_checkpoints(checkpoints)
        if absent := sorted(set(fitted) - set(self.checkpoints)):
            raise InputError(
                f"the store has the checkpoints {list(self.checkpoints)}, and not {absent}"
            )
        return dataclasses.replace(self, fitted=None if fitted == self.checkpoints else fitted)

    @property
    def _own(self) -> bool:
        return any(isinstance(cell, OwnCell) for cell in self.cells)

    def cautions(self) -> list[str]:
        reasons = [reason for cell in self.cells for reason in cell.cautions()]
        return [*dict.fromkeys(reasons), *cellspec.thin_levels(self.paths, self.levels)]

    def outline(self) -> Outline:
        return Outline(self.m, self.seed, list(map(str, self.cells)))

    def layout(self) -> Layout:
        searched = all(isinstance(cell, Cell) and cell.definition.search for cell in self.cells)
        steps, keeps_path = 2 ** self.checkpoints[-1], bool(self.model) or not searched
        return Layout(
            variable="maxima",
            coordinates={"cell": cell_coordinates(self.cells), "p": {"p": list(self.checkpoints)}},
            draws=(self.m + steps) * (1 if searched else UNSEARCHED_COST),
            working_bytes=PathSearch.bytes_needed(len(self.cells), steps)
            + (40 * (self.m + steps) if keeps_path else 0),
        )

    def _path(self, path: int) -> np.ndarray:
        rng, n = path_generator(self.seed, path), self.m + 2 ** self.checkpoints[-1]
        if self.model:
            return self.model(rng, n) / (self.model.sigma or 1)
        fill_normal(rng, x := np.empty(n))
        return x

    def compute(self, start: int, stop: int) -> np.ndarray:
        stops = 2 ** np.array(self.checkpoints)
        maxima = np.empty((stop - start, len(self.cells), stops.size))
        scan = Scan(self.cells, self.m, int(stops[-1]))
        # Make all generators first: between paths their set-up would run on a cold cache.
        generators = {path: path_generator(self.seed, path) for path in range(start, stop)}
        for row, (path, rng) in enumerate(generators.items()):
            if self.model:
                scan.load(self._path(path))
            else:
                scan.draw(rng)
            try:
                maxima[row] = scan.running_maxima(stops)
            except FunctionError as error:
                raise error.at(f"path {path}") from error
        return maxima
