"""Choosing the columns of a table that are monitored together, and those of the covariates."""

import dataclasses

from openend.errors import InputError
from openend.reading.covariates import CALENDAR
from openend.reading.files.layout import TableLayout
from openend.reading.options import ReadOptions
from openend.reading.tables import columns
from openend.reading.tables.columns import Columns
from openend.text import listed


def _covariates(layout: TableLayout, wanted: tuple[str, ...], name: str) -> dict[str, int | None]:
    found: dict[str, int | None] = {}
    for text in wanted:
        if text.lower() in CALENDAR and not columns.has_column(layout, text):
            found[text.lower()] = None
        else:
            column = columns.find(layout, text, "--covariate", name)
            found[layout.short_title(column)] = column
    return found


def _together(chosen: list[Columns], layout: TableLayout, name: str) -> Columns:
    values, names = [each.values[0] for each in chosen], tuple(each.name for each in chosen)
    if len(set(names)) < len(names):
        raise InputError(f"{name} has several columns of one name", "rename them for --joint")
    return dataclasses.replace(
        chosen[0],
        values=values,
        joint=names,
        name=", ".join(names),
        description=f"columns {listed(list(map(layout.title, values)), 10)}",
    )


def _with_covariates(series: Columns, found: dict[str, int | None], name: str) -> Columns:
    covariates: dict[str, int | None] = {}
    for title, column in found.items():
        if column in series.times and title.lower() in CALENDAR:
            covariates[title.lower()] = None
        elif column in series.values:
            raise InputError(f"{title!r} is both monitored and a covariate", "choose one use")
        elif column is not None and series.suffixes:
            problem = f"{name} has several observations in a row, so a column cannot be a covariate"
            raise InputError(problem, "save it with a row for each observation")
        else:
            covariates[title] = column
    groups = [column for column in series.groups if column not in covariates.values()]
    return dataclasses.replace(series, covariates=covariates, groups=groups)


def choose(layout: TableLayout, name: str, options: ReadOptions, fixed: list[int]) -> list[Columns]:
    """Choose the series with their covariates. The columns in `fixed` have another use."""
    found = _covariates(layout, options.covariate, name)
    # A column of months or of hours may be a part of the time.
    others = (i for title, i in found.items() if title.lower() not in ("hour", "month"))
    taken = [i for i in others if i is not None]
    chosen = columns.choose(layout, name, options, fixed + taken)
    if options.all_columns and len(chosen) > 1:
        chosen = [each for each in chosen if each.values[0] not in found.values()] or chosen
    if options.joint and len(chosen) > 1:
        chosen = [_together(chosen, layout, name)]
    return [_with_covariates(each, found, name) for each in chosen]
