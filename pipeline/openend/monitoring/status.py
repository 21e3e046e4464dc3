"""What a monitor has been set up to do, and what it has found so far."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from openend.errors import InputError, positive_number, warn
from openend.jit import kernel
from openend.monitoring.limit_table import Limit, OutsideTableError, PValue
from openend.monitoring.thresholds import Threshold, horizon_ratio
from openend.stats.cells import POWER, RAMP_FLOOR, Cell
from openend.stats.samples import SMALLEST_SIGMA

# Entries of the array that `watch` keeps: its settings, and then its findings.
M, EXPONENT, GAMMA, SIGMA, THRESHOLD, N, LATEST, MAXIMUM, ALARM, CHANGE = range(10)


@kernel
def watch(state: np.ndarray, rows: np.ndarray, row: int, change_row: int, count: int) -> bool:
    """Normalize the first raw values of rows[row] in place; return whether there is an alarm."""
    m = state[M]
    for i in range(count):
        k = state[N] + 1
        w = (k / m) ** state[EXPONENT] * max(((k - m) / k) ** state[GAMMA], RAMP_FLOOR)
        value = rows[row, i] / (state[SIGMA] * w)
        rows[row, i], state[N], state[LATEST] = value, k, value
        state[MAXIMUM] = max(state[MAXIMUM], value)
        if value > state[THRESHOLD] and not state[ALARM]:
            state[ALARM], state[CHANGE] = k, rows[change_row, i] if change_row >= 0 else 0.0
    return state[ALARM] > 0


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    cell: Cell
    m: int
    alpha: float
    sigma: float
    sigma_source: str
    threshold: Threshold
    parameter: str

    def __post_init__(self) -> None:
        # Plain floats, since NumPy's own types cannot go into a state file's JSON.
        object.__setattr__(self, "alpha", float(self.alpha))
        object.__setattr__(self, "sigma", positive_number("sigma", self.sigma))
        if self.sigma < SMALLEST_SIGMA:
            raise InputError(f"sigma must be at least {SMALLEST_SIGMA:g}; rescale the data")


def _rough(number: float) -> str:
    return f"{float(f'{number:.2g}'):,.0f}" if number < 1e12 else f"{number:.0e}"


def printable(text: Any) -> str:
    """Return a user's text with control characters spelled out, for a terminal or a plot."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in str(text))


class Status:
    """The attributes that a Monitor and a MonitorResult share. Indices are the paper's k."""

    def __init__(self, settings: Settings) -> None:
        self._settings, cell = settings, settings.cell
        self.m, self.alpha = settings.m, settings.alpha
        self.sigma, self.threshold = settings.sigma, settings.threshold.value
        self.detector, self.eta, self.gamma = cell.detector, cell.eta, cell.gamma
        self.horizon = settings.threshold.horizon
        exponent = POWER[cell.code] + (cell.eta or 0.0)
        self._state = np.zeros(CHANGE + 1)
        self._state[:LATEST] = self.m, exponent, cell.gamma, self.sigma, self.threshold, self.m
        self._labels: Any = None

    @property
    def n(self) -> int:
        """The number of observations so far, the learning sample included."""
        return int(self._state[N])

    @property
    def alarm(self) -> bool:
        return bool(self._state[ALARM])

    @property
    def alarm_index(self) -> int | None:
        """The first k at which the normalized detector exceeded the threshold."""
        return int(self._state[ALARM]) or None

    @property
    def change_index(self) -> int | None:
        """The first observation after the change, as estimated at the alarm; None for Q."""
        return int(self._state[CHANGE]) or None

    @property
    def alarm_label(self) -> Any:
        return self._label(self.alarm_index)

    @property
    def change_label(self) -> Any:
        return self._label(self.change_index)

    @property
    def statistic(self) -> float:
        """The normalized detector at the latest observation."""
        return float(self._state[LATEST])

    @property
    def maximum(self) -> float:
        """The largest normalized detector so far."""
        return float(self._state[MAXIMUM])

    @property
    def p_value(self) -> float | None:
        """With a horizon, the smallest alpha at which there would have been an alarm so far."""
        return found.value if (found := self._p_value()) else None

    @property
    def p_value_bound(self) -> str | None:
        """Either "<" or ">" if the true p-value lies beyond `p_value`, the table's end."""
        return found.bound if (found := self._p_value()) else None

    @functools.cached_property
    def level_holds_until(self) -> float | None:
        """The n up to which false alarms have probability at most alpha; None if unknown."""
        if self.horizon is not None:
            return self.horizon
        try:
            return self.m * self._limit.reach(self.threshold, self.alpha)
        except OutsideTableError:
            return None

    @property
    def past_horizon(self) -> bool:
        """Whether the series is longer than `level_holds_until`."""
        return self.n > (self.level_holds_until or math.inf)

    @functools.cached_property
    def _limit(self) -> Limit:
        return Limit(self._settings.cell)

    def _label(self, k: int | None) -> Any:
        return None if k is None or self._labels is None else self._labels[k - 1]

    def _p_value(self) -> PValue | None:
        if self.horizon is None:
            return None
        ratio = horizon_ratio(self.horizon, self.m)
        return self._limit.p_value(self.maximum, ratio)

    def _warn_past_horizon(self) -> None:
        until = self.level_holds_until or math.inf
        if self.horizon is None:
            passed = f"this threshold holds its level only up to about n = {_rough(until)}"
        else:
            passed = f"the monitor has passed its horizon of {self.horizon:,}"
        warn(
            f"{passed}, and the series has {self.n:,} observations: beyond that point a false "
            f"alarm is more likely than alpha = {self.alpha:g}; choose a longer horizon"
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes by name."""
        names = (
            *("alarm", "alarm_index", "alarm_label", "change_index", "change_label", "n", "m"),
            *("detector", "eta", "gamma", "alpha", "sigma", "threshold", "statistic", "maximum"),
            *("horizon", "level_holds_until", "past_horizon", "p_value", "p_value_bound"),
        )
        return {name: getattr(self, name) for name in names}

    def _place(self, k: int | None) -> str:
        label = self._label(k)
        return f"observation {k}" + ("" if label is None else f" ({printable(label)})")

    def _verdict(self) -> str:
        if not self.alarm:
            return f"No alarm in {self.n - self.m:,} monitored observations."
        change = f" The change is estimated at {self._place(self.change_index)}."
        return f"ALARM at {self._place(self.alarm_index)}.{change if self.change_index else ''}"

    def _validity(self) -> str:
        until = self.level_holds_until
        if until is None:
            return "holds for an unknown time: the table of limits does not cover this setting"
        if until == math.inf:
            return "holds for ever"
        passed = ", which the series has passed" if self.past_horizon else ""
        if self.horizon is not None:
            return f"holds up to the horizon n = {until:,}{passed}"
        if until <= self.m:
            return "does not hold even up to n = 1.1 m with this threshold"
        return f"holds up to about n = {_rough(until)}{passed}"

    def __repr__(self) -> str:
        settings, threshold = self._settings, self._settings.threshold
        span = (
            ""
            if self._labels is None
            else printable(f" ({self._label(1)} to {self._label(self.m)})")
        )
        error = f" (standard error {threshold.se:.4f})" if threshold.se else ""
        facts = {
            "Detector": f"{settings.cell}, on the {settings.parameter}",
            "Learning": f"observations 1 to {self.m}{span} of {self.n:,}",
            "Sigma": f"{self.sigma:.6g}, {settings.sigma_source}",
            "Threshold": f"{self.threshold:.4f}{error}, from {printable(threshold.source)}",
            "Maximum": f"{self.maximum:.4f}",
            "Level": f"alpha = {self.alpha:g} {self._validity()}",
        }
        if found := self._p_value():
            facts["p-value"] = f"{found.bound or ''} {found.value:.3g}".strip()
        return "\n".join([self._verdict(), *(f"  {key:<10} {text}" for key, text in facts.items())])
