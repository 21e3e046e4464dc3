"""Upgrading the states that earlier releases saved. No other code knows of their formats.

The texts and orders here are those of the released files, so they never follow the code.

Format 1 (release 0.1.0) kept numbers by position, and choices as text. Format 2 (0.2.0 and 0.3.0)
had named fields in its header, and its arrays under fixed names. It gained fields from one release
to the next, so many may be absent.
"""

import dataclasses
import json
import zlib
from typing import Any

import numpy as np

from openend.method.changes.change import Change
from openend.method.changes.history import History
from openend.method.scores import restored_score
from openend.monitoring.jobs.pulse import Pulse
from openend.reading.dates import times
from openend.reading.rows import Rows

Fields = dict[str, Any]
Arrays = dict[str, np.ndarray]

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
# The fields that each score has. Format 2 gave them all a `level` and an `anchor`.
_SCORE_FIELDS = {
    "variance": ["anchor"],
    "quantile": ["level", "anchor"],
    "rank": ["ordered"],
    "distribution": ["r", "points", "sample"],
}
_SETTINGS = (
    *("m", "alpha", "cell", "threshold", "steepness", "restart", "period", "plug_in", "direction"),
    *("min_change", "passed_over", "reason", "variables", "by_dimension"),
)
_NO_ROWS: Fields = {"values": np.empty(0), "skipped": np.empty(0, int)}


def _from_format_1(header: Fields, arrays: Arrays) -> Fields:
    """Return the header in format 2."""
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
    }


def _score(settings: Fields, arrays: Arrays) -> Fields:
    old = settings["influence"]
    names = _SCORE_FIELDS.get(old["parameter"], [])
    fields = {name: arrays.get(f"score_{name}", old.get(name)) for name in names}
    return {"parameter": old["parameter"], "fields": fields}


def _is_default_watch(old: Fields) -> bool:
    """Tell whether these are the settings of a `watch` that the step detector joins."""
    is_usual = old["cell"]["detector"] == "L" and old["influence"]["parameter"] == "rank"
    return bool(old.get("watch") and old.get("restart") and is_usual)


def _settings(old: Fields, arrays: Arrays) -> Fields:
    estimator = old["estimator"]
    sigma = {"estimator": estimator, "given": None if estimator else old["sigma"]}
    threshold = {key: value for key, value in old["threshold"].items() if key != "source"}
    return {name: old[name] for name in _SETTINGS if name in old} | {
        "threshold": threshold,
        "sigma": old.get("sigma_rule", sigma),
        "score": _score(old, arrays),
        "steps": "with L" if _is_default_watch(old) else None,
        "revises": old.get("watch", False),
        "paper": not (old.get("watch") or old.get("steepness")),
    }


def _adjustments(settings: Fields, arrays: Arrays) -> Fields:
    adjustments = {}
    if fit := settings.get("regression"):
        effects = [
            [np.array(sizes), centre, None if codes is None else np.array(codes)]
            for sizes, centre, codes in fit["effects"]
        ]
        fit = {"variables": settings["variables"], "means": np.array(fit["means"])}
        adjustments["regression"] = fit | {"effects": effects}
    if settings.get("period"):
        adjustments["seasons"] = {"offsets": arrays["offsets"]}
    return adjustments


def _tracker(old: Fields, m: int) -> Fields:
    return {"wild_from": 0.0, "wild": 0.0, "learned": m, "may_be_slow": 0} | old


def _stretch(header: Fields, arrays: Arrays) -> Fields:
    old, calibration = header["settings"], header.get("calibration")
    test: Fields = {"detector": None, "sigma": old["sigma"], "calibration": None}
    if "centre" in arrays:
        test["metric"] = arrays["centre"], arrays["covariance"]
    if "sums" in header:  # It is absent while a restart learns.
        test["detector"] = header["sums"], arrays
    if calibration and "centre" in arrays:
        columns = [_tracker(fields, old["m"]) for fields in calibration["columns"]]
        test["calibration"] = calibration | {"columns": columns}, arrays
    elif calibration:
        test["calibration"] = _tracker(calibration, old["m"]), arrays["block_sums"]
    return {
        "settings": _settings(old, arrays),
        "earlier": header.get("outcome", {}).get("earlier", 0),
        "adjustments": _adjustments(old, arrays),
        "wild": None,
        "score": _score(old, arrays),
        "score_sigma": old["sigma"],
        "cautions": old.get("cautions", []),
        "findings": header["findings"],
        "test": test,
        "history": (header["history"], arrays) if "history" in header else None,
    }


def _outcome_without_history(stretch: Fields) -> Fields:
    """Date an alarm, or give the stretch a history for that, from its detector's sums alone.

    The hulls of R, S and T hold the exact date. Those of E and Q have only their first point.
    """
    sums, arrays = stretch["test"]["detector"]
    k, total = sums["k"], sums["total"] + sums["total_error"]
    upper, lower = arrays["upper_hull"], arrays["lower_hull"]
    upper = np.vstack([upper[upper[:, 0] < k], [k, total]])
    lower = np.vstack([lower[lower[:, 0] < k], [k, -total]])
    score = restored_score(stretch["score"], None)
    history = History.from_hulls(score, upper, lower, sums["centre"], None)
    findings = {
        name: int(stretch["findings"][name]) for name in ("n", "alarm_index", "change_index")
    }
    has_hulls, changes = stretch["settings"]["cell"]["detector"] in ("R", "S", "T"), []
    if not findings["alarm_index"]:
        stretch["history"] = history.save()
        lack = "a change before then "
        lack += "gets a wider interval" if has_hulls else "may be misdated"
    elif has_hulls:
        changes = [history.date(findings["alarm_index"], stretch["score_sigma"])]
        lack = "its change is estimated as of then, not at the alarm, and with a wider interval"
    else:
        changes, lack = [Change(alarm_index=findings["alarm_index"])], "its change cannot be dated"
    caution = (
        f"An earlier release saved this monitor at observation {findings['n']} without its "
        f"history, so {lack}. For the full estimate, monitor the whole series afresh."
    )
    return {
        "n": findings["n"],
        "change_index": findings["change_index"] or None,
        "changes": list(map(dataclasses.asdict, changes)),
        "lasting_cautions": [*stretch["cautions"], caution],
    }


def _learned_monitor(header: Fields, arrays: Arrays, source: Fields) -> Fields:
    old, stretch = header["settings"], _stretch(header, arrays)
    outcome = header.get("outcome") or _outcome_without_history(stretch)
    changes, ignored = outcome["changes"], outcome.get("ignored", [])
    first, categories = header.get("first_settings") or old, header.get("categories", {})
    steps = len(arrays["offsets"]) if old.get("period") else 0
    stretches = {
        "last": stretch,
        "n": outcome["n"],
        "doubts": {
            "lasting": outcome.get("lasting_cautions", []),
            "of_first_sample": bool(first.get("cautions")),
            "of_restarts": outcome.get("doubtful_stretches", 0),
            "drift": header.get("drift"),
        },
        "tail": (arrays.get("tail", np.empty(0)), arrays.get("tail_seasons")),
        "period_steps": steps,
        "learning_after": outcome.get("learning_after"),
        "last_change": max(
            [*changes[-1:], *ignored[-1:]],
            key=lambda change: (change["alarm_index"], change.get("index") or 0),
            default=None,
        ),
    }
    finder = {
        "name": "combined" if _is_default_watch(old) else "restarts",
        "stretches": stretches,
        "clock": steps and {"steps": steps, "step": source.get("step"), "season": header["season"]},
        "first_adjustments": _adjustments(first, arrays),
        "categories": categories,
    }
    alarms = {"changes": changes, "ignored": ignored, "change_index": outcome.get("change_index")}
    return {
        "variables": old.get("variables", ()),
        "settings": stretch["settings"],
        "finder": finder,
        "alarms": alarms | {name: old.get(name) for name in ("direction", "min_change")},
        "categories": categories,
    }


def _gathering_monitor(arrays: Arrays, source: Fields) -> Fields:
    asked, labels, categories = source["asked"], source["labels"], source.get("categories", {})
    covariates = asked["covariates"].split(", ") if asked.get("covariates") else []
    rows = {
        "values": np.array(source["values"]),
        "skipped": arrays["skipped"],
        "labels": [labels[str(k + 1)] for k in range(len(labels))] or None,
        "timed": bool(source["dates"]),
        "categories": categories,
    }
    return {
        "variables": (asked.get("joint", ()), covariates),
        "settings": None,
        "finder": {"name": "restarts", "gathered": rows, "dropped": (0, 0)},
        "alarms": {"changes": [], "ignored": []},
        "categories": categories,
    }


def _pulse(dates: list[str], count: int) -> Fields:
    """Return the gaps of a series, as far as its last so many values and their dates show them."""
    pulse, read = Pulse(), times.read(dates)
    found, count = (read.own, len(dates)) if read and read.complete else (None, count)
    if count:
        pulse.see(Rows(np.zeros(count), np.zeros(count, int), times=found))
    return vars(pulse)


def _cursor(source: Fields, n: int, categories: Fields) -> Fields:
    waiting = _NO_ROWS
    if held_back := source.get("held_back"):
        dates, values = zip(*held_back, strict=True)
        skipped = np.zeros(len(dates), int)
        waiting = {"values": np.array(values), "skipped": skipped, "labels": dates, "timed": True}
    recent = {name: source.get(name, []) for name in ("values", "dates")}
    return {
        "n": n,
        "checksum": source["checksum"],
        "recent": recent | {"first": source["labels"].get("1"), "categories": dict(categories)},
        "newest": _NO_ROWS,
        "waiting": waiting,
        "trailing": source.get("trailing_dates", [""] * source.get("trailing", 0)),
        "pulse": _pulse(recent["dates"], len(recent["values"])),
    }


def upgraded(header: Fields, arrays: Arrays) -> Fields:
    """Return the parts of a state of format 1 or 2, as format 3 has them."""
    if header["format_version"] == 1:
        header = _from_format_1(header, arrays)
    # `source` is on the rows that a job has taken. Format 1 had only a digest, which is dropped.
    source = json.loads(zlib.decompress(arrays["source"].data)) if "source" in arrays else {}
    if "gathering" in header.get("needs", ()):
        monitor, n = _gathering_monitor(arrays, source), arrays["skipped"].size
    else:
        monitor = _learned_monitor(header, arrays, source)
        n = monitor["finder"]["stretches"]["n"]
    labels = source.get("labels", {})
    places = sorted(map(int, labels))
    monitor |= {
        "missing": source.get("missing", 0),
        "skipped": 0,
        "labels": {"places": places, "texts": [labels[str(k)] for k in places]},
    }
    asked = source.get("asked", {})
    choices = {
        key: asked[key] for key in ("start", "column", "where", "family", "times") if key in asked
    }
    choices |= {"learn_until": asked.get("learn-until"), "heading": source.get("heading")}
    choices["options"] = {"paper": True}  # That was the default of a monitor that has not learned.
    told = {"settled": len(monitor["alarms"]["changes"]) - source.get("untold", 0)}
    return {
        "monitor": monitor,
        "cursor": _cursor(source, n, monitor["categories"]) if source else None,
        "job": {"choices": choices, "told": told},
    }
