"""Headers of saved monitors in earlier formats, restated in the current one.

The texts and orders here are those of the released files, so they never follow the code.
"""

from typing import Any

import numpy as np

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
