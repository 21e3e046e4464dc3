"""The threshold that a monitor's options ask for."""

import contextlib
import dataclasses
import math
from typing import NamedTuple

from openend.errors import InputError
from openend.method.cells import Cell
from openend.monitoring.options import Options
from openend.thresholds.limit_table import NoThresholdError
from openend.thresholds.lookup import (
    Threshold,
    find_threshold,
    horizon_ratio,
    steepness,
    usual_threshold,
)

# With fewer values, the estimate of sigma's own noise is too poor to correct for it.
LEAST_TO_CALIBRATE = 30
PAPER_INSTEAD = "run the paper's test with --paper (in Python, paper=True)"


class Critical(NamedTuple):
    """A threshold, and the steepness of its tail if the monitor is calibrated."""

    threshold: Threshold
    steepness: float | None


def choose_threshold(cell: Cell, m: int, options: Options) -> Critical:
    """Return the threshold, and the steepness of its tail if the monitor is to be calibrated."""
    horizon, given, table = options["horizon"], options["threshold"], options["thresholds"]
    if options["calibrate"]:
        if cell.own:
            raise InputError(
                f"calibrate needs a detector's limit, which is not known for {cell.detector!r}; "
                "leave it out, and use a larger m or give sigma"
            )
        if options["sigma"] is not None or not options["prewhiten"]:
            raise InputError(
                "calibrate estimates sigma in its own way; leave out sigma and prewhiten"
            )
        if m < LEAST_TO_CALIBRATE:
            raise InputError(
                f"m = {m} is too small for calibration, which needs at least {LEAST_TO_CALIBRATE}",
                f"use a longer learning sample, or {PAPER_INSTEAD}",
            )
    if horizon is None and given is None and table is None:
        papers = options["paper"] and not options["calibrate"]
        threshold = usual_threshold(cell, options["alpha"], paper=papers)
    else:
        threshold = find_threshold(
            cell, options["alpha"], m=m, horizon=horizon, threshold=given, thresholds=table
        )
    if not options["calibrate"]:
        return Critical(threshold, None)
    ratio = horizon_ratio(threshold.horizon or math.inf, m)
    return Critical(threshold, options["steepness"] or steepness(cell, ratio))


def for_each_dimension(cell: Cell, m: int, options: Options) -> dict[int, Critical]:
    """Return the thresholds that there are for each dimension up to the cell's, if any."""
    found = {}
    for dimension in range(1, cell.dimension + 1):
        with contextlib.suppress(NoThresholdError):
            smaller = dataclasses.replace(cell, dimension=dimension)
            found[dimension] = choose_threshold(smaller, m, options)
    return found or {cell.dimension: choose_threshold(cell, m, options)}
