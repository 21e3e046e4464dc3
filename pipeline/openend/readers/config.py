"""Configs of quantile and limits studies, and site files."""

import dataclasses
import datetime
import itertools
from typing import Annotated, Any

import pydantic

from openend.errors import InputError, whole_number
from openend.execution.site import Placement, Site
from openend.readers.toml import Config, Many, Section, Whole, located, packaged, parsed
from openend.stats.cells import Cell
from openend.studies.cellspec import MOST_CELLS
from openend.studies.limits import LimitStudy
from openend.studies.quantiles import QuantileStudy


class Cells(Section):
    detector: Many[str]
    eta: Many[float] | None = None
    gamma: Many[float] = [0.0]


def expand(entries: list[Cells], key: str) -> tuple[Cell, ...]:
    """Multiply out the lists of each entry."""
    cells: list[Cell] = []
    for number, entry in enumerate(entries, 1):
        with located(f"[[{key}]] entry {number}"):
            etas: list[Any] = entry.eta or [None]
            count = len(entry.detector) * len(etas) * len(entry.gamma)
            if not count:
                raise InputError("a list is empty; give detector and gamma at least one value")
            whole_number("the number of cells", len(cells) + count, 1, MOST_CELLS)
            cells += [Cell(*cell) for cell in itertools.product(entry.detector, etas, entry.gamma)]
    return tuple(cells)


class _Study(Section):
    paths: Whole | None = None
    seed: Whole | None = None
    levels: Many[float] | None = None
    cells: Many[Cells]

    def arguments(self) -> dict[str, Any]:
        given = self.model_dump(exclude_none=True)
        return {**given, "cells": expand(self.cells, "cells")}


class _Quantiles(_Study):
    m: Whole | None = None
    checkpoints: Many[Whole] | None = None


class _Limits(_Study):
    resolution: Whole | None = None


def quantile_study(config: Config | None, paths: int | None = None) -> QuantileStudy:
    with parsed(packaged("paper") if config is None else config, _Quantiles) as contents:
        study = QuantileStudy(**contents.arguments())
    return study if paths is None else dataclasses.replace(study, paths=paths)


def limit_study(config: Config | None, paths: int | None = None) -> LimitStudy:
    with parsed(packaged("limits") if config is None else config, _Limits) as contents:
        study = LimitStudy(**contents.arguments())
    return study if paths is None else dataclasses.replace(study, paths=paths)


def _as_text(value: Any) -> Any:
    """TOML reads an unquoted 01:30:00 as a time, and 90 or an account's number as an integer."""
    return str(value) if type(value) in (int, datetime.time) else value


Text = Annotated[str, pydantic.BeforeValidator(_as_text)]


class _Site(Section):
    partition: Text | None = None
    account: Text | None = None
    qos: Text | None = None
    jobs: Whole | None = None
    cores: Whole | None = None
    memory: Text | None = None
    walltime: Text | None = None
    interface: str | None = None
    setup: Many[str] | None = None
    directives: Many[str] | None = None
    dashboard: str | None = None
    startup_timeout: Whole | None = None


def read_site(config: Config | None) -> Site:
    with parsed(config or {}, _Site) as contents:
        given: dict[str, Any] = {
            key: tuple(value) if isinstance(value, list) else value
            for key, value in contents
            if value not in (None, "")
        }
        return Site(**given)


def placement(
    *,
    client: Any = None,
    workers: int | None = None,
    cluster: str | None = None,
    site: Config | None = None,
) -> Placement:
    """Return where to run. A site with no choice of cluster means Slurm."""
    cluster = cluster or ("slurm" if site else "local")
    return Placement(cluster=cluster, workers=workers, site=read_site(site), client=client)
