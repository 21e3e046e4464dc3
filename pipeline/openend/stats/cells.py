"""A cell is one (detector, eta, gamma). It fixes the threshold function w(t)."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from openend.errors import InputError, finite_number, positive_number

DETECTORS = ("R", "S", "T", "E", "Q")
R, S, T, E, Q = range(5)
# w(t) = t^(POWER + eta) max(((t - 1) / t)^gamma, RAMP_FLOOR), with no eta for E and Q.
POWER = (1.5, 2.5, 2.0, 1.0, 1.0)
RAMP_FLOOR = 1e-10
# Near t = 1 a detector shrinks like (t - 1) to this power.
CRITICAL_GAMMA = (0.5, 1.5, 1.0, 0.5, 0.5)
SMALLEST_ADVISED_ETA = 0.001
LARGEST_ETA = 10.0


def detector_name(detector: Any) -> str:
    name = detector.strip().upper() if isinstance(detector, str) else None
    if name not in DETECTORS:
        raise InputError(f"detector must be one of {', '.join(DETECTORS)}, got {detector!r}")
    return str(name)


@dataclasses.dataclass(frozen=True)
class Cell:
    """A detector with the parameters of its threshold function; eta is None for E and Q."""

    detector: str
    eta: float | None
    gamma: float

    def __post_init__(self) -> None:
        name = detector_name(self.detector)
        gamma = finite_number("gamma", self.gamma)
        if gamma < 0:
            raise InputError(f"gamma must be at least 0, got {gamma:g}")
        if name in "EQ":
            if self.eta is not None:
                raise InputError(f"detector {name} takes no eta, got {self.eta}; leave it out")
            if gamma >= 0.5:
                raise InputError(f"gamma must be below 0.5 for detector {name}, got {gamma:g}")
        elif self.eta is None:
            raise InputError(f"detector {name} needs a positive eta, such as 0.001")
        else:
            object.__setattr__(self, "eta", positive_number("eta", self.eta))
            if self.eta > LARGEST_ETA:
                raise InputError(f"eta must be at most {LARGEST_ETA:g}, got {self.eta:g}")
        object.__setattr__(self, "detector", name)
        object.__setattr__(self, "gamma", gamma)

    def __str__(self) -> str:
        eta = "" if self.eta is None else f", eta = {self.eta:.12g}"
        return f"{self.detector}{eta}, gamma = {self.gamma:.12g}"

    @property
    def code(self) -> int:
        return DETECTORS.index(self.detector)

    def cautions(self) -> list[str]:
        """Return the reasons, if any, why a simulated quantile of this cell says little."""
        reasons = []
        if self.eta is not None and self.eta < SMALLEST_ADVISED_ETA:
            reasons.append(
                f"eta = {self.eta:g} is below {SMALLEST_ADVISED_ETA}, the least that the paper "
                "advises: the maxima keep growing long after the last checkpoint"
            )
        if self.gamma >= CRITICAL_GAMMA[self.code]:
            reasons.append(
                f"gamma = {self.gamma:g} is {CRITICAL_GAMMA[self.code]:g} or more for "
                f"{self.detector}: the constant 1e-10 in w governs the limit, "
                "so a simulated value says little"
            )
        return reasons

    def threshold_function(self, k: np.ndarray, m: int) -> np.ndarray:
        """Return w(k / m) for k > m."""
        ramp = np.maximum(((k - m) / k) ** self.gamma, RAMP_FLOOR)
        return (k / m) ** (POWER[self.code] + (self.eta or 0.0)) * ramp


class CellArrays(NamedTuple):
    """Cells as kernels take them: order[starts[d]:starts[d + 1]] are the cells of detector d."""

    eta: np.ndarray
    gamma: np.ndarray
    order: np.ndarray
    starts: np.ndarray


def cell_arrays(cells: Sequence[Cell]) -> CellArrays:
    codes = np.array([cell.code for cell in cells])
    order = np.argsort(codes, kind="stable")
    return CellArrays(
        eta=np.array([cell.eta or 0.0 for cell in cells]),
        gamma=np.array([cell.gamma for cell in cells]),
        order=order,
        starts=np.searchsorted(codes[order], np.arange(len(DETECTORS) + 1)),
    )


def cell_coordinates(cells: Sequence[Cell]) -> dict[str, list[Any]]:
    """Return the columns detector, eta and gamma; a missing eta is NaN."""
    return {
        "detector": [cell.detector for cell in cells],
        "eta": [math.nan if cell.eta is None else cell.eta for cell in cells],
        "gamma": [cell.gamma for cell in cells],
    }


def cell_of_row(row: Any) -> Cell:
    """Return the cell of a table row with detector, eta and gamma; eta may be NaN."""
    return Cell(row.detector, None if math.isnan(row.eta) else row.eta, row.gamma)
