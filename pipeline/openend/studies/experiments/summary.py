"""From stored alarm times to rejection percentages, delays and errors of the change estimate."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from openend.execution.store.store import Store
from openend.studies.experiments import least_squares
from openend.studies.experiments.study import Experiment

PASS_BYTES = 2**28


def _percent(hits: int, trials: int) -> tuple[float, float]:
    """Return a percentage and its binomial standard error."""
    share = hits / trials if trials else math.nan
    return 100 * share, 100 * math.sqrt(share * (1 - share) / max(trials, 1))


def _median(values: np.ndarray) -> float:
    return float(np.median(values)) if values.size else math.nan


def _row(scenario: dict[str, Any], alarm: np.ndarray, change: np.ndarray) -> dict[str, Any]:
    position = scenario["change_position"] or 0
    rejected, detected = alarm > 0, alarm > position
    early = int((rejected & ~detected).sum())
    percent, error = _percent(int(detected.sum()), alarm.size - early)
    overall, overall_error = _percent(int(rejected.sum()), alarm.size)
    # A miss counts as later than any alarm. Leaving it out would flatter a weak procedure.
    delays = np.where(detected, alarm - position, math.inf)[detected | ~rejected]
    timed = detected & bool(scenario["shift"])
    # The estimate is the first observation after the change, so a perfect one is k* + 1.
    misses = change[timed & (change > 0)] - (position + 1)
    return {
        "rejection_percent": percent,
        "se_mc": error,
        "n": scenario["n"],
        "change_position": position or math.nan,
        "shift": scenario["shift"] if position else math.nan,
        "unconditional_percent": overall,
        "unconditional_se_mc": overall_error,
        "early_alarms": early,
        "median_delay": _median(delays) if scenario["shift"] else math.nan,
        "median_change_error": _median(misses),
        "median_abs_change_error": _median(np.abs(misses)),
        "samples": alarm.size,
    }


def _columns(study: Experiment, store: Store) -> Iterator[np.ndarray]:
    """Yield each entry of a path's result across all paths, in passes of bounded memory."""
    count, width = math.prod(study.layout().shape), max(1, PASS_BYTES // (8 * study.paths))
    for first in range(0, count, width):
        blocks = (block.reshape(len(block), -1) for block in store.read(study.paths))
        yield from np.concatenate([rows[:, first : first + width].copy() for rows in blocks]).T


def summarize(study: Experiment, store: Store) -> pd.DataFrame:
    """Return the contents of rejections.csv."""
    rows, columns = [], _columns(study, store)
    keys = pd.DataFrame(study.procedure_columns()).to_dict("records")
    thresholds = study.spec()["thresholds"]
    for scenario in study.scenarios:
        for key, threshold in zip(keys, thresholds, strict=True):
            row = _row(scenario, next(columns), next(columns))
            design = {"model": scenario["model"], "m": scenario["m"]}
            rows.append({**design, **key, **row, "threshold": threshold})
    frame = pd.DataFrame(rows).join(least_squares.errors(study, store))
    return frame.assign(paths=study.paths, seed=study.seed)
