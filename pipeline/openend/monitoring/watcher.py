"""The engine of every monitor: observations in, findings out."""

import math
from typing import Any

import numpy as np

from openend.errors import warn
from openend.kernels import online
from openend.kernels.longrun import SigmaTracker
from openend.kernels.online import OnlineDetectors
from openend.method.samples import LARGEST_VALUE, MOST_OBSERVATIONS, as_observations
from openend.monitoring.findings import Findings
from openend.monitoring.settings import Options, Settings, UserInfluence, settle, transformed
from openend.monitoring.summary import horizon_warning


class Watcher:
    """Transforms observations, runs the detector on them and judges it.

    `own` is the caller's influence function, if the settings ask for one.
    """

    def __init__(
        self,
        settings: Settings,
        detectors: OnlineDetectors,
        own: UserInfluence | None = None,
        found: dict[str, float] | None = None,
        tracker: SigmaTracker | None = None,
    ) -> None:
        self.settings, self.detectors, self._own = settings, detectors, own
        dated_by = settings.cell.traits.dated_by
        change_row = None if dated_by is None else online.CHANGE[dated_by]
        self.findings, self._tracker = Findings(settings, change_row, tracker), tracker
        if found:
            self.findings.restore(found)
        self._one, self._out = np.empty(1), np.empty((online.ROWS, 1))
        self._seen, self._warned = self.findings.n, False
        self._plain = settings.influence.parameter == "mean"
        # Below this n, one value needs no check but its own.
        self._quiet_until = min(settings.level_holds_until or math.inf, MOST_OBSERVATIONS)

    @classmethod
    def begin(cls, learning: Any, options: Options) -> "Watcher":
        return cls.learnt(*settle(learning, options), options.influence)

    @classmethod
    def learnt(
        cls, settings: Settings, values: np.ndarray, own: UserInfluence | None = None
    ) -> "Watcher":
        """Return a watcher that has taken a learning sample, already transformed."""
        tracker = SigmaTracker(values) if settings.steepness else None
        return cls(settings, OnlineDetectors(values, [settings.cell.code]), own, tracker=tracker)

    def rewound(self, learning: np.ndarray) -> "Watcher":
        """Return a watcher with the same settings that has taken only the learning sample."""
        values = transformed(learning, self.settings.influence, self._own, 1)
        return self.learnt(self.settings, values, self._own)

    def update(self, x: Any) -> bool:
        """Take one value or many, or none if any is rejected. Return whether there is an alarm."""
        if (
            isinstance(x, (float, int))
            and self._plain
            and abs(x) <= LARGEST_VALUE
            and self._seen + 1 <= self._quiet_until
        ):
            self._one[0] = x
            self._seen += 1
            self.detectors.step(self._one, self._out)
            if self._tracker:
                self._tracker.step(self._one, self.findings.sigmas)
            return self.findings.judge(self._out, 1)
        self.take(as_observations(x, "the stream", self._seen + 1))
        return self.findings.alarm_index is not None

    def take(self, x: np.ndarray, normalized: np.ndarray | None = None) -> None:
        """Take checked observations, and fill `normalized` with the detector at each."""
        values = transformed(x, self.settings.influence, self._own, self._seen + 1)
        piece = OnlineDetectors.PIECE
        out = np.empty((online.ROWS, min(values.size, piece)))
        for start in range(0, values.size, piece):
            part = values[start : start + piece]
            self.detectors.step(part, out)
            if self._tracker:
                self._tracker.step(part, self.findings.sigmas)
            self.findings.judge(out, part.size)
            if normalized is not None:
                normalized[start : start + piece] = out[self.settings.cell.code, : part.size]
        self._seen += values.size
        if not self._warned and self.findings.past_horizon:
            self._warned, self._quiet_until = True, MOST_OBSERVATIONS
            warn(horizon_warning(self.findings))
