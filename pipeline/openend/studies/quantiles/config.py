"""Configs of quantile studies."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from openend.errors import InputError
from openend.method.models import Parametric
from openend.method.user_file import UserFile, function_named
from openend.method.weights import name_of
from openend.schema import Config, Many, Whole, packaged, parsed
from openend.studies.cell_config import CellStudy
from openend.studies.cellspec import checked_seed
from openend.studies.quantiles.own_model import OwnModel
from openend.studies.quantiles.study import QuantileStudy, checked_m


class _Config(CellStudy):
    """The keys of a quantile study's config."""

    m: Whole | None = None
    checkpoints: Many[Whole] | None = None
    model: Any = None


def _model(given: Any, plugin: UserFile | None) -> Parametric | OwnModel | None:
    """Return the model for a function, a name, or a table with its name and parameters."""
    if given is None:
        return None
    if isinstance(given, str):
        given = function_named(given, plugin, Parametric.has_name(given)) or given
    if callable(given):
        return OwnModel(name_of(given), given)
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
        fields = contents.fields(plugin, m=m, seed=seed)
        study = QuantileStudy(**{**fields, "model": _model(contents.model, plugin)})
    return study if paths is None else dataclasses.replace(study, paths=paths)
