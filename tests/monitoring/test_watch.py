"""The command and the function watch, and alarms for only the changes that matter."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import openend
from support import OPENEND, run, without_news

K = np.arange(2400)
NOISE = np.random.default_rng(8).standard_normal(K.size)
STEPS = 20 + NOISE + np.select([K < 600, K < 1200, K < 1800], [0, 4, 2], 8)
STARTS = {
    "steady": STEPS,
    "warming up": STEPS + 9 * (K < 25),
    "zeros": np.where(K < 333, 0, STEPS),
    "dependent": STEPS - NOISE + lfilter([0.5], [1, -0.7], NOISE),
    "sparse": np.random.default_rng(2).poisson(np.where(K < 1500, 0.05, 1)).astype(float),
}


@pytest.fixture
def watch(cli, tmp_path):
    def call(x, *options, command="watch"):
        pd.DataFrame({"x": x}).to_csv(tmp_path / "x.csv", index=False)
        call.status, call.out, call.err = cli(command, tmp_path / "x.csv", *options)
        return json.loads(call.out) if "--json" in options and call.out else None

    return call


def test_watch_is_monitor_with_other_defaults(watch):
    found = watch(STEPS, "--detector", "L", "--json")
    options = {"detector": "L", "eta": 0.005, "parameter": "rank", "calibrate": True}
    same = openend.monitor(STEPS, found["m"], restart=True, **options)
    assert [each["alarm_index"] for each in found["changes"]] == [
        each.alarm_index for each in same.changes
    ]
    assert [each["index"] for each in found["changes"]] == pytest.approx([601, 1201, 1801], abs=2)
    assert (found["horizon"], found["change_index"]) == ("inf", found["changes"][0]["index"])
    assert found["changes"] == openend.watch(STEPS, detector="L").to_dict()["changes"]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (("--m", 120), {"m": 120, "detector": "L"}),
        (("--detector", "T"), {"detector": "T", "eta": 0.001, "gamma": 0.45}),
        (("--no-restart",), {"restart": False}),
        (("--no-calibrate",), {"calibrate": False, "restart": True}),
        (("--sigma", 0.3, "--parameter", "rank"), {"calibrate": False, "sigma": 0.3}),
        (("--no-prewhiten",), {"calibrate": False}),
        (("--horizon", 5000, "--alpha", 0.01), {"horizon": 5000, "alpha": 0.01}),
        (("--threshold", 9), {"threshold": 9}),
        (("--period", 24), {"period": 24, "m": 96}),
    ],
    ids=str,
)
def test_it_takes_the_options_of_monitor(watch, options, expected):
    found = watch(STEPS, *options, "--json")
    assert {key: found[key] for key in expected} == expected


@pytest.mark.parametrize(
    ("start", "words", "first_change"),
    [
        ("steady", "m = 100, since", 601),
        ("warming up", "comes after 25 that were not steady", 26),
        ("zeros", "comes after 333 that were constant", 334),
        ("dependent", "how correlated", 601),
        ("sparse", "too few values that differ", 1501),
    ],
)
def test_it_says_what_it_chose_and_why(start, words, first_change):
    result = openend.watch(pd.Series(STARTS[start], K + 7))
    assert words in str(openend.watch(STARTS[start], detector="L")) and result.changes[
        0
    ].index == pytest.approx(first_change, abs=8)
    frame = result.to_frame()
    assert (frame.index == frame["k"] + 6).all() and len(frame) == K.size - result.m


@pytest.mark.parametrize("start", STARTS)
@pytest.mark.long
def test_a_state_that_grows_gives_the_batchs_result(watch, start, tmp_path):
    x = STARTS[start]
    for stop in (10, 60, 340, 500, 615, 630, 645, 1230, 1540, 2400):
        found = watch(x[:stop], "--state", tmp_path / "state", "--json", "--new-alarm-status")
        assert watch.status == 4 * found["new_alarm"]
        whole = {**watch(x[:stop], "--json"), "new_alarm": found["new_alarm"]}
        assert without_news(found) == without_news(whole)
    watch(x, "--state", tmp_path / "state", "--plot", tmp_path / "x.png")
    assert (tmp_path / "x.png").exists()


@pytest.mark.long
@pytest.mark.parametrize("start", ["zeros", "sparse"])
def test_a_stream_gives_the_batchs_result(watch, start, tmp_path):
    found = watch(STARTS[start], "--json")
    done = run(*OPENEND, "watch", "-", "--json", input=(tmp_path / "x.csv").read_text())
    assert json.loads(done.stdout) == found and "ALARM" in done.stderr


@pytest.mark.parametrize("x", [NOISE[:30], np.zeros(500)], ids=["short", "only zeros"])
def test_a_series_that_gives_no_learning_sample_yet_says_how_much_it_needs(watch, x):
    assert watch(x, "--detector", "L", "--json")["learning"] and watch.status == 0
    assert f"needs at least {50 if x.any() else 550}" in watch.out
    watch(x, "--alpha", 7)
    assert watch.status == 2
    with pytest.raises(openend.InputError, match="learning needs at least"):
        openend.watch(x, detector="L")


def test_a_change_is_revised_once_the_new_level_has_been_learned():
    at_alarm = openend.watch(STEPS[:640], 200).changes[0]
    revised = openend.watch(STEPS[:900], 200).changes[0]
    assert revised.alarm_index == at_alarm.alarm_index and at_alarm.after_count < 40
    assert revised.after_count == pytest.approx(200, abs=3)
    assert revised.after == np.median(STEPS[revised.index - 1 :][: revised.after_count])
    unrevised = openend.monitor(STEPS[:900], 200, detector="L", parameter="rank", restart=True)
    assert unrevised.changes[0].after_count < 40


def test_a_burst_that_has_passed_is_not_revised_away():
    x = NOISE + 9 * ((K >= 600) & (K < 660))
    assert openend.watch(x, 200).changes[0].after > 8


def test_the_newest_alarm_leads_the_summary_and_titles_the_figure(tmp_path):
    result = openend.watch(STEPS)
    last, lines = result.changes[-1], str(result).splitlines()
    percent = f"(+{100 * (last.after / last.before - 1):.0f}%)"
    assert lines[0].startswith(f"ALARM at observation {last.alarm_index}.") and percent in lines[0]
    assert percent in result.plot(tmp_path / "x.png").axes[0].get_title(loc="left")
    assert "paper" not in str(result) and "%)" not in str(openend.watch(STEPS - 30))


@pytest.mark.parametrize(
    ("options", "kept"),
    [
        ({"direction": "up"}, [0, 2]),
        ({"direction": "down"}, [1]),
        ({"min_change": 3}, [0, 2]),
        ({"min_change": "24%"}, [2]),
        ({"direction": "down", "min_change": 3}, []),
    ],
    ids=str,
)
def test_other_changes_are_ignored_and_the_monitor_restarts_after_them(watch, options, kept):
    every = openend.watch(STEPS).changes
    result = openend.watch(STEPS, **options)
    assert result.changes == [every[i] for i in kept] and result.alarm == bool(kept)
    assert all(each.reason for each in result.ignored_changes)
    ignored = [dataclasses.replace(each, reason=None) for each in result.ignored_changes]
    assert ignored == [each for i, each in enumerate(every) if i not in kept]
    flags = [word for key, x in options.items() for word in (f"--{key.replace('_', '-')}", x)]
    watch(STEPS, *flags, "--alarm-status")
    assert watch.status == (3 if kept else 0) and watch.out.count("Ignored:") == 3 - len(kept)


def test_a_saved_monitor_ignores_the_same_and_tells_each_new_alarm(tmp_path):
    options = {"detector": "L", "direction": "up", "sigma": 1}
    stream, alarms = openend.Monitor(STEPS[:200], **options), []
    for k in range(201, K.size + 1):
        stream.update(STEPS[k - 1])
        alarms += [k] if stream.new_alarm else []
        if k == 1500:
            stream.save(tmp_path / "state")
            stream = openend.Monitor.load(tmp_path / "state")
            assert not stream.new_alarm
    assert stream.to_dict() == openend.monitor(STEPS, 200, **options).to_dict()
    assert alarms == [each.alarm_index for each in stream.changes] and len(alarms) == 2
    assert len(stream.ignored_changes) == 1


@pytest.mark.parametrize(
    "options", [("--direction", "left"), ("--min-change", "big"), ("--min-change=-1",)]
)
def test_a_direction_or_a_size_that_cannot_be_is_refused(watch, options):
    watch(STEPS, *options)
    assert watch.status == 2 and "must be" in watch.err


def test_a_state_keeps_its_direction(watch, tmp_path):
    watch(STEPS[:700], "--direction", "up", "--state", tmp_path / "state")
    watch(STEPS, "--state", tmp_path / "state")
    assert watch.out.count("Ignored:") == 1
    watch(STEPS, "--direction", "down", "--state", tmp_path / "state")
    assert watch.status == 2 and "begun with direction = up" in watch.err


def test_a_fleet_has_its_alarms_first_and_each_series_last_change(cli, tmp_path):
    frame = pd.DataFrame({"quiet": NOISE, "stepping": STEPS})
    frame.to_csv(tmp_path / "x.csv", index=False)
    lines = cli("watch", tmp_path / "x.csv", "--all-columns").out.splitlines()
    assert [line.split()[1] for line in lines[1:4]] == ["stepping"] * 3
    row = openend.monitor_many(frame, 200, restart=True, detector="L", sigma=1).loc["stepping"]
    assert (row["index"], row["last_index"]) == (601, row["changes"][-1]["index"])
    assert row["last_alarm_index"] > 1800 and row["last_after"] == row["changes"][-1]["after"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--sigma", 5), "--parameter mean"),
        (("--no-restart", "--direction", "up"), "Leave out --no-restart"),
        (("--no-restart", "--min-change", 1), "Leave out --no-restart"),
        (("--min-change", 0), "a positive number"),
    ],
    ids=str,
)
def test_an_option_that_would_not_do_what_it_says_is_refused(watch, options, words):
    watch(STEPS, *options)
    assert watch.status == 2 and words in watch.err


def test_the_plug_in_form_begins_after_the_values_that_are_passed_over():
    x = NOISE[:500] * np.where(K[:500] < 300, 1, 3)
    options = {"detector": "T", "parameter": "variance", "plug_in": True}
    alone, later = (openend.watch(np.append(np.zeros(n), x), **options) for n in (0, 70))
    assert (later.alarm_index, later.maximum) == (alone.alarm_index + 70, alone.maximum)


def test_constant_runs_in_a_row_do_not_enlarge_the_learning_sample():
    x = np.random.default_rng(1).standard_normal(500)
    assert openend.watch(np.r_[np.zeros(60), np.ones(100), x]).m == openend.watch(x).m == 50


def test_a_stream_tells_an_ignored_change_once(tmp_path):
    text = "\n".join(map(str, STEPS))
    done = run(*OPENEND, "watch", "-", "--json", "--direction", "up", input=text)
    assert done.stderr.count("Ignored:") == len(json.loads(done.stdout)["ignored_changes"]) == 1


def test_an_ignored_change_raises_an_alarm_when_more_values_show_that_it_matters():
    x = 100 + NOISE[:700] + np.select([K[:700] < 300, K[:700] < 345], [0, 1.4], 1.9)
    options = {"detector": "L", "min_change": 1.6}
    [ignored] = openend.watch(x[:400], 200, **options).ignored_changes
    found = openend.watch(x, 200, **options)
    assert found.alarm_index > 400 > ignored.alarm_index
    assert not found.ignored_changes


def test_an_alarm_stands_though_its_revised_size_does_not_matter(watch):
    x = 100 + NOISE[:700] + np.select([K[:700] < 300, K[:700] < 320], [0, 5], 3)
    early, late = (openend.watch(x[:n], 200).changes[0] for n in (330, 700))
    watch(x, "--m", 200, "--min-change", (early.after + late.after) / 2 - late.before)
    assert "ALARM" in watch.out and "judged by its size at the alarm" in watch.out


@pytest.mark.long
def test_a_change_that_is_dated_too_early_is_learned_from_its_true_date():
    sizes = []
    for seed in range(200):
        x = np.random.default_rng(seed).standard_normal(500) + 3 * (K[:500] >= 300)
        change = next(each for each in openend.watch(x, 50).changes if each.alarm_index > 300)
        sizes.append(change.after - change.before)
    assert min(sizes) > 2  # Four standard errors below 3.


def test_a_fleet_whose_monitors_all_fail_is_an_error_though_one_series_still_learns(cli, tmp_path):
    pd.DataFrame({"a": STEPS[:400], "b": 0.0}).to_csv(tmp_path / "x.csv", index=False)
    command = "watch", tmp_path / "x.csv", "--all-columns", "--state", tmp_path / "state"
    assert cli(*command)[0] == 0
    status, out, _ = cli(*command, "--direction", "up")
    assert status == 2 and "begun with direction" in " ".join(out.split())


@pytest.mark.parametrize("options", [{"parameter": "variance"}, {"influence": np.exp}])
def test_skewed_scores_get_t_unless_l_is_asked_for(options):
    found = openend.watch(NOISE, **options)
    assert (found.detector, found.alarm) == ("T", False)
    asked = openend.watch(NOISE, detector="L", **options)
    assert asked.detector == "L" and "--detector T" in " ".join(asked.cautions)


def test_the_documented_keywords_give_monitor_many_the_test_of_watch():
    options = {"detector": "L", "eta": 0.005, "parameter": "rank", "calibrate": True}
    row = openend.monitor_many({"x": STEPS}, 100, restart=True, **options).loc["x"]
    found = openend.watch(STEPS, 100)
    assert (row["threshold"], row["alarm_index"]) == (found.threshold, found.alarm_index)


def test_passing_the_horizon_is_told_of_the_stretch():
    with pytest.warns(openend.OpenendWarning, match="horizon of 300, and the stretch has 6.. "):
        openend.watch(STEPS[:800], horizon=300)
