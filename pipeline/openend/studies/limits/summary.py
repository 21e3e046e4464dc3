"""From stored suprema to the quantiles of the limits."""

import math

import numpy as np
import pandas as pd

from openend.estimation.histogram import Histograms
from openend.execution.store import Store
from openend.method.cells import cell_keys
from openend.studies.limits.study import HORIZONS, LimitStudy


def distributions(study: LimitStudy, store: Store) -> Histograms:
    """Return the distribution of the supremum for each (cell, horizon)."""
    histograms = Histograms((len(study.cells), len(HORIZONS)))
    for block in store.read(study.paths):
        histograms.add(block)
    return histograms


def summarize(study: LimitStudy, store: Store) -> pd.DataFrame:
    """Return the contents of limits.csv."""
    histograms, levels = distributions(study, store), np.array(study.levels)
    rows = [
        {**key, "horizon": horizon, "level": level, "quantile": quantile, "se_mc": error}
        for i, key in enumerate(cell_keys(study.cells))
        for j, horizon in enumerate(HORIZONS)
        for level, quantile, error in zip(
            levels, *histograms.quantiles((i, j), levels), strict=True
        )
    ]
    frame = pd.DataFrame(rows)
    if "weight_digest" in frame:  # Under a weight that stops growing, the supremum is infinite.
        unbounded = (frame["weight_digest"] != "") & (frame["horizon"] == math.inf)
        frame["flag"] = np.where(unbounded, "unbounded", "")
    return frame.assign(paths=study.paths, seed=study.seed)
