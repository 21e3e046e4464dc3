import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import openend
from support import DATA

K = np.arange(200)
SAMPLES = {
    "random walk": (lambda e: e.cumsum(), "random walk", 0.9),
    "break": (lambda e: e + 2 * (K >= 100), "a change or a trend", 0.9),
    "trend": (lambda e: e + K / 70, "a change or a trend", 0.8),
    "season": (lambda e: e + 1.5 * np.sin(K * 2 * np.pi / 12), "Give --period 12,", 0.9),
    "dependence": (lambda e: lfilter([1], [1, -0.8], e), "too short for its dependence", 0.8),
}


def cautions(make, count=300, **options):
    draws = np.random.default_rng(2021).standard_normal((count, 200))
    options = {"paper": True, "horizon": 400, **options}
    with warnings.catch_warnings(action="error"):
        return [" ".join(openend.Monitor(make(e), **options).cautions) for e in draws]


@pytest.mark.parametrize("name", SAMPLES)
def test_each_fault_of_a_learning_sample_is_named(name):
    make, words, least = SAMPLES[name]
    assert np.mean([words in text for text in cautions(make)]) >= least


@pytest.mark.parametrize("options", [{}, {"calibrate": True}, {"sigma": 1}], ids=str)
@pytest.mark.long
def test_walks_and_breaks_are_flagged_and_noise_is_not_whatever_the_options(options):
    shares = [
        np.mean(list(map(bool, cautions(make, **options))))
        for make in (np.cumsum, SAMPLES["break"][0], np.copy)
    ]
    assert min(shares[:2]) >= 0.9 and shares[2] <= 0.05


def test_estimators_disagree_on_a_persistent_signal_under_noise():
    x = lfilter([1, -0.5], [1, -0.8], np.random.default_rng(1).standard_normal(5000))
    (caution,) = openend.Monitor(x, paper=True).cautions
    assert "disagree" in caution and "--calibrate" in caution


def test_cautions_reach_the_summary_the_json_and_a_saved_monitor(cli, tmp_path):
    command = "monitor", "--paper", DATA / "cases/smooth_learning_sample.csv", "--m", 50
    outcome = cli(*command)
    assert (
        "Caution    Sigma (1235) cannot be trusted" in outcome.out and "warning" not in outcome.err
    )
    (caution,) = json.loads(cli(*command, "--json", "--state", tmp_path / "state").out)["cautions"]
    assert openend.Monitor.load(tmp_path / "state").cautions == [caution]


@pytest.mark.parametrize(
    "learning", [[1.0], np.zeros(50), (-1.0) ** K, K >= 100, 1e-90 * K**2], ids=range(5)
)
def test_degenerate_samples_with_a_given_sigma_are_still_taken(learning):
    with warnings.catch_warnings(action="error"):
        assert isinstance(openend.Monitor(learning, paper=True, sigma=1).cautions, list)


def wave(length, height=2):
    return lambda k: height * np.sin(2 * np.pi * k / length + 1)


@pytest.mark.parametrize(
    ("m", "season", "dates", "named"),
    [
        (120, lambda k: wave(3.5)(k) + wave(7, 1)(k), None, {"7"}),
        (240, lambda k: 2 * (k % 2) + wave(12, 1.2)(k), None, {"12"}),
        (500, lambda k: 8 * (k % 12 == 11), None, {"12"}),
        (500, wave(24), None, {"24"}),
        (120, wave(24), None, {None}),
        (120, wave(24), "h", {"24"}),
        (400, wave(30.4), "D", {None}),
        (200, wave(52.18, 3), "W", {"52"}),
        (1000, wave(365.25, 3), None, {None}),
        (1000, wave(365.25, 3), "D", {"365"}),
        (800, wave(365.25, 3), "D", {"365"}),
        (100, lambda k: 8 * (k % 12 == 11), "MS", {"12"}),
        (1500, wave(400, 3), "D", {None}),
    ],
)
def test_a_season_is_named_only_by_a_whole_period_that_is_clear_or_that_dates_suggest(
    m, season, dates, named
):
    k, found = np.arange(m + 1), set()
    for e in np.random.default_rng(m).standard_normal((10, m + 1)):
        index = dates and pd.date_range("2000-01-01", periods=m + 1, freq=dates)
        (caution,) = openend.monitor(pd.Series(e + season(k), index), m, paper=True).cautions
        assert "strong season" in caution
        found.add(next(iter(re.findall(r"\d+", caution)), None))
    assert found == named


def test_no_period_is_advised_in_place_of_one_that_was_given():
    x = np.random.default_rng(1).standard_normal(201) + wave(12)(np.arange(201))
    (caution,) = openend.monitor(x, 200, period=7).cautions
    assert "--period does not take out" in caution and not re.search(r"\d", caution)


@pytest.mark.parametrize("height", [3, 10, 1000])
def test_a_plain_step_is_called_a_change_and_not_a_random_walk(height):
    found = cautions(lambda e: e + height * (K >= 80), count=50)
    assert all("a change" in text and "random walk" not in text for text in found)


def test_the_level_is_not_said_to_hold_above_a_caution(cli, tmp_path):
    noise = np.random.default_rng(5).standard_normal(200)
    assert "0.05 holds" in str(openend.Monitor(noise))
    for options in ({}, {"calibrate": True}, {"threshold": 1.3, "eta": 2, "gamma": 9}):
        summary = str(openend.Monitor(noise.cumsum(), paper=True, **options))
        assert "may not hold" in summary and "holds" not in summary
    pd.DataFrame({"a": noise, "b": noise.cumsum() + 1000 * (np.arange(200) > 170)}).to_csv(
        tmp_path / "s.csv", index=False
    )
    printed = cli("monitor", "--paper", tmp_path / "s.csv", "--all-columns", "--m", 150).out
    assert "It may not hold for the 1 whose learning sample drew a caution." in " ".join(
        printed.split()
    )
