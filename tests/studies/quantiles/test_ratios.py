"""Closed-end tables: quantiles at chosen n / m."""

import math

import numpy as np
import pytest

import openend
from openend.method.cells import Cell
from openend.studies.quantiles.config import quantile_study
from support import ROOT

CELLS = [{"detector": list("RST"), "eta": 0.01, "gamma": 0.2}, {"detector": list("EQ")}]
CONFIG = {"m": 30, "ratios": [2.55, 1.1, 10], "cells": CELLS, "levels": 0.9}


def test_the_maxima_end_at_the_largest_n_within_each_ratio():
    study = quantile_study(CONFIG)
    assert study.stops.lengths == (33, 76, 300)
    for path, maxima in enumerate(study.compute(0, 5)):
        seed = np.random.SeedSequence(2021, spawn_key=(path,))
        raw = openend.detectors(np.random.default_rng(seed).standard_normal(300), 30)
        for cell, found in zip(study.cells, maxima, strict=True):
            normalized = getattr(raw, cell.detector) / cell.threshold_function(np.r_[31:301], 30)
            np.testing.assert_allclose(found, [normalized[: n - 30].max() for n in (33, 76, 300)])


def test_ratios_give_the_maxima_of_checkpoints_in_several_dimensions():
    config = {"m": 32, "cells": {"detector": ["R", "T"], "eta": 0.01, "dimension": 3}}
    by_ratio = quantile_study(config | {"ratios": [2, 5, 6.3]}).compute(0, 4)
    by_checkpoint = quantile_study(config | {"checkpoints": [5, 7]}).compute(0, 4)
    np.testing.assert_allclose(by_ratio[..., :2], by_checkpoint)


@pytest.mark.long
def test_the_table_fits_nothing_and_serves_as_thresholds(cli, client, tmp_path):
    frame = openend.run_quantiles(CONFIG, paths=1000, out=tmp_path, client=client)
    assert not (tmp_path / "quantiles.csv").exists()
    assert frame[["ratio", "n"]][:3].to_numpy().tolist() == [[1.1, 33], [2.55, 76], [10, 300]]
    assert "| 0.90 | 2.55 | 76 |" in (tmp_path / "table.md").read_text()
    assert openend.load(tmp_path)["maxima"].sel(detector="Q", ratio=10).shape == (1000,)
    options = {"detector": "Q", "alpha": 0.1, "thresholds": tmp_path / "checkpoints.csv"}
    for horizon, row in ((76, -2), (77, -1)):
        monitor = openend.Monitor(np.sin(np.arange(30.0) ** 2), horizon=horizon, **options)
        assert monitor.threshold == pytest.approx(frame["quantile"].iloc[row])
    with pytest.raises(openend.InputError, match="up to 300 only"):
        openend.Monitor(np.sin(np.arange(30.0) ** 2), horizon=301, **options)
    assert cli("verify", tmp_path).status == 0
    assert "no checkpoints" in cli("fit", tmp_path, "--checkpoints", "5").err
    assert quantile_study(tmp_path / "config.toml").cells[-1] == Cell("Q")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"checkpoints": 8}, "give only one"),
        ({"ratios": 1}, "above 1"),
        ({"ratios": []}, "number of ratios"),
        ({"ratios": math.inf}, "limits study"),
        ({"ratios": [2, 2.01]}, "another n"),
        ({"ratios": 1.01}, "another n"),
        ({"ratios": 5e6}, "steps after m"),
    ],
)
def test_bad_ratios_are_refused(changes, words):
    with pytest.raises(openend.InputError, match=words):
        quantile_study(CONFIG | changes)


@pytest.mark.long
def test_a_plugin_gives_the_published_quantiles_of_the_moving_sum(client):
    """The values are those of strucchange's table for moving estimates with h = 0.5."""
    config = {"m": 1000, "ratios": [2, 10], "levels": 0.95, "cells": {"detector": "moving_sum"}}
    plugin = ROOT / "configs/published.py"
    frame = openend.run_quantiles(config, paths=4000, plugin=plugin, client=client)
    assert (abs(frame["quantile"] - [1.6873, 1.9020]) < 3 * frame["se_mc"] + 0.015).all()
