"""What users read: the attributes of a monitor."""

import dataclasses
import math
from typing import Any

import numpy as np

from openend.method.changes.history import PLACES, Change
from openend.method.scores import Distribution
from openend.method.sequential import VectorTest
from openend.monitoring.engine import Engine
from openend.monitoring.summary import summary
from openend.thresholds.limit_table import PValue

FIELDS = (
    *("alarm", "alarm_index", "alarm_label", "change_index", "change_label", "n", "m"),
    *("detector", "eta", "gamma", "alpha", "sigma", "threshold", "statistic", "maximum"),
    *("horizon", "level_holds_until", "past_horizon", "p_value", "p_value_bound"),
    *("weight", "calibrate", "restart", "period", "learning", "cautions", "changes"),
    "ignored_changes",
)


def _as_dict(change: Change) -> dict[str, Any]:
    found = {**vars(change), "moved": list(map(dataclasses.asdict, change.moved))}
    if not change.description:
        del found["moved"], found["description"]
    return found


class Result:
    """A monitor's settings and findings, read-only. Indices are the paper's k.

    After a restart, sigma, the detector's values and the p-value are those of the last stretch.
    """

    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    def _labelled(self, change: Change) -> Change:
        labels = {name: self._engine.label(getattr(change, at)) for at, name in PLACES.items()}
        return dataclasses.replace(change, **labels)

    def _p_value(self) -> PValue | None:
        return self._engine.plan.p_value(self.maximum)

    @property
    def alarm(self) -> bool:
        """Whether an alarm has been raised."""
        return bool(self._engine.changes)

    @property
    def alarm_index(self) -> int | None:
        """The first k at which the normalized detector exceeded the threshold."""
        return self._engine.changes[0].alarm_index if self.alarm else None

    @property
    def alarm_label(self) -> Any:
        """The label of the observation at `alarm_index`."""
        return self._engine.label(self.alarm_index)

    @property
    def change_index(self) -> int | None:
        """The paper's date for the first change. It is None for Q, L and `watch`; see `changes`."""
        return self._engine.change_index

    @property
    def change_label(self) -> Any:
        """The label of the observation at `change_index`."""
        return self._engine.label(self.change_index)

    @property
    def changes(self) -> list[Change]:
        """For each alarm, the change's date, a 95% interval, and the levels on each side."""
        return list(map(self._labelled, self._engine.changes))

    @property
    def ignored_changes(self) -> list[Change]:
        """The changes that `direction` or `min_change` left out, which raised no alarm."""
        return list(map(self._labelled, self._engine.ignored))

    @property
    def cautions(self) -> list[str]:
        """Reasons not to trust the result, each with what to do about it."""
        return self._engine.cautions

    @property
    def learning(self) -> bool:
        """Whether a restart still lacks part of its learning sample, and so cannot alarm."""
        return self._engine.learning_after is not None

    @property
    def n(self) -> int:
        """The number of observations so far, the learning sample included."""
        return self._engine.n

    @property
    def statistic(self) -> float:
        """The normalized detector at the latest observation."""
        return self._engine.stretch.test.findings.statistic

    @property
    def maximum(self) -> float:
        """The largest normalized detector so far."""
        return self._engine.stretch.test.findings.maximum

    @property
    def sigma(self) -> float:
        """The long-run standard deviation in use, which a calibrated monitor keeps estimating."""
        return self._engine.stretch.test.sigma

    @property
    def columns(self) -> list[str]:
        """The names of the columns that are monitored together; empty for one column."""
        return list(self._engine.plan.variables.columns)

    @property
    def dimension(self) -> int:
        """The number of joint columns, or of a distribution's points."""
        return self._engine.plan.cell.dimension

    @property
    def covariance(self) -> np.ndarray:
        """The long-run covariance in use, with a row for each dimension."""
        test = self._engine.stretch.test
        return test.covariance if isinstance(test, VectorTest) else np.array([[test.sigma**2]])

    @property
    def points(self) -> np.ndarray | None:
        """The points at which a distribution is monitored, one in each row."""
        score = self._engine.stretch.learned.score
        return np.array(score.points) if isinstance(score, Distribution) else None

    @property
    def coefficients(self) -> dict[str, Any] | None:
        """The regression on the covariates, by term. Joint columns each have such a dict."""
        if not (fits := self._engine.coefficients):
            return None
        return dict(zip(self.columns, fits, strict=True)) if self.columns else fits[0]

    @property
    def p_value(self) -> float | None:
        """With a horizon, the smallest alpha at which the last stretch would have alarmed."""
        return found.value if (found := self._p_value()) else None

    @property
    def p_value_bound(self) -> str | None:
        """Either "<" or ">" if the true p-value lies beyond `p_value`, the table's end."""
        return found.bound if (found := self._p_value()) else None

    @property
    def level_holds_until(self) -> float | None:
        """The n up to which false alarms have probability at most alpha; None if unknown."""
        return self._engine.level_holds_until

    @property
    def past_horizon(self) -> bool:
        """Whether the series is longer than `level_holds_until`."""
        return self._engine.past_horizon

    @property
    def m(self) -> int:
        """The size of the learning sample."""
        return self._engine.plan.m

    @property
    def detector(self) -> str:
        """The detector's name."""
        return self._engine.plan.cell.detector

    @property
    def eta(self) -> float | None:
        """The exponent of the weight t^eta; None for another weight, and for E and Q."""
        return self._engine.plan.cell.eta

    @property
    def gamma(self) -> float | None:
        """The exponent that makes the monitor more sensitive just after the learning sample."""
        gamma = self._engine.plan.cell.identity.gamma
        return None if math.isnan(gamma) else gamma

    @property
    def weight(self) -> str | None:
        """The weight's name or label: "power" for t^eta, and None for E and Q."""
        return self._engine.plan.cell.weight_name

    @property
    def alpha(self) -> float:
        """The probability of a false alarm that was asked for."""
        return self._engine.plan.alpha

    @property
    def threshold(self) -> float:
        """The value of the normalized detector above which the monitor alarms."""
        return self._engine.plan.threshold.value

    @property
    def horizon(self) -> float | None:
        """The number of observations that the threshold was chosen for, if any."""
        return self._engine.plan.threshold.horizon

    @property
    def calibrate(self) -> bool:
        """Whether the monitor allows for the error in sigma."""
        return bool(self._engine.plan.steepness)

    @property
    def restart(self) -> bool:
        """Whether the monitor learns afresh after each alarm."""
        return self._engine.plan.restart

    @property
    def period(self) -> int | None:
        """The number of seasons whose means are subtracted, if any."""
        return self._engine.plan.period

    def to_dict(self) -> dict[str, Any]:
        """Return the properties by name, with each change as a dict too.

        Returns
        -------
        dict
            Those of joint columns, a distribution or covariates are there only where they apply.

        Examples
        --------
        >>> import numpy as np, openend
        >>> x = np.random.default_rng(1).normal(size=600)
        >>> openend.monitor(x, 200).to_dict()["n"]
        600
        """
        found = {name: getattr(self, name) for name in FIELDS}
        for name in ("changes", "ignored_changes"):
            found[name] = list(map(_as_dict, found[name]))
        if self._engine.plan.has_vectors:
            found |= {"columns": self.columns, "dimension": self.dimension}
            found["covariance"] = self.covariance.tolist()
        if self.points is not None:
            found["points"] = self.points.tolist()
        if self.coefficients:
            found["coefficients"] = self.coefficients
        return found

    def __repr__(self) -> str:
        return summary(self._engine)
