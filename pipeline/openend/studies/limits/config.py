"""Configs of limits studies."""

import dataclasses

from openend.schema import Config, Whole, packaged, parsed
from openend.studies.cell_config import CellStudy
from openend.studies.limits.study import LimitStudy


class _Config(CellStudy):
    resolution: Whole | None = None


def limit_study(config: Config | None, paths: int | None = None) -> LimitStudy:
    with parsed(packaged("limits") if config is None else config, _Config) as contents:
        study = LimitStudy(**contents.arguments())
    return study if paths is None else dataclasses.replace(study, paths=paths)
