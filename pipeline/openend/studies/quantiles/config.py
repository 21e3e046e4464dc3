"""Configs of quantile studies."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from openend.errors import InputError
from openend.method.models import Parametric
from openend.method.weights import name_of
from openend.plugins.file import UserFile
from openend.plugins.functions import sendable
from openend.schema import Config, Many, Whole, packaged, parsed
from openend.studies.config.cells import CellStudy, cell_entry
from openend.studies.config.checks import checked_seed
from openend.studies.config.own_code import model_function, model_name
from openend.studies.quantiles import published
from openend.studies.quantiles.own_model import OwnModel
from openend.studies.quantiles.study import QuantileStudy, checked_m
from openend.studies.results.file_names import of_figures, of_tables


class _Config(CellStudy):
    """The keys of a quantile study's config."""

    m: Whole | None = None
    checkpoints: Many[Whole] | None = None
    ratios: Many[float] | None = None
    fitted: Many[Whole] | None = None
    model: Any = None


def _model(given: Any, plugin: UserFile | None) -> Parametric | OwnModel | None:
    """Return the model for a function, a name, or a table with its name and parameters."""
    if given is None:
        return None
    if isinstance(given, str):
        given = model_function(given, plugin) or given
    if callable(given):
        return OwnModel(name_of(given), sendable(given))
    parameters = dict(given) if isinstance(given, Mapping) else {"name": given}
    if not isinstance(name := parameters.pop("name", None), str):
        raise InputError('model must be a name, or a table such as { name = "student", df = 3 }')
    return Parametric.named(name, parameters)


def quantile_study(
    config: Config | None,
    paths: int | None = None,
    plugin: UserFile | None = None,
    *,
    m: int | None = None,
    seed: int | None = None,
) -> QuantileStudy:
    """Return the study of a config, by default the paper's. `m` and `seed` replace its own."""
    if m is not None:
        m = checked_m(m)
    if seed is not None:
        seed = checked_seed(seed)
    with parsed(packaged("paper") if config is None else config, _Config) as contents:
        if contents.ratios is not None and contents.checkpoints is not None:
            raise InputError("ratios takes the place of checkpoints", "give only one")
        fields = contents.fields(plugin, m=m, seed=seed)
        study = QuantileStudy(**{**fields, "model": _model(contents.model, plugin), "fitted": None})
        if contents.fitted is not None:
            study = study.fitted_on(contents.fitted)
    return study if paths is None else dataclasses.replace(study, paths=paths)


read = quantile_study


def from_spec(spec: dict[str, Any], config: dict[str, Any]) -> QuantileStudy:
    """Return the study that a store describes."""
    return QuantileStudy.from_spec(spec)


def as_config(study: QuantileStudy) -> dict[str, Any]:
    """Return a config that gives this study again."""
    config = {key: value for key, value in study.spec().items() if key != "code"}
    if isinstance(model := study.model, OwnModel):
        config["model"] = model_name(model.label, study.code)
    elif model:
        config["model"] = {"name": model.family, **model.parameters}
    return config | {"cells": [cell_entry(cell, study.code) for cell in study.cells]}


def file_names(study: QuantileStudy) -> set[str]:
    """Return the tables and figures that the report of this study writes."""
    names = {"checkpoints.csv", *of_tables("checkpoints", "table")}
    if study.has_fit:
        names |= {"quantiles.csv", *of_figures("fits", "residuals")}
    if published.values_for(study):
        names |= {"comparison.csv", *of_tables("comparison")}
    return names
