"""Studies side by side."""

import shutil

import numpy as np
import pandas as pd
import pytest

import openend
from openend.cli import execute
from openend.studies.comparison.summary import compared
from support import run

CELLS = {"detector": "T", "eta": 0.5}
BASE = {"m": 40, "paths": 1000, "checkpoints": [4, 5, 6, 7, 8], "levels": 0.8, "cells": CELLS}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    def simulated(**changes):
        out = tmp_path_factory.mktemp("study")
        openend.run_quantiles({**BASE, **changes}, out=out, prepare=True)
        assert execute(["work", str(out), "--part", "1/1"]) == 0
        return out

    return simulated


@pytest.fixture
def compare(cli, tmp_path):
    def call(*directories):
        call.outcome = cli("compare", *directories, "--out", tmp_path / "both")
        assert call.outcome.status == 0, call.outcome.err
        return pd.read_csv(tmp_path / "both/compare.csv")

    return call


@pytest.mark.long
def test_each_study_keeps_its_own_estimate_and_only_a_shared_seed_narrows_the_error(study, compare):
    directories = study(), study(m=41), study(seed=1, levels=0.7, cells=[CELLS, {"detector": "Q"}])
    frame = compare(*directories)
    first, paired, apart = frame.query("detector == 'T' and level == 0.8").itertuples()
    alone = openend.fit(directories[1]).iloc[0]
    assert (paired.quantile, paired.se_mc) == pytest.approx((alone["quantile"], alone["se_mc"]))
    assert paired.difference == pytest.approx(paired.quantile - first.quantile)
    assert paired.se_difference < 0.7 * np.hypot(first.se_mc, paired.se_mc)
    assert apart.se_difference == pytest.approx(np.hypot(first.se_mc, apart.se_mc))
    assert frame.query("detector == 'Q'")["difference"].isna().all() and len(frame) == 8
    assert max(map(len, compare.outcome.out.splitlines())) <= 80 and "m = 41" in compare.outcome.out


@pytest.mark.long
@pytest.mark.parametrize("other", [{"m": 44}, {"paths": 1500}], ids=str)
def test_the_error_of_a_difference_is_its_spread_over_seeds(study, other):
    pairs = (
        [study(seed=seed, checkpoints=7), study(seed=seed, checkpoints=7, **other)]
        for seed in range(30)
    )
    rows = pd.DataFrame([compared(pair).frame.iloc[1] for pair in pairs])
    assert rows["se_difference"].mean() == pytest.approx(rows["difference"].std(), rel=0.35)


@pytest.mark.long
def test_a_study_without_a_fit_is_compared_at_a_checkpoint_and_the_latex_compiles(
    study, compare, tmp_path
):
    frame = compare(study(), study(checkpoints=6))
    assert frame["p"].tolist() == [6, 6]
    assert (frame["difference"][1], frame["se_difference"][1]) == (0, 0)
    assert (tmp_path / "both/compare.png").stat().st_size > 5000
    if shutil.which("pdflatex"):
        done = run("pdflatex", "-halt-on-error", "compare.tex", cwd=tmp_path / "both")
        assert done.returncode == 0


@pytest.mark.long
def test_what_cannot_be_compared_is_refused(refused, study, tmp_path):
    whole = study(paths=100)
    assert "give 2 to" in refused("compare", whole)
    assert "given twice" in refused("compare", whole, whole)
    assert "none that all" in refused("compare", whole, study(paths=100, checkpoints=3))
    openend.run_quantiles(BASE, out=tmp_path / "empty", prepare=True)
    assert "incomplete" in refused("compare", whole, tmp_path / "empty")
    openend.run_limits({"cells": CELLS}, out=tmp_path / "limits", prepare=True)
    assert "only quantile studies" in refused("compare", whole, tmp_path / "limits")
