"""The thresholds that ship for several dimensions."""

import json
import math
import re

import numpy as np
import pandas as pd
import pytest

from openend import InputError, critical_value, monitor
from openend.studies.limits.config import limit_study
from openend.studies.quantiles.config import quantile_study
from support import ROOT, run

DIMENSIONS = range(1, 28)


def test_the_shipped_table_is_the_committed_result():
    shipped = ROOT / "pipeline/openend/data/quantiles-dimensions.csv"
    assert shipped.read_bytes() == (ROOT / "results/dimensions/quantiles.csv").read_bytes()


@pytest.mark.parametrize(
    ("detector", "gamma", "horizon"),
    [("R", 0, None), ("R", None, None), ("T", None, None), ("T", None, 777), ("T", None, math.inf)],
)
def test_every_dimension_has_a_threshold_and_they_fall(detector, gamma, horizon):
    options = {"gamma": gamma, "alpha": 0.05, "m": 100, "horizon": horizon}
    found = [critical_value(detector, dimension=d, **options) for d in DIMENSIONS]
    assert (np.diff(found)[:9] < 0).all() and (np.diff(found) < 0.005).all()


@pytest.mark.parametrize("d", [2, 11, 20])
def test_the_limit_of_t_is_that_of_its_study_and_is_precise(d, cli):
    table = pd.read_csv(ROOT / "results/limits/dimensions/quantiles.csv")
    [expected] = table.query("dimension == @d and level == 0.95")["quantile"]
    line = "critical-value", "--dimension", d, "--m", 100, "--json", "--horizon"
    found = [json.loads(cli(*line, horizon).out) for horizon in (110, 5000, "inf")]
    assert found[-1]["critical_value"] == pytest.approx(expected, abs=1e-5)
    assert all(0 < each["se"] <= 0.003 for each in found)


def test_a_p_value_undoes_the_threshold():
    found = monitor(np.random.default_rng(0).normal(size=(900, 4)), 200, horizon=900, sigma=0.9)
    again = critical_value("T", alpha=found.p_value, m=200, horizon=900, dimension=4)
    assert found.p_value_bound is None and again == pytest.approx(found.maximum, abs=1e-4)


@pytest.mark.long
def test_exact_paths_pass_the_limit_about_as_often_as_alpha():
    cell = {"detector": "T", "eta": 0.001, "gamma": 0.45, "dimension": 5}
    maxima = quantile_study({"m": 500, "checkpoints": 11, "seed": 1, "cells": cell}).compute(
        0, 6000
    )
    threshold = critical_value("T", alpha=0.05, m=500, horizon=500 + 2**11, dimension=5)
    assert np.mean(maxima > threshold) == pytest.approx(0.05, abs=3 * math.sqrt(0.05 / 6000))


@pytest.mark.parametrize(
    ("detector", "horizon", "study"),
    [("R", None, quantile_study), ("T", None, quantile_study), ("T", math.inf, limit_study)],
)
def test_a_dimension_that_is_lacking_gives_the_command_that_simulates_it(
    detector, horizon, study, tmp_path
):
    with pytest.raises(InputError) as caught:
        critical_value(detector, alpha=0.05, horizon=horizon, dimension=30)
    run("sh", "-c", re.search("printf.*", str(caught.value))[0], cwd=tmp_path)
    [cell] = study(tmp_path / "cell.toml").cells
    assert (cell.detector, cell.dimension) == (detector, 30)


def test_a_flagged_threshold_of_r_is_refused_without_advising_a_limit():
    with pytest.raises(InputError, match=r"(?s)flagged.*dimension = 4.*checkpoints\.csv\.$"):
        critical_value("R", eta=0.001, gamma=0.25, alpha=0.01, dimension=4)
