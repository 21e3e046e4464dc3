"""Configs of quantile studies."""

import dataclasses

from openend.schema import Config, Many, Whole, packaged, parsed
from openend.studies.cell_config import CellStudy
from openend.studies.quantiles.study import QuantileStudy


class _Config(CellStudy):
    m: Whole | None = None
    checkpoints: Many[Whole] | None = None


def quantile_study(config: Config | None, paths: int | None = None) -> QuantileStudy:
    with parsed(packaged("paper") if config is None else config, _Config) as contents:
        study = QuantileStudy(**contents.arguments())
    return study if paths is None else dataclasses.replace(study, paths=paths)
