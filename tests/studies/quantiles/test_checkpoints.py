"""Results that rest on no curve, and a store as a data set."""

import itertools
import math
import sys

import numpy as np
import pandas as pd
import pytest
import xarray
from scipy import stats

import openend
from openend.studies.results.name_index import NameIndex
from support import digests

ONE = {"m": 50, "checkpoints": 7, "levels": 0.95, "cells": {"detector": "T", "eta": 0.001}}
X = np.random.default_rng(1).standard_normal(40)


@pytest.mark.long
def test_the_tables_have_the_interval_and_end_with_the_design(clean):
    maxima = openend.load(clean)["maxima"].sel(detector="S", p=6).values
    table = pd.read_csv(clean / "checkpoints.csv")
    [row] = table.query("detector == 'S' and p == 6").itertuples()
    ends = stats.quantile_test(maxima, p=0.9).confidence_interval(0.95)
    assert (row.lower, row.upper) == pytest.approx(tuple(ends), rel=1e-9)
    assert f"${row.lower:.3f}$" in (clean / "checkpoints-input.tex").read_text()
    for frame in (table, pd.read_csv(clean / "quantiles.csv")):
        assert frame.iloc[0, -3:].to_dict() == {"m": 20, "paths": 1200, "seed": 7}


def threshold(table, m=20, **options):
    cell = {"detector": "T", "eta": 0.01, "gamma": 0.25, "alpha": 0.1}
    return openend.Monitor(X[:m], thresholds=table, **cell, **options).threshold


@pytest.mark.parametrize(("horizon", "p"), [(21, 4), (84, 6), (85, 7), (276, 8)])
def test_a_threshold_is_that_of_the_first_checkpoint_that_reaches_the_horizon(clean, horizon, p):
    maxima = openend.load(clean)["maxima"].sel(detector="T", p=p)
    found = threshold(clean / "checkpoints.csv", horizon=horizon)
    assert found == pytest.approx(np.quantile(maxima, 0.9), rel=1e-9)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"horizon": 277}, "up to 276 only"),
        ({"horizon": math.inf}, "up to 276 only"),
        ({}, "give --horizon"),
        ({"horizon": 84, "m": 21}, "holds for m = 20 only, and m is 21"),
    ],
)
def test_checkpoints_are_refused_for_what_they_did_not_simulate(clean, options, words):
    with pytest.raises(openend.InputError, match=words):
        threshold(clean / "checkpoints.csv", **options)


def test_checkpoints_of_an_earlier_release_do_not_know_their_m(clean):
    with pytest.raises(openend.InputError, match="run openend fit again"):
        threshold(pd.read_csv(clean / "checkpoints.csv").drop(columns="m"), horizon=84)


def test_a_column_p_of_another_meaning_makes_no_checkpoint():
    row = {"detector": "T", "eta": 0.01, "gamma": 0.25, "level": 0.9, "quantile": 1.2, "p": 0.05}
    assert threshold(pd.DataFrame([row])) == 1.2


@pytest.mark.long
def test_one_checkpoint_fits_nothing_reaches_a_precision_and_holds_its_level(client, tmp_path):
    frame = openend.run_quantiles(ONE, out=tmp_path, target_se=0.007, client=client)
    assert frame["p"].tolist() == [7] and frame["se_mc"][0] <= 0.007 < 2000 < frame["paths"][0]
    assert not (tmp_path / "quantiles.csv").exists() and openend.fit(tmp_path).equals(frame)
    config = {"m": 50, "n": 178, "horizon": 178, "models": "M1", "sigma": "known", "seed": 1}
    config |= {"paths": 4000, "procedures": ONE["cells"]}
    level = openend.run_experiment(config, thresholds=frame, client=client)["rejection_percent"]
    assert level[0] == pytest.approx(5, abs=1.3)


def test_m_and_the_seed_replace_the_configs(cli, tiny, tmp_path):
    assert cli("simulate", tiny, "--out", tmp_path, "--m", 33, "--seed", 0, "--prepare").status == 0
    with pytest.warns(openend.OpenendWarning, match="1,200 of the 1,200 paths"):
        data = openend.load(tmp_path)
    assert (data.attrs["m"], data.attrs["seed"]) == (33, 0) and data["maxima"].isnull().all()
    with pytest.raises(openend.InputError, match="other m, seed"):
        openend.run_quantiles(tiny, out=tmp_path, m=34, seed=1, dry_run=True)


def test_cells_are_selected_by_name_and_nothing_is_written(clean):
    before, data = digests(clean), openend.load(clean)
    stored = data["maxima"].values
    one = data.sel(detector="T", gamma=0.25, p=8)["maxima"]
    np.testing.assert_array_equal(one, stored[:, 2, 4], strict=True)
    np.testing.assert_array_equal(data.sel(eta=0.01).sel(detector="S")["maxima"], stored[:, 1])
    assert data.sel(detector=["E", "Q"])["detector"].values.tolist() == ["E", "Q"]
    assert data["maxima"].quantile(0.9, "path").sel(detector="Q").dims == ("p",)
    assert xarray.concat([data, data], "cell").sel(eta=slice(0, 1)).sizes["cell"] == 6
    with pytest.raises(KeyError, match="no cell has"):
        data.sel(gamma=0.3)
    assert digests(clean) == before


def test_loading_says_what_is_lacking(clean, tmp_path, monkeypatch):
    with pytest.raises(openend.InputError, match="holds no store"):
        openend.load(tmp_path)
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(openend.InputError, match="pip install xarray"):
        openend.load(clean)


def test_two_stores_align_whatever_order_xarray_gives_their_coordinates(clean):
    first = openend.load(clean)["maxima"]
    for order in itertools.permutations(["detector", "eta", "gamma"]):
        index = NameIndex.from_variables({name: first[name].variable for name in order}, options={})
        assert index.equals(first.xindexes["eta"])
    for _ in range(10):
        second = openend.load(clean)["maxima"]
        assert not (first - second).any() and xarray.concat([first, second], "run").shape[0] == 2
    some = first - second.sel(detector=["T", "Q"])
    assert some["detector"].values.tolist() == ["T", "Q"] and not some.any()
