"""Configs of limits studies."""

import dataclasses
from typing import Any

from openend.plugins.file import UserFile
from openend.schema import Config, Many, Unbounded, Whole, packaged, parsed
from openend.studies.config.cells import CellStudy, cell_entry
from openend.studies.limits.study import LimitStudy
from openend.studies.results.file_names import of_tables


class _Config(CellStudy):
    """The keys of a limits study's config."""

    resolution: Whole | None = None
    horizons: Many[Unbounded] | None = None


def limit_study(
    config: Config | None, paths: int | None = None, plugin: UserFile | None = None
) -> LimitStudy:
    """Return the study of a config, by default that of the shipped table."""
    with parsed(packaged("limits") if config is None else config, _Config) as contents:
        study = LimitStudy(**contents.fields(plugin))
    return study if paths is None else dataclasses.replace(study, paths=paths)


read = limit_study


def from_spec(spec: dict[str, Any], config: dict[str, Any]) -> LimitStudy:
    """Return the study that a store describes."""
    return LimitStudy.from_spec(spec)


def as_config(study: LimitStudy) -> dict[str, Any]:
    """Return a config that gives this study again."""
    config = {key: value for key, value in study.spec().items() if key != "doublings"}
    return config | {"cells": [cell_entry(cell, None) for cell in study.cells]}


def file_names(study: LimitStudy) -> set[str]:
    """Return the tables that the report of this study writes."""
    return {"limits.csv", "quantiles.csv", *of_tables("table")}
