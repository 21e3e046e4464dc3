"""What a monitor has found in one stretch, counting from that stretch's first observation."""

import math

import numpy as np

from openend.kernels import alarm
from openend.kernels.longrun import SigmaTracker
from openend.kernels.online import OnlineDetectors
from openend.method.cells import cell_arrays
from openend.monitoring.settings import Settings
from openend.thresholds.limit_table import PValue
from openend.thresholds.lookup import Origin, horizon_ratio


class Findings:
    """Judges raw detector values as they come.

    A calibrated monitor's `tracker` fills `sigmas` before each judgement.
    """

    def __init__(
        self, settings: Settings, change_row: int | None, tracker: SigmaTracker | None = None
    ) -> None:
        self.settings, cell = settings, settings.cell
        self.tracker, self.sigmas = tracker, np.empty((2, OnlineDetectors.PIECE if tracker else 0))
        self._rule, self._found = np.zeros(1, alarm.RULE), np.zeros(1, alarm.FINDINGS)
        self._rule["m"] = self._found["n"] = settings.m
        self._rule["sigma"], self._rule["threshold"] = settings.sigma, settings.threshold.value
        self._rule["shape"], self._knots, _, _ = cell_arrays([cell])
        self._rule["row"], self._rule["steepness"] = cell.code, settings.steepness or 0
        self._rule["change_row"] = -1 if change_row is None else change_row
        self._rule["stops"] = settings.restart

    def judge(self, rows: np.ndarray, count: int) -> bool:
        """Normalize the detector's first `count` values in place; return whether it has alarmed."""
        return alarm.judge(self._rule, self._knots, self._found, rows, self.sigmas, count)

    def export(self) -> dict[str, float]:
        return dict(zip(alarm.FINDINGS.names or (), self._found.item(), strict=True))

    def restore(self, values: dict[str, float]) -> None:
        for name in alarm.FINDINGS.names or ():
            self._found[name] = values[name]

    @property
    def sigma(self) -> float:
        return self.tracker.sigma if self.tracker else self.settings.sigma

    @property
    def n(self) -> int:
        return self._found["n"].item()

    @property
    def statistic(self) -> float:
        return self._found["statistic"].item()

    @property
    def maximum(self) -> float:
        return self._found["maximum"].item()

    @property
    def alarm_index(self) -> int | None:
        return self._found["alarm_index"].item() or None

    @property
    def change_index(self) -> int | None:
        return self._found["change_index"].item() or None

    @property
    def past_horizon(self) -> bool:
        return self.n > (self.settings.level_holds_until or math.inf)

    @property
    def p_value(self) -> PValue | None:
        settings, horizon = self.settings, self.settings.threshold.horizon
        if horizon is None or settings.threshold.origin is Origin.FILE:
            return None
        ratio = horizon_ratio(horizon, settings.m)
        return settings.limit.p_value(self.maximum, ratio, settings.alpha)
