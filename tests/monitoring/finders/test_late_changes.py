"""The detector L and the ranks, against their definitions and in every place that takes them."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import definitions
import openend
from openend.studies.experiments.config import experiment
from openend.studies.limits.config import limit_study
from openend.studies.limits.study import HORIZONS
from openend.studies.quantiles.config import quantile_study

SHAPES = {
    "noise": lambda e: e,
    "offset": lambda e: 1e6 + e,
    "counts": lambda e: np.round(e).clip(0),
    "walk": np.cumsum,
    "curve": lambda e: np.sqrt(np.arange(e.size)) + e / 100,
}


def noise(n, seed=0):
    return np.random.default_rng(seed).standard_normal(n)


@settings(max_examples=40)
@given(st.sampled_from(list(SHAPES)), st.integers(1, 60), st.integers(1, 150), st.integers(0, 99))
def test_l_equals_its_definition(shape, m, steps, seed):
    x = SHAPES[shape](noise(m + steps, seed))
    found = openend.monitor(x, m, detector="L", eta=0.01, sigma=2, threshold=1e9).normalized
    t = np.arange(m + 1, x.size + 1) / m
    np.testing.assert_allclose(found, definitions.detector_l(x, m) / 2 / t**0.01, 1e-9, 1e-12)


def test_studies_of_l_equal_the_definition_and_the_monitor():
    cells = {"detector": "L", "eta": 0.01}
    x = np.random.default_rng(np.random.SeedSequence(2021, spawn_key=(3,))).standard_normal(286)
    running = np.maximum.accumulate(
        definitions.detector_l(x, 30) / (np.arange(31, 287) / 30) ** 0.01
    )
    found = quantile_study({"m": 30, "checkpoints": [3, 8], "cells": cells}).compute(3, 4)
    np.testing.assert_allclose(found.ravel(), running[[7, 255]], rtol=1e-9)
    config = {"m": 50, "n": 400, "horizon": 400, "models": "M3"}
    config |= {"changes": {"offset": 200, "shift": 1}}
    study = experiment({**config, "procedures": {**cells, "calibrate": [False, True]}})
    x = study.designs[0].sample(0) + (np.arange(400) >= 250)
    alarms = [openend.monitor(x, 50, **cells, horizon=400, calibrate=c).alarm_index for c in (0, 1)]
    assert study.compute(0, 1)[0, 0, :, 0].tolist() == alarms and min(alarms) > 250


@pytest.mark.long
def test_ls_shipped_limit_is_that_of_fresh_paths_and_just_above_exact_ones():
    cells = {"detector": "L", "eta": 0.05}
    limit = openend.critical_value(**cells, gamma=0, alpha=0.1, m=1024, horizon=5 * 1024)
    fresh = limit_study({"seed": 1, "resolution": 256, "cells": cells}).compute(0, 3000)
    assert np.mean(fresh[:, 0, HORIZONS.index(5)] > limit) == pytest.approx(0.1, abs=0.02)
    exact = quantile_study({"m": 1024, "checkpoints": 12, "cells": cells}).compute(0, 3000)
    assert 0.05 < np.mean(exact > limit) < 0.1


def test_l_has_a_threshold_and_a_p_value_for_any_horizon_and_no_gamma():
    results = [
        openend.monitor(noise(300), 100, paper=True, detector="L", horizon=h)
        for h in (300, 1e6, math.inf)
    ]
    assert results[0].threshold < results[1].threshold < results[2].threshold
    assert (
        openend.monitor(noise(300), 100, paper=True, detector="L").threshold == results[2].threshold
    )
    x = noise(300, 5) + np.arange(300) / 1200
    at_its_p = openend.monitor(x, 100, paper=True, detector="L", horizon=300)
    assert 0.002 < at_its_p.p_value < 0.5  # Within the range that the limits cover.
    same = {"detector": "L", "gamma": 0, "m": 100, "horizon": 300}
    assert openend.critical_value(**same, alpha=at_its_p.p_value) == pytest.approx(at_its_p.maximum)
    with pytest.raises(openend.InputError, match="takes no gamma"):
        openend.Monitor(noise(50), paper=True, detector="L", gamma=0.2)


@pytest.mark.parametrize(
    ("make", "words"),
    [(np.exp, "is skewed"), (lambda e: e**3, "heavy tails"), (np.diff, "negatively")],
)
def test_l_gives_a_caution_that_names_ranks_on_data_far_from_normal(make, words):
    def cautions(x, **options):
        return " ".join(openend.Monitor(x, **{"detector": "L", **options}).cautions)

    x = make(noise(300))
    assert words in cautions(x) and "--parameter rank" in cautions(x)
    assert "rank" not in cautions(x, parameter="rank") + cautions(x, detector="T")
    assert sum("rank" in cautions(noise(300, seed)) for seed in range(100)) <= 3


@pytest.mark.parametrize("detector", "RSTEQL")
@pytest.mark.parametrize("shape", ["noise", "counts"])
def test_ranks_equal_the_definition_in_batch_and_through_a_saved_stream(detector, shape, tmp_path):
    x = SHAPES[shape](noise(260) + 3 * (np.arange(260) >= 200))
    scores, options = definitions.rank_scores(x, 80), {"detector": detector, "horizon": 260}
    result = openend.monitor(x, 80, paper=True, parameter="rank", **options)
    if detector == "L":
        learning = scores[:80]
        slack = np.abs(learning - learning.mean()).max() * (1 + min(abs(stats.skew(learning)), 1))
        t = np.arange(81, 261) / 80
        expected = definitions.detector_l(scores, 80, slack) / result.sigma / t**0.001
    else:
        expected = openend.monitor(scores, 80, paper=True, **options).normalized
    np.testing.assert_allclose(result.normalized, expected, 1e-9, 1e-12)
    stream = openend.Monitor(x[:80], paper=True, parameter="rank", **options)
    stream.update(x[80:150])
    stream.save(tmp_path / "state")
    stream = openend.Monitor.load(tmp_path / "state")
    for value in x[150:]:
        stream.update(value)
    assert stream.to_dict() == result.to_dict() and result.alarm


@pytest.mark.parametrize(
    ("draw", "levels"),
    [
        (lambda rng, up: 100 + rng.standard_cauchy(up.size) + 4 * up, (100, 104)),
        (lambda rng, up: rng.poisson(np.where(up, 0.6, 0.1)), (0.1, 0.6)),
    ],
    ids=["medians", "means of small counts"],
)
def test_the_levels_of_ranks_are_in_the_series_own_units(draw, levels):
    [change] = openend.watch(draw(np.random.default_rng(3), np.arange(1500) >= 1000), 300).changes
    assert (change.before, change.after) == pytest.approx(levels, abs=0.25)


@pytest.mark.parametrize("spike", [50, 700])
def test_a_spike_that_dominates_a_calibrated_sigma_gets_a_caution_and_ranks_see_past_it(spike):
    x = noise(1300) + 3 * (np.arange(1300) >= 1000)
    assert "rank" not in str(openend.monitor(x[:1000], 200, paper=True, calibrate=True).cautions)
    x[spike] = 1000
    hidden = openend.monitor(x, 200, paper=True, calibrate=True)
    assert not hidden.alarm and "--parameter rank" in hidden.cautions[-1]
    assert (
        1000
        < openend.monitor(x, 200, paper=True, calibrate=True, parameter="rank").alarm_index
        < 1100
    )


@pytest.mark.parametrize(
    ("draw", "options"),
    [
        (lambda rng, up: rng.poisson(np.where(up, 0.1, 0.02)), {}),
        (lambda rng, up: rng.normal(0, np.where(up, 1.5, 1)), {"parameter": "variance"}),
        (
            lambda rng, up: rng.lognormal(np.log(3) * (up & (rng.random(up.size) < 0.05)), 0.5),
            {"parameter": "quantile", "quantile": 0.99},
        ),
    ],
)
def test_an_interval_on_skewed_data_covers_and_claims_no_confidence(draw, options):
    samples = (draw(np.random.default_rng(seed), np.arange(6000) >= 2000) for seed in range(60))
    results = [openend.monitor(x, 500, **options) for x in samples]
    results = [each for each in results if (each.alarm_index or 0) > 2000]
    assert np.mean([r.changes[0].earliest <= 2001 <= r.changes[0].latest for r in results]) >= 0.88
    assert not any("confidence" in str(each) or each.changes[0].confidence for each in results)


def test_a_level_from_few_values_says_so_and_is_not_drawn_on(tmp_path):
    for shift, is_few in ((1, False), (30, True)):
        result = openend.monitor(noise(900) + shift * (np.arange(900) >= 600), 200, detector="L")
        assert ("rests on only 1 value," in str(result)) == is_few
        levels = result.plot(tmp_path / "figure.png").axes[0].collections
        assert (max(each.get_segments()[0][1, 0] for each in levels) == 900) != is_few
