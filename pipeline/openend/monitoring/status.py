"""The public, read-only view of a monitor's settings and findings."""

from typing import Any

from openend.monitoring.history import Change
from openend.monitoring.outcome import Outcome
from openend.monitoring.summary import summary

FIELDS = (
    *("alarm", "alarm_index", "alarm_label", "change_index", "change_label", "n", "m"),
    *("detector", "eta", "gamma", "alpha", "sigma", "threshold", "statistic", "maximum"),
    *("horizon", "level_holds_until", "past_horizon", "p_value", "p_value_bound"),
    *("weight", "calibrate", "restart", "period", "learning", "cautions", "changes"),
)


class Status:
    """The attributes that a Monitor and a MonitorResult share. Indices are the paper's k.

    After a restart, sigma, the detector's values and the p-value are those of the last stretch.
    """

    def __init__(self, outcome: Outcome) -> None:
        self._outcome = outcome

    @property
    def m(self) -> int:
        return self._outcome.findings.settings.m

    @property
    def detector(self) -> str:
        return self._outcome.findings.settings.cell.detector

    @property
    def eta(self) -> float | None:
        return self._outcome.findings.settings.cell.eta

    @property
    def gamma(self) -> float:
        return self._outcome.findings.settings.cell.gamma

    @property
    def weight(self) -> str | None:
        """The weight's name or label: "power" for t^eta, and None for E and Q."""
        return self._outcome.findings.settings.cell.weight_name

    @property
    def alpha(self) -> float:
        return self._outcome.findings.settings.alpha

    @property
    def sigma(self) -> float:
        """The long-run standard deviation in use, which a calibrated monitor keeps estimating."""
        return self._outcome.findings.sigma

    @property
    def calibrate(self) -> bool:
        return bool(self._outcome.findings.settings.steepness)

    @property
    def restart(self) -> bool:
        return self._outcome.findings.settings.restart

    @property
    def period(self) -> int | None:
        return self._outcome.findings.settings.period

    @property
    def learning(self) -> bool:
        """Whether a restart still lacks part of its learning sample, and so cannot alarm."""
        return self._outcome.learning_after is not None

    @property
    def changes(self) -> list[Change]:
        """For each alarm, the change's date, a 95% interval, and the levels on each side."""
        return list(map(self._outcome.labelled, self._outcome.changes))

    @property
    def cautions(self) -> list[str]:
        """Reasons not to trust the result, each with what to do about it."""
        return self._outcome.cautions

    @property
    def threshold(self) -> float:
        return self._outcome.findings.settings.threshold.value

    @property
    def horizon(self) -> float | None:
        return self._outcome.findings.settings.threshold.horizon

    @property
    def n(self) -> int:
        """The number of observations so far, the learning sample included."""
        return self._outcome.n

    @property
    def alarm(self) -> bool:
        return self.alarm_index is not None

    @property
    def alarm_index(self) -> int | None:
        """The first k at which the normalized detector exceeded the threshold."""
        return self._outcome.alarm_index

    @property
    def change_index(self) -> int | None:
        """The paper's estimate of the first observation after the first change; None for Q."""
        return self._outcome.change_index

    @property
    def alarm_label(self) -> Any:
        return self._outcome.label(self.alarm_index)

    @property
    def change_label(self) -> Any:
        return self._outcome.label(self.change_index)

    @property
    def statistic(self) -> float:
        """The normalized detector at the latest observation."""
        return self._outcome.findings.statistic

    @property
    def maximum(self) -> float:
        """The largest normalized detector so far."""
        return self._outcome.findings.maximum

    @property
    def p_value(self) -> float | None:
        """With a horizon, the smallest alpha at which there would have been an alarm so far."""
        return found.value if (found := self._outcome.findings.p_value) else None

    @property
    def p_value_bound(self) -> str | None:
        """Either "<" or ">" if the true p-value lies beyond `p_value`, the table's end."""
        return found.bound if (found := self._outcome.findings.p_value) else None

    @property
    def level_holds_until(self) -> float | None:
        """The n up to which false alarms have probability at most alpha; None if unknown."""
        return self._outcome.level_holds_until

    @property
    def past_horizon(self) -> bool:
        """Whether the series is longer than `level_holds_until`."""
        return self._outcome.findings.past_horizon

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes by name, with each change as a dict too."""
        found = {name: getattr(self, name) for name in FIELDS}
        return {**found, "changes": [dict(vars(change)) for change in found["changes"]]}

    def __repr__(self) -> str:
        return summary(self._outcome)
