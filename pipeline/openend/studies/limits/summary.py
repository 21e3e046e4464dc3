"""From stored suprema to the quantiles of the limits."""

import math

import pandas as pd

from openend.estimation.order_statistics import standard_error
from openend.estimation.support import flag_of
from openend.estimation.window import Window
from openend.execution.store.store import Store
from openend.method.cells import Cell, cell_keys
from openend.studies.limits.study import HORIZONS, LimitStudy
from openend.studies.results import near_quantiles

UNBOUNDED = "unbounded"


def _flag(cell: Cell, horizon: float, level: float, paths: int) -> str:
    # Under a weight that stops growing, the supremum is infinite.
    if cell.weight and cell.weight.t and horizon == math.inf:
        return UNBOUNDED
    return flag_of(level, paths)


def summarize(study: LimitStudy, store: Store) -> pd.DataFrame:
    """Return the contents of limits.csv."""

    def estimate(window: Window) -> dict[str, float]:
        quantile = window.quantile(window.level)
        return {"level": window.level, "quantile": quantile, "se_mc": standard_error(window)}

    rows, columns = [], range(len(study.cells) * len(HORIZONS))
    estimates = near_quantiles.estimates(store, study.paths, columns, study.levels, estimate)
    for cell, key in zip(study.cells, cell_keys(study.cells), strict=True):
        for horizon in HORIZONS:
            for row in next(estimates):
                flag = _flag(cell, horizon, row["level"], study.paths)
                rows.append({**key, "horizon": horizon, **row, "flag": flag})
    return pd.DataFrame(rows).assign(paths=study.paths, seed=study.seed)
