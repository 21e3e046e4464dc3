"""From stored suprema to the quantiles of the limits."""

import bisect
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from openend.estimation.interpolation import between_horizons
from openend.estimation.order_statistics import standard_error
from openend.estimation.support import flag_of
from openend.estimation.window import Window
from openend.execution.store.store import Store
from openend.method.cells import Cell, cell_keys
from openend.studies.limits.study import HORIZONS, LimitStudy
from openend.studies.results import near_quantiles
from openend.studies.results.reporting import with_cells

UNBOUNDED = "unbounded"


def _flag(cell: Cell, horizon: float, level: float, paths: int) -> str:
    # Under a weight that stops growing, the supremum is infinite.
    if cell.weight and cell.weight.t and horizon == math.inf:
        return UNBOUNDED
    return flag_of(level, paths)


def _knots(horizon: float) -> tuple[float, ...]:
    """Return the stored horizons from which one is computed: itself, or else its neighbours."""
    if horizon in HORIZONS:
        return (horizon,)
    place = bisect.bisect(HORIZONS, horizon)
    return HORIZONS[:-1][max(place - 2, 0) : place + 2]


def estimates(
    study: LimitStudy,
    store: Store,
    horizons: Sequence[float],
    estimate: Callable[[Window], Any],
    groups: int = 1,
) -> Iterator[tuple[Cell, float, float, np.ndarray]]:
    """Yield each cell, horizon and level in turn, with the numbers that `estimate` gives for it."""
    knots = sorted({knot for horizon in horizons for knot in _knots(horizon)})
    columns = np.flatnonzero(np.tile(np.isin(HORIZONS, knots), len(study.cells))).tolist()
    stored = near_quantiles.estimates(store, study.paths, columns, study.levels, estimate, groups)
    for cell in study.cells:
        by_knot = {knot: np.array(next(stored)) for knot in knots}
        for horizon in horizons:
            near = {knot: by_knot[knot] for knot in _knots(horizon)}
            by_level = near[horizon] if horizon in near else between_horizons(near, horizon)
            for level, numbers in zip(study.levels, by_level, strict=True):
                yield cell, horizon, level, numbers


def _rows(study: LimitStudy, store: Store, horizons: Sequence[float]) -> pd.DataFrame:
    def estimate(window: Window) -> tuple[float, float]:
        return window.quantile(window.level), standard_error(window)

    rows, keys = [], dict(zip(study.cells, cell_keys(study.cells), strict=True))
    for cell, horizon, level, (quantile, error) in estimates(study, store, horizons, estimate):
        row = {"horizon": horizon, "level": level, "quantile": quantile, "se_mc": error}
        rows.append({**keys[cell], **row, "flag": _flag(cell, horizon, level, study.paths)})
    return pd.DataFrame(rows).assign(paths=study.paths, seed=study.seed)


def summarize(study: LimitStudy, store: Store) -> pd.DataFrame:
    """Return the contents of limits.csv: the stored horizons, and any others that are shown."""
    return _rows(study, store, sorted({*HORIZONS, *study.shown_horizons}))


def shown_rows(study: LimitStudy, store: Store) -> pd.DataFrame:
    """Return the rows of the study's tables, each with its `cell`."""
    return with_cells(_rows(study, store, study.shown_horizons), study.cells)
