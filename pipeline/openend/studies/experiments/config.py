"""Configs of experiments."""

import contextlib
import dataclasses
import itertools
import os
from collections.abc import Mapping
from typing import Annotated, Any

import pydantic

from openend.errors import InputError, warn, whole_number
from openend.method.cells import Cell, checked_dimension
from openend.method.models import BlockResampler, Generator, Parametric
from openend.method.sigma.estimators import ESTIMATORS
from openend.monitoring.critical import choose_threshold
from openend.monitoring.options import with_defaults
from openend.plugins.file import UserFile, function_named
from openend.plugins.functions import sendable
from openend.schema import Config, Many, Section, Whole, located, packaged, parsed
from openend.studies.config.cells import Cells, expand_each
from openend.studies.config.checks import checked_cells
from openend.studies.experiments.as_config import as_config as as_config
from openend.studies.experiments.study import MOST_SCENARIOS, Design, Experiment, Shift
from openend.studies.results.file_names import of_figures, of_tables
from openend.thresholds.file import has_only_own

PAPER_EXPERIMENTS = ("levels", "power", "late-change")


class _Model(Section):
    """Keys beyond these are the parameters of the named family."""

    model_config = pydantic.ConfigDict(extra="allow", strict=True)

    name: str | None = None
    label: str | None = None
    m: Many[Whole] | None = None
    sigma: Any = None
    generator: Any = None
    series: Any = None
    block: Whole | None = None
    correlation: float = 0.0

    def build(self, plugin: UserFile | None) -> tuple[str, Generator]:
        parameters = self.model_extra or {}
        is_named_only = self.generator is None and self.series is None and not parameters
        name = self.name if is_named_only else None
        if name and (own := function_named(name, plugin, Parametric.has_name(name))):
            return self.label or name, sendable(own)
        if self.generator is None and self.series is None:
            if self.name is None:
                raise InputError('name is missing; give one such as "M1" or "ar1"')
            model = Parametric.named(self.name, parameters)
            given = parameters | ({"correlation": self.correlation} if self.correlation else {})
            shown = ", ".join(f"{key}={value:.12g}" for key, value in given.items())
            name = self.name.upper() if self.name[0] == "m" else self.name
            return self.label or (f"{name}({shown})" if shown else name), model
        if parameters:
            raise InputError(f"unknown key {next(iter(parameters))!r} beside a generator or series")
        if self.series is not None:
            return self.label or self.name or "resampled", BlockResampler(self.series, self.block)
        if not callable(self.generator):
            raise InputError(
                "generator must be a Python function generator(rng, n)",
                "give a function of the plugin as the model's name",
            )
        name = getattr(self.generator, "__name__", "generator")
        return self.label or self.name or name, sendable(self.generator)


def _as_model(value: Any) -> Any:
    if isinstance(value, str):
        return {"name": value}
    return {"generator": value} if callable(value) else value


class _Changes(Section):
    """One entry of changes, whose lists multiply out."""

    position: Many[Whole] = []
    offset: Many[Whole] = []
    shift: Many[float]
    models: Many[str] = []
    m: Many[Whole] = []

    def build(self, label: str, m: int) -> list[Shift]:
        if bool(self.position) == bool(self.offset):
            raise InputError("each [[changes]] entry needs position (k*) or offset (k* - m)")
        positions = self.position or [m + offset for offset in self.offset]
        whole_number("the number of changes", len(positions) * len(self.shift), 1, MOST_SCENARIOS)
        if self.models and label.lower() not in [name.lower() for name in self.models]:
            return []
        if self.m and m not in self.m:
            return []
        return [Shift(*pair) for pair in itertools.product(positions, self.shift)]


class _Procedures(Cells):
    """One entry of procedures: cells, each calibrated or not."""

    calibrate: Many[bool] = pydantic.Field(default=[False], min_length=1)
    threshold: float | None = None
    steepness: pydantic.PositiveFloat | None = None


class _Experiment(Section):
    """The keys of an experiment's config."""

    paths: Whole = 1000
    seed: Whole = 2021
    label: str | None = None
    alpha: float = 0.05
    horizon: float | None = None
    m: Many[Whole] = []
    n: Whole | None = None
    monitored: Whole | None = None
    sigma: Any = "estimated"
    prewhiten: bool = True
    dimension: Whole = 1
    shifted_columns: Whole = 1
    models: Many[Annotated[_Model, pydantic.BeforeValidator(_as_model)]]
    changes: Many[_Changes] = []
    procedures: Many[_Procedures] = [_Procedures(detector=["T"], eta=[0.001], gamma=[0.45])]

    def designs(self, plugin: UserFile | None) -> tuple[Design, ...]:
        if (self.n is None) == (self.monitored is None):
            raise InputError("give either n, the length of a sample, or monitored, which is n - m")
        designs: dict[tuple[str, int], Design] = {}
        for number, model in enumerate(self.models, 1):
            with located(f"models, entry {number}"):
                label, generator = model.build(plugin)
                if model.correlation and (
                    self.dimension == 1 or not isinstance(generator, Parametric)
                ):
                    raise InputError("correlation is for our own models, with a dimension above 1")
                if not (model.m or self.m):
                    raise InputError("m is missing; give the size of the learning sample")
                for m in model.m or self.m:
                    if (label, m) in designs:
                        raise InputError(f"{label} with m = {m} comes twice; give one a label")
                    changes = [change for entry in self.changes for change in entry.build(label, m)]
                    designs[label, m] = Design(
                        model=label,
                        generator=generator,
                        m=m,
                        n=self.n or m + (self.monitored or 0),
                        sigma=_sigma(self.sigma if model.sigma is None else model.sigma, generator),
                        changes=tuple(dict.fromkeys(changes)) or (None,),
                        correlation=model.correlation,
                    )
                    whole_number("the number of scenarios", len(designs), 1, MOST_SCENARIOS)
        labels = {label.lower() for label, _ in designs}
        for name in (name for entry in self.changes for name in entry.models):
            if name.lower() not in labels:
                raise InputError(f"[[changes]] names the model {name!r}, which is not in models")
        for m in {m for entry in self.changes for m in entry.m} - {m for _, m in designs}:
            raise InputError(f"[[changes]] names m = {m}, which no model has")
        return tuple(designs.values())


def _sigma(setting: Any, generator: Generator) -> float | str | None:
    if setting == "estimated":
        return None
    if setting == "known" and isinstance(generator, Parametric) and generator.sigma:
        return generator.sigma
    if setting == "known":
        raise InputError("this model's sigma has no closed form; give sigma as a number")
    if isinstance(setting, str) and setting not in ESTIMATORS:
        raise InputError(
            f'sigma must be "estimated", "known", a number or an estimator '
            f"({', '.join(ESTIMATORS)}), got {setting!r}"
        )
    return setting


def _procedures(
    contents: _Experiment, plugin: UserFile | None
) -> list[tuple[Cell, bool, _Procedures]]:
    """Return each procedure once, as its cell, whether it is calibrated, and its entry."""
    found: dict[tuple[Cell, bool], _Procedures] = {}
    expanded = expand_each(contents.procedures, "procedures", plugin)
    for entry, cells in zip(contents.procedures, expanded, strict=True):
        if entry.steepness and not any(entry.calibrate):
            raise InputError("steepness is for a calibrated procedure; leave it out")
        for cell, calibrate in itertools.product(cells, entry.calibrate):
            if found.setdefault((cell, calibrate), entry).threshold != entry.threshold:
                raise InputError(f"the procedure {cell} has two thresholds; give it one")
    if any(cell.dimension > 1 for cell in checked_cells(cell for cell, _ in found)):
        raise InputError(
            "an experiment has one dimension for all; give it at the top of the config"
        )
    dimension = checked_dimension(contents.dimension)
    return [
        (dataclasses.replace(cell, dimension=dimension), calibrate, entry)
        for (cell, calibrate), entry in found.items()
    ]


def experiment(
    config: Config,
    paths: int | None = None,
    plugin: UserFile | None = None,
    *,
    thresholds: Any = None,
) -> Experiment:
    """Return the experiment of a config, or one of the paper's by name."""
    builtin = not isinstance(config, Mapping) and config in PAPER_EXPERIMENTS
    if not (builtin or isinstance(config, Mapping) or os.path.exists(config)):
        raise InputError(f"{config} is no file; give a config, or {', '.join(PAPER_EXPERIMENTS)}")
    with parsed(packaged(str(config)) if builtin else config, _Experiment) as contents:
        designs = contents.designs(plugin)
        procedures = _procedures(contents, plugin)
        sizes = {design.m for design in designs}
        if len(sizes) > 1 and contents.horizon not in (None, float("inf")):
            raise InputError("a finite horizon needs one m for all models")
    if contents.horizon and (longest := max(design.n for design in designs)) > contents.horizon:
        warn(
            f"the samples have up to {longest:,} observations, and the thresholds hold their level "
            f"only up to the horizon of {contents.horizon:,.0f}"
        )
    # A table that has only a user's detectors leaves ours their shipped thresholds.
    for_ours = None if thresholds is not None and has_only_own(thresholds) else thresholds
    found = []
    for cell, calibrate, entry in procedures:
        options = {"alpha": contents.alpha, "horizon": contents.horizon, "calibrate": calibrate}
        options["thresholds"] = thresholds if cell.own else for_ours
        if entry.threshold is not None:
            options |= {"threshold": entry.threshold, "thresholds": None, "horizon": None}
        threshold, steep = choose_threshold(cell, min(sizes, default=1), with_defaults(options))
        found.append((threshold, steep and (entry.steepness or steep)))
    steepness = tuple(steep for _, steep in found)
    study = Experiment(
        designs=designs,
        procedures=tuple(cell for cell, _, _ in procedures),
        thresholds=tuple(threshold.value for threshold, _ in found),
        steepness=steepness if any(steepness) else (),
        paths=contents.paths,
        seed=contents.seed,
        prewhiten=contents.prewhiten,
        shifted_columns=contents.shifted_columns,
        label=contents.label,
    )
    return study if paths is None else dataclasses.replace(study, paths=paths)


read = experiment


def from_spec(spec: dict[str, Any], config: dict[str, Any]) -> Experiment:
    """Return the experiment that a store describes, with the series to resample of its config."""
    study = Experiment.from_spec(spec)
    with contextlib.suppress(InputError, LookupError, TypeError):  # The config may be any file.
        models = {model["label"]: model for model in config["models"] if "series" in model}
        return study.with_series(
            {label: BlockResampler(x["series"], x["block"]) for label, x in models.items()}
        )
    return study


def file_names(study: Experiment) -> set[str]:
    """Return the tables and figures that the report of an experiment may write."""
    names = {"rejections.csv", *of_tables("table")}
    if len({scenario["shift"] for scenario in study.scenarios} - {None}) > 1:
        names |= of_figures("power", "power-eta", "power-detectors", "power-gamma")
        names |= of_figures("delay", "change-error", "least-squares-error")
    return names
