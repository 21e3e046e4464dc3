"""The monitor with no options, and the options that lead back to the paper's test."""

import json
import math

import numpy as np
import pandas as pd
import pytest

import openend
from openend import InputError, Monitor, monitor
from openend.method.models import Parametric
from openend.studies.experiments.config import experiment
from support import DATA, ROOT, without_news

K = np.arange(1000)


def noise(seed=0, shape=1000):
    return np.random.default_rng(seed).standard_normal(shape)


X = noise() + 2 * (K >= 300) - 30 * (K >= 700)


def cusum(x, m):
    return np.abs(np.cumsum(x[m:] - x[:m].mean())) / np.arange(m + 1, len(x) + 1) * math.sqrt(m)


def test_by_default_it_is_calibrated_for_ever_and_tells_every_change_with_one_date():
    found = monitor(X, 200)
    assert (found.paper, found.calibrate, found.restart, found.horizon) == (0, 1, 1, math.inf)
    assert (
        found.threshold == openend.critical_value("T", alpha=0.05) == pytest.approx(1.324, abs=1e-3)
    )
    assert [change.index for change in found.changes] == [found.change_index, 701]
    assert abs(found.change_index - 301) <= 2 and found.changes[1].after == pytest.approx(
        -28, abs=1
    )
    assert "Test       calibrated" in str(found) and "paper" not in str(found)
    stream = Monitor(X[:200])
    stream.update(X[200:])
    assert stream.to_dict() == found.to_dict()
    assert openend.monitor_many({"a": X}, 200)["last_index"].item() == 701


@pytest.mark.parametrize(
    ("options", "paper", "calibrate", "restart", "horizon"),
    [
        ({"paper": True}, True, False, False, None),
        ({"paper": True, "restart": True}, True, False, True, None),
        ({"paper": True, "calibrate": True}, True, True, False, math.inf),
        ({"calibrate": False}, True, False, True, None),
        ({"threshold": 1.2}, True, False, True, None),
        ({"threshold": 1.2, "calibrate": True}, False, True, True, None),
        ({"thresholds": ROOT / "results/paper/quantiles.csv"}, True, False, True, None),
        ({"sigma": "unwhitened"}, True, False, True, None),
        ({"prewhiten": False}, True, False, True, None),
        ({"plug_in": True, "parameter": "variance"}, True, False, False, None),
        ({"detector": cusum, "threshold": 3}, True, False, True, None),
        ({"sigma": 1}, False, False, True, math.inf),
        ({"restart": False}, False, True, False, math.inf),
        ({"horizon": 2000}, False, True, True, 2000),
    ],
    ids=lambda value: str(list(value)) if isinstance(value, dict) else "",
)
def test_how_the_options_combine(options, paper, calibrate, restart, horizon):
    found = monitor(X, 200, **options)
    assert (found.paper, found.calibrate, found.restart) == (paper, calibrate, restart)
    assert found.horizon == horizon and len(found.changes) == 1 + restart
    assert ("the paper's" in str(found)) == paper
    assert (found.change_index == found.changes[0].index) != paper


def test_the_critical_value_holds_for_ever_unless_the_papers_is_asked_for(cli):
    assert cli("critical-value").out.startswith("1.32")
    assert cli("critical-value", "--paper").out.startswith("1.16")
    assert openend.critical_value("T", alpha=0.001) > openend.critical_value("T", alpha=0.01)
    for_joint_r = {"alpha": 0.05, "dimension": 3}
    assert openend.critical_value("R", **for_joint_r) == openend.critical_value(
        "R", **for_joint_r, paper=True
    )
    assert "for ever" not in str(monitor(noise(shape=(400, 3)), 200, detector="R"))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: monitor(X, 29), "too small for calibration.*--paper"),
        (lambda: monitor(noise(shape=(99, 4)), 45), "too small for 4 columns.*--paper"),
        (lambda: openend.watch(X, paper=True), "use monitor"),
        (lambda: monitor(X, 200, plugin=ROOT / "configs/published.py"), "is not used"),
    ],
)
def test_options_that_cannot_work_are_refused(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_a_sheet_needs_a_workbook(refused):
    assert "no workbook" in refused("watch", ROOT / "examples/sensor.csv", "--sheet", "a")


@pytest.mark.parametrize(
    ("series", "words"),
    [
        (noise() + 8 * (K % 7 > 4), "--period 7"),
        (noise() + 5 * (K >= 120), "near observation 121"),
        (noise().cumsum(), "random walk"),
        (noise() + K, "random walk or a trend"),
    ],
    ids=["season", "step", "walk", "trend"],
)
def test_a_clearly_unsteady_learning_sample_is_refused_unless_the_test_is_the_papers(series, words):
    for run in (monitor, lambda x, m: Monitor(x[:m]), lambda x, m: monitor(np.c_[noise(1), x], m)):
        with pytest.raises(InputError, match=words):
            run(series, 400)
    assert monitor(series, 400, paper=True).cautions


@pytest.mark.long
@pytest.mark.parametrize("m", [50, 100])
def test_steady_samples_are_hardly_ever_refused(m):
    models = [*(f"M{i}" for i in range(1, 11)), "log-normal"]
    config = {"models": models, "m": m, "monitored": 1, "procedures": {"paper": False}}
    assert (experiment(config).compute(0, 500)[..., 0] < 0).sum(axis=0).max() <= 1


@pytest.mark.parametrize("size", [1, 2, 3, 5, 20])
def test_a_weekly_pattern_hides_no_shift(size):
    try:
        found = monitor(noise() + size * (K % 7 > 4) + 3 * (K >= 500), 100)
    except InputError as error:
        assert "--period 7" in str(error)
    else:
        assert 500 < found.alarm_index < 600


@pytest.mark.parametrize("places", [[50], [400], [20, 60, 61, 350]], ids=str)
@pytest.mark.parametrize(
    ("size", "columns", "options"),
    [
        (1000, 1, {}),
        (-1e9, 1, {"sigma": 1}),
        (1000, 3, {}),
        (100, 1, {"parameter": "variance"}),
        (1000, 1, {"period": 7}),
        (1e5, 1, {"covariates": noise(9)}),
    ],
    ids=["mean", "known sigma", "joint", "variance", "period", "covariate"],
)
def test_outliers_hide_no_later_shift(places, size, columns, options):
    x = noise(3, (1000, columns))
    x[600:, 0] += 3
    x[places, 0] = size
    [change, *_] = (found := monitor(x, 200, **options)).changes
    assert 600 < change.alarm_index < 900 and abs(change.index - 601) <= 5
    if "covariates" in options:
        assert (
            abs(monitor(x[:500], 200, covariates=noise(9)[:500]).coefficients["covariate 1"]) < 0.3
        )
    if not options:
        assert f"{len(places)} wild value" in str(monitor(x[:500], 200)) and not found.cautions


@pytest.mark.parametrize("size", [15, 1e3, -1e8])
def test_a_shift_beyond_the_fences_has_its_true_date_and_size(size, tmp_path):
    x = noise() + size * (K >= 500)
    stream = Monitor(x[:200])
    for piece in (x[200:500], x[500], x[501:503], x[503:]):
        stream.update(piece)
        stream.save(tmp_path / "state")
        stream = Monitor.load(tmp_path / "state")
    [change], [joint] = stream.changes, monitor(np.c_[x, noise(1)], 200).changes
    assert [change] == monitor(x, 200).changes and change.index == joint.index == 501
    assert [change.after, joint.moved[0].after] == pytest.approx([size, size], abs=1.5)


def test_a_change_while_a_restart_learns_is_told_and_blinds_nothing():
    x = noise() + 2 * (K >= 300) - 10 * (K >= 400) + 2 * (K >= 800)
    found = monitor(x, 200)
    assert [change.index for change in found.changes] == pytest.approx([301, 401, 801], abs=2)
    assert (found.changes[1].before, found.changes[1].after) == pytest.approx((2, -8), abs=0.4)
    assert not found.cautions


def test_an_alarm_that_a_drifting_covariate_explains_is_ignored_and_a_real_one_is_not():
    day, alarms, ignored = np.arange(3000), 0, 0
    for seed in range(20):
        covariate = day / 36 + 2 * noise(seed, 3000)
        x = 0.5 * covariate + noise(100 + seed, 3000)
        found = monitor(x, 365, covariates=covariate)
        alarms, ignored = alarms + found.alarm, ignored + bool(found.ignored_changes)
        assert all("covariates" in change.reason for change in found.ignored_changes)
    assert alarms <= 1 and ignored > 10
    shifted = monitor(x + 5 * (day >= 500), 365, covariates=covariate)
    assert shifted.changes[0].index == 501


@pytest.mark.parametrize("parameter", ["rank", "distribution"])
def test_a_period_raises_no_false_alarms_on_rare_events(parameter):
    samples = np.random.default_rng(1).random((40, 1000)) < 0.1
    assert sum(openend.watch(x, period=7, parameter=parameter).alarm for x in samples) <= 2


@pytest.mark.long
@pytest.mark.parametrize(
    "options", [{"parameter": "variance"}, {"parameter": "quantile", "quantile": 0.9}], ids=str
)
def test_spells_of_volatility_raise_few_alarms(options):
    model = Parametric.named("garch", {"omega": 0.02, "alpha": 0.1, "beta": 0.88})
    samples = (model(np.random.default_rng(seed), 5000) for seed in range(200))
    assert np.mean([openend.watch(x, **options).alarm for x in samples]) <= 0.1


def test_watch_learns_enough_for_a_far_quantile():
    assert openend.watch(noise(shape=4000), parameter="quantile", quantile=0.99).m >= 1000


def test_a_stream_checks_dates_and_markers_as_a_whole_series_does():
    days = pd.Series(noise(), pd.date_range("2020", periods=1000))
    with pytest.raises(InputError, match="backwards"):
        Monitor(days[:200][::-1])
    with pytest.raises(InputError, match="observation 8 of the learning sample, -999 looks like"):
        Monitor(np.where(K == 7, -999, X)[:200])
    stream = Monitor(days[:200])
    for update, words in ((days[199:210], "not later"), (-999.0, "observation 201 .* marker")):
        with pytest.raises(InputError, match=words):
            stream.update(update)
    assert stream.n == 200 and not Monitor(X[:200], check_markers=False).update(-999)


def test_a_streams_seasons_follow_its_dates(tmp_path):
    days = pd.Series(noise() + 50 * (K % 7 > 4), pd.date_range("2020", periods=1000))
    days, options = days.drop(days.index[[30, 300, 600]]), {"period": 7, "detector": "L"}
    stream = Monitor(days[:210], **options)
    for start in range(210, 997, 90):
        stream.update(days[start : start + 90])
        stream.save(tmp_path / "state")
        stream = Monitor.load(tmp_path / "state")
    assert not stream.alarm and stream.maximum == monitor(days, 210, **options).maximum


def test_codes_that_are_text_are_categories():
    frame = pd.read_csv(DATA / "cases/codes_as_text.csv", dtype={"shop": str})
    assert {"shop=1", "shop=2", "shop=3"} < monitor(
        frame, 100, covariates="shop"
    ).coefficients.keys()


@pytest.fixture
def job(cli, tmp_path):
    def call(stop, *options, columns="a"):
        pd.DataFrame(dict.fromkeys(columns, X[:stop])).to_csv(tmp_path / "x.csv", index=False)
        saved = "--state", tmp_path / "state", "--json", "--new-alarm-status"
        call.status, out, call.err = cli("monitor", tmp_path / "x.csv", *saved, *options)
        return list(map(json.loads, out.splitlines()))

    return call


@pytest.mark.parametrize("stop", [10, 250])
def test_options_that_a_later_run_leaves_out_come_from_the_state(job, stop):
    job(stop, "--m", 20, "--paper", "--detector", "R", "--alpha", 0.01, "--restart")
    [found] = job(1000)
    expected = monitor(X, 20, paper=True, detector="R", alpha=0.01, restart=True)
    assert without_news(found).items() >= without_news(expected.to_dict()).items()


def test_a_series_that_joins_gets_the_options_of_the_others(job):
    job(250, "--all-columns", "--m", 200, "--paper", "--gamma", 0, columns="ab")
    old, _, new = job(1000, "--all-columns", columns="abc")
    assert (new["paper"], new["gamma"], new["m"]) == (True, 0, 200)
    assert new["changes"] == old["changes"]


@pytest.mark.parametrize(("flags", "count"), [((), 2), (["--paper"], 1), (["--no-restart"], 1)])
def test_a_job_that_has_alarmed_restarts_unless_its_options_say_otherwise(job, flags, count):
    job(500, "--m", 200, "--paper")
    [found] = job(1000, "--m", 200, *flags)
    assert (len(found["changes"]), job.status) == (count, 4 if count > 1 else 0)
    assert found["paper"] and not found["calibrate"] and found["threshold"] < 1.2
