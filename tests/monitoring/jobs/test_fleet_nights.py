"""A fleet's night: what is new, a series that stops, and the rows that cannot be judged."""

import errno
import json
import stat

import filelock
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import openend
from openend.cli import execute
from openend.monitoring.jobs import state_file
from openend.monitoring.report import panels
from openend.monitoring.series_monitor import SeriesMonitor
from support import DATA

DAYS = pd.date_range("2024-01-01", periods=900, name="day")


def fleet(count=5):
    values = 90 + np.random.default_rng(0).normal(size=(DAYS.size, count))
    return pd.DataFrame(values.round(2), DAYS, [f"web-{number}" for number in range(count)])


def in_long_form(frame):
    return frame.rename_axis(columns="host").stack().dropna().rename("load").reset_index("host")


@pytest.fixture
def night(cli, tmp_path):
    def call(frame, *options, index=True):
        frame.to_csv(tmp_path / "x.csv", index=index)
        choice = ["--by", "host"] if "host" in frame else ["--all-columns"] * (frame.shape[1] > 1)
        return cli("watch", tmp_path / "x.csv", *choice, "--state", tmp_path / "state", *options)

    return call


def by_series(ran):
    return {row["series"]: row for row in map(json.loads, ran.out.splitlines())}


def test_a_night_leads_with_every_new_change_and_the_largest_first(night):
    frame = fleet()
    frame.iloc[200:, 0] += 20
    frame.iloc[420:, 1] += 9
    frame.iloc[430:450, 3] -= 65
    night(frame[:400])
    lines = night(frame[400:500]).out.splitlines()
    assert lines[:5] == [
        "3 new alarms in 2 of 5 series:",
        "ALARM  web-3  fell from 90 to 25 (-72%) at 2025-03-06",
        "ALARM  web-3  rose from 25 to 90 (+259%) at 2025-03-26",
        "ALARM  web-1  rose from 90.0 to 98.7 (+9.7%) at 2025-02-24",
        "The other series: 2 quiet, 1 with earlier alarms.",
    ]
    quiet = night(frame[500:510]).out.splitlines()
    assert quiet[0] == "No new alarm in 5 series: 3 with earlier alarms, 2 quiet."
    assert len(quiet) <= 3
    assert max(map(len, lines + quiet)) <= 100


@pytest.mark.parametrize("form", [(), ("--json",)])
@pytest.mark.parametrize("count", [1, 3])
def test_only_new_prints_each_alarm_once_and_else_nothing(night, count, form):
    frame = fleet(count)
    frame.iloc[200:, 0] += 20
    frame.iloc[420:, 0] += 20
    night(frame[:400])
    assert night(frame[:410], "--only-new", *form) == (0, "", "")
    printed = night(frame[:450], "--only-new", *form).out
    assert ("2025-02-24" in printed, printed.count("ALARM")) == (True, 0 if form else 1)
    assert not form or [change["index"] for change in json.loads(printed)["changes"]] == [421]
    assert night(frame[:460], "--only-new", *form) == (0, "", "")


def test_json_and_python_say_which_changes_are_new(night, tmp_path):
    frame = fleet(2)
    frame.iloc[200:420, 0] += 20
    night(frame[:400])
    changes = by_series(night(frame, "--json"))["web-0"]["changes"]
    assert [change["is_new"] for change in changes] == [False, True]
    for stop in (400, 900):
        table = openend.watch_many(frame[:stop], state=tmp_path / "many")
    assert [change["is_new"] for change in table.loc["web-0", "changes"]] == [False, True]
    assert [change.is_new for change in openend.watch(frame["web-0"]).changes] == [True, True]


def test_like_cautions_are_grouped_and_told_once(night):
    frame = fleet(12).add_prefix("a.very.long.name.of.a.metric.in.some.data.centre.")
    night(frame[:300])
    printed = night(frame[320:400]).out
    assert " ".join(printed.split()).count("There is a gap") == 1
    assert printed.startswith("Caution on 12 series")
    assert max(map(len, printed.splitlines())) <= 100
    assert "Caution" not in night(frame[400:410]).out


@pytest.mark.parametrize("form", ["blank", "vanished", "undated", "undated and vanished", "alone"])
def test_a_series_that_stops_raises_one_alarm_and_may_stop_again(night, form):
    frame = fleet(1 if form == "alone" else 3)
    frame.iloc[np.r_[300:340, 400:900], 0] = np.nan

    def status(stop):
        rows = in_long_form(frame[:stop]) if "vanished" in form else frame[:stop]
        if form == "undated and vanished" and 300 < stop < 340:
            rows = rows[rows["host"] != "web-0"]
        options = "--missing", "drop", "--new-alarm-status"
        status.ran = night(rows, *options, index="undated" not in form)
        return status.ran.status

    assert [status(stop) for stop in (300, 303, 310)] == [0, 0, 4]
    assert "stopped: no value for 10 " in status.ran.out
    assert [status(stop) for stop in (320, 400, 420)] == [0, 0, 4]


def test_weekends_and_a_mistyped_date_stop_no_series(night):
    frame = fleet(2)
    frame.iloc[DAYS.day_of_week > 3, 0] = np.nan
    for stop in range(300, 308):
        assert night(in_long_form(frame[:stop]), "--alarm-status").status == 0
    mistyped = in_long_form(frame[:309]).rename({DAYS[308]: pd.Timestamp("2042-11-04")})
    assert night(mistyped.drop(mistyped.index[-2:]), "--alarm-status").status == 0
    both = pd.concat([in_long_form(frame[:308]), mistyped[-1:]])
    assert night(both, "--alarm-status").status == 0


@pytest.mark.parametrize(("stale", "first_alarm"), [("2d", 303), (20, 321), ("never", None)])
def test_stale_sets_the_span(night, stale, first_alarm):
    frame = fleet(2)
    frame.iloc[300:, 0] = np.nan
    night(in_long_form(frame[:300]), "--stale", stale)
    for stop in (302, 303, 320, 321, 500):
        ran = night(in_long_form(frame[:stop]), "--new-alarm-status")
        assert ran.status == (4 if stop == first_alarm else 0)
    table = openend.watch_many(frame[:310], missing="drop", stale=stale)
    assert table["alarm"].tolist() == [stale == "2d", False]


def test_a_span_for_stale_needs_dates(night):
    ran = night(fleet(2), "--stale", "2d", index=False)
    assert (ran.status, "give it as a count of rows" in ran.err) == (2, True)


def test_a_series_that_cannot_be_watched_makes_the_status_2_and_spares_the_others(night):
    frame = fleet(3)
    frame.iloc[350, 0] = np.nan
    frame.iloc[420:, :2] -= 30
    night(frame[:300])
    ran = night(frame[:400], "--json")
    assert (ran.status, "'web-0'" in ran.err) == (2, True)
    assert [(row["alarm"], row["n"]) for row in by_series(ran).values()] == [
        (None, 300),
        (False, 400),
        (False, 400),
    ]
    assert night(frame[:500], "--new-alarm-status").status == 4
    assert night(frame[:500], "--new-alarm-status").status == 2
    assert "ALARM  web-0  fell" in night(frame[:500], "--missing", "drop").out
    assert openend.watch_many(frame[:400])["alarm"].isna().tolist() == [True, False, False]


def test_a_column_that_vanishes_is_an_error_until_its_stop_is_told(night):
    frame = fleet(3)
    night(frame[:300])
    rest = frame.drop(columns="web-0")
    assert [night(rest[:stop]).status for stop in (301, 320, 330)] == [2, 2, 0]
    assert "1 stopped" in night(rest[:331]).out


@pytest.mark.parametrize("late", [slice(380, 395), slice(100, 140), slice(0, 20)])
def test_rows_that_come_late_make_the_status_2(night, late):
    frame = fleet(1)
    night(frame[:400].drop(DAYS[late]).iloc[1 if late.start else 0 :])
    ran = night(frame[min(late.start, 50) : 420], "--json")
    assert (ran.status, json.loads(ran.out)["alarm"]) == (2, None)
    assert (
        f"{late.stop - late.start} values from {DAYS[late.start].date()} on came after" in ran.err
    )
    assert "with a new state file" in ran.err
    assert night(frame[420:430]).status == 0


NIGHT = st.tuples(
    st.integers(0, 40),  # The new days.
    st.sampled_from([0, 1, 30, 900]),  # The old days that the export repeats.
    st.booleans(),  # Whether its last row is not yet final.
    st.sampled_from(["nothing", "nothing", "late rows", "a series", "a backfill"]),  # It lacks.
)


@settings(max_examples=25)
@given(st.lists(NIGHT, min_size=2, max_size=5))
def test_each_row_counts_once_under_its_own_date_or_the_status_is_not_0(tmp_path_factory, nights):
    folder, frame, end = tmp_path_factory.mktemp("nights"), fleet(2), 60
    command = ["watch", str(folder / "x.csv"), "--by", "host", "--state", str(folder / "state")]
    sent, statuses = [], []
    for count, repeated, is_partial, lack in [(0, 900, False, "nothing"), *nights]:
        first, end = max(end - repeated, 0), end + count
        rows = frame[first:end].copy()
        if is_partial and len(rows):
            rows.iloc[-1] *= 0.9
        if lack == "late rows":
            rows = rows.drop(rows.index[-8:-4])
        elif lack == "a series":
            rows = rows[["web-1"]]
        elif lack == "a backfill":
            rows = frame[max(end - 50, 0) : end - 30]
        in_long_form(rows).to_csv(folder / "x.csv")
        sent.append(in_long_form(rows))
        statuses.append(execute([*command, "--only-new"]))
    if any(statuses):
        return
    states = state_file.StateFile(folder / "state", several=True).read()
    for host, rows in pd.concat(sent).groupby("host"):
        cursor, versions = states.load(host)["cursor"], rows["load"].groupby("day").agg(set)
        dates = [*cursor["recent"]["dates"], *(cursor["waiting"]["labels"] or ())]
        assert dates == list(versions.index.strftime("%Y-%m-%d"))
        assert cursor["n"] == len(cursor["recent"]["dates"])
        for value, known in zip(cursor["recent"]["values"], versions, strict=False):
            assert min(abs(value - each) for each in known) < 1e-9


def test_a_joint_column_that_is_constant_is_named_and_the_others_are_watched():
    frame = pd.read_csv(DATA / "cases/joint_constant.csv")
    result = openend.watch(frame)
    assert (result.dimension, [moved.name for moved in result.changes[0].moved]) == (2, ["left"])
    assert "setpoint" in result.cautions[0]


def test_a_joint_column_that_sticks_after_an_alarm_leaves_the_others_watched(tmp_path):
    frame = fleet(2).reset_index(drop=True)
    frame.iloc[300:, 0] = 70
    frame.iloc[700:, 1] += 5
    stream = openend.Monitor(frame[:100])
    stream.update(frame[100:600])
    stream.save(tmp_path / "state")
    stream = openend.Monitor.load(tmp_path / "state")
    assert (stream.learning, stream.dimension, "web-0" in stream.cautions[0]) == (False, 1, True)
    stream.update(frame[600:])
    assert [(x.index, x.moved[0].name) for x in stream.changes] == [(301, "web-0"), (701, "web-1")]
    assert stream.maximum == openend.monitor(frame, 100).maximum


def test_a_new_state_is_private_and_an_old_one_keeps_its_mode(night, tmp_path):
    night(fleet(1)[:300])
    assert stat.S_IMODE((tmp_path / "state").stat().st_mode) == 0o600
    (tmp_path / "state").chmod(0o640)
    night(fleet(1))
    assert stat.S_IMODE((tmp_path / "state").stat().st_mode) == 0o640


@pytest.mark.parametrize("taken_in_python", [0, 50])
def test_python_keeps_the_dates_of_a_commands_state(night, tmp_path, taken_in_python):
    frame = fleet(1)
    frame.iloc[600:] += 3
    night(frame[:300])
    stream = openend.Monitor.load(tmp_path / "state")
    stream.update(frame["web-0"][300 : 300 + taken_in_python])
    stream.save(tmp_path / "state")
    found = json.loads(night(frame[280:], "--json").out)
    assert (found["n"], found["alarm_index"]) == (900, openend.watch(frame).alarm_index)


def test_one_series_is_not_saved_over_a_fleet(night, tmp_path):
    night(fleet(2))
    saved = (tmp_path / "state").read_bytes()
    with pytest.raises(openend.InputError, match="is the state of several series"):
        openend.Watch().save(tmp_path / "state")
    assert (tmp_path / "state").read_bytes() == saved


def test_a_lock_that_outlives_its_run_is_named(night, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "not implemented")

    monkeypatch.setattr("fcntl.flock", refuse)
    monkeypatch.setattr(state_file, "LOCK_WAIT", 0.1)
    lock = tmp_path.resolve() / ".state.lock"
    with filelock.SoftFileLock(lock):
        ran = night(fleet(1))
    assert (ran.status, f"remove {lock}" in ran.err) == (2, True)


def test_groups_of_one_row_are_refused_before_any_is_monitored(cli, tmp_path, monkeypatch):
    monkeypatch.delattr(SeriesMonitor, "update")
    pd.DataFrame({"key": [f"k{i}" for i in range(500)], "v": 1.5}).to_csv(tmp_path / "x.csv")
    ran = cli("monitor", tmp_path / "x.csv", "--by", "key", "--column", "v", "--m", 50)
    assert (ran.status, "each of the 500 groups under --by has one row" in ran.err) == (2, True)


def test_a_fleets_figure_has_the_changed_series_first(night, tmp_path, monkeypatch):
    frame, drawn, draw = fleet().rename(columns={"web-4": "$x$"}), [], panels.draw
    monkeypatch.setattr(panels, "draw", lambda *given: drawn.append(draw(*given)))
    frame.iloc[400:, 2] += 10
    frame.iloc[500:, 4] -= 50
    assert night(frame, "--plot", tmp_path / "x.png").status == 0
    names = [text.get_text() for text in drawn[0].axes[0].texts if text.get_weight() == "bold"]
    assert names == [r"\$x\$", "web-2", "web-0", "web-1", "web-3"]
    assert (tmp_path / "x.png").exists()


def test_a_stop_comes_first_and_long_names_stay_apart(night):
    frame = fleet(3).add_prefix("production.europe.").add_suffix(".system.cpu.load_average")
    frame.iloc[400:, 0] -= 80
    frame.iloc[800:, 2] = np.nan
    printed = night(frame, "--missing", "drop").out
    alarms = [line.split()[1] for line in printed.splitlines() if line.startswith("ALARM")]
    assert alarms == list(frame.columns[[2, 0]])
