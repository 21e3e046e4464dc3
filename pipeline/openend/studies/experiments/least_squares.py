"""The errors of the least-squares change estimate.

A store holds each alarm's time and the paper's estimate. This estimate follows from that time and
the sample, which is drawn again.
"""

import io
import json
from collections.abc import Iterator

import numpy as np
import pandas as pd

from openend.errors import warn
from openend.execution.store.description import reported
from openend.execution.store.store import Store
from openend.kernels.random import normals
from openend.kernels.stream import dating
from openend.kernels.sums import partial_sums
from openend.studies.experiments.study import Absent, Experiment

COLUMNS = ["median_least_squares_error", "median_abs_least_squares_error", "least_squares_samples"]
# Observations that the driver may go through: about a minute. It always takes so many samples.
MOST_STEPS, LEAST_SAMPLES = 3e10, 20
DRAWING_COST = 20  # Of one observation, in those steps.
MOST_ESTIMATES = 30_000_000


def _samples(study: Experiment) -> int:
    shifted = [row["n"] for row in study.scenarios if row["shift"]]
    steps = len(study.procedures) * sum(shifted) + DRAWING_COST * sum(d.n for d in study.designs)
    if study.dimension > 1:  # The monitor runs again.
        steps = DRAWING_COST * study.layout().draws
    most = min(MOST_STEPS / steps, MOST_ESTIMATES / len(study.scenarios) / len(study.procedures))
    return min(study.paths, max(int(most), LEAST_SAMPLES))


def _misses(study: Experiment, path: int, alarms: np.ndarray) -> Iterator[list[float]]:
    """Yield for each scenario each procedure's error, or NaN if it has no alarm after a shift."""
    rows = iter(alarms.astype(int).tolist())
    for index, design in enumerate(study.designs):
        x = None
        for change, row in zip(design.changes, rows, strict=False):
            if not (change and change.size and max(row) > change.position):
                yield [np.nan] * len(row)
                continue
            x = study.sample(path, index) if x is None else x
            sums = np.empty(max(row) - design.m + 1)
            partial_sums(change.applied(x[: max(row)]), design.m, sums)
            first = change.position + 1
            yield [
                dating.least_squares(sums, design.m, k) - first if k >= first else np.nan
                for k in row
            ]


def _joint_misses(study: Experiment, path: int) -> Iterator[list[float]]:
    for scenario, row in zip(study.scenarios, study.jointly(path), strict=True):
        first = scenario["change_position"] + 1 if scenario["shift"] else np.inf
        yield [found.least_squares - first if found.alarm >= first else np.nan for found in row]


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
    same_stream = store.described.attributes["random_stream"] == normals.fingerprint()
    count = _samples(study) if any(row["shift"] for row in study.scenarios) else 0
    lacks_code = any(isinstance(design.generator, Absent) for design in study.designs)
    lacks_code |= study.dimension > 1 and None in study.functions()
    if count and (lacks_code or not same_stream):
        return _as_reported(study, store)
    misses = np.empty((count, len(study.scenarios), len(study.procedures)), np.float32)
    for path, events in enumerate(events for block in store.read(count) for events in block):
        if study.dimension > 1:
            misses[path] = list(_joint_misses(study, path))
        else:
            misses[path] = list(_misses(study, path, events[..., 0]))
    table = pd.DataFrame(misses.reshape(count, misses.shape[1] * misses.shape[2]))
    medians = table.median().astype(float), table.abs().median().astype(float)
    return pd.DataFrame(dict(zip(COLUMNS, (*medians, count), strict=True)))
