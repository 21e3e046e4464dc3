import math

import numpy as np
import pandas as pd
import pytest
import xarray

import openend
from openend.cli import execute
from openend.estimation.histogram import Histograms
from openend.method.cells import Cell
from openend.studies.limits import table
from openend.studies.limits.config import limit_study
from openend.studies.limits.study import HORIZONS
from openend.thresholds.limit_table import Limit
from support import digests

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
        ({"horizons": 1}, "from 1.1"),
        ({"horizons": []}, "number of horizons"),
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
        # The table's histograms have bins of 0.2%, where the study's report is exact.
        assert found[0] == pytest.approx(row.quantile, abs=row.se_mc / 4)
        assert found[1] == pytest.approx(row.se_mc, rel=0.25)
    errors = pd.read_csv(tmp_path / "interpolation.csv")
    assert errors.loc[~errors["in_table"], "eta"].tolist() == [0.07]


@pytest.mark.long
def test_any_scale_gives_the_stores_quantiles_and_a_thin_level_is_flagged(client, tmp_path):
    scales = {"one": 1, "small": 0.05, "large": 1e4}
    weights = [{"label": name, "t": [1, 10], "h": [h, 1.1 * h]} for name, h in scales.items()]
    config = {"paths": 1000, "resolution": 32, "levels": [0.95, 0.999]}
    with pytest.warns(openend.OpenendWarning, match="too few"):
        config["cells"] = [{"detector": "R", "weight": weights}, {"detector": "Q"}]
        frame = openend.run_limits(config, out=tmp_path, client=client)
    suprema = openend.load(tmp_path)["suprema"].values.astype(float)
    expected = np.quantile(suprema, [0.95, 0.999], axis=0).transpose(1, 2, 0).ravel()
    np.testing.assert_array_equal(frame["quantile"], expected)
    at_ten = frame.query("horizon == 10 and level == 0.95")
    np.testing.assert_allclose(
        at_ten["se_mc"][:3] * [*scales.values()], at_ten["se_mc"].iloc[0], 1e-3
    )
    assert (frame.query("level == 0.999")["flag"] != "").all() and not at_ten["flag"].any()
    assert "too few paths exceed" in (tmp_path / "table.tex").read_text()
    options = {"detector": "Q", "gamma": 0, "thresholds": tmp_path / "limits.csv", "horizon": 17}
    with pytest.raises(openend.InputError, match="--paths 10000 or more"):
        openend.Monitor([1, 3, 2, 5, 4, 0], alpha=0.001, **options)


def test_the_shipped_tables_histograms_refuse_what_lies_beyond_their_bins():
    histograms = Histograms((1,))
    histograms.add(np.full((10, 1), 33.0))
    with pytest.raises(ValueError, match="outside"):
        histograms.quantiles((0,), np.array([0.95]))


@pytest.mark.long
def test_horizons_choose_the_tables_and_need_no_new_paths(client, tmp_path):
    config = {"paths": 2000, "resolution": 32, "levels": 0.9, "cells": {"detector": "Q"}}
    openend.run_limits(config, out=tmp_path, client=client)
    before = digests(tmp_path / "suprema.zarr/suprema")
    frame = openend.run_limits(config | {"horizons": [6, 2, math.inf]}, out=tmp_path, client=client)
    assert digests(tmp_path / "suprema.zarr/suprema") == before
    rows = [line.split(" | ") for line in (tmp_path / "table.md").read_text().splitlines()[4:7]]
    assert [row[1] for row in rows] == ["2", "6", "inf"]
    for row in rows:
        found = frame[frame["horizon"] == float(row[1])].iloc[0]
        exact = 1.96 * math.sqrt(1 - 1 / float(row[1]))  # Of sup |W|, by Brownian scaling.
        assert row[2].startswith(f"{found['quantile']:.3f}")
        assert found["quantile"] == pytest.approx(exact, abs=3 * found["se_mc"])
    assert "6 they are interpolated" in (tmp_path / "table.md").read_text()
    assert execute(["verify", str(tmp_path)]) == 0
    assert limit_study(tmp_path / "config.toml").horizons == (2, 6, math.inf)
    openend.fit(tmp_path, horizons=3)
    assert "| 0.90 | 3 |" in (tmp_path / "table.md").read_text()


@pytest.mark.long
def test_a_target_is_met_at_the_horizons_that_are_shown(client):
    config = {"resolution": 32, "levels": 0.9, "cells": {"detector": "Q"}}
    short, endless = (
        openend.run_limits(config | {"horizons": horizon}, target_se=0.015, client=client)
        for horizon in (1.1, math.inf)
    )
    assert short["paths"][0] == 2000 < endless["paths"][0]
    assert endless["se_mc"].iloc[-1] <= 0.015 < short["se_mc"].iloc[-1]
