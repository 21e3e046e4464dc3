"""Configs of quantile studies."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from openend.errors import InputError
from openend.method.models import Parametric
from openend.schema import Config, Many, Whole, packaged, parsed
from openend.studies.cell_config import CellStudy
from openend.studies.quantiles.own_detector import OwnCell
from openend.studies.quantiles.study import QuantileStudy


class _Config(CellStudy):
    """The keys of a quantile study's config."""

    m: Whole | None = None
    checkpoints: Many[Whole] | None = None
    model: Any = None


def _model(given: Any) -> Parametric | None:
    """Return the model for a name, or for a table with its name and parameters."""
    if given is None:
        return None
    parameters = dict(given) if isinstance(given, Mapping) else {"name": given}
    if not isinstance(name := parameters.pop("name", None), str):
        raise InputError('model must be a name, or a table such as { name = "student", df = 3 }')
    return Parametric.named(name, parameters)


def quantile_study(config: Config | None, paths: int | None = None) -> QuantileStudy:
    """Return the study of a config, by default the paper's."""
    with parsed(packaged("paper") if config is None else config, _Config) as contents:
        study = QuantileStudy(**{**contents.arguments(OwnCell), "model": _model(contents.model)})
    return study if paths is None else dataclasses.replace(study, paths=paths)
