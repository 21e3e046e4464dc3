"""Experiments on models of several columns."""

import numpy as np
import pytest

import openend
from openend.studies.experiments.config import experiment
from openend.studies.experiments.study import Experiment

CONFIG = {
    "dimension": 3,
    "m": 120,
    "n": 600,
    "models": [{"name": "M2", "correlation": 0.6}],
    "changes": {"position": 300, "shift": [0, 0.6]},
    "procedures": [
        {"detector": "T", "eta": 0.001, "gamma": 0.45, "calibrate": [False, True]},
        {"detector": "R", "eta": 0.001, "gamma": 0.25},
    ],
}


def pairs(rng, n):
    return rng.normal(size=(n, 2))


@pytest.mark.parametrize("columns", [1, 2])
def test_alarms_are_the_monitors(columns):
    study = experiment({**CONFIG, "shifted_columns": columns})
    events = Experiment.from_spec(study.recipe()).compute(0, 3)
    for path in range(3):
        x = study.designs[0].sample(path)
        x[300:, :columns] += 0.6
        for column, options in enumerate([{}, {"calibrate": True}, {"detector": "R"}]):
            found = openend.monitor(x, 120, paper=True, **options)
            expected = [found.alarm_index or 0, found.change_index or 0]
            assert events[path, 1, column].tolist() == expected
    assert events[:, 1].any()


def test_columns_have_their_correlation_and_a_known_sigma_allows_for_it():
    study = experiment(
        {**CONFIG, "n": 40_000, "sigma": "known", "procedures": CONFIG["procedures"][1]}
    )
    x = study.designs[0].sample(0)
    np.testing.assert_allclose(np.corrcoef(x.T), 0.6 + 0.4 * np.eye(3), atol=0.02)
    x[300:, 0] += 0.6
    found = openend.monitor(x[:900], 120, detector="R", sigma=(0.6 + 0.4 * np.eye(3)) / 0.9**2)
    assert study.compute(0, 1)[0, 1, 0, 0] == found.alarm_index


@pytest.mark.long
def test_a_generator_and_a_resampled_table_run_to_a_report(client, tmp_path):
    def generator(rng, n):  # A worker cannot import this module, so it must get the code itself.
        return rng.standard_normal((n, 2))

    table = np.random.default_rng(0).normal(size=(2000, 2))
    config = {**CONFIG, "dimension": 2, "models": [generator, {"series": table}]}
    frame = openend.run_experiment(config, paths=40, client=client, out=tmp_path)
    shifted = frame[frame["shift"] > 0]
    assert (frame["dimension"] == 2).all() and (shifted["rejection_percent"] > 80).all()
    assert (shifted["median_abs_least_squares_error"] < 25).all()
    assert "2 columns, and a change moves 1" in (tmp_path / "table.tex").read_text()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"models": pairs}, r"shape \(600, 2\), and dimension is 3"),
        ({"models": pairs, "dimension": 1}, r"shape \(600, 2\), and dimension is 1"),
        ({"models": {"generator": pairs, "correlation": 0.5}}, "for our own models"),
        ({"dimension": 1}, "dimension above 1"),
        ({"models": {"name": "M1", "correlation": 1}}, "below 1"),
        ({"shifted_columns": 4}, "shifted_columns"),
        ({"m": 20, "procedures": CONFIG["procedures"][1]}, "too small for 3 columns"),
        ({"procedures": {"detector": "S", "eta": 0.001}}, "use R or T"),
        ({"n": 5_000_000}, "in all its columns"),
    ],
)
@pytest.mark.long
def test_what_cannot_be_is_refused(change, words):
    with pytest.raises(openend.InputError, match=words):
        experiment({**CONFIG, **change}).compute(0, 1)
