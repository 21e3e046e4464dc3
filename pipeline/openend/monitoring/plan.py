"""What the options come to for a learning sample of m values, before any value is seen."""

import dataclasses
import functools
import math
from typing import Any

from openend.errors import InputError, whole_number
from openend.method import plug_in
from openend.method.cells import default_cell
from openend.method.own_cell import (
    ARGUMENTS_ARE_NOT_OURS,
    AnyCell,
    OwnCell,
    checked_arguments,
    own_function,
)
from openend.method.scores import Score, chosen_score
from openend.method.scores.seasons import MOST_SEASONS
from openend.method.sequential import Rule
from openend.method.sigma import SigmaRule
from openend.method.user_file import UserFile
from openend.method.weights import name_of
from openend.monitoring.options import MonitorOptions, Options
from openend.monitoring.relevance import checked_direction, checked_size
from openend.thresholds.limit_table import Limit, OutsideTableError, PValue, steepness
from openend.thresholds.lookup import Origin, Threshold, find_threshold, horizon_ratio

# With fewer values, the estimate of sigma's own noise is too poor to correct for it.
LEAST_TO_CALIBRATE = 30

# Many series share these two, and each takes about as long as monitoring 10,000 values.
_limit = functools.lru_cache(maxsize=32)(Limit)


@functools.lru_cache(maxsize=32)
def _valid_ratio(cell: AnyCell, threshold: float, alpha: float) -> float | None:
    try:
        return _limit(cell).reach(threshold, alpha)
    except OutsideTableError:
        return None


@dataclasses.dataclass(frozen=True, kw_only=True)
class Plan:
    """A monitor's checked settings, the same for all its stretches.

    Only a calibrated monitor has a `steepness`, that of the tail of its detector's limit. One that
    is a `watch` revises its changes. If it chose m, it has the `reason`, and its first learning
    sample follows so many values that were `passed_over`.
    """

    cell: AnyCell
    m: int
    alpha: float
    threshold: Threshold
    sigma: SigmaRule
    score: Score
    steepness: float | None = None
    restart: bool = False
    period: int | None = None
    plug_in: bool = False
    direction: str | None = None
    min_change: str | None = None
    watch: bool = False
    passed_over: int = 0
    reason: str | None = None

    @property
    def rule(self) -> Rule:
        return Rule(self.cell, self.m, self.threshold.value, self.steepness, stops=self.restart)

    @functools.cached_property
    def level_holds_until(self) -> float | None:
        """The length up to which false alarms have probability at most alpha; None if unknown."""
        if self.threshold.horizon is not None:
            return self.threshold.horizon
        ratio = _valid_ratio(self.cell, self.threshold.value, self.alpha)
        return ratio and self.m * ratio

    def p_value(self, maximum: float) -> PValue | None:
        """Return the smallest alpha at which this maximum alarms, if the shipped limits say."""
        horizon = self.threshold.horizon
        if horizon is None or self.threshold.origin is Origin.FILE:
            return None
        return _limit(self.cell).p_value(maximum, horizon_ratio(horizon, self.m), self.alpha)

    def as_options(self) -> MonitorOptions:
        """Return the value that each option has come to, by which two plans are compared.

        `sigma` stands for `prewhiten` too, `threshold` for `thresholds`, and `parameter` for
        `influence`.
        """
        identity = self.cell.identity
        return MonitorOptions(
            parameter=self.score.parameter,
            quantile=getattr(self.score, "level", None),
            detector=identity.detector,
            weight=f"{identity.weight} {identity.weight_digest}".strip() or None,
            eta=identity.eta,
            gamma=identity.gamma,
            calibrate=bool(self.steepness),
            restart=self.restart,
            period=self.period,
            direction=self.direction,
            min_change=self.min_change,
            alpha=self.alpha,
            horizon=self.threshold.horizon,
            sigma=self.sigma.estimator or self.sigma.given,
            threshold=self.threshold.value,
        )


def check_m(m: Any, n: int) -> int:
    """Return m, if a series of n values has that many to learn from and more to monitor."""
    m = whole_number("m", m, 1)
    if m >= n:
        raise InputError(
            f"m must be less than the number of values, got m = {m} and n = {n}; "
            "the first m are the learning sample, and only the rest are monitored"
        )
    return m


def choose_threshold(cell: AnyCell, m: int, options: Options) -> tuple[Threshold, float | None]:
    """Return the threshold, and the steepness of its tail if the monitor is to be calibrated."""
    horizon, given, table = options["horizon"], options["threshold"], options["thresholds"]
    if options["calibrate"]:
        if isinstance(cell, OwnCell):
            raise InputError(
                f"calibrate needs a detector's limit, which is not known for {cell.detector!r}; "
                "leave it out, and use a larger m or give sigma"
            )
        if options["sigma"] is not None or not options["prewhiten"]:
            raise InputError(
                "calibrate estimates sigma in its own way; leave out sigma and prewhiten"
            )
        if m < LEAST_TO_CALIBRATE:
            raise InputError(
                f"calibrate needs m of at least {LEAST_TO_CALIBRATE}, got {m}; use a longer "
                "learning sample"
            )
        if horizon is None and given is None and table is None:
            horizon = math.inf
    threshold = find_threshold(
        cell, options["alpha"], m=m, horizon=horizon, threshold=given, thresholds=table
    )
    if not options["calibrate"]:
        return threshold, None
    assert not isinstance(cell, OwnCell)
    return threshold, steepness(cell, horizon_ratio(threshold.horizon or math.inf, m))


def _checked_period(period: Any, m: int) -> int | None:
    if period is None:
        return None
    period = whole_number("period", period, 2, MOST_SEASONS)
    if m < 2 * period:
        raise InputError(
            f"the learning sample must span two periods, got m = {m} and period = {period}; "
            f"use m of at least {2 * period}"
        )
    return int(period)


def _check_plug_in(plan: Plan) -> None:
    other_form = "use the influence-function form"
    if plan.steepness:
        raise InputError("the plug-in form cannot be calibrated", other_form)
    if plan.restart or plan.period:
        raise InputError("the plug-in form has no restart or period", other_form)
    if (
        plan.score.parameter not in plug_in.PARAMETERS
        or plan.cell.detector not in plug_in.DETECTORS
    ):
        raise InputError("the plug-in form needs detector R, S or T and a variance or a quantile")


def _chosen_cell(options: Options) -> AnyCell:
    shape = options["eta"], options["gamma"], options["weight"]
    function = own_function(options["detector"], UserFile.read(options["plugin"]))
    if not function:
        if options["arguments"]:
            raise InputError(ARGUMENTS_ARE_NOT_OURS)
        return default_cell(options["detector"], *shape)
    if any(each is not None for each in shape):
        raise InputError(
            "a function returns the detector already normalized; leave out eta, gamma and weight"
        )
    arguments = checked_arguments(options["arguments"] or {})
    return OwnCell(name_of(function), function, arguments=arguments)


def check_streams(options: Options, use: str) -> None:
    """Refuse a user's function for a use in which the series does not come whole."""
    if isinstance(cell := _chosen_cell(options), OwnCell):
        raise InputError(
            f"the detector {cell.detector!r} is a function of the whole series, so {use} cannot "
            "take it; each time, give the whole series as a file, or to openend.monitor"
        )


def planned(m: int, options: Options) -> Plan:
    """Check the options, and return their plan for a learning sample of m values."""
    cell = _chosen_cell(options)
    if not m:
        raise InputError("the learning sample is empty; m must be at least 1")
    threshold, steep = choose_threshold(cell, m, options)
    direction = checked_direction(options["direction"])
    min_change = checked_size(options["min_change"])
    plan = Plan(
        cell=cell,
        m=m,
        alpha=float(options["alpha"]),
        threshold=threshold,
        score=chosen_score(options["parameter"], options["quantile"], options["influence"]),
        sigma=SigmaRule.chosen(options["sigma"], options["prewhiten"]),
        steepness=steep,
        # After a change that does not matter, it must learn afresh to see one that does.
        restart=bool(options["restart"] or direction or min_change),
        direction=direction,
        min_change=min_change,
        watch=options["watch"],
        period=_checked_period(options["period"], m),
        plug_in=bool(options["plug_in"]),
    )
    if plan.plug_in:
        _check_plug_in(plan)
    return plan
