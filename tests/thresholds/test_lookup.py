import hashlib
import math
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from openend import InputError, Monitor, OpenendWarning, critical_value, monitor
from openend.method.cells import Cell
from openend.studies.limits.config import limit_study
from openend.studies.quantiles.config import quantile_study
from openend.thresholds.limit_table import Limit
from support import ROOT, run

PACKAGED = ROOT / "pipeline/openend/data"
LARGEST_GAMMA = {"R": 0.25, "S": 0.85, "T": 0.45, "E": 0.45, "Q": 0.45}
X = np.random.default_rng(3).standard_normal(3000)


def test_the_shipped_thresholds_are_the_grids():
    assert (PACKAGED / "quantiles.csv").read_text() == (
        ROOT / "results/grid/quantiles.csv"
    ).read_text()
    for row in pd.read_csv(PACKAGED / "quantiles.csv").dropna(subset="eta").itertuples():
        found = critical_value(
            row.detector, paper=True, eta=row.eta, gamma=row.gamma, alpha=1 - row.level
        )
        assert found == pytest.approx(row.quantile, rel=1e-12)


def test_the_shipped_limits_are_the_studys_and_are_precise():
    assert (PACKAGED / "limits.npz").stat().st_size < 2_000_000
    grid = set(quantile_study(ROOT / "configs/grid.toml").cells)
    for row in pd.read_csv(ROOT / "results/limits/limits.csv").itertuples():
        cell = Cell(row.detector, None if math.isnan(row.eta) else row.eta, row.gamma)
        if cell in grid:
            assert row.se_mc <= (0.006 if row.level == 0.99 else 0.003)
        if cell in grid and cell.eta and row.horizon in (1.1, 10, math.inf):
            found = Limit(cell).quantile(1 - row.level, row.horizon)[0]
            assert found == pytest.approx(row.quantile, abs=1e-6)


def test_e_and_q_use_their_limit():
    assert critical_value("Q", gamma=0, alpha=0.05) == pytest.approx(2.2414, abs=5e-5)
    assert critical_value("E", gamma=0, alpha=0.05) == pytest.approx(2.4977, abs=5e-5)
    assert critical_value("Q", gamma=0.45, alpha=0.05) == pytest.approx(2.80, abs=0.02)
    halfway = critical_value("Q", gamma=0, alpha=0.05, m=100, horizon=200)
    assert halfway == pytest.approx(2.2414 / math.sqrt(2), abs=5e-5)
    assert Monitor(X[:100], detector="E").horizon == math.inf


@pytest.mark.parametrize(
    ("request_", "reader"),
    [
        ({"eta": 0.002, "alpha": 0.05}, quantile_study),
        ({"eta": 0.001, "alpha": 0.051}, quantile_study),
        ({"eta": 0.2, "alpha": 0.05, "horizon": math.inf}, limit_study),
        ({"eta": 0.01, "alpha": 0.00001, "horizon": math.inf}, limit_study),
    ],
)
def test_a_missing_cell_is_refused_with_a_recipe_that_works(request_, reader, tmp_path):
    with pytest.raises(InputError, match="openend (quantiles|limits) cell.toml") as refusal:
        critical_value("T", paper=True, gamma=0, **request_)
    run("sh", "-c", re.search(r"printf .*", str(refusal.value))[0], cwd=tmp_path)
    study = reader(tmp_path / "cell.toml")
    assert study.cells == (Cell("T", request_["eta"], 0),)
    assert study.levels == pytest.approx([1 - request_["alpha"]])


def test_a_thresholds_file_overrides_and_its_flags_are_respected(tmp_path):
    file = tmp_path / "mine.csv"
    file.write_text(
        "Detector;eta;gamma;level;quantile;flag\nt;0,001;0,45;0,95;1,5;\nR;0,001;0,25;0,95;2;unidentified"
    )
    assert monitor(X, 100, thresholds=file).threshold == 1.5
    with pytest.raises(InputError, match="flagged"):
        monitor(X, 100, detector="R", thresholds=file)
    with pytest.raises(InputError, match="only one"):
        monitor(X, 100, thresholds=file, horizon=5000)


def pairs(values):
    return st.lists(values, min_size=2, max_size=2).map(sorted)


@given(
    st.sampled_from("RSTEQ"),
    pairs(st.floats(0.001, 0.1)),
    pairs(st.floats(0, 1)),
    pairs(st.floats(0.001, 0.5)),
    pairs(st.integers(110, 10**4) | st.integers(110, 10**130) | st.just(math.inf)),
)
def test_interpolation_is_monotone_in_every_argument(detector, etas, gammas, alphas, horizons):
    def value(eta=0, gamma=0, alpha=0, horizon=0):
        cell = {"eta": None if detector in "EQ" else etas[eta]}
        cell["gamma"] = gammas[gamma] * LARGEST_GAMMA[detector]
        return critical_value(
            detector, **cell, alpha=alphas[alpha], m=100, horizon=horizons[horizon]
        )

    assert max(value(eta=1), value(alpha=1)) <= value() + 1e-12
    assert min(value(gamma=1), value(horizon=1)) >= value() - 1e-12


@pytest.mark.parametrize(
    "options",
    [{"detector": "R"}, {"eta": 0.02}, {"detector": "Q"}, {"detector": "E", "gamma": 0.3}],
)
def test_the_p_value_is_the_smallest_alpha_that_alarms(options):
    for shift in np.arange(0, 0.3, 0.02):
        x = X + shift * (np.arange(3000) > 1000)
        if not (result := monitor(x, 1000, horizon=4000, **options)).p_value_bound:
            break
    for factor, alarm in ((1.001, True), (0.999, False)):
        again = monitor(x, 1000, horizon=4000, alpha=result.p_value * factor, **options)
        assert again.alarm == alarm


def test_p_values_beyond_the_table_are_bounds_and_need_a_horizon():
    calm, shifted = X[:101], X + (np.arange(3000) > 500)
    found = [monitor(x, 100, paper=True, horizon=math.inf) for x in (calm, shifted)]
    assert [(r.p_value_bound, r.p_value) for r in found] == [(">", 0.5), ("<", 0.001)]
    assert monitor(calm, 100, paper=True).p_value is None


def test_passing_a_finite_horizon_warns_once():
    stream = Monitor(X[:100], horizon=200)
    stream.update(X[100:200])
    assert not stream.past_horizon
    with pytest.warns(OpenendWarning, match="passed its horizon of 200") as caught:
        for value in X[200:210]:
            stream.update(value)
    assert len(caught) == 1 and "has passed" in str(stream)


def test_the_papers_test_says_how_long_its_level_holds():
    result = monitor(X, 100, paper=True)
    until = result.level_holds_until
    assert "set to last up to about n" in str(result)
    limit = critical_value("T", paper=True, gamma=0.45, alpha=0.05, m=100, horizon=round(until))
    assert limit == pytest.approx(result.threshold, abs=1e-5)
    with pytest.warns(OpenendWarning, match="only up to about"):
        monitor(np.resize(X, int(until) + 2), 100, paper=True)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"horizon": 500}, "needs m"),
        ({"horizon": 105, "m": 100}, "at least 1.1 m"),
        ({"horizon": math.nan, "m": 100}, "whole number"),
    ],
)
def test_bad_horizons_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        critical_value("T", gamma=0, alpha=0.05, **options)


def test_a_limits_file_serves_any_horizon_that_it_spans():
    file = ROOT / "results/limits/limits.csv"
    frame = pd.read_csv(file).query("detector == 'T' and eta == 0.001")
    for horizon, tolerance in ((1000, 1e-6), (math.inf, 1e-6), (333, 0.002), (123_456, 0.002)):
        shipped = critical_value("T", gamma=0.45, alpha=0.05, m=100, horizon=horizon)
        found = Monitor(X[:100], thresholds=frame, horizon=horizon)
        assert found.threshold == pytest.approx(shipped, abs=tolerance) and found.horizon == horizon
    assert Monitor(X[:100], thresholds=file, horizon=123_456).threshold == found.threshold
    with pytest.raises(InputError, match="run from 1.1"):
        Monitor(X[:100], thresholds=frame, horizon=105)


def test_released_critical_values_have_not_moved():
    table = np.load(PACKAGED / "limits.npz")
    parts = [table[f"{name}{end}"][..., :29] for name in "RSTEQ" for end in ("", "_se")]
    parts += [table["alpha"][:29], table["eta"], table["horizon"]]
    digest = hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()
    assert digest == "e446bc9686e4c14f05b49793d25402d221904075a81ed8a8cc8a99f86a10d2ef"
