"""The five detectors of Holmes and Kojadinovic (2021): the one list of what sets them apart."""

import dataclasses
from typing import Any

from openend.errors import InputError
from openend.kernels.codes import E, Q, R, S, T


@dataclasses.dataclass(frozen=True)
class Detector:
    code: int
    # Without a change the detector grows like t to this power, which w(t) divides out.
    power: float
    # Near t = 1 it shrinks like (t - 1) to this power.
    critical_gamma: float
    # For R, S and T, the largest that the paper uses.
    default_gamma: float
    # The detector whose maximizing split dates the change.
    dated_by: int | None
    # Whether w needs a further factor, such as t^eta, to keep the supremum finite.
    weighted: bool = True


DETECTORS = {
    "R": Detector(R, power=1.5, critical_gamma=0.5, default_gamma=0.25, dated_by=R),
    "S": Detector(S, power=2.5, critical_gamma=1.5, default_gamma=0.85, dated_by=R),
    "T": Detector(T, power=2.0, critical_gamma=1.0, default_gamma=0.45, dated_by=R),
    "E": Detector(E, power=1, critical_gamma=0.5, default_gamma=0, dated_by=E, weighted=False),
    "Q": Detector(Q, power=1, critical_gamma=0.5, default_gamma=0, dated_by=None, weighted=False),
}


def detector_name(detector: Any) -> str:
    name = detector.strip().upper() if isinstance(detector, str) else None
    if name not in DETECTORS:
        raise InputError(f"detector must be one of {', '.join(DETECTORS)}, got {detector!r}")
    return str(name)
