"""A cell is one (detector, eta, gamma). It fixes the threshold function w(t)."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from openend.errors import InputError, finite_number, positive_number
from openend.kernels import weights
from openend.kernels.weights import CellArrays
from openend.method.detectors import DETECTORS, Detector, detector_name

DEFAULT_ETA = 0.001
SMALLEST_ADVISED_ETA = 0.001
LARGEST_ETA = 10.0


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
        if not DETECTORS[name].weighted:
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
    def traits(self) -> Detector:
        return DETECTORS[self.detector]

    @property
    def code(self) -> int:
        return self.traits.code

    def cautions(self) -> list[str]:
        """Return the reasons, if any, why a simulated quantile of this cell says little."""
        reasons = []
        if self.eta is not None and self.eta < SMALLEST_ADVISED_ETA:
            reasons.append(
                f"eta = {self.eta:g} is below {SMALLEST_ADVISED_ETA}, the least that the paper "
                "advises: the maxima keep growing long after the last checkpoint"
            )
        if self.gamma >= self.traits.critical_gamma:
            reasons.append(
                f"gamma = {self.gamma:g} is {self.traits.critical_gamma:g} or more for "
                f"{self.detector}: the constant 1e-10 in w governs the limit, "
                "so a simulated value says little"
            )
        return reasons

    def threshold_function(self, k: np.ndarray, m: int) -> np.ndarray:
        """Return w(k / m) for k > m."""
        shape = cell_arrays([self]).shapes[0]
        return np.array([weights.w(shape, j / m, (j - m) / j) for j in k.tolist()])


def default_cell(detector: str, eta: float | None, gamma: float | None) -> Cell:
    """Return the cell, with the defaults for what is None."""
    traits = DETECTORS[detector_name(detector)]
    if eta is None and traits.weighted:
        eta = DEFAULT_ETA
    return Cell(detector, eta, traits.default_gamma if gamma is None else gamma)


def cell_arrays(cells: Sequence[Cell]) -> CellArrays:
    """Return the cells as kernels take them."""
    shapes = [(cell.traits.power, cell.eta or 0.0, cell.gamma) for cell in cells]
    codes = np.array([cell.code for cell in cells])
    order = np.argsort(codes, kind="stable")
    starts = np.searchsorted(codes[order], np.arange(len(DETECTORS) + 1))
    return CellArrays(np.array(shapes, weights.SHAPE), order, starts)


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
