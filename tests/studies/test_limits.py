import math

import numpy as np
import pandas as pd
import pytest
import xarray

import openend
from openend.method.cells import Cell
from openend.studies.limits import table
from openend.studies.limits.config import limit_study
from openend.studies.limits.study import HORIZONS
from openend.thresholds.limit_table import Limit

CONFIG = {"paths": 3000, "seed": 99, "resolution": 64, "levels": 0.95}
CONFIG["cells"] = [
    {"detector": list("RST"), "eta": 0.03, "gamma": 0.2},
    {"detector": "Q", "gamma": 0.33},
]


@pytest.mark.long
def test_fresh_paths_exceed_the_shipped_values_at_their_level(client, tmp_path):
    frame = openend.run_limits(CONFIG, out=tmp_path, client=client)
    suprema = xarray.open_zarr(tmp_path / "suprema.zarr")["suprema"].load()
    assert (np.diff(suprema, axis=2) >= 0).all()
    np.testing.assert_allclose(frame["quantile"], np.quantile(suprema, 0.95, 0).ravel(), rtol=3e-3)
    for i, cell in enumerate(limit_study(CONFIG).cells):
        for ratio in (1.25, 10.0, math.inf):
            bar = openend.critical_value(**cell.spec(), alpha=0.05, m=100, horizon=100 * ratio)
            rate = float((suprema[:, i, HORIZONS.index(ratio)] > bar).mean())
            assert rate == pytest.approx(0.05, abs=3.5 * math.sqrt(0.05 * 0.95 / 3000))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"resolution": 100}, "power of 2"),
        ({"cells": {"detector": "R", "eta": 0.01, "gamma": 0.5}}, "at most 0.49"),
        ({"cells": {"detector": "R", "eta": 1e-9}}, "eta must be at least"),
    ],
)
def test_bad_studies_are_refused(changes, words):
    with pytest.raises(openend.InputError, match=words):
        limit_study({**CONFIG, **changes})


@pytest.mark.long
def test_a_table_built_from_a_store_gives_back_its_quantiles(client, tmp_path):
    cells = [{"detector": list("RST"), "eta": [0.1, 0.05], "gamma": [0, 0.2]}]
    cells += [
        {"detector": "T", "eta": 0.07, "gamma": 0.1},
        {"detector": list("EQ"), "gamma": [0, 0.2]},
    ]
    config = {**CONFIG, "paths": 1000, "resolution": 32, "cells": cells}
    frame = openend.run_limits(config, out=tmp_path, client=client)
    table.main([str(tmp_path)], standalone_mode=False)
    built = dict(np.load(tmp_path / "limits.npz"))
    assert built["eta"].tolist() == [0.05, 0.1] and built["paths"] == 1000
    for row in frame[
        frame["horizon"].isin([2, math.inf]) & frame["eta"].isin([0.1, 0.05])
    ].itertuples():
        found = Limit(Cell(row.detector, row.eta, row.gamma), built).quantile(0.05, row.horizon)
        assert found == pytest.approx((row.quantile, row.se_mc), rel=1e-3)
    errors = pd.read_csv(tmp_path / "interpolation.csv")
    assert errors.loc[~errors["in_table"], "eta"].tolist() == [0.07]
