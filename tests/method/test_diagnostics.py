import json
import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

import openend
from support import DATA

K = np.arange(200)
SAMPLES = {
    "random walk": (lambda e: e.cumsum(), "random walk", 0.9),
    "break": (lambda e: e + 2 * (K >= 100), "a change or a trend", 0.9),
    "trend": (lambda e: e + K / 70, "a change or a trend", 0.8),
    "season": (lambda e: e + 1.5 * np.sin(K * 2 * np.pi / 12), "season, of about 1", 0.9),
    "dependence": (lambda e: lfilter([1], [1, -0.8], e), "too short for its dependence", 0.8),
}


def cautions(make, count=300, **options):
    draws = np.random.default_rng(2021).standard_normal((count, 200))
    with warnings.catch_warnings(action="error"):
        return [" ".join(openend.Monitor(make(e), horizon=400, **options).cautions) for e in draws]


@pytest.mark.parametrize("name", SAMPLES)
def test_each_fault_of_a_learning_sample_is_named(name):
    make, words, least = SAMPLES[name]
    assert np.mean([words in text for text in cautions(make)]) >= least


@pytest.mark.parametrize("options", [{}, {"calibrate": True}, {"sigma": 1}], ids=str)
def test_walks_and_breaks_are_flagged_and_noise_is_not_whatever_the_options(options):
    shares = [
        np.mean(list(map(bool, cautions(make, **options))))
        for make in (np.cumsum, SAMPLES["break"][0], np.copy)
    ]
    assert min(shares[:2]) >= 0.9 and shares[2] <= 0.05


def test_estimators_disagree_on_a_persistent_signal_under_noise():
    x = lfilter([1, -0.5], [1, -0.8], np.random.default_rng(1).standard_normal(5000))
    (caution,) = openend.Monitor(x).cautions
    assert "disagree" in caution and "--calibrate" in caution


def test_cautions_reach_the_summary_the_json_and_a_saved_monitor(cli, tmp_path):
    command = "monitor", DATA / "cases/smooth_learning_sample.csv", "--m", 50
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
        assert isinstance(openend.Monitor(learning, sigma=1).cautions, list)
