"""The paper's quantile study: running maxima of normalized detectors on standard normal paths."""

import dataclasses
import functools
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

import numpy as np

from openend.errors import InputError, whole_number
from openend.execution.study import FORMER_CODE, Layout, Outline, is_computable
from openend.kernels.paths.search import PathSearch
from openend.kernels.paths.vector_path import VectorPath
from openend.kernels.random.normals import component_generators, fill_normal
from openend.method.cells import Cell, cell_coordinates
from openend.method.detectors.function import FunctionError
from openend.method.models import Parametric
from openend.studies.config import checks, own_code
from openend.studies.quantiles.own_model import OwnModel
from openend.studies.quantiles.stops import Stops, checked_checkpoints, checked_ratios
from openend.studies.scan import Scan

LEAST_TO_FIT = 4  # The fit has three parameters, and its standard error needs one more checkpoint.
LARGEST_M = 100_000_000
MOST_VECTOR_VALUES = 2**27  # In a path of several dimensions.
# A detector without a fast search, such as a user's function, takes about so many times as long.
UNSEARCHED_COST = 10


def checked_m(m: int) -> int:
    """Return the size of the learning sample, if it is in range."""
    return whole_number("m", m, 1, LARGEST_M)


@dataclasses.dataclass(frozen=True, kw_only=True)
class QuantileStudy:
    """A study of the running maxima of normalized detectors, and of their quantiles.

    The maxima are stored at the `checkpoints`, or in their place at the `ratios` n / m. Path i is
    path_generator(seed, i).standard_normal(n), up to the last of those. In several dimensions that
    is its component 0, and component c is from path_generator(seed, i, c).
    With a `model` it is that model's sample from the same generator, divided by its sigma.
    `fitted` holds the checkpoints that the report uses, if those are not all.
    `label` names its LaTeX tables, and `code` identifies a user's functions.
    """

    kind: ClassVar[str] = "quantiles"

    cells: tuple[Cell, ...]
    m: int = 500
    paths: int = 15_000
    seed: int = 2021
    checkpoints: tuple[int, ...] = tuple(range(10, 19))
    ratios: tuple[float, ...] | None = None
    levels: tuple[float, ...] = (0.99, 0.95, 0.90)
    model: Parametric | OwnModel | None = None
    fitted: tuple[int, ...] | None = None
    label: str | None = None
    code: own_code.Code | None = None

    def __post_init__(self) -> None:
        has_ratios = self.ratios is not None
        checked = {
            "cells": checks.checked_cells(self.cells),
            "m": checked_m(self.m),
            "paths": whole_number("paths", self.paths, 1),
            "seed": checks.checked_seed(self.seed),
            "checkpoints": () if has_ratios else checked_checkpoints(self.checkpoints),
            "ratios": checked_ratios(self.ratios or ()) if has_ratios else None,
            "levels": checks.checked_levels(self.levels),
            "label": checks.checked_table_label(self.label),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if isinstance(self.model, Parametric) and not self.model.sigma:
            raise InputError(
                f"model {self.model.family} has no known sigma, which a quantile study needs; use "
                "it in an experiment"
            )
        size = self.dimension * self.stops.lengths[-1]
        if self.dimension > 1 and size > MOST_VECTOR_VALUES:
            raise InputError(
                f"a path of several dimensions may have {MOST_VECTOR_VALUES:,} values in all, and "
                f"these have {size:,}; lower the last checkpoint or ratio, or the dimension"
            )
        self.layout().check_size(self.paths)
        if self.functions() and is_computable(self) and not self.code:
            for name, value in _identified(self).items():
                object.__setattr__(self, name, value)

    @property
    def dimension(self) -> int:
        """The number of components in a path."""
        return max(cell.dimension for cell in self.cells)

    @property
    def stops(self) -> Stops:
        """Where the store has the running maxima."""
        if self.ratios:
            return Stops.of_ratios(self.ratios, self.m)
        return Stops.of_checkpoints(self.checkpoints, self.m)

    @property
    def reported_checkpoints(self) -> tuple[int, ...]:
        return self.fitted or self.checkpoints

    @property
    def has_fit(self) -> bool:
        """Whether there are checkpoints enough for an asymptote."""
        return len(self.reported_checkpoints) >= LEAST_TO_FIT

    @classmethod
    def from_spec(cls, spec: dict[str, Any]) -> "QuantileStudy":
        model: Any = spec.get("model")
        if model:
            model = OwnModel(function=None, **model) if "digest" in model else Parametric(**model)
        fields = {key: value for key, value in spec.items() if key != FORMER_CODE}
        return cls(**{**fields, "cells": list(map(Cell.of_spec, spec["cells"])), "model": model})

    def spec(self) -> dict[str, Any]:
        model: Any = self.model
        if model:
            model = model.spec() if isinstance(model, OwnModel) else vars(model)
        cells = checks.cell_specs(self.cells)
        parts = {"cells": cells, "model": model, "checkpoints": self.checkpoints or None}
        return checks.given(vars(self) | parts)

    def recipe(self) -> dict[str, Any]:
        return self.spec()

    def functions(self) -> list[Any]:
        of_model = [self.model.function] if isinstance(self.model, OwnModel) else []
        return [*own_code.functions_of(self.cells), *of_model]

    def function_names(self) -> list[str]:
        names = own_code.function_names(self.cells, self.code)
        if isinstance(self.model, OwnModel):
            names.append(own_code.model_name(self.model.label, self.code))
        return names

    def with_functions(self, functions: Sequence[Any]) -> "QuantileStudy":
        model = self.model
        if isinstance(model, OwnModel):
            model = dataclasses.replace(model, function=functions[-1])
        cells = own_code.with_functions(self.cells, iter(functions))
        return dataclasses.replace(self, cells=cells, model=model, code=None)

    def fitted_on(self, checkpoints: Iterable[int]) -> "QuantileStudy":
        """Return the study with a report that uses only these of its checkpoints."""
        if self.ratios:
            raise InputError("a study with ratios has no checkpoints to fit; leave them out")
        fitted = checked_checkpoints(checkpoints)
        if absent := sorted(set(fitted) - set(self.checkpoints)):
            raise InputError(
                f"the store has the checkpoints {list(self.checkpoints)}, and not {absent}"
            )
        if len(fitted) < LEAST_TO_FIT <= len(self.checkpoints):
            raise InputError(
                f"the fit needs at least {LEAST_TO_FIT} different checkpoints, got {list(fitted)}; "
                "add more"
            )
        return dataclasses.replace(self, fitted=None if fitted == self.checkpoints else fitted)

    def cautions(self) -> list[str]:
        reasons = [reason for cell in self.cells for reason in cell.cautions()]
        return [*dict.fromkeys(reasons), *checks.thin_levels(self.paths, self.levels)]

    def outline(self) -> Outline:
        return Outline(self.m, self.seed, list(map(str, self.cells)))

    def layout(self) -> Layout:
        searched = all(cell.definition.search for cell in self.cells)
        name, places, lengths = self.stops
        steps, values = lengths[-1] - self.m, self.dimension * lengths[-1]
        columns = {name: list(places)} | ({"n": list(lengths)} if self.ratios else {})
        working_bytes = PathSearch.bytes_needed(len(self.cells), steps)
        if self.dimension > 1:
            working_bytes += VectorPath.bytes_needed(steps, self.dimension)
        if self.model or not searched:  # The path itself is kept.
            working_bytes += 40 * values
        return Layout(
            variable="maxima",
            coordinates={"cell": cell_coordinates(self.cells), name: columns},
            draws=values * (1 if searched else UNSEARCHED_COST),
            working_bytes=working_bytes,
        )

    def compute(self, start: int, stop: int) -> np.ndarray:
        stops = np.array(self.stops.lengths) - self.m
        scan = Scan(self.cells, self.m, int(stops[-1]))
        if scan.is_one_kernel and not self.model:
            return scan.maxima_of_paths(self.seed, range(start, stop), stops)
        maxima = np.empty((stop - start, len(self.cells), stops.size))
        # Make all generators first: between paths their set-up would run on a cold cache.
        generators = {
            path: component_generators(self.seed, path, self.dimension)
            for path in range(start, stop)
        }
        for row, (path, rngs) in enumerate(generators.items()):
            if own_code.is_checked(path):
                _check_functions(self, path)
            if self.model:
                scan.load(_path(self, path))
            else:
                scan.draw(rngs)
            try:
                maxima[row] = scan.running_maxima(stops)
            except FunctionError as error:
                raise error.at(f"path {path}") from error
        return maxima


def _path(study: QuantileStudy, path: int) -> np.ndarray:
    """Return a path, with a row for each component."""
    x, model = np.empty((study.dimension, study.stops.lengths[-1])), study.model
    for rng, component in zip(component_generators(study.seed, path, len(x)), x, strict=True):
        if model:
            component[:] = model(rng, component.size) / (model.sigma or 1)
        else:
            fill_normal(rng, component)
    return x


def _identified(study: QuantileStudy) -> dict[str, Any]:
    """Return the study's `code`, and its model and cells with the digests of their functions."""
    code: own_code.Code = {}
    if isinstance(model := study.model, OwnModel):
        first = own_code.checked_sample(model.label, functools.partial(_path, study), 0)
        code[f"model {model}"] = entry = own_code.entry(model.function, first)
        model = dataclasses.replace(model, digest=model.digest or entry["source"])
    code |= own_code.code_of_cells(study.cells, _path(study, 0).T, study.m, "path 0")
    return {"model": model, "cells": own_code.with_digests(study.cells, code), "code": code}


def _check_functions(study: QuantileStudy, path: int) -> None:
    if isinstance(study.model, OwnModel):
        own_code.checked_sample(study.model.label, functools.partial(_path, study), path)
    for cell in own_code.own_cells(study.cells):
        own_code.checked_values(cell, _path(study, path).T, study.m, f"path {path}")
