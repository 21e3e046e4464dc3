"""The engine of one stretch: observations in, findings and at most one change out."""

import numpy as np

from openend.kernels import online
from openend.kernels.longrun import SIGMA, SigmaTracker
from openend.kernels.online import OnlineDetectors
from openend.monitoring.findings import Findings
from openend.monitoring.history import Change, History
from openend.monitoring.settings import Settings, UserInfluence, transformed


class Watcher:
    """Transforms observations, runs the detector on them, judges it and dates the change.

    `own` is the caller's influence function, if the settings ask for one. At the alarm, `history`
    gives way to `change`, and `alarm_sigma` is the sigma then in use.
    """

    def __init__(
        self,
        settings: Settings,
        detectors: OnlineDetectors,
        history: History | None,
        own: UserInfluence | None = None,
        tracker: SigmaTracker | None = None,
    ) -> None:
        self.settings, self.detectors, self.history, self._own = settings, detectors, history, own
        dated_by = settings.cell.traits.dated_by
        change_row = None if dated_by is None else online.CHANGE[dated_by]
        self.findings, self._tracker = Findings(settings, change_row, tracker), tracker
        self.change: Change | None = None
        self.alarm_sigma = settings.sigma
        self._one, self._out = np.empty(1), np.empty((online.ROWS, 1))

    @classmethod
    def learnt(
        cls, settings: Settings, values: np.ndarray, own: UserInfluence | None = None
    ) -> "Watcher":
        """Return a watcher that has taken a learning sample, already transformed."""
        tracker = SigmaTracker(values) if settings.steepness else None
        detectors = OnlineDetectors(values, [settings.cell.code])
        return cls(settings, detectors, History.begin(values, settings.influence), own, tracker)

    def _date(self, history: History, column: int) -> None:
        if self._tracker:
            self.alarm_sigma = float(self.findings.sigmas[SIGMA, column])
        self.change = history.date(self.findings.alarm_index or 0, self.alarm_sigma)
        self.history = None

    def take_one(self, value: float) -> bool:
        """Take a checked value that needs no transform. Return whether it raises the alarm."""
        self._one[0] = value
        self.detectors.step(self._one, self._out)
        if self._tracker:
            self._tracker.step(self._one, self.findings.sigmas)
        alarmed, history = self.findings.judge(self._out, 1), self.history
        if history is None:
            return False
        history.recent.append(value)
        if alarmed:
            self._date(history, 0)
        elif len(history.recent) >= history.full_at:
            history.fold()
        return alarmed

    def take(self, x: np.ndarray, normalized: np.ndarray | None = None, earlier: int = 0) -> None:
        """Take checked observations, and fill `normalized` with the detector at each.

        A monitor that restarts takes none after its alarm. The stretch follows `earlier` values.
        """
        found, piece = self.findings, OnlineDetectors.PIECE
        values = transformed(x, self.settings.influence, self._own, earlier + found.n + 1)
        out = np.empty((online.ROWS, min(values.size, piece)))
        for start in range(0, values.size, piece):
            part, before = values[start : start + piece], found.n
            self.detectors.step(part, out)
            if self._tracker:
                self._tracker.step(part, found.sigmas)
            alarmed = found.judge(out, part.size)
            if normalized is not None:
                judged = out[self.settings.cell.code, : found.n - before]
                normalized[start : start + judged.size] = judged
            if self.history:
                count = (found.alarm_index or found.n) - before
                self.history.take(x[start : start + count], part[:count])
                if alarmed:
                    self._date(self.history, count - 1)
            if alarmed and self.settings.restart:
                return
