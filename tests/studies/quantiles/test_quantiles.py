import json

import numpy as np
import pandas as pd
import pytest
import xarray
from scipy.signal import lfilter

import definitions
import openend
from openend.studies.quantiles.config import quantile_study
from support import DATA, OPENEND, ROOT, run

KEYS = ["detector", "eta", "gamma", "level"]
RESULTS = ROOT / "results"


@pytest.mark.long
def test_the_papers_full_study_gives_the_committed_tables(tmp_path):
    done = run(*OPENEND, "quantiles", "--out", tmp_path, "--workers", 2)
    assert done.returncode == 0 and "Estimated quantiles" in done.stdout
    lines = done.stdout.splitlines()
    assert len(lines) <= 31 and max(map(len, lines)) <= 80 and "Limits at infinity" in done.stdout
    assert run(*OPENEND, "verify", tmp_path).returncode == 0
    for name in ("table.md", "table.tex", "comparison.md", "study.json"):
        assert (tmp_path / name).read_text() == (RESULTS / "paper" / name).read_text()
    for name in ("quantiles.csv", "checkpoints.csv", "comparison.csv"):
        frames = (pd.read_csv(directory / name) for directory in (tmp_path, RESULTS / "paper"))
        pd.testing.assert_frame_equal(*frames, rtol=1e-8)
    maxima = xarray.open_zarr(tmp_path / "maxima.zarr")["maxima"]
    expected = np.quantile(maxima, [0.99, 0.95, 0.9], axis=0).transpose(1, 0, 2).ravel()
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "checkpoints.csv")["quantile"], expected, 1e-9
    )


@pytest.mark.parametrize(("study", "rows"), [("paper", 162), ("grid", 1485)])
def test_checkpoints_agree_with_independent_paths(study, rows):
    reference = pd.read_csv(DATA / "checkpoint_quantiles.csv")
    both = pd.read_csv(RESULTS / study / "checkpoints.csv").merge(reference, on=[*KEYS, "p"])
    z = (both["quantile_x"] - both["quantile_y"]) / np.hypot(both["se_mc_x"], both["se_mc_y"])
    assert len(z) == rows and z.abs().max() < 4 and (z**2).mean() < 2


def test_the_papers_asymptotes_agree_with_independent_least_squares():
    ours = pd.read_csv(RESULTS / "paper/quantiles.csv")
    both = ours.merge(pd.read_csv(DATA / "asymptotes.csv"), on=KEYS)
    assert len(both) == 18
    assert ((both["quantile"] - both["least_squares"]).abs() <= 3.5 * both["se_mc"]).all()


@pytest.mark.long
def test_a_curve_that_is_still_rising_is_flagged_in_every_output(client, tmp_path):
    config = {
        "paths": 500,
        "levels": 0.9,
        "checkpoints": range(1, 6),
        "cells": {"detector": "S", "eta": 0.01},
    }
    (row,) = openend.run_quantiles(config, out=tmp_path, client=client).itertuples()
    assert row.flag == "unidentified" and np.isfinite(row.quantile)
    assert "does not identify" in (tmp_path / "table.md").read_text()
    assert not (tmp_path / "comparison.csv").exists()


@pytest.mark.long
def test_the_grids_drift_is_pointed_out_and_a_plateaus_is_not(client, tmp_path):
    assert "--horizon" in (RESULTS / "grid/table.md").read_text()
    config = {
        "m": 10,
        "paths": 500,
        "checkpoints": range(8, 14),
        "cells": {"detector": "T", "eta": 2},
    }
    frame = openend.run_quantiles({**config, "levels": 0.9}, out=tmp_path, client=client)
    assert frame["drift"].abs().max() < 1e-9 and "drift" not in (tmp_path / "table.md").read_text()


@pytest.mark.parametrize(("model", "sigma"), [("M4", 2), ({"name": "student", "df": 3}, 3**0.5)])
def test_a_models_path_is_its_sample_divided_by_its_sigma(model, sigma):
    study = quantile_study(
        {"m": 30, "checkpoints": range(5, 9), "model": model, "cells": {"detector": "Q"}}
    )
    rng = np.random.default_rng(np.random.SeedSequence(2021, spawn_key=(3,)))
    x = (
        rng.standard_t(3, 286)
        if sigma != 2
        else lfilter([1], [1, -0.5], rng.normal(size=386))[100:]
    )
    expected = definitions.detectors(x / sigma, 30)["Q"] / (np.arange(31, 287) / 30)
    assert study.compute(3, 4)[0, 0, -1] == pytest.approx(expected.max(), rel=1e-9)
    assert type(study).from_spec(json.loads(json.dumps(study.spec()))) == study


def test_a_model_without_a_known_sigma_is_refused():
    with pytest.raises(openend.InputError, match="no known sigma"):
        quantile_study({"model": "M9", "cells": {"detector": "Q"}})
