"""The streaming monitor."""

import dataclasses
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from openend.errors import InputError
from openend.monitoring import state_file
from openend.monitoring.status import Settings, Status, watch
from openend.monitoring.thresholds import PathLike, Threshold, default_cell, find_threshold
from openend.stats import online
from openend.stats.cells import Cell
from openend.stats.online import OnlineDetectors
from openend.stats.parameters import Influence
from openend.stats.samples import LARGEST_VALUE, MOST_OBSERVATIONS, as_observations
from openend.stats.variance import long_run_variance

UserInfluence = Callable[[np.ndarray], Any]
_CHANGE_ROWS = {"E": online.CHANGE_E, "Q": -1}
_OWN = "caller's influence function"


class Monitor(Status):
    """Watch a stream for a change, after a learning sample that holds none.

    Parameters
    ----------
    learning : the first m observations.
    detector : "R", "S", "T", "E" or "Q".
    eta : 0.001 by default; E and Q take none.
    gamma : by default 0.25 for R, 0.85 for S, 0.45 for T, and 0 for E and Q.
    alpha : the probability of a false alarm.
    sigma : the long-run standard deviation of what is monitored; by default it is estimated from
        the learning sample, with prewhitening unless `prewhiten` is false.
    threshold, thresholds, horizon : at most one of a number, a CSV file of thresholds, and the
        total number of observations (or math.inf) over which alpha is to hold.
    parameter : "mean", "variance" or "quantile"; `quantile` is its level, 0.5 by default.
    influence : in place of `parameter`, a function from an array of observations to an array of
        the same length, whose mean is then monitored.
    """

    def __init__(
        self,
        learning: Any,
        *,
        detector: str = "T",
        eta: float | None = None,
        gamma: float | None = None,
        alpha: float = 0.05,
        sigma: float | None = None,
        prewhiten: bool = True,
        threshold: float | None = None,
        thresholds: PathLike | None = None,
        horizon: float | None = None,
        parameter: str = "mean",
        quantile: float | None = None,
        influence: UserInfluence | None = None,
    ) -> None:
        cell = default_cell(detector, eta, gamma)
        learning = as_observations(learning, "the learning sample")
        if not learning.size:
            raise InputError("the learning sample is empty; m must be at least 1")
        found = find_threshold(
            cell,
            alpha,
            m=learning.size,
            horizon=horizon,
            threshold=threshold,
            thresholds=thresholds,
        )
        if influence and parameter != "mean":
            raise InputError("influence and parameter each say what to monitor; give only one")
        self._influence, self._own = Influence.estimate(learning, parameter, quantile), influence
        values, source = self._transformed(learning, 1), "as given"
        if sigma is None:
            sigma = math.sqrt(long_run_variance(values, prewhiten))
            source = f"estimated {'with' if prewhiten else 'without'} prewhitening"
        settings = Settings(
            cell=cell,
            m=learning.size,
            alpha=alpha,
            sigma=sigma,
            sigma_source=source,
            threshold=found,
            parameter=_OWN if influence else str(self._influence),
        )
        self._start(settings, OnlineDetectors(values, cell.detector))

    def _start(self, settings: Settings, detectors: OnlineDetectors) -> None:
        Status.__init__(self, settings)
        self._detectors = detectors
        self._rows = settings.cell.code, _CHANGE_ROWS.get(self.detector, online.CHANGE_R)
        self._plain = settings.parameter == "mean"
        self._one, self._out = np.empty(1), np.empty((online.ROWS, 1))
        self._seen, self._warned = self.m, False
        # Below this n, one value needs no check but its own.
        self._quiet_until = min(self.level_holds_until or math.inf, MOST_OBSERVATIONS)

    def _transformed(self, x: np.ndarray, first_index: int) -> np.ndarray:
        if self._own is None and self._influence.parameter == "mean":
            return x
        raw = self._own(x.copy()) if self._own else self._influence(x)
        values = as_observations(raw, "the influence function's result", first_index)
        if values.size != x.size:
            raise InputError(
                f"the influence function returned {values.size} values for {x.size}; "
                "it must return one for each observation"
            )
        return values

    def update(self, x: Any) -> bool:
        """Take one value or many, in O(log n) amortized time each; return `alarm`.

        If any value is rejected, none is taken. After an alarm the first one stands.
        """
        if (
            isinstance(x, (float, int))
            and self._plain
            and abs(x) <= LARGEST_VALUE
            and self._seen + 1 <= self._quiet_until
        ):
            self._one[0] = x
            self._seen += 1
            self._detectors.step(self._one, self._out)
            return watch(self._state, self._out, *self._rows, 1)
        self._take(as_observations(x, "the stream", self._seen + 1), None)
        return self.alarm

    def _take(self, x: np.ndarray, trajectory: np.ndarray | None) -> None:
        values, piece = self._transformed(x, self._seen + 1) if x.size else x, OnlineDetectors.PIECE
        out = np.empty((online.ROWS, min(values.size, piece)))
        for start in range(0, values.size, piece):
            part = values[start : start + piece]
            self._detectors.step(part, out)
            watch(self._state, out, *self._rows, part.size)
            if trajectory is not None:
                trajectory[start : start + piece] = out[self._rows[0], : part.size]
        self._seen = self.n
        if self.past_horizon and not self._warned:
            self._warned, self._quiet_until = True, MOST_OBSERVATIONS
            self._warn_past_horizon()

    def save(self, path: PathLike) -> None:
        """Write the state to a versioned file, atomically and without pickle."""
        save_state(self, Path(path), None)

    @staticmethod
    def load(path: PathLike, *, influence: UserInfluence | None = None) -> "Monitor":
        """Return the saved monitor. One that had its own influence function needs it again."""
        return load_state(Path(path), influence)[0]


def save_state(monitor: Monitor, path: Path, source: dict[str, Any] | None) -> None:
    """Save a monitor together with a description of the rows that it has taken."""
    header = {
        "settings": dataclasses.asdict(monitor._settings),
        "influence": dataclasses.asdict(monitor._influence),
        "source": source,
    }
    state_file.write(path, header, {"status": monitor._state, **monitor._detectors.export()})


def load_state(
    path: Path, influence: UserInfluence | None
) -> tuple[Monitor, dict[str, Any] | None]:
    monitor = Monitor.__new__(Monitor)
    with state_file.read(path) as (header, arrays):
        saved = header["settings"]
        parts = {"cell": Cell(**saved["cell"]), "threshold": Threshold(**saved["threshold"])}
        settings = Settings(**{**saved, **parts})
        monitor._influence, monitor._own = Influence(**header["influence"]), influence
        monitor._start(settings, OnlineDetectors.restore(arrays, settings.cell.detector))
        monitor._state[:] = arrays["status"]
        monitor._seen, source = monitor.n, header["source"]
    if (settings.parameter == _OWN) != bool(influence):
        remedy = "leave influence out" if influence else "pass it to Monitor.load as influence"
        raise InputError(f"{path} monitors the {settings.parameter}; {remedy}")
    return monitor, source
