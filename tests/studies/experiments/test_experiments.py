import numpy as np
import pandas as pd
import pytest
import xarray

import openend
from openend.method.models import PAPER_MODELS
from openend.studies.experiments.config import experiment
from support import DATA, external

PROCEDURES = [{"detector": list("RST"), "eta": [0.05, 0.001], "gamma": [0, 0.25]}]
PROCEDURES += [{"detector": list("EQ"), "gamma": [0, 0.45]}]
PROCEDURES += [{"detector": "T", "weight": "loglog"}]
SMALL = {"m": 50, "n": 400, "paths": 200}


@pytest.mark.filterwarnings("ignore::openend.OpenendWarning")
@pytest.mark.parametrize("model", PAPER_MODELS)
@pytest.mark.long
def test_alarms_and_change_estimates_are_exactly_the_monitors(model):
    changes = [{"position": 300, "shift": [0, 0.5]}]
    config = {"models": model, "m": 40, "n": 1500, "changes": changes, "procedures": PROCEDURES}
    study = experiment(config)
    events = study.compute(0, 4)
    assert events.any()
    for path, scenario, column in np.ndindex(events.shape[:3]):
        x = study.designs[0].sample(path) + 0.5 * scenario * (np.arange(1500) >= 300)
        found = openend.monitor(x, 40, paper=True, **study.cells[column].spec())
        assert list(events[path, scenario, column]) == [
            found.alarm_index or 0,
            found.change_index or 0,
        ]


@pytest.mark.long
def test_the_summary_follows_from_the_stored_alarms(client, tmp_path):
    config = {**SMALL, "models": "M5", "changes": {"position": 200, "shift": [0, 2]}}
    row = openend.run_experiment(config, out=tmp_path, client=client).iloc[1]
    alarm, change = xarray.open_zarr(tmp_path / "alarms.zarr")["alarms"].values[:, 1, 0].T
    late, early = alarm > 200, (alarm > 0) & (alarm <= 200)
    share = late[~early].mean()
    assert 0 < early.sum() == row["early_alarms"]
    assert row["rejection_percent"] == pytest.approx(100 * share)
    assert row["se_mc"] == pytest.approx(100 * np.sqrt(share * (1 - share) / (~early).sum()))
    assert row["unconditional_percent"] == pytest.approx(100 * np.mean(alarm > 0))
    assert row["median_delay"] == np.median(np.where(late, alarm, np.inf)[~early]) - 200
    assert row["median_change_error"] == np.median(change[late]) - 201
    assert {"power.png", "delay.png", "change-error.png"} <= {p.name for p in tmp_path.iterdir()}


@pytest.mark.long
def test_a_generator_a_series_and_a_known_sigma(client):
    series = pd.Series(np.random.default_rng(0).standard_normal(2000))
    models = [lambda rng, n: rng.uniform(-2, 2, n), {"series": series, "block": 20}]
    models += [{"name": "ar1", "phi": 0.2, "sigma": "known"}]
    config = {**SMALL, "models": models, "changes": {"offset": 100, "shift": [0, 2]}}
    percent = openend.run_experiment(config, client=client)["rejection_percent"]
    assert (percent[::2] < 15).all() and (percent[1::2] > 95).all() and len(percent) == 6


@pytest.mark.parametrize(
    ("generator", "words"),
    [
        (lambda rng, n: 1 / 0, "ZeroDivisionError on sample 0"),
        (lambda rng, n: np.ones(3), "sample 0 .* has length 3"),
        (lambda rng, n: None, "sample 0"),
        (
            lambda rng, n: (
                rng.normal(size=n) * (np.nan if rng.bit_generator.seed_seq.spawn_key[0] == 7 else 1)
            ),
            "observation 1 of sample 7 .* is nan",
        ),
    ],
)
def test_a_faulty_generator_is_reported_with_its_sample(client, generator, words):
    with pytest.raises(openend.InputError, match=words):
        openend.run_experiment({**SMALL, "models": generator}, client=client)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"n": 50}, "n, which includes m"),
        ({"monitored": 10}, "either n"),
        ({"changes": {"position": 10, "shift": 1}}, "position of a change"),
        ({"changes": {"offset": 1, "shift": 1, "models": "M2"}}, "not in models"),
        ({"models": "M8", "sigma": "known"}, "no closed form"),
        ({"sigma": 0}, "sigma must be positive"),
        ({"models": []}, "scenarios"),
    ],
)
def test_bad_experiments_are_refused(changes, words):
    with pytest.raises(openend.InputError, match=words):
        experiment({**SMALL, "models": "M1", **changes})


def z_scores(ours, theirs, samples, their_samples):
    share = (ours * samples + theirs * their_samples) / (samples + their_samples) / 100
    return (ours - theirs) / 100 / np.sqrt(share * (1 - share) * (1 / samples + 1 / their_samples))


@pytest.mark.long
def test_levels_agree_with_the_paper(client):
    thresholds = external("reference/npcp_quantiles.csv")
    ours = openend.run_experiment("levels", paths=500, thresholds=thresholds, client=client)
    both = ours.merge(pd.read_csv(DATA / "paper_levels.csv"), on=["model", "m", "detector", "eta"])
    z = z_scores(both["rejection_percent_x"], both["rejection_percent_y"], 500, 5000)
    assert len(z) == 560 and (z.abs() <= 3).mean() >= 0.97


@pytest.mark.long
def test_late_change_agrees_with_the_paper(client):
    thresholds = external("reference/npcp_quantiles.csv")
    ours = openend.run_experiment("late-change", thresholds=thresholds, client=client)
    paper = pd.read_csv(DATA / "paper_late_change.csv")
    both = ours.merge(paper, on=["detector", "eta"])
    z = z_scores(both["rejection_percent_x"], both["rejection_percent_y"], 2000, 2000)
    assert len(z) == 17 and z.abs().max() < 3.5


@pytest.mark.filterwarnings("ignore::openend.OpenendWarning")
@pytest.mark.parametrize(
    "option",
    [
        {"sigma": 1.0},
        {"sigma": "unwhitened"},
        {"prewhiten": False},
        {"alpha": 0.01},
        {"horizon": 400},
    ],
    ids=str,
)
def test_each_option_changes_the_alarms_as_it_changes_the_monitors(option):
    config = {**SMALL, "models": "M5", "changes": {"position": 200, "shift": 2}}
    study = experiment({**config, **option})
    samples = [study.designs[0].sample(path) + 2 * (np.arange(400) >= 200) for path in range(30)]
    expected, usual = (
        [openend.monitor(x, 50, paper=True, **given).alarm_index or 0 for x in samples]
        for given in (option, {})
    )
    assert study.compute(0, 30)[:, 0, 0, 0].tolist() == expected != usual


@pytest.mark.long
def test_the_least_squares_errors_are_the_monitors(client, tmp_path, monkeypatch):
    def skewed(rng, n):
        return rng.exponential(size=n)

    changes = {"position": 300, "shift": [0, 0.7]}
    procedures = [
        {"detector": "Q"},
        {"detector": "T", "eta": 0.001, "gamma": 0.45, "calibrate": True},
    ]
    config = {"models": skewed, "m": 50, "n": 700, "changes": changes, "procedures": procedures}
    frame = openend.run_experiment(config, out=tmp_path, paths=41, client=client)
    samples = [
        experiment(config).designs[0].sample(i) + 0.7 * (np.arange(700) >= 300) for i in range(41)
    ]
    columns = ["median_least_squares_error", "median_abs_least_squares_error"]
    for row, options in ((2, {"detector": "Q"}), (3, {"calibrate": True})):
        results = [openend.monitor(x, 50, **options) for x in samples]
        misses = [r.changes[0].index - 301 for r in results if (r.alarm_index or 0) > 300]
        assert frame.loc[row, columns].tolist() == [np.median(misses), np.median(np.abs(misses))]
    assert frame.loc[:1, columns].isna().all(axis=None) and openend.fit(tmp_path).equals(frame)
    with pytest.warns(openend.OpenendWarning, match="left blank"):
        assert openend.fit(tmp_path, paths=30)[columns].isna().all(axis=None)
    monkeypatch.setattr("openend.studies.experiments.least_squares.MOST_STEPS", 1)
    again = openend.run_experiment(config, out=tmp_path, paths=41, client=client)
    assert (frame["least_squares_samples"][3], again["least_squares_samples"][3]) == (41, 20)


@pytest.mark.long
def test_misses_count_as_late(client, tmp_path):
    config = {"models": "M1", "m": 100, "n": 5000, "paths": 300, "sigma": "known"}
    config |= {"changes": {"offset": 0, "shift": [0.05, 0.3]}, "procedures": {"detector": "Q"}}
    weak, strong = openend.run_experiment(config, out=tmp_path, client=client).itertuples()
    alarms = openend.load(tmp_path)["alarms"].values[:, 1, 0, 0]
    late = np.median(np.where(alarms > 0, alarms, 10**9)) - 100
    assert strong.median_delay == late > np.median(alarms[alarms > 0]) - 100
    assert 0 < weak.rejection_percent < 50 and weak.median_delay == np.inf
    assert r"$\infty$" in (tmp_path / "table.tex").read_text()


def test_a_change_may_be_for_one_m_and_a_procedure_may_have_its_own_threshold():
    config = {"models": "M1", "m": [40, 50], "n": 90, "changes": {"offset": 5, "shift": 1, "m": 50}}
    entry = {"detector": "Q", "threshold": 2.5, "calibrate": [False, True], "steepness": 3.0}
    study = experiment({**config, "procedures": entry})
    assert [row["change_position"] for row in study.scenarios] == [None, 55]
    assert [(each.threshold, each.steepness) for each in study.procedures] == [
        (2.5, None),
        (2.5, 3),
    ]
    for changes, words in (
        ({"m": 40}, "names m = 50"),
        ({"procedures": [entry, {"detector": "Q"}]}, "two thresholds"),
        ({"procedures": {**entry, "calibrate": False}}, "steepness is for"),
    ):
        with pytest.raises(openend.InputError, match=words):
            experiment(config | changes)
