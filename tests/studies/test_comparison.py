"""Studies side by side."""

import shutil

import numpy as np
import pandas as pd
import pytest

import openend
from openend.cli import execute
from openend.studies.comparison.members import members_in
from openend.studies.comparison.names import names_of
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
    assert "with ratios" in refused("compare", whole, tmp_path / "limits")
    openend.run_experiment({"models": "M1", "m": 9, "n": 20}, out=tmp_path / "e", prepare=True)
    assert "only quantile and limits" in refused("compare", whole, tmp_path / "e")


@pytest.mark.long
def test_refits_of_one_store_are_compared_as_their_tables_have_them(study, compare, tmp_path):
    whole = study(checkpoints=[3, 4, 5, 6, 7, 8])
    late = openend.fit(whole, checkpoints=[5, 6, 7, 8], out=tmp_path / "late")
    fewer = openend.fit(whole, paths=600, out=tmp_path / "fewer")
    expected = [late["quantile"][0], fewer["quantile"][0]]
    frame = compare(tmp_path / "late", tmp_path / "fewer")
    assert frame["quantile"].tolist() == pytest.approx(expected) and frame["paths"][1] == 600
    moved = shutil.move(whole, tmp_path / "moved")
    frame = compare(moved, tmp_path / "late")
    assert frame["quantile"][1] == pytest.approx(expected[0]) != frame["quantile"][0]
    with pytest.raises(openend.InputError, match="store is not to be found"):
        compared([tmp_path / "late", tmp_path / "fewer"])


@pytest.mark.long
def test_limits_are_compared_with_each_other_and_with_ratios(compare, client, tmp_path):
    config = {"cells": CELLS, "levels": 0.8, "paths": 1000, "resolution": 32}
    first = openend.run_limits(config | {"horizons": 2}, out=tmp_path / "a", client=client)
    openend.run_limits(config | {"horizons": 6, "paths": 1500}, out=tmp_path / "b", client=client)
    config = {"cells": CELLS, "levels": 0.8, "paths": 1000, "m": 300, "ratios": [2, 6], "seed": 1}
    openend.run_quantiles(config, out=tmp_path / "c", client=client)
    frame = compare(*(tmp_path / name for name in "abc"))
    assert frame["horizon"].tolist() == [2, 6] * 3
    assert frame["quantile"][0] == pytest.approx(first.query("horizon == 2")["quantile"].item())
    assert (frame["se_difference"][2:4] < frame["se_mc"][2:4]).all()  # They share 1,000 paths.
    assert (frame["difference"][2:].abs() < 4 * frame["se_difference"][2:]).all()


@pytest.mark.long
def test_only_a_series_of_studies_is_joined_and_a_change_of_the_ratio_is_told(study, compare):
    def is_joined(*directories):
        return names_of(members_in(directories), have_same_code=True).form_a_series

    small, middle, large = study(m=20), study(), study(m=80)
    assert is_joined(small, middle, large) and not is_joined(small, large, middle)
    assert not is_joined(middle, study(seed=1)) and not is_joined(small, study(paths=500))
    compare(small, large)
    assert "13.8 for m = 20, 4.2 for m = 80" in " ".join(compare.outcome.out.split())
    compare(middle, study(seed=1))
    assert "changed too" not in compare.outcome.out
