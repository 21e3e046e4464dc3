"""A saved monitor: a NumPy .npz archive of float arrays and a JSON header of named fields.

The format can gain fields within its version. A field that a file lacks takes its default, and one
that the reader does not know is passed over. A writer that uses a feature which would change the
results of such a reader names it in the header's `needs`, and the reader then refuses the file.

These are the header's fields, and the arrays that go with them:

    settings, findings  The last stretch's settings and findings; a score's arrays are score_*.
    outcome             The changes, ignored changes and cautions of the whole series.
    sums                The detector's running sums, with upper_hull, lower_hull or means. It is
                        absent while a restart learns.
    history             What dates a change, with recent, old_upper, old_lower and old_grid.
    calibration         The running estimates of sigma, with block_sums.
    season              The last value's season, with the offsets that are subtracted.
    first_settings      For restarts, with the last observations in tail and tail_seasons.

The array `source` is compressed JSON on the rows that --state has taken, and a state that is still
gathering its learning sample has only that and `skipped`. A state of several series lists their
names under `series`, and its members 0, 1 and so on hold the bytes of each one's state.
"""

import contextlib
import dataclasses
import io
import json
import zipfile
import zlib
from collections.abc import Callable, Iterator
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from openend.errors import InputError
from openend.kernels.longrun import SigmaTracker
from openend.method.adjustments.drift import Drift
from openend.method.adjustments.regression import Regression
from openend.method.adjustments.seasons import Seasons
from openend.method.cells import Cell
from openend.method.changes.history import Change, History, Movement
from openend.method.changes.vector_history import VectorHistory
from openend.method.detectors.base import Snapshot
from openend.method.scores import SCORES, InfluenceFunction, Mean, Own, Score
from openend.method.sequential import SequentialTest, VectorTest
from openend.method.sigma.covariance_tracker import CovarianceTracker
from openend.method.sigma.estimators import ESTIMATORS, SigmaRule
from openend.method.sigma.metric import Metric
from openend.method.variables import Variables
from openend.monitoring import migrations
from openend.monitoring.critical import Critical
from openend.monitoring.engine import Engine
from openend.monitoring.ledger import Gathering, Ledger
from openend.monitoring.plan import Plan
from openend.monitoring.stretch import Learned, Stretch
from openend.thresholds.lookup import Origin, Threshold

FORMAT, FORMAT_OF_SEVERAL = "openend monitor", "openend monitors"
VERSIONS = {FORMAT: 2, FORMAT_OF_SEVERAL: 1}
# What `needs` may name, each with the part of a plan that uses it.
FEATURES: dict[str, Callable[[Plan], Any]] = {
    "weight": attrgetter("cell.weight"),
    "calibration": attrgetter("steepness"),
    "restart": attrgetter("restart"),
    "period": attrgetter("period"),
    "relevance": lambda plan: plan.direction or plan.min_change,
    "watch": attrgetter("watch"),
    "vectors": attrgetter("has_vectors"),
    "covariates": attrgetter("variables.covariates"),
}
# A state needs this while it has rows but no monitor yet.
_GATHERING = "gathering"
# The fields of an engine that the header's `outcome` holds as they are.
_OUTCOME = "n", "learning_after", "change_index", "lasting_cautions", "doubtful_stretches"
_CHANGES = "changes", "ignored"
# The fields of a plan that `settings` holds in a form of their own. The others are as they are.
_PLAN_PARTS = "cell", "threshold", "sigma", "score", "by_dimension"
_SCORE_ARRAY = "score_"  # The start of the names of a score's arrays.
Arrays = dict[str, np.ndarray]
Fields = dict[str, Any]


class Saved(NamedTuple):
    """A monitor from a file. The ledger of one that a Monitor saved is empty."""

    engine: Engine
    ledger: Ledger


class _TooNewError(Exception):
    """The file uses something that a later release added."""


def archive(form: str, fields: Fields, arrays: Arrays) -> bytes:
    """Return the contents of a file of this format."""
    header = json.dumps({"format": form, "format_version": VERSIONS[form], **fields})
    members: dict[str, Any] = {"header": np.frombuffer(header.encode(), np.uint8), **arrays}
    np.savez(buffer := io.BytesIO(), **members)
    return buffer.getvalue()


def _score_parts(score: Score) -> tuple[Fields, Arrays]:
    numbers, arrays = {"parameter": score.parameter}, {}
    for name, value in vars(score).items():
        if isinstance(value, np.ndarray):
            arrays[_SCORE_ARRAY + name] = value
        elif isinstance(value, np.generic):
            numbers[name] = value.item()
        elif not callable(value):
            numbers[name] = value
    return numbers, arrays


def _settings(plan: Plan, learned: Learned) -> Fields:
    """Return a stretch's `settings`, which are its plan with what it has learned."""
    names = [field.name for field in dataclasses.fields(plan) if field.name not in _PLAN_PARTS]
    return {
        **{name: getattr(plan, name) for name in names},
        "cell": plan.cell.spec(),
        "threshold": dataclasses.asdict(plan.threshold),
        "sigma": learned.sigma,
        "estimator": plan.sigma.estimator,
        "sigma_rule": vars(plan.sigma),
        "by_dimension": [
            [dimension, vars(threshold), steepness]
            for dimension, (threshold, steepness) in plan.by_dimension.items()
        ],
        "regression": learned.regression and learned.regression.as_dict(),
        "influence": migrations.UNUSED_BY_A_SCORE | _score_parts(learned.score)[0],
        "cautions": learned.cautions,
    }


def _ledger_arrays(ledger: Ledger) -> Arrays:
    account = json.dumps(ledger.as_dict()).encode()
    return {"source": np.frombuffer(zlib.compress(account, 1), np.uint8)}


def packed(saved: Saved | Gathering) -> bytes:
    """Return the contents of the state of one series."""
    if isinstance(saved, Gathering):
        arrays = {"skipped": saved.skipped, **_ledger_arrays(saved.ledger)}
        return archive(FORMAT, {"needs": [_GATHERING]}, arrays)
    engine, ledger = saved
    engine.trim()
    plan, stretch, test = engine.plan, engine.stretch, engine.stretch.test
    if not plan.cell.definition.restore:
        raise InputError(
            f"detector {plan.cell.detector} cannot be saved; monitor the whole series each time"
        )
    learned = stretch.learned if test.running else stretch.learned._replace(sigma=test.sigma)
    outcome = {name: getattr(engine, name) for name in _OUTCOME}
    for name in _CHANGES:
        outcome[name] = list(map(dataclasses.asdict, getattr(engine, name)))
    header: Fields = {
        "needs": [name for name, used in FEATURES.items() if used(plan)],
        "settings": _settings(plan, learned),
        "findings": test.findings._asdict(),
        "outcome": {**outcome, "earlier": stretch.earlier},
    }
    _, arrays = _score_parts(learned.score)
    if test.running:
        header["sums"], of_detector = migrations.as_format_2(test.running.save())
        arrays |= of_detector
    if stretch.history:
        header["history"], of_history = stretch.history.save()
        arrays |= of_history
    if isinstance(test, VectorTest):
        arrays["centre"], arrays["covariance"] = test.metric.centre, test.metric.covariance
    if isinstance(test.tracker, CovarianceTracker):
        header["calibration"], of_tracker = test.tracker.save()
        arrays |= of_tracker
    elif test.tracker:
        header["calibration"], arrays["block_sums"] = test.tracker.export()
    if engine.drift:
        header["categories"], header["drift"] = engine.categories, vars(engine.drift)
    if learned.seasons and learned.seasons.offsets is not None:
        header["season"], arrays["offsets"] = engine.season, learned.seasons.offsets
    if plan.restart:
        header["first_settings"] = _settings(plan, engine.first)
        arrays["tail"] = np.array(engine.tail.values)
        arrays["tail_seasons"] = np.array(engine.tail.seasons)
    if ledger.asked:
        arrays |= _ledger_arrays(ledger)
    return archive(FORMAT, header, arrays)


def known_fields(kind: Any, saved: Fields) -> Fields:
    """Return those of the saved fields that a dataclass has."""
    known = {field.name for field in dataclasses.fields(kind)}
    return {name: value for name, value in saved.items() if name in known}


def _score(saved: Fields, arrays: Arrays, own: InfluenceFunction | None) -> Score:
    if saved["parameter"] == Own.parameter:
        return Own(own)
    if not (kind := SCORES.get(saved["parameter"])):
        raise _TooNewError(f"monitors the parameter {saved['parameter']!r}")
    of_score = {
        name.removeprefix(_SCORE_ARRAY): array
        for name, array in arrays.items()
        if name.startswith(_SCORE_ARRAY)
    }
    return kind(**known_fields(kind, saved | of_score))


def _threshold(saved: Fields) -> Threshold:
    return Threshold(**known_fields(Threshold, {**saved, "origin": Origin(saved["origin"])}))


def _variables(settings: Fields) -> Variables:
    return Variables(*map(tuple, settings.get("variables", ())))


def _plan(settings: Fields, score: Score) -> Plan:
    estimator = settings["estimator"]
    given = {"estimator": estimator, "given": None if estimator else settings["sigma"]}
    if estimator not in (None, *ESTIMATORS):
        raise _TooNewError(f"uses the estimator {estimator!r}")
    parts = {
        "cell": Cell(**known_fields(Cell, settings["cell"])),
        "threshold": _threshold(settings["threshold"]),
        "sigma": SigmaRule(**known_fields(SigmaRule, settings.get("sigma_rule", given))),
        "variables": _variables(settings),
        "by_dimension": {
            dimension: Critical(_threshold(threshold), steepness)
            for dimension, threshold, steepness in settings.get("by_dimension", ())
        },
        "score": score,
    }
    return Plan(**known_fields(Plan, settings | parts))


def _learned(settings: Fields, arrays: Arrays, own: InfluenceFunction | None) -> Learned:
    score, seasons = _score(settings["influence"], arrays, own), None
    if period := settings.get("period"):
        offsets = arrays["offsets"]
        seasons = Seasons(period, len(offsets), isinstance(score, Mean), offsets)
    fit, cautions = settings.get("regression"), tuple(map(str, settings.get("cautions", ())))
    regression = Regression.of(_variables(settings), fit) if fit else None
    return Learned(score, settings["sigma"], cautions, seasons, regression)


def _vector_stretch(header: Fields, arrays: Arrays, plan: Plan, learned: Learned) -> Stretch:
    metric, vectors = Metric(arrays["centre"], arrays["covariance"]), plan.cell.definition.vectors
    running = tracker = history = None
    if "sums" in header and vectors:
        running = vectors(Snapshot(header["sums"], arrays))
        if running.dimension != metric.centre.size or running.dimension != plan.cell.dimension:
            raise ValueError("its dimensions differ")
        if plan.steepness:
            tracker = CovarianceTracker.restore(Snapshot(header["calibration"], arrays), metric)
        if "history" in header:
            history = VectorHistory(learned.score, plan.variables, metric, Snapshot({}, arrays))
    test = VectorTest(plan.rule, running, tracker or learned.sigma, metric)
    return Stretch(plan, learned, test, history)


def _scalar_stretch(header: Fields, arrays: Arrays, plan: Plan, learned: Learned) -> Stretch:
    running = tracker = history = None
    if "sums" in header:  # It is absent while a restart learns.
        restore: Any = plan.cell.definition.restore
        running = restore(Snapshot(header["sums"], arrays))
        if plan.steepness:
            tracker = SigmaTracker.restore(header["calibration"], arrays["block_sums"])
        if "history" in header:
            history = History(learned.score, Snapshot(header["history"], arrays))
    test = SequentialTest(plan.rule, running, tracker or learned.sigma)
    return Stretch(plan, learned, test, history)


def _stretch(header: Fields, arrays: Arrays, own: InfluenceFunction | None) -> Stretch:
    learned = _learned(header["settings"], arrays, own)
    plan = _plan(header["settings"], learned.score)
    stretch = (_vector_stretch if plan.has_vectors else _scalar_stretch)(
        header, arrays, plan, learned
    )
    stretch.test.restore(header["findings"])
    stretch.earlier = header.get("outcome", {}).get("earlier", 0)
    return stretch


def _ledger(header: Fields, arrays: Arrays) -> Ledger:
    if "source" in arrays:
        return Ledger.of(json.loads(zlib.decompress(arrays["source"].data)))
    return Ledger.of(header.get("source") or {})


def _change(saved: Fields) -> Change:
    moved = tuple(Movement(**known_fields(Movement, each)) for each in saved.get("moved", ()))
    return Change(**known_fields(Change, {**saved, "moved": moved}))


def unpacked(header: Fields, arrays: Arrays, own: InfluenceFunction | None) -> Saved | Gathering:
    """Return the state of one series."""
    if _GATHERING in header.get("needs", ()):
        return Gathering(_ledger(header, arrays), arrays["skipped"])
    if header["format_version"] == 1:
        header = migrations.from_format_1(header, arrays)
    stretch = _stretch(header, arrays, own)
    plan, outcome = stretch.plan, header.get("outcome")
    if outcome is None:
        outcome = migrations.outcome_without_history(stretch, Snapshot(header["sums"], arrays))
    if (outcome.get("learning_after") is None) != bool(stretch.test.running):
        raise ValueError("its detector does not fit its outcome")
    engine = Engine(
        plan=plan,
        first=_learned(header["first_settings"], arrays, own) if plan.restart else stretch.learned,
        stretch=stretch,
        changes=list(map(_change, outcome["changes"])),
        ignored=list(map(_change, outcome.get("ignored", []))),
        categories=header.get("categories", {}),
        drift=Drift(**known_fields(Drift, header["drift"])) if "drift" in header else None,
        season=header["season"] if plan.period else 0,
        **{name: outcome[name] for name in _OUTCOME if name in outcome},
    )
    if plan.restart:
        engine.tail.extend(arrays["tail"], arrays["tail_seasons"])
    ledger = _ledger(header, arrays)
    ledger.recent.categories = engine.categories
    return Saved(engine, ledger)


@contextlib.contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong in reading a state into a message."""
    try:
        yield
    except InputError:
        raise
    except _TooNewError as error:
        raise InputError(
            f"{path} {error}, which this openend cannot read; upgrade openend"
        ) from None
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"cannot read the saved monitor {path} ({error.strerror})") from error
    except (
        *(OSError, ValueError, LookupError, TypeError, EOFError, RuntimeError, OverflowError),
        *(zipfile.BadZipFile, zlib.error),
    ) as error:
        raise InputError(
            f"{path} is not a saved monitor, or is damaged ({error}); restore it from a copy, "
            "or name a new file to start afresh"
        ) from error


def opened(contents: bytes, form: str, path: Path) -> tuple[Fields, Arrays]:
    """Return the header and the arrays of a file that must have this format."""
    with np.lib.npyio.NpzFile(io.BytesIO(contents), allow_pickle=False) as members:
        header = json.loads(members["header"].tobytes())
        if header["format"] not in VERSIONS:
            raise ValueError("it is of another format")
        if header["format"] != form:
            held, asked = ("several series", "one") if form == FORMAT else ("one series", "several")
            raise InputError(
                f"{path} is the state of {held}, and this run monitors {asked}; choose the series "
                "as before, or name a new file"
            )
        if (version := header["format_version"]) > VERSIONS[form]:
            raise _TooNewError(f"has format version {version}")
        if unknown := set(header.get("needs", ())) - {*FEATURES, _GATHERING}:
            raise _TooNewError(f"uses {', '.join(map(repr, sorted(unknown)))}")
        return header, dict(members)
