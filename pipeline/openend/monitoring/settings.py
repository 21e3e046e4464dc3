"""What a monitor is asked to do, and what that comes to once it has its learning sample."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from openend.errors import InputError, whole_number
from openend.kernels.longrun import SigmaTracker
from openend.method import diagnostics
from openend.method.cells import Cell, default_cell
from openend.method.parameters import OWN, Influence
from openend.method.samples import as_observations
from openend.method.seasons import MOST_SEASONS
from openend.method.sigma import SigmaRule
from openend.thresholds.limit_table import Limit, OutsideTableError, steepness
from openend.thresholds.lookup import Threshold, find_threshold, horizon_ratio

UserInfluence = Callable[[np.ndarray], Any]
# With fewer values, the estimate of sigma's own noise is too poor to correct for it.
LEAST_TO_CALIBRATE = 30


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of `Monitor`, which describes them."""

    detector: str = "T"
    eta: float | None = None
    gamma: float | None = None
    weight: Any = None
    alpha: float = 0.05
    sigma: float | str | None = None
    prewhiten: bool = True
    threshold: float | None = None
    thresholds: Any = None
    horizon: float | None = None
    parameter: str = "mean"
    quantile: float | None = None
    influence: UserInfluence | None = None
    calibrate: bool = False
    restart: bool = False
    period: int | None = None


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """`estimator` is None for a sigma that was given.

    Only a calibrated monitor has a `steepness`, and its `sigma` is the first of many estimates.
    """

    cell: Cell
    m: int
    alpha: float
    sigma: float
    estimator: str | None
    threshold: Threshold
    influence: Influence
    plug_in: bool = False
    steepness: float | None = None
    restart: bool = False
    period: int | None = None
    cautions: tuple[str, ...] = ()

    @functools.cached_property
    def level_holds_until(self) -> float | None:
        """The n up to which false alarms have probability at most alpha; None if unknown."""
        if self.threshold.horizon is not None:
            return self.threshold.horizon
        ratio = _reach(self.cell, self.threshold.value, self.alpha)
        return ratio and self.m * ratio

    @property
    def limit(self) -> Limit:
        return _limit(self.cell)


# Many series share these, and each takes about as long as monitoring 10,000 values.
_limit = functools.lru_cache(maxsize=32)(Limit)


@functools.lru_cache(maxsize=32)
def _reach(cell: Cell, threshold: float, alpha: float) -> float | None:
    try:
        return _limit(cell).reach(threshold, alpha)
    except OutsideTableError:
        return None


def transformed(
    x: np.ndarray, influence: Influence, own: UserInfluence | None, first_index: int
) -> np.ndarray:
    """Return the values whose mean is monitored. x begins with observation `first_index`."""
    if influence.parameter == "mean" or not x.size:
        return x
    raw = own(x.copy()) if own else influence(x)
    values = as_observations(raw, "the influence function's result", first_index)
    if values.size != x.size:
        raise InputError(
            f"the influence function returned {values.size} values for {x.size}; "
            "it must return one for each observation"
        )
    return values


def choose_threshold(cell: Cell, m: int, options: Options) -> tuple[Threshold, float | None]:
    """Return the threshold, and the steepness of its tail if the monitor is to be calibrated."""
    sources = {name: getattr(options, name) for name in ("horizon", "threshold", "thresholds")}
    if not options.calibrate:
        return find_threshold(cell, options.alpha, m=m, **sources), None
    if options.sigma is not None or not options.prewhiten:
        raise InputError("calibrate estimates sigma in its own way; leave out sigma and prewhiten")
    if m < LEAST_TO_CALIBRATE:
        raise InputError(
            f"calibrate needs m of at least {LEAST_TO_CALIBRATE}, got {m}; use a longer learning "
            "sample"
        )
    if all(source is None for source in sources.values()):
        sources["horizon"] = math.inf
    threshold = find_threshold(cell, options.alpha, m=m, **sources)
    return threshold, steepness(cell, horizon_ratio(threshold.horizon or math.inf, m))


def plan(m: int, options: Options) -> Settings:
    """Return the settings as far as they need no data. `learn` completes them."""
    cell = default_cell(options.detector, options.eta, options.gamma, options.weight)
    if not m:
        raise InputError("the learning sample is empty; m must be at least 1")
    threshold, steep = choose_threshold(cell, m, options)
    if options.influence and options.parameter != "mean":
        raise InputError("influence and parameter each say what to monitor; give only one")
    influence = Influence.chosen(options.parameter, options.quantile)
    rule, period = SigmaRule.chosen(options.sigma, options.prewhiten), options.period
    if period is not None and m < 2 * (period := whole_number("period", period, 2, MOST_SEASONS)):
        raise InputError(
            f"the learning sample must span two periods, got m = {m} and period = {period}; "
            f"use m of at least {2 * period}"
        )
    return Settings(
        cell=cell,
        m=m,
        alpha=float(options.alpha),
        sigma=rule.given or math.nan,
        estimator=rule.estimator,
        threshold=threshold,
        influence=Influence(OWN, None, math.nan) if options.influence else influence,
        steepness=steep,
        restart=bool(options.restart),
        period=period,
    )


def learn(
    planned: Settings, learning: np.ndarray, own: UserInfluence | None = None, earlier: int = 0
) -> tuple[Settings, np.ndarray]:
    """Return the settings for a learning sample, and that sample transformed.

    `earlier` observations come before it. What `planned` has learned already is learned afresh.
    """
    influence, estimator = planned.influence.anchored(learning), planned.estimator
    values = transformed(learning, influence, own, earlier + 1)
    # This refuses a sample that is constant, calibrated or not.
    sigma = SigmaRule(estimator)(values) if estimator else planned.sigma
    if planned.steepness and not (sigma := SigmaTracker(values).sigma) > 0:
        raise InputError("the learning sample follows an exact pattern; use a larger m")
    estimate, calibrated = sigma if estimator else None, bool(planned.steepness)
    papers = estimator == "prewhitened" and not calibrated
    cautions = diagnostics.cautions(values, estimate, calibrated, earlier, papers)
    learned = dataclasses.replace(planned, sigma=sigma, influence=influence, cautions=(*cautions,))
    return learned, values
