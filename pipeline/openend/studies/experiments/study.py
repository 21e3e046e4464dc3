"""Level and power experiments: when each procedure alarms on simulated samples."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from openend.errors import InputError, finite_number, whole_number
from openend.execution.study import Layout, Outline, is_computable
from openend.kernels.random.normals import path_generator
from openend.method.cells import Cell, cell_coordinates
from openend.method.detectors.function import FunctionError
from openend.method.models import BlockResampler, Generator, Parametric
from openend.method.samples import as_observations, as_rows, has_several_columns
from openend.method.sequential import Rule, first_alarm
from openend.method.sigma.andrews import LEAST_VALUES
from openend.method.sigma.estimators import SigmaRule
from openend.method.variables import as_table
from openend.studies.config import checks, own_code
from openend.studies.experiments import joint
from openend.studies.scan import Scan

LARGEST_N = 10_000_000
MOST_SCENARIOS = 5000


@dataclasses.dataclass(frozen=True)
class Shift:
    """A change in mean: `size` is added to the observations after k* = `position`."""

    position: int
    size: float

    def applied(self, x: np.ndarray, columns: int = 1) -> np.ndarray:
        """Return a sample with the change in its first so many columns."""
        shifted = x.copy()
        as_table(shifted)[self.position :, :columns] += self.size
        return shifted


def _change(scenario: dict[str, Any]) -> Shift | None:
    position = scenario["change_position"]
    return None if position is None else Shift(position, scenario["shift"])


@dataclasses.dataclass(frozen=True)
class Absent:
    """Stands for a user's generator or series, which a spec knows only by a digest."""

    digest: str

    def __call__(self, rng: np.random.Generator, n: int) -> Any:
        raise LookupError("the store does not hold this generator")


def _generator(model: Any) -> Generator:
    if isinstance(model, str):
        return Absent(model)
    return BlockResampler(**model) if "series" in model else Parametric(**model)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Design:
    """Samples of n observations from one model. Its changes are all applied to the same samples.

    A change of None is the null hypothesis. `sigma` is as the monitor takes it. Several columns of
    one of our models have the `correlation`.
    """

    model: str
    generator: Generator
    m: int
    n: int
    sigma: float | str | None = None
    changes: tuple[Shift | None, ...] = (None,)
    correlation: float = 0.0

    def __post_init__(self) -> None:
        whole_number("m", self.m, 1 if SigmaRule.chosen(self.sigma).given else LEAST_VALUES)
        whole_number(f"n, which includes m = {self.m},", self.n, self.m + 1, LARGEST_N)
        if not 0 <= self.correlation < 1:
            raise InputError(f"correlation must be at least 0 and below 1, got {self.correlation}")
        for change in filter(None, self.changes):
            whole_number("the position of a change", change.position, self.m, self.n - 1)
            finite_number("shift", change.size)

    @property
    def has_own_function(self) -> bool:
        """Whether the generator is a user's function, or stands for what a store does not hold."""
        return not isinstance(self.generator, Parametric | BlockResampler)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Experiment:
    """A study of when each procedure alarms on the samples of each design.

    Sample i of design d is its generator's output for path_generator(seed, i, d). It has as many
    columns as the procedures have dimensions, and a change moves the first `shifted_columns`.
    """

    kind: ClassVar[str] = "experiment"

    designs: tuple[Design, ...]
    procedures: tuple[Cell, ...]
    thresholds: tuple[float, ...]
    paths: int
    seed: int
    prewhiten: bool = True
    shifted_columns: int = 1
    # If any procedure is calibrated: for each, the monitor's steepness, or None if it is not.
    steepness: tuple[float | None, ...] = ()
    # The name of its LaTeX tables, and what identifies a user's functions and series.
    label: str | None = None
    code: own_code.Code | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "paths", whole_number("paths", self.paths, 1))
        checks.checked_seed(self.seed)
        checks.checked_table_label(self.label)
        whole_number("the number of scenarios", len(self.scenarios), 1, MOST_SCENARIOS)
        whole_number("shifted_columns", self.shifted_columns, 1, self.dimension)
        if (values := self.dimension * max(design.n for design in self.designs)) > LARGEST_N:
            problem = f"a sample may have {LARGEST_N:,} values in all its columns, got {values:,}"
            raise InputError(problem, "lower n or the dimension")
        self.layout().check_size(self.paths)
        if is_computable(self) and not self.code:
            code = self._code()
            object.__setattr__(self, "code", code or None)
            object.__setattr__(self, "procedures", own_code.with_digests(self.procedures, code))

    @property
    def dimension(self) -> int:
        return max((cell.dimension for cell in self.procedures), default=1)

    def _checked_sample(self, path: int, index: int) -> np.ndarray:
        sample = functools.partial(self.sample, index=index)
        return own_code.checked_sample(self.designs[index].model, sample, path)

    def _for_detectors(self, path: int) -> tuple[np.ndarray, int, str]:
        """Return a sample of the first design as a user's detector gets it, its m and its name."""
        x, design = self.sample(path, 0), self.designs[0]
        if self.dimension == 1:
            x = x.reshape(-1, 1) / self._sigma(x, path, design)
        return x, design.m, self._named(path, design)

    def _code(self) -> own_code.Code:
        code: own_code.Code = {}
        for index, design in enumerate(self.designs):
            name, generator = f"model {design.model}", design.generator
            if isinstance(generator, BlockResampler):
                code[name] = own_code.series_entry(generator)
            elif design.has_own_function:
                code[name] = own_code.entry(generator, self._checked_sample(0, index))
        if own_code.own_cells(self.procedures):
            code |= own_code.code_of_cells(self.procedures, *self._for_detectors(0))
        return code

    def _check_functions(self, path: int) -> None:
        for index, design in enumerate(self.designs):
            if design.has_own_function:
                self._checked_sample(path, index)
        for cell in own_code.own_cells(self.procedures):
            own_code.checked_values(cell, *self._for_detectors(path))

    @functools.cached_property
    def scenarios(self) -> list[dict[str, Any]]:
        return [
            {
                "model": design.model,
                "m": design.m,
                "n": design.n,
                "change_position": change.position if change else None,
                "shift": change.size if change else None,
            }
            for design in self.designs
            for change in design.changes
        ]

    def _described(self, index: int) -> Any:
        """Describe a design's generator; a user's own is known by its first sample."""
        generator = self.designs[index].generator
        if isinstance(generator, Parametric):
            return dataclasses.asdict(generator)
        if isinstance(generator, Absent):
            return generator.digest
        return own_code.digest_of(self.sample(0, index))

    @functools.cached_property
    def _generators(self) -> list[Any]:
        return [self._described(index) for index in range(len(self.designs))]

    @classmethod
    def from_spec(cls, spec: dict[str, Any]) -> "Experiment":
        groups = itertools.groupby(
            spec["scenarios"], lambda row: (row["model"], row["m"], row["n"])
        )
        correlations = spec.get("correlations", [0.0] * len(spec["models"]))
        designs = [
            Design(
                model=name,
                generator=_generator(model),
                m=m,
                n=n,
                sigma=sigma,
                changes=tuple(map(_change, rows)),
                correlation=correlation,
            )
            for ((name, m, n), rows), model, sigma, correlation in zip(
                groups, spec["models"], spec["sigma"], correlations, strict=True
            )
        ]
        return cls(
            designs=tuple(designs),
            procedures=tuple(map(Cell.of_spec, spec["procedures"])),
            thresholds=tuple(spec["thresholds"]),
            steepness=tuple(spec.get("steepness", ())),
            shifted_columns=spec.get("shifted_columns", 1),
            label=spec.get("label"),
            code=spec.get("code"),
            **{key: spec[key] for key in ("paths", "seed", "prewhiten")},
        )

    def spec(self) -> dict[str, Any]:
        correlations = [design.correlation for design in self.designs]
        return {
            "paths": self.paths,
            "seed": self.seed,
            "scenarios": self.scenarios,
            "models": self._generators,
            "sigma": [design.sigma for design in self.designs],
            "prewhiten": self.prewhiten,
            "procedures": checks.cell_specs(self.procedures),
            # The last bits of a threshold can depend on the maths library.
            "thresholds": [float(f"{threshold:.10g}") for threshold in self.thresholds],
            **checks.given(
                {
                    "steepness": self.steepness or None,
                    "correlations": correlations if any(correlations) else None,
                    "shifted_columns": self.shifted_columns if self.dimension > 1 else None,
                    "label": self.label,
                    "code": self.code,
                }
            ),
        }

    def recipe(self) -> dict[str, Any]:
        models = list(self._generators)
        for index, generator in enumerate(design.generator for design in self.designs):
            if isinstance(generator, BlockResampler):
                models[index] = {"series": generator.series.tolist(), "block": generator.block}
        return {**self.spec(), "models": models, "thresholds": list(self.thresholds)}

    def functions(self) -> list[Any]:
        generators = [design.generator for design in self.designs if design.has_own_function]
        at_hand = [None if isinstance(each, Absent) else each for each in generators]
        return [*own_code.functions_of(self.procedures), *at_hand]

    def function_names(self) -> list[str]:
        labels = [design.model for design in self.designs if design.has_own_function]
        of_models = [own_code.model_name(label, self.code) for label in labels]
        return [*own_code.function_names(self.procedures, self.code), *of_models]

    def with_functions(self, functions: Sequence[Any]) -> "Experiment":
        left = iter(functions)
        procedures = own_code.with_functions(self.procedures, left)
        designs = tuple(
            dataclasses.replace(design, generator=next(left)) if design.has_own_function else design
            for design in self.designs
        )
        return dataclasses.replace(self, procedures=procedures, designs=designs, code=None)

    def with_series(self, series: dict[str, BlockResampler]) -> "Experiment":
        """Return the experiment with those of these series, by model, that its `code` records."""
        designs = list(self.designs)
        for index, design in enumerate(designs):
            recorded = (self.code or {}).get(f"model {design.model}")
            if design.model in series and own_code.series_entry(series[design.model]) == recorded:
                designs[index] = dataclasses.replace(design, generator=series[design.model])
        return dataclasses.replace(self, designs=tuple(designs))

    def cautions(self) -> list[str]:
        return []

    def outline(self) -> Outline:
        sizes = list(dict.fromkeys(design.m for design in self.designs))
        cells = [
            f"{cell}, calibrated" if steepness else str(cell)
            for cell, steepness in itertools.zip_longest(self.procedures, self.steepness)
        ]
        return Outline(sizes[0] if len(sizes) == 1 else sizes, self.seed, cells)

    def procedure_columns(self) -> dict[str, list[Any]]:
        calibrated = {"calibrate": list(map(bool, self.steepness))} if self.steepness else {}
        return {**cell_coordinates(self.procedures), **calibrated}

    def layout(self) -> Layout:
        scenario = {
            key: [math.nan if row[key] is None else row[key] for row in self.scenarios]
            for key in self.scenarios[0]
        }
        # A calibrated monitor goes through every step, where the search passes over most.
        cost = 3 + 15 * sum(map(bool, self.steepness))
        if self.dimension > 1:
            cost = joint.COST * self.dimension * len(self.procedures)
        return Layout(
            variable="alarms",
            coordinates={
                "scenario": scenario,
                "cell": self.procedure_columns(),
                "event": {"event": ["alarm", "change"]},
            },
            draws=cost * sum(row["n"] for row in self.scenarios),
            working_bytes=60 * self.dimension * max(design.n for design in self.designs),
        )

    def _named(self, path: int, design: Design) -> str:
        return f"sample {path} of model {design.model} (m = {design.m})"

    def sample(self, path: int, index: int) -> np.ndarray:
        """Return sample `path` of design `index`, before any change."""
        design, d = self.designs[index], self.dimension
        rng = path_generator(self.seed, path, index)
        if d > 1 and isinstance(design.generator, Parametric):
            return joint.drawn(design.generator, rng, design.n, d, design.correlation)
        try:
            output = design.generator(rng, design.n)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"the generator raised {type(error).__name__} on {self._named(path, design)}: "
                f"{error}; it is called as generator(rng, n)"
            ) from error
        as_sample = as_rows if has_several_columns(output) else as_observations
        x = as_sample(output, self._named(path, design))
        if as_table(x).shape[1:] != (d,):
            raise InputError(
                f"{self._named(path, design)} has the shape {x.shape}, and dimension is {d}",
                "give dimension the number of columns",
            )
        if len(x) != design.n:
            raise InputError(
                f"{self._named(path, design)} has length {len(x)}; "
                f"generator(rng, n) must return n = {design.n} values"
            )
        return x

    def _sigma(self, x: np.ndarray, path: int, design: Design) -> float:
        try:
            return SigmaRule.chosen(design.sigma, self.prewhiten)(x[: design.m])
        except InputError as error:
            raise InputError(f"in {self._named(path, design)}, {error}") from None

    def _rule(self, column: int, m: int) -> Rule:
        steepness = self.steepness[column] if self.steepness else None
        return Rule(self.procedures[column], m, self.thresholds[column], steepness)

    def jointly(self, path: int) -> list[list[joint.Found]]:
        """Return what each procedure finds in each scenario, if samples have several columns."""
        found = []
        for index, design in enumerate(self.designs):
            x, sigma = self.sample(path, index), SigmaRule.chosen(design.sigma, self.prewhiten)
            if sigma.given:
                known = joint.covariance(sigma.given, self.dimension, design.correlation)
                sigma = SigmaRule.chosen(known)
            rules = [self._rule(column, design.m) for column in range(len(self.procedures))]
            for change in design.changes:
                shifted = change.applied(x, self.shifted_columns) if change else x
                try:
                    found.append([joint.monitored(rule, sigma, shifted) for rule in rules])
                except InputError as error:
                    raise InputError(f"in {self._named(path, design)}, {error}") from None
        return found

    def compute(self, start: int, stop: int) -> np.ndarray:
        """Return the k of each alarm and its change estimate, with 0 for none."""
        for path in filter(own_code.is_checked, range(start, stop) if self.functions() else ()):
            self._check_functions(path)
        if self.dimension > 1:
            return np.array(list(map(self.jointly, range(start, stop))), float)[..., :2]
        events = np.zeros((stop - start, len(self.scenarios), len(self.procedures), 2))
        steepness = self.steepness or [None] * len(self.procedures)
        plain = [column for column, steep in enumerate(steepness) if not steep]
        calibrated = [column for column, steep in enumerate(steepness) if steep]
        thresholds, first = np.array(self.thresholds), 0
        for index, design in enumerate(self.designs):
            scan = Scan(
                [self.procedures[column] for column in plain], design.m, design.n - design.m
            )
            for row, path in enumerate(range(start, stop)):
                x = self.sample(path, index)
                sigma = self._sigma(x, path, design)
                for scenario, change in enumerate(design.changes, first):
                    shifted = change.applied(x) if change else x
                    scan.load(shifted[None])
                    try:
                        events[row, scenario, plain] = scan.first_alarms(thresholds[plain], sigma)
                    except FunctionError as error:
                        raise error.at(self._named(path, design)) from error
                    for column in calibrated:
                        events[row, scenario, column] = self._calibrated(shifted, design.m, column)
            first += len(design.changes)
        return events

    def _calibrated(self, x: np.ndarray, m: int, column: int) -> tuple[int, int]:
        """Run the monitor's own test for a calibrated procedure."""
        found = first_alarm(self._rule(column, m), x.reshape(-1, 1))
        return found.alarm_index, found.change_index
