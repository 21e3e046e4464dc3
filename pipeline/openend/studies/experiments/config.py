"""Configs of experiments."""

import contextlib
import dataclasses
import itertools
import math
import os
from collections.abc import Mapping
from typing import Annotated, Any

import pydantic

from openend.errors import InputError, warn, whole_number
from openend.method.cells import checked_dimension
from openend.method.models import BlockResampler, Generator, Parametric
from openend.plugins.file import UserFile
from openend.plugins.functions import sendable
from openend.schema import Config, Many, Section, Whole, located, packaged, parsed
from openend.studies.config.checks import checked_seed
from openend.studies.config.own_code import model_function, series_entry
from openend.studies.experiments.as_config import as_config as as_config
from openend.studies.experiments.design import Design, PlannedChange
from openend.studies.experiments.procedure import sigma_for
from openend.studies.experiments.procedure_config import Builder, Horizon, Procedures, procedures_of
from openend.studies.experiments.study import MOST_SCENARIOS, Experiment
from openend.studies.results.file_names import of_figures, of_tables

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
        if name and (own := model_function(name, plugin)):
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
    shift: Many[float] = [0.0]
    scale: Many[float] = [1.0]
    slope: Many[float] = [0.0]
    duration: Many[Whole] | None = None
    models: Many[str] = []
    m: Many[Whole] = []

    def build(self, label: str, m: int) -> list[PlannedChange]:
        if bool(self.position) == bool(self.offset):
            raise InputError("each [[changes]] entry needs position (k*) or offset (k* - m)")
        if not self.model_fields_set & {"shift", "scale", "slope"}:
            raise InputError("each [[changes]] entry needs shift, scale or slope")
        positions = self.position or [m + offset for offset in self.offset]
        durations: Any = [None] if self.duration is None else self.duration
        lists: list[list[Any]] = [positions, self.shift, self.scale, self.slope, durations]
        whole_number("the number of changes", math.prod(map(len, lists)), 1, MOST_SCENARIOS)
        if self.models and label.lower() not in [name.lower() for name in self.models]:
            return []
        if self.m and m not in self.m:
            return []
        return [PlannedChange(*values) for values in itertools.product(*lists)]


class _Experiment(Section):
    """The keys of an experiment's config."""

    paths: Whole = 1000
    seed: Whole = 2021
    label: str | None = None
    alpha: float = 0.05
    horizon: Horizon = None
    m: Many[Whole] = []
    n: Whole | None = None
    monitored: Whole | None = None
    sigma: Any = "estimated"
    prewhiten: bool = True
    dimension: Whole = 1
    shifted_columns: Whole = 1
    models: Many[Annotated[_Model, pydantic.BeforeValidator(_as_model)]]
    changes: Many[_Changes] = []
    procedures: Many[Procedures] = [Procedures()]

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
                        sigma=sigma_for(
                            self.sigma if model.sigma is None else model.sigma, generator
                        ),
                        changes=tuple(dict.fromkeys(changes)) or (None,),
                        correlation=model.correlation,
                        seed=checked_seed(self.seed),
                        index=len(designs),
                        columns=checked_dimension(self.dimension),
                        shifted_columns=self.shifted_columns,
                    )
                    whole_number("the number of scenarios", len(designs), 1, MOST_SCENARIOS)
        whole_number("the number of scenarios", len(designs), 1, MOST_SCENARIOS)
        labels = {label.lower() for label, _ in designs}
        for name in (name for entry in self.changes for name in entry.models):
            if name.lower() not in labels:
                raise InputError(f"[[changes]] names the model {name!r}, which is not in models")
        for m in {m for entry in self.changes for m in entry.m} - {m for _, m in designs}:
            raise InputError(f"[[changes]] names m = {m}, which no model has")
        return tuple(designs.values())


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
        builder = Builder(designs, contents.alpha, contents.horizon, contents.prewhiten, thresholds)
        procedures = procedures_of(contents.procedures, builder, plugin)
    longest = max(design.n for design in designs)
    if isinstance(contents.horizon, int | float) and longest > contents.horizon:
        warn(
            f"the samples have up to {longest:,} observations, and the thresholds hold their level "
            f"only up to the horizon of {contents.horizon:,.0f}"
        )
    study = Experiment(
        designs=designs,
        procedures=procedures,
        paths=contents.paths,
        prewhiten=contents.prewhiten,
        label=contents.label,
    )
    return study if paths is None else dataclasses.replace(study, paths=paths)


read = experiment


def from_spec(spec: dict[str, Any], config: dict[str, Any]) -> Experiment:
    """Return the experiment that a store describes, with the series to resample of its config."""
    study = Experiment.from_spec(spec)
    with contextlib.suppress(InputError, LookupError, TypeError):  # The config may be any file.
        models = {model["label"]: model for model in config["models"] if "series" in model}
        designs = list(study.designs)
        for design in (design for design in study.designs if design.model in models):
            series = BlockResampler(models[design.model]["series"], models[design.model]["block"])
            if series_entry(series) == (study.code or {}).get(f"model {design.model}"):
                designs[design.index] = dataclasses.replace(design, generator=series)
        return dataclasses.replace(study, designs=tuple(designs))
    return study


def file_names(study: Experiment) -> set[str]:
    """Return the tables and figures that the report of an experiment may write."""
    names = {"rejections.csv", *of_tables("table")}
    if sum(bool(scenario["change_position"]) for scenario in study.scenarios) > 1:
        names |= of_figures("power", "power-eta", "power-detectors", "power-gamma")
        names |= of_figures("delay", "delay-90", "change-error", "least-squares-error")
    return names
