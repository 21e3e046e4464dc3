"""The defaults of `monitor` and of `watch`, which depend on the options that are given."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

from openend.errors import InputError, whole_number
from openend.method.cells import Cell
from openend.method.detectors import DETECTORS
from openend.monitoring.options import OPTIONS, W_ALONE, W_WITH_L, Options, is_w, with_defaults

# With this eta, L's threshold times t^eta is about the least for ages up to a million values.
WATCH_ETA = 0.005
_OF_A_SCORE = "parameter", "influence"
_OF_A_LEARNING_TEST = (
    *("m", "learn_until", "eta", "gamma", "weight", "sigma", "prewhiten", "calibrate"),
    *("threshold", "thresholds", "horizon"),
)


def _is_ours(detector: Any) -> bool:
    if isinstance(detector, Cell):
        return not detector.own
    return isinstance(detector, str) and detector.strip().upper() in DETECTORS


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


def _with_steps(asked: dict[str, Any]) -> dict[str, Any]:
    """Return the options with W's part. It joins only the default test, or else runs alone."""
    if not is_w(asked.get("detector")):
        is_default = not (asked.get("joint") or asked.keys() & {"detector", *_OF_A_SCORE})
        return asked | {"steps": W_WITH_L} if is_default else asked
    for name in (*_OF_A_SCORE, *_OF_A_LEARNING_TEST, "joint"):
        if name in asked and asked[name] is not OPTIONS[name].default:
            raise InputError(
                f"detector W watches the level of one series and has no use for {name}",
                "leave that out, or choose another detector",
            )
    return {name: x for name, x in asked.items() if name != "detector"} | {"steps": W_ALONE}


def _for_a_watch(asked: dict[str, Any]) -> Options:
    """Return every option of `watch`: as it is given, or else with the default that suits those.

    L has one dimension, and ranks would bend the relations among columns. So vectors get T, and
    joint columns are taken as they are. Squares and a user's own scores get T too, since one large
    score sets L off.
    """
    if asked.get("paper"):
        raise InputError("watch does not run the paper's test", "for that, use monitor")
    asked = _with_steps(asked)
    has_vectors = asked.get("joint") or asked.get("parameter") == "distribution"
    if has_vectors:
        asked = {"detector": "T", "parameter": "mean"} | asked
    if asked.get("parameter") == "variance" or "influence" in asked:
        asked = {"detector": "T"} | asked
    _check_against_defaults(asked)
    detector = asked.get("detector", "L")
    is_ours = _is_ours(detector)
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
    return with_defaults(defaults | asked)


def _for_a_monitor(asked: dict[str, Any]) -> Options:
    """Return every option of `monitor`. `paper` then says whether the test is the paper's.

    Some options make sense only in that test, and so imply it unless calibration is asked for.
    """
    if is_w(asked.get("detector")):
        raise InputError("detector W belongs to watch", "use that in place of monitor")
    implies_paper = (
        asked.keys() & {"threshold", "thresholds"}
        or asked.get("plug_in")
        or isinstance(asked.get("sigma"), str)
        or not asked.get("prewhiten", True)
        or not asked.get("calibrate", True)
        or not _is_ours(asked.get("detector", "T"))
    )
    paper = bool(asked.get("paper") or (implies_paper and not asked.get("calibrate")))
    defaults = {
        "calibrate": not paper and "sigma" not in asked,
        "restart": not (asked.get("paper") or asked.get("plug_in")),
    }
    return with_defaults(defaults | asked | {"paper": paper})


def given_only(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that are given. None stands for one that is not."""
    return {name: value for name, value in options.items() if value is not None}


def completed(given: Mapping[str, Any]) -> Options:
    """Return every option: as it is given, or else with the default that suits those that are.

    Only a `watch` may leave open where its learning sample ends.
    """
    asked = given_only(given)
    if len(asked.keys() & {"m", "learn_until"}) not in ((0, 1) if asked.get("watch") else (1,)):
        raise InputError(
            "give the learning sample by either --m SIZE or --learn-until DATE; in Python, by "
            "either m or learn_until"
        )
    if "m" in asked:
        asked["m"] = whole_number("m", asked["m"], 1)
    return _for_a_watch(asked) if asked.get("watch") else _for_a_monitor(asked)
