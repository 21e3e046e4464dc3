"""What a later run of a job must repeat: its choice of rows, and the monitor's options."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from openend.errors import InputError
from openend.method.changes.relevance import checked_direction, checked_size
from openend.method.sigma.estimators import SigmaRule
from openend.method.variables import Variables
from openend.method.weights import Weight
from openend.monitoring.defaults import completed
from openend.monitoring.options import W_ALONE
from openend.monitoring.settings import Settings, in_order_of
from openend.reading.dates import spans
from openend.text import listed
from openend.thresholds.lookup import find_threshold


@dataclasses.dataclass(frozen=True, kw_only=True)
class Choices:
    """Which rows of a file are meant, and any alpha over the whole `family` of series.

    `times` names the columns of the dates, and `heading` has the words of the line above the rows.
    Those two are not compared. They help to read a later file that has few rows, or none.
    `options` has the plain values among those that were given, for a monitor that has not learned.
    """

    start: str | None = None
    learn_until: str | None = None
    column: str | None = None
    where: str | None = None
    family: float | None = None
    times: Sequence[str] = ()
    heading: str | None = None
    options: Mapping[str, Any] = dataclasses.field(default_factory=dict)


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


_NORMAL_FORMS: dict[str, Callable[[Any], Any]] = {
    "detector": lambda name: str(name).strip().upper(),
    "weight": Weight.of,
    "direction": checked_direction,
    "min_change": checked_size,
    "period": lambda period: spans.checked("period", period) if spans.is_span(period) else period,
    "horizon": lambda horizon: math.inf if horizon == "inf" else horizon,
}


def by_name(settings: Settings) -> dict[str, Any]:
    """Return the value that each option has come to, in a form that can be compared."""
    identity, sigma = settings.cell.identity, settings.sigma
    return settings.as_options() | {
        "detector": "W" if settings.steps == W_ALONE else identity.detector,
        "eta": identity.eta,
        "gamma": identity.gamma,
        "weight": settings.cell.weight,
        "parameter": settings.score.parameter,
        "sigma": sigma.estimator or sigma.given or sigma.matrix,
        "prewhiten": sigma.estimator != "unwhitened",
        "horizon": settings.threshold.horizon,
        "threshold": settings.threshold.value,
    }


def check_settings(path: Path, saved: Settings, asked: Mapping[str, Any]) -> None:
    """Refuse a given option that does not agree with a state. Only a restart may be added."""
    wanted = dict(asked)
    if asked.get("watch") and not saved.revises:  # Its test must be that which watch would begin.
        usual = completed({"joint": bool(saved.variables.columns), **asked})
        wanted = {"detector": usual["detector"], "parameter": usual["parameter"]} | wanted
    if asked.get("paper") and wanted.setdefault("calibrate", False):
        del wanted["paper"]  # It only swaps defaults, so it also fits a state that is calibrated.
    for name, normal_form in _NORMAL_FORMS.items():
        if name in wanted:
            wanted[name] = normal_form(wanted[name])
    if "sigma" in wanted:
        rule = SigmaRule.chosen(in_order_of(saved.variables.columns, asked["sigma"]))
        wanted["sigma"] = rule.estimator or rule.given or rule.matrix
    if "thresholds" in asked:
        horizon = asked.get("horizon", saved.threshold.horizon)
        wanted["threshold"] = find_threshold(
            saved.cell, saved.alpha, m=saved.m, horizon=horizon, thresholds=asked["thresholds"]
        ).value
    if (
        saved.restart
        and asked.get("restart") is False
        and not (saved.direction or saved.min_change)
    ):
        raise refusal(f"{path} was begun with restart = True, and these options give False")
    settings = by_name(saved)
    check_same(
        path, settings, wanted, *(key for key in settings if key in wanted and key != "watch")
    )
