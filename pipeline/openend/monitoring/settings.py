"""What a monitor is asked to do, and what that comes to once it has its learning sample."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from openend.errors import InputError
from openend.method.cells import Cell, default_cell
from openend.method.parameters import OWN, Influence
from openend.method.samples import as_observations
from openend.method.sigma import SigmaRule
from openend.thresholds.limit_table import Limit, OutsideTableError
from openend.thresholds.lookup import Threshold, find_threshold

UserInfluence = Callable[[np.ndarray], Any]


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


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """`estimator` is None for a sigma that was given."""

    cell: Cell
    m: int
    alpha: float
    sigma: float
    estimator: str | None
    threshold: Threshold
    influence: Influence
    plug_in: bool = False

    @functools.cached_property
    def level_holds_until(self) -> float | None:
        """The n up to which false alarms have probability at most alpha; None if unknown."""
        if self.threshold.horizon is not None:
            return self.threshold.horizon
        try:
            return self.m * self.limit.reach(self.threshold.value, self.alpha)
        except OutsideTableError:
            return None

    @functools.cached_property
    def limit(self) -> Limit:
        return Limit(self.cell)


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


def settle(learning: Any, options: Options) -> tuple[Settings, np.ndarray]:
    """Return the settings for a learning sample, and that sample transformed."""
    cell = default_cell(options.detector, options.eta, options.gamma, options.weight)
    learning = as_observations(learning, "the learning sample")
    if not learning.size:
        raise InputError("the learning sample is empty; m must be at least 1")
    threshold = find_threshold(
        cell,
        options.alpha,
        m=learning.size,
        horizon=options.horizon,
        threshold=options.threshold,
        thresholds=options.thresholds,
    )
    if options.influence and options.parameter != "mean":
        raise InputError("influence and parameter each say what to monitor; give only one")
    influence = Influence.estimate(learning, options.parameter, options.quantile)
    if options.influence:
        influence = dataclasses.replace(influence, parameter=OWN)
    values = transformed(learning, influence, options.influence, 1)
    rule = SigmaRule.chosen(options.sigma, options.prewhiten)
    settings = Settings(
        cell=cell,
        m=learning.size,
        alpha=float(options.alpha),
        sigma=rule(values),
        estimator=rule.estimator,
        threshold=threshold,
        influence=influence,
    )
    return settings, values
