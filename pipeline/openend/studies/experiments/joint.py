"""Samples of several columns, which an experiment gives to the monitor itself."""

import math
from typing import NamedTuple

import numpy as np

from openend.method.models import Parametric
from openend.method.scores import Mean
from openend.method.scores.base import Observations
from openend.method.sequential import Rule
from openend.method.sigma.estimators import SigmaRule
from openend.method.variables import Variables
from openend.monitoring.finders.stretch import Stretch
from openend.monitoring.settings import Settings
from openend.thresholds.lookup import Origin, Threshold

COST = 30  # Of monitoring one value, as a multiple of drawing it.


class Found(NamedTuple):
    """An alarm, with the paper's change estimate and that of least squares; 0 stands for none."""

    alarm: int
    papers: int
    least_squares: int


def drawn(model: Parametric, rng: np.random.Generator, n: int, d: int, rho: float) -> np.ndarray:
    """Return d columns, each of which mixes its own sample of a model with one that all share."""
    shared, *own = (model(rng, n) for _ in range(d + 1))
    return math.sqrt(1 - rho) * np.column_stack(own) + math.sqrt(rho) * shared[:, None]


def covariance(sigma: float, d: int, rho: float) -> np.ndarray:
    """Return the long-run covariance of such columns, if the model has this sigma."""
    return sigma**2 * ((1 - rho) * np.eye(d) + rho)


def monitored(rule: Rule, sigma: SigmaRule, x: np.ndarray) -> Found:
    """Monitor rows until the first alarm."""
    settings = Settings(
        cell=rule.cell,
        m=rule.m,
        alpha=math.nan,
        threshold=Threshold(value=rule.threshold, origin=Origin.CALLER),
        steepness=rule.steepness,
        sigma=sigma,
        score=Mean(),
        restart=True,  # The stretch then ends at its alarm.
        variables=Variables(tuple(f"column {place + 1}" for place in range(x.shape[1]))),
    )
    rows = Observations(x, None, 1)
    stretch = Stretch.learn(settings, rows.part(0, rule.m), {})
    change, found = stretch.take(rows.part(rule.m, len(x))), stretch.test.findings
    return Found(found.alarm_index, found.change_index, (change and change.index) or 0)
