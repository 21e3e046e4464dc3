"""The limits study: running suprema of the Brownian limits, at horizons from 1.1 m to infinity."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from openend.errors import InputError, finite_number, whole_number
from openend.execution.study import Layout, Outline
from openend.kernels.limits import brownian, vector_brownian
from openend.kernels.random.normals import component_generators, fill_normal
from openend.method.cells import Cell, cell_coordinates
from openend.studies.config import checks
from openend.studies.limits.span import first_doubling, last_doubling, make_grid

_SHORT = (1.1, 1.2, 1.25, 1.4, 1.6, 2.0, 2.2, 2.5, 3.0, 4.0, 5.0, 7.0, 10.0)
_POWERS = (4, 5, 6, 7, 8, 10, 12, 13, 15, 18, 22, 27, 30, 34, 44, 58, 80, 100, 120, 180, 256, 384)
# Values of n / m. Each lies on the time grid at any allowed resolution.
HORIZONS = (*_SHORT, *(1 + 2.0**power for power in _POWERS), math.inf)
SMALLEST_ETA = 1e-4
LEAST_GAMMA_MARGIN = 0.01
MOST_STEPS = 2**22
MOST_HORIZONS = 100


def _checked_horizons(horizons: Sequence[Any]) -> tuple[float, ...]:
    """Return the values of n / m in order, without repeats."""
    ordered = sorted(
        {t if t == math.inf else finite_number("each of horizons", t) for t in horizons}
    )
    whole_number("the number of horizons", len(ordered), 1, MOST_HORIZONS)
    for horizon in ordered:
        if not (HORIZONS[0] <= horizon <= HORIZONS[-2] or horizon == math.inf):
            raise InputError(
                f"each of horizons must be from {HORIZONS[0]} to 1e115, or inf, got {horizon:g}",
                "a horizon is n / m, where n counts the learning sample too",
            )
    return tuple(ordered)


@dataclasses.dataclass(frozen=True, kw_only=True)
class LimitStudy:
    """A study of the Brownian limits, with `resolution` steps in each doubling of t - 1.

    The store has all of HORIZONS. The tables show the `horizons`, by default infinity alone.
    """

    kind: ClassVar[str] = "limits"

    cells: tuple[Cell, ...]
    paths: int = 20_000
    seed: int = 2021
    resolution: int = 128
    levels: tuple[float, ...] = (0.99, 0.95, 0.90)
    horizons: tuple[float, ...] | None = None
    label: str | None = None

    def __post_init__(self) -> None:
        checked = {
            "cells": checks.checked_cells(self.cells),
            "paths": whole_number("paths", self.paths, 1),
            "seed": checks.checked_seed(self.seed),
            "resolution": whole_number("resolution", self.resolution, 32, 4096),
            "levels": checks.checked_levels(self.levels),
            "horizons": None if self.horizons is None else _checked_horizons(self.horizons),
            "label": checks.checked_table_label(self.label),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.resolution.bit_count() != 1:
            raise InputError(f"resolution must be a power of 2, got {self.resolution}")
        for cell in self.cells:
            if not cell.definition.has_limit(cell.dimension):
                where = "in several dimensions" if cell.dimension > 1 else "here"
                raise InputError(
                    f"detector {cell.detector} has no Brownian limit {where}; use a quantile "
                    "study, whose checkpoints.csv gives thresholds for a stated horizon"
                )
            most = round(cell.definition.critical_gamma - LEAST_GAMMA_MARGIN, 6)
            if cell.gamma > most:
                raise InputError(
                    f"gamma must be at most {most:g} for the limit of {cell.detector}, got "
                    f"{cell.gamma:g}; beyond that the constant 1e-10 in w governs the limit"
                )
            if cell.eta is not None and cell.eta < SMALLEST_ETA:
                raise InputError(f"eta must be at least {SMALLEST_ETA} here, got {cell.eta:g}")
        if (draws := brownian.draws_needed(self.resolution, *self.doublings)) > MOST_STEPS:
            raise InputError(
                f"a path may have at most {MOST_STEPS:,} steps, and this study needs {draws:,}; "
                "lower resolution or raise the smallest eta"
            )
        self.layout().check_size(self.paths)

    @property
    def doublings(self) -> tuple[int, int]:
        """Return the doubling at which paths begin, and the one that stands for infinity."""
        firsts = map(first_doubling, self.cells)
        return min(firsts), max(map(last_doubling, self.cells))

    @property
    def shown_horizons(self) -> tuple[float, ...]:
        return self.horizons or (math.inf,)

    @property
    def _dimension(self) -> int:
        return max(cell.dimension for cell in self.cells)

    @classmethod
    def from_spec(cls, spec: dict[str, Any]) -> "LimitStudy":
        settings = {key: value for key, value in spec.items() if key != "doublings"}
        if "horizons" in spec:
            settings["horizons"] = list(map(float, spec["horizons"]))
        return cls(**{**settings, "cells": [Cell(**cell) for cell in spec["cells"]]})

    def spec(self) -> dict[str, Any]:
        parts: dict[str, Any] = {
            "cells": checks.cell_specs(self.cells),
            "doublings": self.doublings,
        }
        parts["horizons"] = self.horizons and list(map(checks.as_json, self.horizons))
        return checks.given({**vars(self), **parts})

    def recipe(self) -> dict[str, Any]:
        return self.spec()

    def functions(self) -> list[Any]:
        return []

    def function_names(self) -> list[str]:
        return []

    def with_functions(self, functions: Sequence[Any]) -> "LimitStudy":
        return self

    def cautions(self) -> list[str]:
        return checks.thin_levels(self.paths, self.levels)

    def outline(self) -> Outline:
        return Outline(None, self.seed, list(map(str, self.cells)))

    def layout(self) -> Layout:
        draws = brownian.draws_needed(self.resolution, *self.doublings)
        weights = len({(cell.eta, cell.weight) for cell in self.cells})
        vectors = sum(cell.dimension > 1 for cell in self.cells)
        return Layout(
            variable="suprema",
            coordinates={
                "cell": cell_coordinates(self.cells),
                "horizon": {"horizon": list(HORIZONS)},
            },
            # Rounding to single precision is 10,000 times below the Monte Carlo error.
            dtype="float32",
            draws=draws * self._dimension,
            working_bytes=8 * draws * (self._dimension + weights + vectors),
        )

    def compute(self, start: int, stop: int) -> np.ndarray:
        span = self.resolution, *self.doublings
        stops = brownian.steps_until(HORIZONS, *span)
        dimensions = np.array([cell.dimension for cell in self.cells])
        scalars = tuple(cell for cell in self.cells if cell.dimension == 1)
        vectors = tuple(cell for cell in self.cells if cell.dimension > 1)
        grids = {cells: make_grid(cells, *span) for cells in (scalars, vectors) if cells}
        if vectors:
            factors, lengths = (
                vector_brownian.factors_of(grids[vectors]),
                dimensions[dimensions > 1],
            )
        normals = np.empty((self._dimension, brownian.draws_needed(*span)))
        of_scalars = np.empty((stop - start, len(scalars), len(HORIZONS)))
        of_vectors = np.empty((stop - start, len(vectors), len(HORIZONS)))
        for row, path in enumerate(range(start, stop)):
            rngs = component_generators(self.seed, path, self._dimension)
            for rng, component in zip(rngs, normals, strict=True):
                fill_normal(rng, component)
            if scalars:
                brownian.running_suprema(grids[scalars], normals[0], stops, of_scalars[row])
            if vectors:
                vector_brownian.running_suprema(
                    grids[vectors], factors, lengths, normals, stops, of_vectors[row]
                )
        suprema = np.empty((stop - start, len(self.cells), len(HORIZONS)))
        suprema[:, dimensions == 1], suprema[:, dimensions > 1] = of_scalars, of_vectors
        return suprema
