import sys

import cloudpickle
import numpy as np
import pytest
import xarray

import openend
from openend.studies.quantiles.config import quantile_study
from support import digests

cloudpickle.register_pickle_by_value(sys.modules[__name__])  # Workers cannot import a test.
SMALL = {"m": 20, "paths": 600, "checkpoints": [4, 5, 6, 7, 8], "levels": 0.9}


def ordinary_cusum(x, m):
    k = np.arange(m + 1, x.size + 1)
    return np.abs(np.cumsum(x[m:] - x[:m].mean())) / np.sqrt(m) / (k / m)


def config(function, **entry):
    return {**SMALL, "cells": [{"detector": function, **entry}, {"detector": "Q"}]}


@pytest.mark.long
def test_q_written_as_a_function_equals_the_built_in_q(client, tmp_path):
    frame = openend.run_quantiles(
        config(ordinary_cusum, label="my $Q"), out=tmp_path, client=client
    )
    stored = xarray.open_zarr(tmp_path / "maxima.zarr")["maxima"]
    np.testing.assert_allclose(stored[:, 0], stored[:, 1], rtol=1e-9)
    assert frame["detector"].tolist() == ["my $Q", "Q"]
    assert frame["quantile"][0] == pytest.approx(frame["quantile"][1], rel=1e-6)
    assert openend.fit(tmp_path).equals(frame)


def on_path_7(faulty):
    first = np.random.default_rng(np.random.SeedSequence(2021, spawn_key=(7,))).standard_normal()
    return lambda x, m: faulty(x[m:]) if x[0] == first else x[m:]


@pytest.mark.parametrize(
    ("faulty", "words"),
    [
        (lambda x: 1 / 0, "ZeroDivisionError on path 7"),
        (lambda x: x[1:], r"shape \(255,\) on path 7"),
        (lambda x: x + 0j, "complex numbers on path 7"),
        (lambda x: x * np.nan, "nan on path 7; .* at k = 21"),
    ],
)
def test_a_faulty_function_stops_the_run_and_names_the_path(client, faulty, words):
    with pytest.raises(openend.InputError, match=words):
        openend.run_quantiles(config(on_path_7(faulty)), client=client)


@pytest.mark.long
def test_the_same_function_extends_a_store_and_a_changed_one_is_refused(client, tmp_path):
    def capped(cap):
        return lambda x, m: np.minimum(ordinary_cusum(x, m), cap)

    openend.run_quantiles(config(capped(50)), out=tmp_path, client=client)
    openend.run_quantiles(config(capped(50)), out=tmp_path, paths=700, client=client)
    before = digests(tmp_path)
    # No path comes near either cap, so only the code shows the change.
    with pytest.raises(openend.InputError, match="different study"):
        openend.run_quantiles(config(capped(60)), out=tmp_path, paths=800, client=client)
    assert digests(tmp_path) == before


@pytest.mark.parametrize(
    ("entry", "words"), [({"gamma": 0.1}, "already normalized"), ({"label": "t"}, "built-in name")]
)
def test_a_function_takes_only_a_label_of_its_own(entry, words):
    with pytest.raises(openend.InputError, match=words):
        quantile_study(config(ordinary_cusum, **entry))


def test_a_random_function_is_refused():
    rng = np.random.default_rng(1)
    with pytest.raises(openend.InputError, match="depend on x and m alone"):
        quantile_study(config(lambda x, m: x[m:] + rng.normal()))


SETTINGS = {"cap": 50}


def capped_by_a_setting(x, m):
    return np.minimum(ordinary_cusum(x, m), SETTINGS["cap"])


@pytest.mark.long
def test_a_changed_setting_is_refused_though_no_path_shows_it(client, tmp_path, monkeypatch):
    study = config(capped_by_a_setting)
    openend.run_quantiles(study, out=tmp_path, client=client)
    monkeypatch.setitem(SETTINGS, "cap", 60)
    with pytest.raises(openend.InputError, match="other code or data in capped_by_a_setting"):
        openend.run_quantiles(study, out=tmp_path, client=client)
