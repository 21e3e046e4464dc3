"""Level and power experiments: when each procedure alarms on simulated samples."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from openend.errors import whole_number
from openend.execution.study import METHOD, Layout, OtherMethodError, Outline, is_computable
from openend.method.cells import Cell
from openend.method.models import BlockResampler, Generator, Parametric
from openend.studies.config import checks, own_code
from openend.studies.experiments import functions
from openend.studies.experiments.columns import procedure_columns, procedure_names
from openend.studies.experiments.design import NEUTRAL, Absent, Design, PlannedChange
from openend.studies.experiments.procedure import Procedure
from openend.studies.experiments.running import EVENTS, Runner

MOST_SCENARIOS = 5000
METHOD_VERSION = 2
# The cost of one value, as a multiple of drawing it. These set the size of a block.
SEARCH_COST, CALIBRATED_COST, MONITOR_COST, WATCH_COST = 3, 15, 30, 120
_SEARCHED_OPTIONS = {
    "alpha",
    "horizon",
    "threshold",
    "calibrate",
    "steepness",
    "sigma",
    "prewhiten",
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Experiment:
    """A study of when each procedure alarms on the samples of each design.

    `label` names its LaTeX tables, and `code` identifies a user's functions and series.
    `method` is the version of the calibration, which a store of release 0.3.0 lacks.
    """

    kind: ClassVar[str] = "experiment"

    designs: tuple[Design, ...]
    procedures: tuple[Procedure, ...]
    paths: int
    prewhiten: bool = True
    method: int | None = METHOD_VERSION
    label: str | None = None
    code: own_code.Code | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "paths", whole_number("paths", self.paths, 1))
        whole_number("the number of scenarios", len(self.scenarios), 1, MOST_SCENARIOS)
        checks.checked_table_label(self.label)
        self.layout().check_size(self.paths)
        if is_computable(self) and not self.code:
            code = functions.code_of(self.designs, self.procedures, self.prewhiten)
            cells = own_code.with_digests(self.cells, code)
            object.__setattr__(self, "code", code or None)
            object.__setattr__(self, "procedures", _with_cells(self.procedures, cells))

    @property
    def cells(self) -> list[Cell]:
        """The cell of each procedure."""
        return [procedure.cell for procedure in self.procedures]

    @functools.cached_property
    def scenarios(self) -> list[dict[str, Any]]:
        """Each change of each design. Of the keys beside `shift`, it has those that are in use."""
        changes = [change for design in self.designs for change in design.changes if change]
        used = [key for key in NEUTRAL if any(getattr(c, key) != NEUTRAL[key] for c in changes)]
        return [
            {
                "model": design.model,
                "m": design.m,
                "n": design.n,
                "change_position": change and change.position,
                **{key: change and getattr(change, key) for key in ("shift", *used)},
            }
            for design in self.designs
            for change in design.changes
        ]

    @functools.cached_property
    def _models(self) -> list[Any]:
        return list(map(_described, self.designs))

    @classmethod
    def from_spec(cls, spec: dict[str, Any]) -> "Experiment":
        cells = list(map(Cell.of_spec, spec["procedures"]))
        steepness = spec.get("steepness", [None] * len(cells))
        options = spec.get("options", [{}] * len(cells))
        fields = zip(cells, spec["thresholds"], steepness, options, strict=True)
        return cls(
            designs=_designs(spec, spec.get("dimension", cells[0].dimension)),
            procedures=tuple(itertools.starmap(Procedure, fields)),
            method=spec.get(METHOD) if any(steepness) else METHOD_VERSION,
            label=spec.get("label"),
            code=spec.get("code"),
            paths=spec["paths"],
            prewhiten=spec["prewhiten"],
        )

    def spec(self) -> dict[str, Any]:
        first, has_options = self.designs[0], any(each.options for each in self.procedures)
        steepness = [procedure.steepness for procedure in self.procedures]
        correlations = [design.correlation for design in self.designs]
        return {
            "paths": self.paths,
            "seed": first.seed,
            "scenarios": self.scenarios,
            "models": self._models,
            "sigma": [design.sigma for design in self.designs],
            "prewhiten": self.prewhiten,
            "procedures": checks.cell_specs(self.cells),
            # The last bits of a threshold can depend on the maths library.
            "thresholds": [float(f"{each.threshold:.10g}") for each in self.procedures],
            **checks.given(
                {
                    "steepness": steepness if any(steepness) else None,
                    METHOD: self.method if any(steepness) else None,
                    "options": [each.options for each in self.procedures] if has_options else None,
                    "dimension": first.columns if has_options else None,
                    "correlations": correlations if any(correlations) else None,
                    "shifted_columns": first.shifted_columns if first.columns > 1 else None,
                    "label": self.label,
                    "code": self.code,
                }
            ),
        }

    def recipe(self) -> dict[str, Any]:
        models = list(self._models)
        for index, generator in enumerate(design.generator for design in self.designs):
            if isinstance(generator, BlockResampler):
                models[index] = {"series": generator.series.tolist(), "block": generator.block}
        thresholds = [procedure.threshold for procedure in self.procedures]
        return {**self.spec(), "models": models, "thresholds": thresholds}

    def functions(self) -> list[Any]:
        generators = [design.generator for design in self.designs if design.has_own_function]
        at_hand = [None if isinstance(each, Absent) else each for each in generators]
        return [*own_code.functions_of(self.cells), *at_hand]

    def function_names(self) -> list[str]:
        labels = [design.model for design in self.designs if design.has_own_function]
        of_models = [own_code.model_name(label, self.code) for label in labels]
        return [*own_code.function_names(self.cells, self.code), *of_models]

    def with_functions(self, functions: Sequence[Any]) -> "Experiment":
        left = iter(functions)
        procedures = _with_cells(self.procedures, own_code.with_functions(self.cells, left))
        designs = tuple(
            dataclasses.replace(design, generator=next(left)) if design.has_own_function else design
            for design in self.designs
        )
        return dataclasses.replace(self, procedures=procedures, designs=designs, code=None)

    def cautions(self) -> list[str]:
        return []

    def outline(self) -> Outline:
        sizes = list(dict.fromkeys(design.m for design in self.designs))
        names = procedure_names(self.procedures)
        return Outline(sizes[0] if len(sizes) == 1 else sizes, self.designs[0].seed, names)

    def layout(self) -> Layout:
        scenario = {
            key: [math.nan if row[key] is None else row[key] for row in self.scenarios]
            for key in self.scenarios[0]
        }
        # The least-squares date is stored only where the monitor would have to run again for it.
        events = EVENTS if any(each.options for each in self.procedures) else EVENTS[:2]
        columns = self.designs[0].columns
        cost = sum(_cost(each, columns) for each in self.procedures) + SEARCH_COST * (columns == 1)
        return Layout(
            variable="alarms",
            coordinates={
                "scenario": scenario,
                "cell": procedure_columns(self.procedures),
                "event": {"event": list(events)},
            },
            draws=cost * sum(row["n"] for row in self.scenarios),
            working_bytes=60 * columns * max(design.n for design in self.designs),
        )

    def compute(self, start: int, stop: int) -> np.ndarray:
        """Return the events of each scenario and procedure."""
        if self.method != METHOD_VERSION:
            raise OtherMethodError
        for path in filter(own_code.is_checked, range(start, stop) if self.functions() else ()):
            functions.check(self.designs, self.procedures, self.prewhiten, path)
        count, by_design = self.layout().shape[-1], []
        for design in self.designs:
            runner = Runner(design, self.procedures, self.prewhiten, dated=count == len(EVENTS))
            by_design.append([runner.events(path)[..., :count] for path in range(start, stop)])
        return np.concatenate(by_design, axis=1)


def _cost(procedure: Procedure, columns: int) -> int:
    """Return what a procedure adds to the cost of a value, beyond the search that many share."""
    if procedure.options.get("watch"):
        return WATCH_COST * columns
    if columns > 1 or procedure.options.keys() - _SEARCHED_OPTIONS:
        return MONITOR_COST * max(columns, procedure.cell.dimension)
    return CALIBRATED_COST if procedure.steepness else 0


def _with_cells(procedures: Sequence[Procedure], cells: Sequence[Cell]) -> tuple[Procedure, ...]:
    pairs = zip(procedures, cells, strict=True)
    return tuple(dataclasses.replace(procedure, cell=cell) for procedure, cell in pairs)


def _described(design: Design) -> Any:
    """Describe a design's generator; a user's own is known by its first sample."""
    if isinstance(design.generator, Parametric):
        return dataclasses.asdict(design.generator)
    if isinstance(design.generator, Absent):
        return design.generator.digest
    return own_code.digest_of(design.sample(0))


def _generator(model: Any) -> Generator:
    if isinstance(model, str):
        return Absent(model)
    return BlockResampler(**model) if "series" in model else Parametric(**model)


def _change(scenario: dict[str, Any]) -> PlannedChange | None:
    sizes = {key: scenario[key] for key in NEUTRAL if key in scenario}
    position = scenario["change_position"]
    return None if position is None else PlannedChange(position, **sizes)


def _designs(spec: dict[str, Any], columns: int) -> tuple[Design, ...]:
    groups = itertools.groupby(spec["scenarios"], lambda row: (row["model"], row["m"], row["n"]))
    correlations = spec.get("correlations", [0.0] * len(spec["models"]))
    fields = zip(groups, spec["models"], spec["sigma"], correlations, strict=True)
    return tuple(
        Design(
            model=name,
            generator=_generator(model),
            m=m,
            n=n,
            seed=spec["seed"],
            index=index,
            sigma=sigma,
            changes=tuple(map(_change, rows)),
            columns=columns,
            shifted_columns=spec.get("shifted_columns", 1),
            correlation=correlation,
        )
        for index, (((name, m, n), rows), model, sigma, correlation) in enumerate(fields)
    )
