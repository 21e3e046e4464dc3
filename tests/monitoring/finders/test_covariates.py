"""Monitoring what a regression on covariates leaves."""

import json

import numpy as np
import pandas as pd
import pytest

import openend
from support import without_news

pytestmark = pytest.mark.filterwarnings("ignore::openend.OpenendWarning")
BOTH = ["temperature", "weekday"]


def energy(n=1500, changes=((900, 4),), seed=0):
    rng, days = np.random.default_rng(seed), pd.date_range("2020-01-01", periods=n, name="day")
    temperature = 10 - 9 * np.cos(2 * np.pi * np.arange(n) / 365) + 3 * rng.normal(size=n)
    use = 120 - 2.5 * temperature - 15 * (days.day_of_week >= 5) + 3 * rng.normal(size=n)
    for position, size in changes:
        use[position:] += size
    return pd.DataFrame({"use": use, "temperature": temperature}, days).round(3)


X = energy()


def residuals(x, m):
    design = pd.get_dummies(x.index.day_of_week).assign(t=x["temperature"].to_numpy()).astype(float)
    fit = np.linalg.lstsq(design[:m], x["use"][:m], rcond=None)[0]
    return x["use"].to_numpy() - design.to_numpy() @ fit, fit


@pytest.mark.parametrize(
    "options",
    [*({"detector": name} for name in "RSTEQL"), {"parameter": "rank"}, {"calibrate": True}],
    ids=str,
)
def test_it_is_the_monitor_of_the_residuals(options):
    found = openend.monitor(X, 365, paper=True, covariates=BOTH, **options)
    expected = openend.monitor(residuals(X, 365)[0], 365, paper=True, **options)
    np.testing.assert_allclose(found.normalized, expected.normalized, rtol=1e-6)


def test_the_coefficients_are_those_of_least_squares_and_are_shown():
    found, (_, fit) = openend.monitor(X, 365, paper=True, covariates=BOTH), residuals(X, 365)
    terms = found.coefficients
    assert terms["temperature"] == pytest.approx(fit[-1])
    assert terms["(intercept)"] + terms["weekday=Sunday"] == pytest.approx(fit[6])
    assert f"temperature {fit[-1]:+.4g}" in str(found) and found.cautions == []
    assert openend.monitor(X["use"], 365, paper=True).coefficients is None


def test_watch_finds_a_rise_that_the_weather_hides():
    [change] = openend.watch(X, covariates=BOTH).changes
    assert 900 < change.alarm_index < 940 and change.earliest <= 901 <= change.latest
    assert change.after - change.before == pytest.approx(4, abs=1.2)


def test_a_restart_fits_again():
    x = energy(2200, [(900, 10)])
    x.iloc[900:, 0] += x["temperature"][900:]
    found = openend.monitor(x, 365, covariates=BOTH, calibrate=True, restart=True)
    assert len(found.changes) == 1
    assert found.coefficients["temperature"] == pytest.approx(-1.5, abs=0.1)


def test_every_way_to_give_covariates_gives_the_same():
    use, temperature, names = X["use"], X["temperature"], X.index.day_name()
    expected = openend.monitor(X, 365, paper=True, covariates=BOTH).normalized
    for covariates in (
        [temperature, "weekday"],
        {"t": temperature.to_numpy(), "d": list(names)},
        X[["temperature"]].assign(d=pd.Categorical(X.index.day_of_week)),
        np.column_stack([temperature, pd.get_dummies(names).astype(float)]),
    ):
        found = openend.monitor(use, 365, paper=True, covariates=covariates)
        np.testing.assert_allclose(found.normalized, expected, rtol=1e-6)
    table = openend.monitor_many(X.assign(twice=2 * use), 365, paper=True, covariates=BOTH)
    assert table["maximum"].to_dict() == pytest.approx(
        dict.fromkeys(["use", "twice"], max(expected))
    )


def test_a_stream_that_is_saved_on_the_way_equals_the_batch(tmp_path):
    options = {"covariates": BOTH, "calibrate": True, "restart": True}
    stream = openend.Monitor(X[:365], **options)
    for day, (use, temperature) in X[365:380].iterrows():
        stream.update(use, covariates={"weekday": day.day_name(), "temperature": temperature})
    for start in range(380, 1500, 280):
        stream.save(tmp_path / "state")
        stream = openend.Monitor.load(tmp_path / "state")
        stream.update(X[start : start + 280])
    expected = openend.monitor(X, 365, **options)
    assert (stream.maximum, stream.coefficients) == (expected.maximum, expected.coefficients)
    assert stream.changes[0].index == expected.changes[0].index
    with pytest.raises(openend.InputError, match="the same covariates"):
        stream.update(100.0)


def test_joint_columns_each_get_a_regression():
    x = X.assign(gas=energy(changes=[], seed=1)["use"] + 2.5 * energy(seed=1)["temperature"])
    found = openend.monitor(x, 365, covariates=BOTH, calibrate=True)
    assert [each.name for each in found.changes[0].moved] == ["use"]
    slopes = [found.coefficients[name]["temperature"] for name in ("use", "gas")]
    assert slopes == pytest.approx([-2.5, 0], abs=0.1)


def test_a_covariate_that_drifts_and_a_new_category_get_cautions():
    x = X.assign(age=np.arange(1500), tariff=["old"] * 1000 + ["new"] * 500)
    found = openend.monitor(x, 365, paper=True, covariates=["temperature", "age", "tariff"])
    drifted, new = found.cautions[-2:]
    assert "'age' had drifted" in drifted and "may not hold" in str(found)
    assert "At observation 1001, the covariate 'tariff' has the new category 'new'" in new
    assert "'temperature'" not in str(found.cautions)


def test_the_hour_and_the_month_follow_the_local_clock(cli, tmp_path):
    times = pd.date_range("2024-02-20", periods=2400, freq="h", tz="Europe/Berlin", name="time")
    noise = np.random.default_rng(0).normal(size=2400)
    x = pd.Series(10.0 * (times.hour == 8) + 5 * (times.month == 3) + noise, times, name="x")
    terms = openend.monitor(x, 2000, covariates=["hour", "month"]).coefficients
    assert terms["hour=8"] - terms["hour=7"] == pytest.approx(10, abs=0.5)
    assert terms["month=March"] - terms["month=April"] == pytest.approx(5, abs=0.2)
    x.to_csv(file := tmp_path / "x.csv")
    line = "monitor", file, "--m", 2000, "--covariate", "hour", "--covariate", "month", "--json"
    assert json.loads(cli(*line).out)["coefficients"] == pytest.approx(terms)


@pytest.mark.parametrize("command", [["monitor", "--m", 365, "--restart"], ["watch"]])
def test_a_file_a_stream_and_nightly_pieces_agree(command, cli, refused, tmp_path, monkeypatch):
    x = X.assign(holiday=np.resize(["", "", "feast", "", "fair"], 1500))
    x.to_csv(file := tmp_path / "energy.csv")
    flags = ["--covariate", "temperature", "--covariate", "weekday", "--covariate", "holiday"]

    def found(*more):
        status, out, err = cli(*command, *more, *flags, "--json")
        assert status == 0, err
        return [without_news(json.loads(out)).get(key) for key in ("n", "changes", "coefficients")]

    whole = found(file)
    assert whole[1] and "holiday=(none)" in whole[2]
    for start, stop in (0, 3), (2, 400), (400, 401), (401, 403), (0, 950), (940, 1500):
        x[start:stop].to_csv(tmp_path / "piece.csv")
        last = found(tmp_path / "piece.csv", "--state", tmp_path / "state")
    assert last == whole
    assert "covariates = " in refused(*command, file, *flags[:2], "--state", tmp_path / "state")
    with file.open() as lines:
        monkeypatch.setattr("sys.stdin", lines)
        assert found("-") == whole


@pytest.mark.parametrize(
    ("x", "covariates", "words"),
    [
        (X, "tempreature", "no covariate 'tempreature'; give values, or one of use, temperature"),
        (X["use"].to_numpy(), "weekday", "comes from the dates"),
        (X["use"], np.ones(7), "has 7 values, and x has 1,500"),
        (X["use"], X["temperature"][::-1], "another index"),
        (X["use"], 2 * X["use"], "determine the series"),
        (X["use"], {"id": [f"r{i % 400}" for i in range(1500)]}, "365 coefficients"),
        (X["use"], {"id": [f"r{i}" for i in range(1500)]}, "more than 1,000 categories"),
        (X["use"], {"when": X.index}, "holds dates"),
        (X["use"], X["temperature"].shift(), "nan in the covariate 'temperature'"),
        (X, ["use", "temperature"], "no column to monitor"),
    ],
)
def test_what_cannot_be_is_refused(x, covariates, words):
    with pytest.raises(openend.InputError, match=words):
        openend.monitor(x, 365, covariates=covariates)


def test_a_files_faults_in_a_covariate_are_named(refused, tmp_path):
    line = "monitor", tmp_path / "x.csv", "--m", 365, "--covariate", "temperature"
    for cell, words in {
        "": "line 7: a value is missing in the covariate 'temperature'",
        "warm": "line 7: in the covariate 'temperature', 'warm' is not a number",
        "-999": "in the covariate 'temperature', -999 looks like a marker",
    }.items():
        x = X.astype(str)
        x.iloc[5, 1] = cell
        x.to_csv(tmp_path / "x.csv")
        assert words in refused(*line)
    assert "both monitored and a covariate" in refused(*line, "--column", "temperature")
    assert "no column named 'wind'" in refused(*line, "--covariate", "wind")


def test_the_figure_shows_the_series_less_the_effects(tmp_path):
    panel, _ = openend.monitor(X, 365, covariates=BOTH).plot(tmp_path / "figure.png").axes
    observed, adjusted = (line.get_ydata() for line in panel.lines[:2])
    np.testing.assert_array_equal(observed, X["use"])
    np.testing.assert_allclose(adjusted - X["use"][:365].mean(), residuals(X, 365)[0], atol=1e-8)


def test_every_way_to_give_one_row_gives_the_same():
    row, streams = X.iloc[365], [openend.Monitor(X[:365], covariates=BOTH) for _ in range(5)]
    use, temperature, day = *row, row.name.day_name()
    streams[0].update(X[365:366])
    streams[1].update(row, covariates={"weekday": day})
    streams[2].update(use, covariates=[temperature, day])
    streams[3].update(X["use"][365:366], covariates={"temperature": temperature})
    streams[4].update(use, covariates=pd.Series({"weekday": day, "temperature": temperature}))
    assert len({stream.statistic for stream in streams}) == 1
    by_day = openend.Monitor(X["use"][:365], covariates="Weekday")
    by_day.update(use, covariates=day)
    assert by_day.n == 366 and not any("new category" in text for text in by_day.cautions)


def test_a_rejected_update_adds_no_category():
    stream = openend.Monitor(X["use"][:365], covariates={"kind": np.resize(["a", "b"], 365)})
    with pytest.raises(openend.InputError, match="is nan"):
        stream.update(np.full(998, np.nan), covariates={"kind": [f"k{i}" for i in range(998)]})
    stream.update(100.0, covariates="c")
    assert "new category 'c'" in stream.cautions[-1]


def test_a_covariate_that_is_blank_so_far_holds_categories(cli, tmp_path):
    X[["use"]].assign(holiday="").to_csv(file := tmp_path / "x.csv")
    assert "holiday=(none)" in cli("monitor", file, "--m", 365, "--covariate", "holiday").out
    stream = openend.Monitor(X["use"][:365], covariates={"holiday": [""] * 365})
    with pytest.raises(openend.InputError, match="now holds numbers"):
        stream.update(100.0, covariates=3.5)


def test_codes_that_mix_digits_and_letters_are_categories(cli, tmp_path):
    X.assign(shift=np.resize(["1", "2", "X"], 1500)).to_csv(file := tmp_path / "x.csv")
    flags = "--covariate", "temperature", "--covariate", "shift", "--preview"
    assert "'temperature' (numbers), 'shift' (categories)" in cli("monitor", file, *flags).out
