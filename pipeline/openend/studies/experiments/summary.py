"""From stored alarm times to rejection percentages, delays and errors of the change estimate."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from openend.execution.store.store import Store
from openend.studies.experiments import least_squares
from openend.studies.experiments.columns import procedure_columns
from openend.studies.experiments.design import first_changed
from openend.studies.experiments.running import EVENTS, REFUSED, threshold_of
from openend.studies.experiments.study import Experiment

PASS_BYTES = 2**28
_FIRST = "model", "m"  # The keys of a scenario that come before the procedure.


def _percent(hits: int, trials: int) -> tuple[float, float]:
    """Return a percentage and its binomial standard error."""
    share = hits / trials if trials else math.nan
    return 100 * share, 100 * math.sqrt(share * (1 - share) / max(trials, 1))


def _median(values: np.ndarray) -> float:
    return float(np.median(values)) if values.size else math.nan


def _late_quantile(delays: np.ndarray) -> float:
    """Return the least delay that 90% of them do not exceed."""
    return float(np.quantile(delays, 0.9, method="inverted_cdf")) if delays.size else math.nan


def _row(
    scenario: dict[str, Any], first: float, alarm: np.ndarray, *dates: np.ndarray
) -> dict[str, Any]:
    """Return a procedure's results in a scenario, whose change begins at observation `first`."""
    position, is_monitored = scenario["change_position"] or 0, alarm != REFUSED
    alarm, dates = alarm[is_monitored], tuple(each[is_monitored] for each in dates)
    rejected, detected = alarm > 0, alarm > position
    early = int((rejected & ~detected).sum())
    percent, error = _percent(int(detected.sum()), alarm.size - early)
    overall, overall_error = _percent(int(rejected.sum()), alarm.size)
    # A miss counts as later than any alarm. Leaving it out would flatter a weak procedure.
    delays = np.where(detected, alarm - position, math.inf)[detected | ~rejected]
    delays = delays if first < math.inf else delays[:0]
    row = {
        "rejection_percent": percent,
        "se_mc": error,
        **{key: math.nan if x is None else x for key, x in scenario.items() if key not in _FIRST},
        "unconditional_percent": overall,
        "unconditional_se_mc": overall_error,
        "early_alarms": early,
        "median_delay": _median(delays),
        "delay_90": _late_quantile(delays),
    }
    for name, date in zip(EVENTS[1:], dates, strict=False):
        misses = date[(alarm >= first) & (date > 0)] - first
        row[f"median_{name}_error"] = _median(misses)
        row[f"median_abs_{name}_error"] = _median(np.abs(misses))
    return row | {"samples": alarm.size, "refused": int((~is_monitored).sum())}


def _columns(study: Experiment, store: Store) -> Iterator[np.ndarray]:
    """Yield each entry of a path's result across all paths, in passes of bounded memory."""
    count, width = math.prod(study.layout().shape), max(1, PASS_BYTES // (8 * study.paths))
    for first in range(0, count, width):
        blocks = (block.reshape(len(block), -1) for block in store.read(study.paths))
        yield from np.concatenate([rows[:, first : first + width].copy() for rows in blocks]).T


def summarize(study: Experiment, store: Store) -> pd.DataFrame:
    """Return the contents of rejections.csv."""
    rows, columns, count = [], _columns(study, store), study.layout().shape[-1]
    keys = pd.DataFrame(procedure_columns(study.procedures)).to_dict("records")
    scenarios = iter(study.scenarios)
    for design in study.designs:
        thresholds = [threshold_of(each, design, study.prewhiten) for each in study.procedures]
        for change, scenario in zip(design.changes, scenarios, strict=False):
            for key, threshold in zip(keys, thresholds, strict=True):
                row = _row(scenario, first_changed(change), *itertools.islice(columns, count))
                start = {name: scenario[name] for name in _FIRST}
                rows.append({**start, **key, **row, "threshold": float(f"{threshold:.10g}")})
    frame = pd.DataFrame(rows)
    if count == len(EVENTS):
        frame["least_squares_samples"] = frame["samples"]
    else:
        frame = frame.join(least_squares.errors(study, store))
    return frame.assign(paths=study.paths, seed=study.designs[0].seed)
