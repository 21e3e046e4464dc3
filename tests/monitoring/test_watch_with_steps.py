"""`watch` with L and W together: never blind, and never a storm."""

import datetime
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import openend
from openend import InputError
from openend.method.models import Parametric


def stairs(*parts, seed=0, noise=1):
    """Return noise around each (level, count) in turn."""
    x = np.concatenate([np.full(count, level, float) for level, count in parts])
    return x + noise * np.random.default_rng(seed).normal(size=x.size)


def dates_of(result):
    return [(change.alarm_index, change.index) for change in result.changes]


def share(make, holds, count=40):
    return np.mean([holds(openend.watch(make(seed)).changes) for seed in range(count)])


def eventful(seed):
    """Return a series with a small shift for L, an outage for W, and then a trend."""
    x = stairs((0, 300), (1.2, 250), (12, 15), (1.2, 435), seed=seed)
    return x + np.maximum(np.arange(1000) - 700, 0) * 0.02


@pytest.mark.parametrize("seed", range(5))
def test_a_crash_soon_after_an_alarm_is_told(seed):
    x = stairs((50, 300), (55, 30), (10, 470), seed=seed)
    rise, fall = openend.watch(x).changes
    assert abs(rise.index - 301) <= 1
    assert (fall.index, fall.alarm_index <= 342) == (331, True)
    assert (fall.before, fall.after) == pytest.approx((55, 10), abs=0.8)
    down = openend.watch(x, direction="down")
    assert dates_of(down) == [(fall.alarm_index, 331)]
    assert [change.reason for change in down.ignored_changes] == ["it is not down"]


@pytest.mark.parametrize(
    ("make", "index"),
    [
        (lambda rng: np.r_[np.zeros(500), rng.poisson(5, 100)], 501),
        (lambda rng: np.r_[rng.poisson(0.005, 500), rng.poisson(5, 100)], 501),
        (lambda rng: np.r_[np.full(40, 100), np.full(20, 50)], 41),
        (lambda rng: np.r_[np.full(40, 100), np.full(20, 50)] + rng.normal(size=60), 41),
        (lambda rng: np.r_[np.full(14, 100), np.full(10, 50)] + rng.normal(size=24), 15),
        (lambda rng: rng.normal(size=200) + 4 * (np.arange(200) >= 76), 77),
    ],
)
def test_a_plain_step_is_told_before_l_has_learned(make, index):
    def is_told(changes):
        return len(changes) == 1 and abs(changes[0].index - index) <= 3

    assert share(lambda seed: make(np.random.default_rng(seed)), is_told) >= 0.9


@pytest.mark.parametrize("length", [10, 20, 40])
def test_an_outage_and_its_recovery_are_both_told(length):
    def are_told(changes):
        return [change.index for change in changes] == [401, 401 + length]

    assert share(lambda seed: stairs((0, 400), (8, length), (0, 200), seed=seed), are_told) >= 0.95


def test_a_spike_is_no_change():
    assert share(lambda seed: stairs((0, 400), (50, 4), (0, 300), seed=seed), bool) == 0


def test_a_step_on_a_trend_has_its_own_size():
    x = stairs((0, 1000), (6, 300)) + 0.05 * np.arange(1300)
    result = openend.watch(x)
    [change] = result.changes
    assert change.index == 1001
    assert change.before == pytest.approx(50, abs=0.6)
    assert change.after - change.before == pytest.approx(6, abs=0.7)
    assert change.after_count == 50
    assert "not L" in repr(result)


@pytest.mark.parametrize(
    ("name", "parameters"), [("trend", {}), ("cycle", {"period": 288}), ("random-walk", {})]
)
def test_a_series_that_drifts_raises_no_storm(name, parameters):
    model = Parametric.named(name, parameters)
    assert share(lambda seed: model(np.random.default_rng(seed), 2000), len, 12) <= 0.5


def test_l_gets_its_say_back_after_a_long_steady_stretch():
    x = stairs((0, 9000))
    x[:600] -= 0.02 * np.arange(600, 0, -1)
    assert openend.watch(x[:1500])._result.wanders_since
    assert not openend.watch(x)._result.wanders_since


def test_an_early_small_shift_is_found_once_it_has_proved_a_step():
    assert share(lambda seed: stairs((0, 50), (1, 1950), seed=seed), bool, 100) >= 0.6
    assert share(lambda seed: stairs((0, 100), (1, 900), seed=seed), bool) >= 0.95


def test_a_change_that_the_choice_of_a_sample_passes_over_is_told():
    def is_told(changes):
        return any(abs(change.index - 29) <= 3 for change in changes)

    assert share(lambda seed: stairs((2.5, 28), (0, 72), seed=seed), is_told) >= 0.6


@pytest.mark.parametrize(
    ("x", "options", "levels"),
    [
        (stairs((100, 300), (103, 30), (150, 100)), {"min_change": "10%"}, (103, 150)),
        (np.r_[stairs((10, 300)), np.zeros(100), stairs((50, 99))], {"direction": "up"}, (0, 50)),
        (
            stairs(*((46 - 1.6 * step, 250) for step in range(6)), noise=0.3),
            {"min_change": "10%"},
            (46, 41.2),
        ),
    ],
)
def test_size_counts_from_the_last_level_that_was_told(x, options, levels):
    [change] = openend.watch(x, **options).changes
    assert (change.before, change.after) == pytest.approx(levels, abs=2)


@pytest.mark.parametrize("options", [{}, {"detector": "L"}])
def test_one_wild_count_cannot_turn_a_rise_into_a_fall(options):
    rng = np.random.default_rng(0)
    x = np.r_[rng.poisson(1, 400), rng.poisson(4, 300)].astype(float)
    x[250] = 5000
    [change] = openend.watch(x, direction="up", **options).changes
    assert (change.before, change.after) == pytest.approx((1, 4), abs=0.8)


def test_w_runs_alone_or_stays_out():
    x = eventful(1)
    alone, both, only_l = (openend.watch(x, detector=name) for name in ("W", None, "L"))
    assert (alone.detector, alone.threshold, alone.m) == ("W", None, None)
    assert dates_of(both)[0] == dates_of(only_l)[0] != dates_of(alone)[0]
    assert dates_of(both)[1:3] == dates_of(alone)[1:3] == [(558, 551), (574, 566)]
    assert (574, 566) not in dates_of(only_l) + dates_of(openend.watch(x, parameter="rank"))


@pytest.mark.parametrize("option", [{"m": 100}, {"eta": 0.1}, {"parameter": "variance"}])
def test_w_refuses_what_it_has_no_use_for(option):
    with pytest.raises(InputError, match=f"has no use for {next(iter(option))}"):
        openend.watch(eventful(1), detector="W", **option)


def test_monitor_sends_w_to_watch():
    with pytest.raises(InputError, match="belongs to watch"):
        openend.monitor(eventful(1), 100, detector="W")


def test_alpha_and_restart_hold_for_w():
    x = stairs((0, 500), (1, 400), (9, 100))
    usual, strict = (openend.watch(x, detector="W", alpha=alpha) for alpha in (0.05, 0.0001))
    assert usual.alarm_index < strict.alarm_index
    assert dates_of(openend.watch(x, detector="W", restart=False)) == dates_of(usual)[:1]


def test_under_twenty_values_it_says_how_many_it_needs():
    with pytest.raises(InputError, match="that takes 20 values, and there are 19"):
        openend.watch(stairs((0, 19)))
    result = openend.watch(stairs((0, 20)))
    assert (result.alarm, result.learning, result.m, len(result.to_frame())) == (
        False,
        False,
        None,
        0,
    )


@settings(max_examples=12)
@given(
    st.integers(0, 100),
    st.lists(st.integers(0, 1000), max_size=5),
    st.sampled_from([{}, {"period": 7}, {"detector": "W"}, {"min_change": 2}, {"m": 80}]),
    st.sampled_from([0, 170]),
)
def test_a_stream_in_any_pieces_equals_the_batch(tmp_path_factory, seed, cuts, options, zeros):
    x, file = eventful(seed), tmp_path_factory.mktemp("watch") / "state"
    x[: 0 if "m" in options else zeros] = 0
    stream = openend.Watch(**options)
    for piece in np.split(x, sorted(cuts)):
        for value in piece[:30].tolist():
            stream.update(value)
        stream.update(piece[30:])
        stream.save(file)
        stream = openend.Watch.load(file)
    assert stream.to_dict() == openend.watch(x, **options).to_dict()


def test_a_stream_takes_labels_rows_and_covariates():
    x, days = eventful(2), pd.date_range("2024-01-01", periods=1000).strftime("%Y-%m-%d")
    stream = openend.Watch(covariates="weekday")
    for value, day in zip(x[:400], days, strict=False):
        stream.update(value, day)
    stream.update(x[400:], days[400:])
    assert stream.changes == openend.watch(x, labels=days, covariates="weekday").changes != []
    with pytest.raises(InputError, match="is not later than"):
        stream.update(1.0, days[-1])
    with pytest.raises(InputError, match="1 labels for 2 values"):
        stream.update([1.0, 2.0], "2030-01-01")
    table, joint = {"a": x, "b": stairs((0, 1000), seed=9)}, openend.Watch()
    joint.update({name: column[0] for name, column in table.items()})
    joint.update({name: column[1:] for name, column in table.items()})
    assert joint.changes == openend.watch(table).changes != []


def test_the_command_a_job_and_watch_many_agree(cli, tmp_path):
    frame = pd.DataFrame({"a": eventful(3), "b": eventful(4)})
    file, expected = tmp_path / "x.csv", {name: openend.watch(frame[name]) for name in frame}
    for stop in (10, 30, 556, 570, 1000):
        frame[:stop].to_csv(file, index=False)
        printed = cli("watch", file, "--all-columns", "--state", tmp_path / "job", "--json").out
        table = openend.watch_many(frame[:stop], state=tmp_path / "many")
    for line, (name, result) in zip(printed.splitlines(), expected.items(), strict=True):
        for changes in (json.loads(line)["changes"], table.loc[name, "changes"]):
            assert [(each["alarm_index"], each["index"]) for each in changes] == dates_of(result)


def test_the_state_of_a_constant_series_is_bounded(cli, tmp_path):
    sizes, file = [], tmp_path / "x.csv"
    for n in (3000, 30_000):
        pd.Series(0, pd.date_range("2020", periods=n, freq="min", name="time")).to_csv(file)
        assert cli("watch", file, "--column", 2, "--state", tmp_path / "state").status == 0
        sizes.append((tmp_path / "state").stat().st_size)
    assert sizes[1] < 1.1 * sizes[0] < 60_000


def daily_load(zone, seed=0):
    """Return ten weeks of hourly values that follow the local clock, with gaps and a small step."""
    times = pd.date_range("2025-02-10", periods=1680, freq="h", tz=zone)
    x = pd.Series(stairs((0, 1400), (1.5, 280), seed=seed) + 20 * (times.hour % 12 > 7), times)
    return x.drop(times[np.r_[30:35, 500:530, 900]])


@pytest.mark.parametrize("period", ["1d", "24h", datetime.timedelta(days=1)])
def test_a_period_may_be_a_span_across_gaps_and_a_change_of_the_clocks(period):
    x = daily_load("Europe/Berlin")
    result = openend.watch(x, period=period)
    [change] = result.changes
    assert abs(change.index - (1401 - 36)) <= 5
    assert (result.period, result.m, result.cautions) == (24, 96, [])
    assert "24 seasons in 1d" in repr(result)


def test_a_span_serves_a_job_and_a_monitor(cli, tmp_path):
    x, file = daily_load("America/New_York").rename("load").rename_axis("time"), tmp_path / "x.csv"
    for start, stop in ((0, 10), (10, 700), (700, 2000)):
        x[start:stop].to_csv(file)
        given = ("--period", "1d") if stop < 1000 else ()
        printed = cli("watch", file, *given, "--state", tmp_path / "state", "--json").out
    assert json.loads(printed)["alarm_index"] == openend.watch(x, period="1d").alarm_index
    stream = openend.Monitor(x[:500], period="1d")
    assert not stream.update(x[500:1360])
    assert stream.update(x[1360:])


def test_a_week_of_working_days_has_no_empty_seasons():
    days = pd.bdate_range("2024-01-01", periods=400)
    x = pd.Series(stairs((0, 300), (2, 100)) + 30 * (days.day_of_week == 0), days)
    result = openend.watch(x, period="1w")
    assert (len(result.changes), result.cautions) == (1, [])


@pytest.mark.parametrize(
    ("period", "has_dates", "message"),
    [("1d", False, "not every row has a date"), ("1m", True, "units"), ("1h", True, "longer")],
)
def test_a_span_that_cannot_be_used_is_refused(period, has_dates, message):
    x = daily_load("UTC")
    with pytest.raises(InputError, match=message):
        openend.watch(x if has_dates else x.to_numpy(), period=period)


def test_a_figure_has_the_name_the_ignored_changes_and_no_spike(tmp_path):
    x = pd.Series(stairs((50, 300), (55, 30), (10, 470)), name="load $1$")
    x[100] = 1e6
    panel, _ = openend.watch(x, direction="down").plot(tmp_path / "x.png").axes
    assert panel.get_title("left").startswith(r"load \$1\$: The level fell")
    assert "ignored change" in panel.get_legend_handles_labels()[1]
    assert 55 < panel.get_ylim()[1] < 70


def test_the_bands_of_a_variance_lie_around_the_values(tmp_path):
    x = np.r_[stairs((0, 500)), stairs((0, 700), noise=4, seed=1), stairs((60, 700), seed=2)]
    panel = openend.watch(x, parameter="variance").plot(tmp_path / "x.png").axes[0]
    first_bands = [segment[0, 1] for segment in panel.collections[0].get_segments()]
    assert first_bands == pytest.approx([-1, 1], abs=0.3)


def test_a_series_that_is_still_learning_has_a_figure(cli, tmp_path):
    np.savetxt(file := tmp_path / "x.csv", stairs((0, 30)))
    ran = cli("watch", file, "--parameter", "variance", "--plot", tmp_path / "x.png")
    assert "No alarm can be raised yet" in ran.out
    assert (tmp_path / "x.png").exists()


@pytest.mark.parametrize("slope", [0.05, 0.3, 1, 20])
@pytest.mark.parametrize("detector", [None, "W"])
def test_a_ramp_is_told_where_it_begins_and_raises_no_storm(slope, detector):
    x = stairs((1000, 1500)) + slope * np.maximum(np.arange(1500) - 300, 0)
    first, *others = openend.watch(x, detector=detector).changes
    assert 300 < first.alarm_index < 400
    assert len(others) <= 1


@pytest.mark.parametrize("end", [130, 3000])
def test_a_change_before_the_seasons_are_learned_is_told_once_they_are(end):
    hours = np.arange(3000)
    x = stairs((100, 3000)) - 20 * (hours % 168 >= 140)
    assert not openend.watch(x, period=168).changes
    x[100:end] -= 90
    assert "stepped at observation 101" in openend.watch(x[:520], period=168).cautions[0]
    fall = openend.watch(x, period=168).changes[0]
    assert fall.index == 101
    assert fall.after < fall.before - 45


def test_a_change_before_the_covariates_are_learned_is_told_unless_they_explain_it():
    promotion = (np.arange(900) % 150 >= 100).astype(float)
    x = stairs((100, 900)) + 30 * promotion
    assert not openend.watch(x, covariates=promotion).changes
    x[40:70] -= 90
    assert [change.index for change in openend.watch(x, covariates=promotion).changes] == [41, 71]


def test_a_job_goes_on_with_w_alone(cli, tmp_path):
    for stop in (30, 400, 1000):
        np.savetxt(file := tmp_path / "x.csv", eventful(1)[:stop])
        ran = cli("watch", file, "--detector", "W", "--state", tmp_path / "state", "--json")
    assert (
        json.loads(ran.out)["alarm_index"] == openend.watch(eventful(1), detector="W").alarm_index
    )


def test_only_new_tells_a_streams_alarm_once(cli, tmp_path, monkeypatch):
    np.savetxt(file := tmp_path / "x.csv", stairs((0, 300), (20, 100)))
    with file.open() as lines:
        monkeypatch.setattr("sys.stdin", lines)
        assert cli("watch", "-", "--only-new").out.count("ALARM") == 1


@pytest.mark.parametrize("at", [84, 88, 91])
def test_a_step_just_before_the_first_fit_is_told_once(at):
    x = stairs((0, at), (20, 300))
    assert [change.index for change in openend.watch(x, 100, period=7).changes] == [at + 1]


def test_a_covariate_that_leaves_its_range_raises_no_alarm():
    alarms = 0
    for seed in range(20):
        z = stairs((0, 325), (100, 100), (0, 200), seed=seed + 100)
        alarms += openend.watch(z + stairs((0, 625), seed=seed), 100, covariates=z).alarm
    assert alarms <= 1


def test_a_staircase_of_short_steps_is_told_step_by_step():
    x = stairs((0, 300), (10, 70), (14.5, 25), (9, 30), (14, 100))
    assert [change.index for change in openend.watch(x).changes] == [301, 371, 396, 426]


def test_an_error_of_rounding_is_no_step():
    assert not openend.watch(np.repeat([0.3, 0.1 + 0.2], 300)).alarm


def test_a_watch_that_is_saved_early_keeps_its_options(tmp_path):
    stream, x = openend.Watch(restart=False), eventful(1)
    stream.update(x[:10])
    stream.save(tmp_path / "state")
    stream = openend.Watch.load(tmp_path / "state")
    stream.update(x[10:])
    assert (stream.restart, len(stream.changes)) == (False, 1)


def test_a_level_is_not_revised_from_values_after_its_end():
    hours = np.arange(840)
    x = 400 + 150 * np.sin(2 * np.pi * (hours - 9) / 24) + stairs((0, 840), noise=12, seed=3)
    x[600:630] *= 0.1
    assert openend.watch(x).changes[0].after_count < 30


def test_a_change_that_is_told_late_does_not_hide_the_next_ones():
    def are_told(changes):
        return len(changes) == 3

    def make(seed):
        return stairs((0, 300), (4, 80), (8, 25), (3, 100), seed=seed)

    assert share(make, are_told) >= 0.8


def test_options_that_come_before_l_has_learned_hold_for_w(cli, tmp_path):
    x, file = stairs((0, 500), (1, 400)), tmp_path / "x.csv"
    for stop, options in ((10, ()), (900, ("--detector", "W", "--alpha", 0.0001))):
        np.savetxt(file, x[:stop])
        ran = cli("watch", file, *options, "--state", tmp_path / "state", "--json")
    expected = openend.watch(x, detector="W", alpha=0.0001).alarm_index
    assert json.loads(ran.out)["alarm_index"] == expected != openend.watch(x).alarm_index
