"""Monitoring a whole distribution, against the authors' R package."""

import json

import numpy as np
import pandas as pd
import pytest

import openend
from support import DATA

REFERENCE = pd.read_csv(DATA / "vectors/index.csv", index_col="series")
# npcp's thresholds are extrapolated, so a series here may outlast ours.
pytestmark = pytest.mark.filterwarnings("ignore::openend.OpenendWarning")


def matrix(name):
    return np.loadtxt(DATA / f"vectors/{name}.csv", delimiter=",", ndmin=2)


def changed(before, after, seed=0, m=600, n=1800):
    rng = np.random.default_rng(seed)
    x = np.concatenate([before(rng, m + 200), after(rng, n - m - 200)])
    return openend.monitor(x, m, parameter="distribution", paper=True)


def normal(rng, n):
    return rng.normal(size=n)


@pytest.mark.parametrize("name", REFERENCE.index)
def test_everything_equals_npcp(name):
    expected, x = REFERENCE.loc[name], pd.read_csv(DATA / f"vectors/{name}.csv")
    options = {"detector": "R", "gamma": 0, "threshold": expected["threshold"]}
    options |= {"parameter": "distribution", "points": int(expected["points"])}
    found = openend.monitor(x, int(expected["m"]), paper=True, **options)
    assert found.dimension == expected["dimension"]
    np.testing.assert_allclose(found.points, matrix(f"{name}.points"), rtol=0, atol=1e-8)
    np.testing.assert_allclose(found.covariance, matrix(f"{name}.covariance"), rtol=1e-8)
    detector = pd.read_csv(DATA / f"vectors/{name}.detector.csv")
    np.testing.assert_allclose(found.normalized, detector["normalized"], rtol=1e-8)
    indices = expected[["alarm_index", "change_index"]].fillna(0).tolist()
    assert [found.alarm_index or 0, found.change_index or 0] == indices


@pytest.mark.parametrize("name", REFERENCE.index)
def test_the_long_run_variance_of_a_matrix_equals_sandwich(name):
    x = pd.read_csv(DATA / f"vectors/{name}.csv").to_numpy()[: int(REFERENCE["m"][name])]
    indicators = (x[:, None] <= matrix(f"{name}.points") + 1e-12).all(axis=2)
    found = openend.long_run_variance(indicators)
    np.testing.assert_allclose(found, matrix(f"{name}.covariance"), rtol=1e-8)


def test_the_change_estimate_equals_npcps_wherever_the_alarm_falls():
    x = pd.read_csv(DATA / "vectors/scale_change.csv")
    detector = pd.read_csv(DATA / "vectors/scale_change.detector.csv", index_col="k")
    for threshold in (0.3, 0.5, 0.8, 1.0, 1.3):
        options = {"detector": "R", "gamma": 0, "threshold": threshold}
        found = openend.monitor(x, 300, parameter="distribution", **options)
        assert found.change_index == detector["change"][found.alarm_index]


@pytest.mark.parametrize(
    ("after", "words"),
    [
        (lambda rng, n: normal(rng, n) + 1, "the values moved up"),
        (lambda rng, n: normal(rng, n) - 1, "the values moved down"),
        (lambda rng, n: normal(rng, n) * 2.5, "the values spread out"),
        (lambda rng, n: normal(rng, n) * 0.4, "the values narrowed"),
        (lambda rng, n: np.where((x := normal(rng, n)) > 0, 4 * x, x), "the upper tail grew"),
        (lambda rng, n: np.where((x := normal(rng, n)) < 0, x / 4, x), "the lower tail shrank"),
    ],
)
def test_the_summary_says_what_changed(after, words):
    found = changed(normal, after)
    [change] = found.changes
    assert change.description == words and f": {words}." in str(found)
    assert change.earliest <= 801 <= change.latest


def test_a_change_in_dependence_alone_is_named():
    x = pd.read_csv(DATA / "vectors/correlation_change.csv")
    [change] = openend.monitor(x, 400, parameter="distribution", points=3).changes
    assert "the rank correlation of x and y" in change.description


def test_points_that_coincide_are_merged():
    found = changed(lambda rng, n: rng.poisson(0.7, n), lambda rng, n: rng.poisson(1.2, n))
    assert found.points.ravel().tolist() == [0, 1] and found.dimension == 2
    assert found.threshold == openend.critical_value("T", paper=True, alpha=0.05, dimension=2)
    assert found.alarm_index > 800


def test_a_series_of_two_values_has_one_point_and_is_monitored_as_its_mean():
    x = np.random.default_rng(1).random(900) < 0.4
    found, mean = openend.monitor(x, 300, parameter="distribution"), openend.monitor(x, 300)
    assert found.dimension == 1
    np.testing.assert_allclose(found.normalized, mean.normalized, rtol=1e-8)


@pytest.mark.parametrize(("columns", "r"), [(1, 5), (2, 4), (3, 3)])
def test_the_usual_grid_is_npcps(columns, r):
    x = np.random.default_rng(2).normal(size=(3000, columns))
    found = openend.Monitor(x, parameter="distribution")
    assert [np.unique(column).size for column in found.points.T] == [r] * columns


def test_the_command_takes_points_and_gives_them_as_json(cli):
    file = DATA / "vectors/scale_change.csv"
    options = "--m", 300, "--parameter", "distribution", "--points", 3, "--json"
    found = json.loads(cli("monitor", "--paper", file, *options).out)
    assert found["dimension"] == len(found["points"]) == len(found["covariance"]) == 3
    assert found["changes"][0]["moved"][0].keys() == {"name", "before", "after"}


@pytest.mark.parametrize(
    ("shape", "options", "words"),
    [
        ((900, 4), {}, "at most 3 columns"),
        (40, {}, "too small for 5 points"),
        (900, {"direction": "up"}, "no one direction"),
        (900, {"sigma": 1}, "no single sigma"),
        (900, {"points": 1, "detector": "S"}, "use R or T"),
        (900, {"points": 0}, "points"),
        (900, {"parameter": "mean", "points": 3}, "needs parameter distribution"),
    ],
)
def test_what_cannot_be_is_refused(shape, options, words):
    x = np.random.default_rng(3).normal(size=shape)
    with pytest.raises(openend.InputError, match=words):
        openend.Monitor(x, **{"parameter": "distribution", **options})


def test_too_many_points_are_refused_before_any_row_is_gathered(refused, tmp_path):
    flags = "--parameter", "distribution", "--points", 40, "--state", tmp_path / "state"
    assert "dimension = 40" in refused("watch", DATA / "vectors/scale_change.csv", *flags)
