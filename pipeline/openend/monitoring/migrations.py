"""Saved monitors of earlier formats, restated in the current one.

The texts and orders here are those of the released files, so they never follow the code.
"""

from typing import Any

import numpy as np

from openend.kernels.codes import R
from openend.monitoring.history import Change, History
from openend.monitoring.outcome import Outcome
from openend.monitoring.watcher import Watcher

_SCALARS = (
    *("m", "k", "centre", "total", "total_error", "sum_at_m", "mass", "weighted_mean", "squares"),
    *("low_j", "low_sum", "high_j", "high_sum"),
)
# The end of the array `status`. Its first five entries repeat the settings.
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


def from_format_1(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    """Format 1 kept its numbers by position, and its choices as the text of the summary."""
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
        "sums": dict(zip(_SCALARS, arrays["scalars"].tolist(), strict=True)),
        "source": header["source"],
    }


def outcome_without_history(watcher: Watcher) -> Outcome:
    """Date an alarm, or prepare to, from the detectors' state alone, and say what that lacks."""
    found, settings = watcher.findings, watcher.settings
    history = History.from_detectors(watcher.detectors, settings.influence)
    has_hulls, changes = settings.cell.traits.dated_by == R, []
    if not found.alarm_index:
        watcher.history = history
        lack = "a change before then " + (
            "gets a wider interval" if has_hulls else "may be misdated"
        )
    elif has_hulls:
        changes = [history.date(found.alarm_index, found.sigma)]
        lack = "its change is estimated as of then, not at the alarm, and with a wider interval"
    else:
        changes, lack = [Change(alarm_index=found.alarm_index)], "its change cannot be dated"
    caution = (
        f"An earlier release saved this monitor at observation {found.n} without its history, so "
        f"{lack}. For the full estimate, monitor the whole series afresh."
    )
    return Outcome(
        findings=found,
        n=found.n,
        change_index=found.change_index,
        changes=changes,
        lasting_cautions=[*settings.cautions, caution],
    )
