"""The detectors, each in a module of its own, and the list by which they are found."""

from typing import Any

from openend.errors import InputError
from openend.method.detectors import e, l, q, r, s, t
from openend.method.detectors.base import Detector

DETECTORS = {module.DETECTOR.name: module.DETECTOR for module in (r, s, t, e, q, l)}
OF_THE_PAPER = tuple("RSTEQ")


def register(detector: Detector) -> None:
    """Make a detector available, by its name in capitals, to the monitor and to studies."""
    if detector.name != detector.name.strip().upper():
        raise InputError(f"a detector's name must be in capitals, got {detector.name!r}")
    DETECTORS[detector.name] = detector


def detector_named(name: Any) -> Detector:
    """Return the detector of this name, in any case."""
    found = DETECTORS.get(name.strip().upper()) if isinstance(name, str) else None
    if found is None:
        raise InputError(f"detector must be one of {', '.join(DETECTORS)}, got {name!r}")
    return found
