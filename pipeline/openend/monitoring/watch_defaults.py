"""The defaults of `watch`: L on ranks, calibrated and restarting, for ever."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

from openend.errors import InputError
from openend.method.detectors import DETECTORS
from openend.monitoring.options import Options, for_a_run, with_defaults

# With this eta, L's threshold times t^eta is about the least for ages up to a million values.
WATCH_ETA = 0.005


def _check_against_defaults(asked: Mapping[str, Any]) -> None:
    """Refuse an option whose meaning the defaults would change, as a sigma would apply to ranks."""
    if isinstance(asked.get("sigma"), Real) and not {"parameter", "influence"} & asked.keys():
        raise InputError(
            "watch monitors ranks, whose sigma is not in the series' units. Leave out --sigma, or "
            "give --parameter mean with it, or --parameter rank if it is the sigma of the ranks."
        )
    if not asked.get("restart", True) and {"direction", "min_change"} & asked.keys():
        raise InputError(
            "--direction and --min-change need restarts, to go on after a change that is ignored. "
            "Leave out --no-restart."
        )


def for_a_watch(given: Mapping[str, Any]) -> Options:
    """Return every option of `watch`: as it is given, or else with the default that suits those.

    L has one dimension, and ranks would bend the relations among columns. So vectors get T, and
    joint columns are taken as they are. Squares and a user's own scores get T too, since one large
    score sets L off.
    """
    asked = {name: value for name, value in given.items() if value is not None}
    has_vectors = asked.get("joint") or asked.get("parameter") == "distribution"
    if has_vectors:
        asked = {"detector": "T", "parameter": "mean"} | asked
    if asked.get("parameter") == "variance" or "influence" in asked:
        asked = {"detector": "T"} | asked
    _check_against_defaults(asked)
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
    has_limit = is_ours and DETECTORS[detector.strip().upper()].has_limit(2 if has_vectors else 1)
    if has_limit and not {"threshold", "thresholds"} & asked.keys():
        defaults["horizon"] = math.inf
    options = defaults | asked | {"watch": True}
    return for_a_run(options) if {"m", "learn_until"} & asked.keys() else with_defaults(options)
