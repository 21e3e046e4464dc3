"""Configs of limits studies."""

import dataclasses

from openend.method.user_file import UserFile
from openend.schema import Config, Whole, packaged, parsed
from openend.studies.cell_config import CellStudy
from openend.studies.limits.study import LimitStudy


class _Config(CellStudy):
    """The keys of a limits study's config."""

    resolution: Whole | None = None


def limit_study(
    config: Config | None, paths: int | None = None, plugin: UserFile | None = None
) -> LimitStudy:
    """Return the study of a config, by default that of the shipped table."""
    with parsed(packaged("limits") if config is None else config, _Config) as contents:
        study = LimitStudy(**contents.fields(plugin))
    return study if paths is None else dataclasses.replace(study, paths=paths)
