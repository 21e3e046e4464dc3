"""The defaults of `watch`: L on ranks, calibrated and restarting, for ever."""

import math
from collections.abc import Mapping
from typing import Any

from openend.method.detectors import DETECTORS
from openend.monitoring.options import Options, for_a_run, with_defaults

# With this eta, L's threshold times t^eta is about the least for ages up to a million values.
WATCH_ETA = 0.005


def for_a_watch(given: Mapping[str, Any]) -> Options:
    """Return every option of `watch`: as it is given, or else with the default that suits those."""
    asked = {name: value for name, value in given.items() if value is not None}
    detector = asked.get("detector", "L")
    is_ours = isinstance(detector, str) and detector.strip().upper() in DETECTORS
    can_calibrate = is_ours and "sigma" not in asked and asked.get("prewhiten", True)
    defaults = {
        "detector": detector,
        "parameter": "mean" if "influence" in asked else "rank",
        "calibrate": can_calibrate and not asked.get("plug_in"),
        "restart": not asked.get("plug_in"),
    }
    if is_ours and detector.strip().upper() == "L" and "weight" not in asked:
        defaults["eta"] = WATCH_ETA
    if is_ours and not {"threshold", "thresholds"} & asked.keys():
        defaults["horizon"] = math.inf
    options = defaults | asked | {"watch": True}
    return for_a_run(options) if {"m", "learn_until"} & asked.keys() else with_defaults(options)
