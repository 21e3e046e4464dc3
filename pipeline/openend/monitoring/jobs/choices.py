"""What a later run of a job must repeat: its choice of rows, and the monitor's options."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from openend.errors import InputError
from openend.method.variables import Variables
from openend.monitoring.options import Options
from openend.monitoring.settings import Settings
from openend.text import listed


@dataclasses.dataclass(frozen=True, kw_only=True)
class Choices:
    """Which rows of a file are meant, and any alpha over the whole `family` of series.

    `times` names the columns of the dates, and `heading` has the words of the line above the rows.
    Those two are not compared. They help to read a later file that has few rows, or none.
    """

    start: str | None = None
    learn_until: str | None = None
    column: str | None = None
    where: str | None = None
    family: float | None = None
    times: Sequence[str] = ()
    heading: str | None = None


def refusal(problem: str) -> InputError:
    """Return the error for rows or options that do not fit a state."""
    return InputError(
        f"{problem}. The state is unchanged; remove it, or name another, to start afresh"
    )


def check_same(path: Path, saved: Mapping[str, Any], wanted: Mapping[str, Any], *keys: str) -> None:
    """Refuse to continue a state with another value for one of these keys."""
    for key in keys:
        old, new = saved.get(key), wanted.get(key)
        rounded = key == "sigma" and isinstance(old, float) and isinstance(new, float)
        if old != new and not (rounded and math.isclose(old or 0, new or 0)):
            name = key.replace("learn_until", "learn-until")
            raise refusal(f"{path} was begun with {name} = {old}, and these options give {new}")


def check_variables(path: Path, saved: Variables, wanted: Variables) -> None:
    """Refuse other covariates or joint columns than a state has, or the same in another order."""
    if saved.columns != wanted.columns:
        old, new = (listed(each.columns) or "one column" for each in (saved, wanted))
        problem = f"{path} was begun on {old}, and this run has {new}"
        if sorted(saved.columns) == sorted(wanted.columns):
            raise InputError(problem, "choose the columns in the earlier order, with --column")
        raise refusal(problem)
    before, now = ({"covariates": ", ".join(each.covariates) or None} for each in (saved, wanted))
    check_same(path, before, now, "covariates")


def check_settings(path: Path, saved: Settings, wanted: Settings, options: Options) -> None:
    """Refuse options that come to other settings than a state has. Only a restart may be added."""
    if saved.cell.dimension in wanted.by_dimension:
        wanted = wanted.in_dimension(saved.cell.dimension)
    names = list(saved.as_options())
    # A threshold that was not asked for stays as it was, even if a release ships a new table.
    if options["threshold"] is None and options["thresholds"] is None:
        names.remove("threshold")
    if wanted.restart:
        names.remove("restart")
    check_same(path, saved.as_options(), wanted.as_options(), *names)
