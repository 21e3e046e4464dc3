"""The errors of the least-squares change estimate, for a store that does not hold that estimate.

Such a store has each alarm's time and the paper's estimate. The least-squares one follows from that
time and the sample, which is drawn again.
"""

import io
import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from openend.errors import warn
from openend.execution.store.description import reported
from openend.execution.store.store import Store
from openend.studies.experiments.design import Absent, first_changed
from openend.studies.experiments.running import EVENTS, Runner, least_squares_dates
from openend.studies.experiments.study import METHOD_VERSION, Experiment

COLUMNS = ["median_least_squares_error", "median_abs_least_squares_error", "least_squares_samples"]
# Observations that the driver may go through: about a minute. It always takes so many samples.
MOST_STEPS, LEAST_SAMPLES = 3e10, 20
DRAWING_COST = 20  # Of one observation, in those steps.
MOST_ESTIMATES = 30_000_000


def _samples(study: Experiment) -> int:
    changed = [d.n for d in study.designs for each in d.changes if first_changed(each) < math.inf]
    steps = len(study.procedures) * sum(changed) + DRAWING_COST * sum(d.n for d in study.designs)
    if study.designs[0].columns > 1:  # The monitor runs again.
        steps = DRAWING_COST * study.layout().draws
    most = min(MOST_STEPS / steps, MOST_ESTIMATES / len(study.scenarios) / len(study.procedures))
    return min(study.paths, max(int(most), LEAST_SAMPLES)) if changed else 0


def _dates(study: Experiment, path: int, alarms: np.ndarray) -> Iterator[Any]:
    """Yield for each scenario each procedure's date. It may be 0 if no alarm follows a change."""
    rows = iter(alarms.astype(int).tolist())
    for design in study.designs:
        if design.columns > 1:
            runner = Runner(design, study.procedures, study.prewhiten, dated=True)
            yield from runner.events(path)[..., EVENTS.index("least_squares")]
            continue
        x = None
        for change, row in zip(design.changes, rows, strict=False):
            if max(row) < first_changed(change):
                yield [0] * len(row)
                continue
            x = design.sample(path) if x is None else x
            yield least_squares_dates(design.changed(x, change), design.m, row)


def _as_reported(study: Experiment, store: Store) -> pd.DataFrame:
    """Return the columns as they were last written for this very study, or else blank."""
    same = reported(store.out) == (study.kind, json.loads(json.dumps(study.spec())))
    written = same and store.out.read("rejections.csv")
    if written and set(COLUMNS) <= set((table := pd.read_csv(io.BytesIO(written))).columns):
        return table[COLUMNS].astype(dict(zip(COLUMNS, (float, float, int), strict=True)))
    warn(
        "the samples cannot be drawn again here, so the least-squares errors are left blank; for "
        "them, run the experiment itself again, with its generators and its version of NumPy"
    )
    return pd.DataFrame(
        [[np.nan, np.nan, 0]] * len(study.scenarios) * len(study.procedures), columns=COLUMNS
    )


def errors(study: Experiment, store: Store) -> pd.DataFrame:
    """Return these COLUMNS of rejections.csv."""
    count, designs = _samples(study), study.designs
    lacks_code = any(isinstance(design.generator, Absent) for design in designs)
    lacks_code |= designs[0].columns > 1 and (
        None in study.functions() or study.method != METHOD_VERSION
    )
    if count and (lacks_code or not store.recomputer.has_same_stream):
        return _as_reported(study, store)
    firsts = np.array([[first_changed(each)] for design in designs for each in design.changes])
    misses = np.empty((count, len(study.scenarios), len(study.procedures)), np.float32)
    for path, events in enumerate(events for block in store.read(count) for events in block):
        dates = np.array(list(_dates(study, path, events[..., 0])))
        misses[path] = np.where(events[..., 0] >= firsts, dates - firsts, np.nan)
    table = pd.DataFrame(misses.reshape(count, misses.shape[1] * misses.shape[2]))
    medians = table.median().astype(float), table.abs().median().astype(float)
    return pd.DataFrame(dict(zip(COLUMNS, (*medians, count), strict=True)))
