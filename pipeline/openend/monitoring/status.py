"""The public, read-only view of a monitor's settings and findings."""

from typing import Any

from openend.monitoring.findings import Findings
from openend.monitoring.summary import summary


class Status:
    """The attributes that a Monitor and a MonitorResult share. Indices are the paper's k."""

    def __init__(self, findings: Findings) -> None:
        self._findings = findings

    @property
    def m(self) -> int:
        return self._findings.settings.m

    @property
    def detector(self) -> str:
        return self._findings.settings.cell.detector

    @property
    def eta(self) -> float | None:
        return self._findings.settings.cell.eta

    @property
    def gamma(self) -> float:
        return self._findings.settings.cell.gamma

    @property
    def weight(self) -> str | None:
        """The weight's name or label: "power" for t^eta, and None for E and Q."""
        return self._findings.settings.cell.weight_name

    @property
    def alpha(self) -> float:
        return self._findings.settings.alpha

    @property
    def sigma(self) -> float:
        """The long-run standard deviation in use, which a calibrated monitor keeps estimating."""
        return self._findings.sigma

    @property
    def calibrate(self) -> bool:
        return self._findings.tracker is not None

    @property
    def cautions(self) -> list[str]:
        """Reasons not to trust the result, each with what to do about it."""
        return list(self._findings.cautions)

    @property
    def threshold(self) -> float:
        return self._findings.settings.threshold.value

    @property
    def horizon(self) -> float | None:
        return self._findings.settings.threshold.horizon

    @property
    def n(self) -> int:
        """The number of observations so far, the learning sample included."""
        return self._findings.n

    @property
    def alarm(self) -> bool:
        return self.alarm_index is not None

    @property
    def alarm_index(self) -> int | None:
        """The first k at which the normalized detector exceeded the threshold."""
        return self._findings.alarm_index

    @property
    def change_index(self) -> int | None:
        """The first observation after the change, as estimated at the alarm; None for Q."""
        return self._findings.change_index

    @property
    def alarm_label(self) -> Any:
        return self._findings.label(self.alarm_index)

    @property
    def change_label(self) -> Any:
        return self._findings.label(self.change_index)

    @property
    def statistic(self) -> float:
        """The normalized detector at the latest observation."""
        return self._findings.statistic

    @property
    def maximum(self) -> float:
        """The largest normalized detector so far."""
        return self._findings.maximum

    @property
    def p_value(self) -> float | None:
        """With a horizon, the smallest alpha at which there would have been an alarm so far."""
        return found.value if (found := self._findings.p_value) else None

    @property
    def p_value_bound(self) -> str | None:
        """Either "<" or ">" if the true p-value lies beyond `p_value`, the table's end."""
        return found.bound if (found := self._findings.p_value) else None

    @property
    def level_holds_until(self) -> float | None:
        """The n up to which false alarms have probability at most alpha; None if unknown."""
        return self._findings.settings.level_holds_until

    @property
    def past_horizon(self) -> bool:
        """Whether the series is longer than `level_holds_until`."""
        return self._findings.past_horizon

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes by name."""
        names = (
            *("alarm", "alarm_index", "alarm_label", "change_index", "change_label", "n", "m"),
            *("detector", "eta", "gamma", "alpha", "sigma", "threshold", "statistic", "maximum"),
            *("horizon", "level_holds_until", "past_horizon", "p_value", "p_value_bound"),
            *("weight", "calibrate", "cautions"),
        )
        return {name: getattr(self, name) for name in names}

    def __repr__(self) -> str:
        return summary(self._findings)
