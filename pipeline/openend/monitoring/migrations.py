"""What released formats of saved monitors demand, beyond what the code now keeps.

The texts and orders here are those of the released files, so they never follow the code.
"""

import dataclasses
from typing import Any

import numpy as np

from openend.method.changes.history import Change, History
from openend.method.detectors.base import Snapshot
from openend.monitoring.stretch import Stretch

_SUMS = (
    *("m", "k", "centre", "total", "total_error", "sum_at_m", "mass", "weighted_mean", "squares"),
    *("low_j", "low_sum", "high_j", "high_sum"),
)
# The end of format 1's array `status`. Its first five entries repeat the settings.
_FINDINGS = "n", "statistic", "maximum", "alarm_index", "change_index"
_ESTIMATORS = {
    "as given": None,
    "estimated with prewhitening": "prewhitened",
    "estimated without prewhitening": "unwhitened",
}
_ORIGINS = {
    "the caller": "caller",
    "the table of extrapolated quantiles": "grid",
    "the table of limits": "limits",
    "the limit's series expansion": "series",
}
# Format 2 has these for every score, and the sums and arrays below for every detector.
UNUSED_BY_A_SCORE: dict[str, Any] = {"level": None, "anchor": 0.0}


def as_format_2(snapshot: Snapshot) -> Snapshot:
    """Return a detector's snapshot with neutral values for the fields that it does not use."""
    sums = dict.fromkeys(_SUMS, 0.0) | snapshot.numbers
    first_point = np.array([[sums["m"], sums["sum_at_m"]]])
    unused = {"upper_hull": first_point, "lower_hull": first_point * [1, -1], "means": np.empty(0)}
    return Snapshot(sums, unused | snapshot.arrays)


def from_format_1(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    """Return the header in format 2. Format 1 kept numbers by position, and choices as text."""
    old, influence = header["settings"], header["influence"]
    if old["parameter"] == "caller's influence function":
        influence = {**influence, "parameter": "own"}
    source = old["threshold"]["source"]
    origin = {
        "origin": _ORIGINS.get(source, "file"),
        "file": None if source in _ORIGINS else source,
    }
    return {
        "settings": {
            **old,
            "estimator": _ESTIMATORS[old["sigma_source"]],
            "threshold": {**old["threshold"], **origin},
            "influence": influence,
        },
        "findings": dict(zip(_FINDINGS, arrays["status"][5:].tolist(), strict=True)),
        "sums": dict(zip(_SUMS, arrays["scalars"].tolist(), strict=True)),
        "source": header["source"],
    }


def _history_from_detector(stretch: Stretch, detector: Snapshot) -> History:
    sums, arrays = detector
    k, total = sums["k"], sums["total"] + sums["total_error"]
    upper, lower = arrays["upper_hull"], arrays["lower_hull"]
    upper = np.vstack([upper[upper[:, 0] < k], [k, total]])
    lower = np.vstack([lower[lower[:, 0] < k], [k, -total]])
    return History.from_hulls(stretch.learned.score, upper, lower, sums["centre"], None)


def outcome_without_history(stretch: Stretch, detector: Snapshot) -> dict[str, Any]:
    """Date an alarm, or prepare to, from the detector's state alone, and say what that lacks.

    The hulls of R, S and T hold the exact date. Those of E and Q have only their first point.
    """
    found, has_hulls = stretch.test.findings, stretch.plan.cell.detector in ("R", "S", "T")
    history, changes = _history_from_detector(stretch, detector), []
    if not found.alarm_index:
        stretch.history = history
        lack = "a change before then "
        lack += "gets a wider interval" if has_hulls else "may be misdated"
    elif has_hulls:
        changes = [history.date(found.alarm_index, stretch.test.sigma)]
        lack = "its change is estimated as of then, not at the alarm, and with a wider interval"
    else:
        changes, lack = [Change(alarm_index=found.alarm_index)], "its change cannot be dated"
    caution = (
        f"An earlier release saved this monitor at observation {found.n} without its history, so "
        f"{lack}. For the full estimate, monitor the whole series afresh."
    )
    return {
        "n": found.n,
        "change_index": found.change_index or None,
        "changes": list(map(dataclasses.asdict, changes)),
        "lasting_cautions": [*stretch.learned.cautions, caution],
    }
