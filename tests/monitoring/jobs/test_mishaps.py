"""What can befall a scheduled monitor. None of it may lose an alarm or a row."""

import json
import signal
import subprocess

import numpy as np
import pandas as pd
import pytest

import openend
from openend.monitoring.jobs import state_file
from openend.monitoring.jobs.state_file import StateFile
from support import OPENEND, run, until, without_news

DAYS = list(pd.date_range("2023-01-01", periods=400).strftime("%Y-%m-%d"))
X = (np.random.default_rng(3).standard_normal(400) + np.repeat([0, 4, -4], [150, 150, 100])).round(
    3
)
FIRST, SECOND = (change.alarm_index for change in openend.monitor(X, 60, restart=True).changes)
HEADER = "date,load\n"


def rows(start, stop, labels=DAYS):
    return "".join(f"{labels[i]},{X[i]}\n" for i in range(start, stop))


@pytest.fixture
def job(cli, tmp_path):
    """Run the nightly job on a file with these rows, and return its JSON."""
    file, state = tmp_path / "load.csv", tmp_path / "state"
    options = "--m", "60", "--state", str(state), "--json", "--new-alarm-status"

    def call(text, *more, header=HEADER):
        file.write_text(header + text)
        call.status, out, call.err = cli("monitor", file, *options, *more)
        return json.loads(out or "null")

    call.file, call.state = file, state
    call.command = lambda name=file: [*OPENEND, "monitor", str(name), *options]
    return call


@pytest.fixture
def stream(job):
    """The job on standard input, which stays open."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(job.command("-"), text=True, bufsize=1, **pipes) as process:
        yield process
        process.kill()


def saved_n(job):
    return job.state.exists() and openend.Monitor.load(job.state).n


@pytest.mark.parametrize("output", ["a full disk", "a closed pipe"])
def test_an_alarm_that_could_not_be_printed_is_new_to_the_next_run(job, output):
    job(rows(0, 100))
    job.file.write_text(HEADER + rows(100, 200))
    with open("/dev/full", "w") as full:
        target = full if output == "a full disk" else subprocess.PIPE
        with subprocess.Popen(job.command(), stdout=target, stderr=subprocess.PIPE) as process:
            if process.stdout:
                process.stdout.close()
            assert b"Traceback" not in process.stderr.read()
    assert process.returncode == 1
    found = job(rows(200, 210))
    assert (job.status, found["n"], found["alarm_index"]) == (4, 210, FIRST)
    assert not job(rows(210, 220))["new_alarm"]


@pytest.mark.long
def test_of_runs_that_overlap_one_tells_the_alarm_and_no_row_is_lost(job, tmp_path):
    job(rows(0, 100))
    files = {stop: tmp_path / f"{stop}.csv" for stop in (200, 290, 250)}
    for stop, file in files.items():
        file.write_text(HEADER + rows(90, stop))
    runs = [
        subprocess.Popen(job.command(file), stdout=subprocess.DEVNULL) for file in files.values()
    ]
    assert sorted(process.wait() for process in runs) == [0, 0, 4]
    assert saved_n(job) == 290


def test_a_run_gives_up_on_a_state_that_stays_locked(job, monkeypatch):
    job(rows(0, 100))
    monkeypatch.setattr(state_file, "LOCK_WAIT", 0.05)
    with StateFile(job.state).locked():
        job(rows(100, 200))
        assert job.status == 2 and "another run is using" in job.err
    assert job(rows(100, 200))["n"] == 200


def test_monitor_many_waits_for_the_lock_too(tmp_path, monkeypatch):
    monkeypatch.setattr(state_file, "LOCK_WAIT", 0.05)
    with (
        StateFile(tmp_path / "state").locked(),
        pytest.raises(openend.InputError, match="another run"),
    ):
        openend.monitor_many(pd.DataFrame({"a": X}), 60, state=tmp_path / "state")


@pytest.mark.parametrize(
    "text",
    [
        f"{HEADER}{DAYS[100]},NA\n",
        f"{HEADER}{DAYS[100]},ERR\n",
        f"{HEADER}{DAYS[100]},<0.1\n",
        f"{HEADER}{DAYS[100]},75.0 C\n",
        'Error: no permission for the column "load"\n',
        "error,load\n",
        "",
    ],
)
def test_only_a_bare_header_counts_as_nothing_new(job, text):
    job(rows(0, 100))
    job(text, header="")
    assert job.status == 2 and "no rows of the series" not in job.err
    assert job("")["n"] == 100 and job.status == 0


def test_a_lone_missing_value_is_counted(job):
    job(rows(0, 100), "--missing", "drop")
    assert job(f"{DAYS[100]},NA\n", "--missing", "drop")["n_missing"] == 1


def test_a_job_may_begin_with_files_of_one_row_without_a_line_end(job):
    assert [job(rows(i, i + 1).rstrip())["n"] for i in range(4)] == [0, 1, 2, 3]
    assert job(rows(4, 200))["alarm_index"] == FIRST


def test_an_alarm_is_not_told_to_a_standard_output_that_is_closed(job, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("sys.stdout", None)
        job(rows(0, 200))
    assert job.status == 1 and job("")["new_alarm"]


def test_a_tied_row_that_may_be_new_gets_a_caution(job):
    labels = np.repeat(DAYS, 3)
    job(rows(0, 100, labels))
    assert job(rows(100, 110, labels))["cautions"] == []
    found = job(rows(109, 120, labels))
    assert found["n"] == 120 and "If they are new" in found["cautions"][-1]


@pytest.mark.parametrize("start", [0, 100], ids=["growing", "new rows"])
def test_the_oldest_row_does_not_wait_for_its_line_end(job, start):
    for first, stop in ((0, 100), (start, 104)):
        found = job("\n".join(rows(first, stop).splitlines()[::-1]))
        assert found["n"] == stop and "held back" not in job.err


def test_rows_with_names_and_no_dates_must_begin_with_the_first(job):
    names = [f"c{i * 7919:x}z" for i in range(400)]
    job(rows(0, 100, names))
    job(rows(80, 120, names))
    assert job.status == 2
    assert "knows no dates" in job.err
    assert job(rows(0, 120, names))["n"] == 120


def test_rows_after_a_blank_line_and_a_header_or_a_banner_do_not_vanish(job):
    assert job(f"{rows(0, 100)}\n{HEADER}{rows(100, 200)}")["alarm_index"] == FIRST
    job(f"{rows(0, 200)}\nLogger restarted\n{rows(200, 300)}")
    assert job.status == 2 and "data follow it" in job.err


def test_new_rows_may_have_the_time_of_the_very_first(job):
    labels = np.repeat(DAYS, 10)
    assert [job(rows(i, i + 4, labels))["n"] for i in (0, 4, 8)] == [4, 8, 12]


def test_files_of_one_row_without_a_line_end_lose_none(job):
    job(rows(0, 145))
    for i in range(145, FIRST + 1):
        found = job(rows(i, i + 1).rstrip())
        assert "held back" in job.err and found["n"] == i
    assert job.status == 4 and found["alarm_index"] == FIRST


@pytest.mark.parametrize("start", [0, 80, 100], ids=["growing", "rolling", "new rows"])
def test_a_year_that_was_mistyped_does_not_hide_later_rows(job, start):
    job(rows(0, 99) + rows(99, 100).replace("2023", "2032"))
    found = job(rows(start, 200))
    waiting = start == 100  # No file has had the row under its true date.
    assert (found["n"], found["alarm_index"]) == (200 - waiting, FIRST - waiting)
    assert ("mistyped" in str(found["cautions"])) == bool(start)


def test_rows_that_are_all_older_than_the_state_are_an_error(job):
    job(rows(100, 200))
    assert "cannot be judged" in job(rows(0, 50))["error"]
    assert job.status == 2


@pytest.mark.parametrize("cuts", [(99,), (98, 100), (97, 100), (98, 99, 100)])
@pytest.mark.parametrize("overlap", [0, 1, 20])
def test_both_rows_of_an_hour_that_comes_twice_are_taken(job, cuts, overlap):
    hours = pd.date_range("2023-10-25", periods=400, freq="h", tz="Europe/Berlin")
    labels = hours.strftime("%Y-%m-%d %H:%M")
    assert labels[98] == labels[99]
    for start, stop in zip((0, *cuts), (*cuts, 200), strict=True):
        found = job(rows(max(start - overlap, 0), stop, labels))
        assert (found["n"], found["cautions"]) == (stop, [])


def test_a_file_with_years_of_two_digits_is_taken_once(job):
    labels = pd.date_range("1999-09-01", periods=400).strftime("%d.%m.%y")
    job(rows(0, 100, labels))
    for _ in range(2):
        assert job(rows(90, 140, labels))["n"] == 140


@pytest.mark.parametrize("start", [0, 90, 100])
def test_an_empty_last_row_that_comes_again_is_counted_once(job, start):
    blank = f"{DAYS[100]},\n"
    job(rows(0, 100) + blank, "--missing", "drop")
    assert job(rows(start, 100) + blank + rows(101, 120), "--missing", "drop")["n_missing"] == 1


def test_a_held_line_is_dated_like_the_rows_after_it(job):
    labels = pd.date_range("2023-11-01", periods=400, freq="30min").strftime("%m/%d/%Y %H:%M")
    job(rows(0, 30, labels).rstrip(), "--period", 4)
    found = job(rows(30, 140, labels), "--period", 4)
    assert found["n"] == 140 and "uneven" not in str(found["cautions"])


@pytest.mark.parametrize("how", [signal.SIGHUP, signal.SIGKILL], ids=lambda how: how.name)
def test_a_stream_that_is_ended_by_a_signal_keeps_its_rows(job, stream, how):
    stream.stdin.write(HEADER + rows(0, 120))
    until(lambda: saved_n(job) == 120)
    stream.send_signal(how)
    stream.wait()
    found = job(rows(120, 200))
    assert (job.status, found["n"], found["alarm_index"]) == (4, 200, FIRST)


def test_a_stream_keeps_the_rows_and_the_alarm_before_a_bad_row(job):
    done = run(*job.command("-"), input=HEADER + rows(0, 200) + f"{DAYS[200]},oops\n")
    assert done.returncode == 2 and "ALARM" in done.stderr
    found = job(rows(200, 210))
    assert (job.status, found["n"], found["alarm_index"]) == (4, 210, FIRST)


@pytest.mark.long
def test_a_stream_that_exits_at_its_alarm_takes_the_rows_that_have_come(job, stream):
    stream.stdin.write(HEADER + rows(0, 200))
    assert stream.wait() == 4 and saved_n(job) == 200


def test_the_draft_of_a_run_that_was_killed_while_saving_is_removed(job, tmp_path):
    job(rows(0, 100))
    (tmp_path / ".state.partial").write_text("half")
    job("")
    assert not list(tmp_path.glob("*partial*"))


@pytest.mark.parametrize("start", [0, 200], ids=["growing", "new rows"])
def test_a_spent_monitor_says_so_on_every_run_until_it_restarts(job, start):
    job(rows(0, 200), "--no-restart")
    for _ in range(2):
        job(rows(0, 200), "--no-restart")
        assert "no further alarm" in job.err and "--restart" in job.err
    found = job(rows(start, 400), "--restart")
    assert job.status == 4 and "no further alarm" not in job.err
    assert [change["alarm_index"] for change in found["changes"]] == [FIRST, SECOND]


def test_a_learning_sample_is_gathered_from_short_exports(job, cli):
    for stop in range(20, 220, 15):
        found = job(rows(max(stop - 25, 0), stop), "--paper")
        assert job.status != 2 and found["n"] == stop and found["learning"] == (stop < 60)
    job.file.write_text(HEADER + rows(0, 215))
    whole = json.loads(cli("monitor", "--paper", job.file, "--m", 60, "--json").out)
    assert without_news(found) == without_news(whole | {"new_alarm": False})


def test_an_option_may_be_given_twice_only_with_one_value(job):
    job(rows(0, 100), "--detector", "R", "--detector", "S")
    assert job.status == 2
    assert "--detector takes one value, and got R and S" in job.err
    assert job(rows(0, 100), "--detector", "S", "--detector", "S")["detector"] == "S"


def test_keys_whose_parts_join_to_one_name_stay_two_series(cli, tmp_path):
    keys = [("p / q", "r"), ("p", "q / r")]
    frame = pd.concat(pd.DataFrame({"a": a, "b": b, "x": X[:100]}) for a, b in keys)
    frame.to_csv(tmp_path / "s.csv", index=False)
    printed = cli("monitor", tmp_path / "s.csv", "--by", "a", "--by", "b", "--m", 60, "--json").out
    assert [json.loads(line)["n"] for line in printed.splitlines()] == [100, 100]
    assert openend.monitor_many(frame, 60, by=["a", "b"], column="x")["n"].tolist() == [100, 100]


def test_monitor_many_does_not_go_on_with_another_column(tmp_path):
    frame = pd.DataFrame({"site": "a", "x": X, "y": X + 50}, pd.to_datetime(DAYS))
    options = {"by": "site", "state": tmp_path / "state"}
    openend.monitor_many(frame[:100], 60, column="x", **options)
    with pytest.raises(openend.InputError, match="begun with column = x"):
        openend.monitor_many(frame[100:], 60, column="y", **options)
    assert openend.monitor_many(frame[100:140], 60, column="x", **options)["n"].item() == 140


def test_monitor_many_warns_of_a_saved_series_that_it_cannot_continue(tmp_path):
    frame = pd.DataFrame({"a": X[:140], "b": X[:140]})
    openend.monitor_many(frame[:100], 60, state=tmp_path / "state")
    with pytest.warns(openend.OpenendWarning, match="could not be monitored: 'b'"):
        openend.monitor_many(frame.assign(b=X[1:141]), 60, state=tmp_path / "state")


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("2020-01-06", periods=140, freq="W"),
        pd.timedelta_range(0, periods=140, freq="min"),
        pd.date_range("1999-01-01", periods=140, freq="MS").strftime("%Y%m").astype(int),
    ],
    ids=["weeks", "durations", "months in digits"],
)
def test_monitor_many_goes_on_and_counts_seasons_by_any_index_of_time(tmp_path, index):
    frame = pd.DataFrame({"a": X[:140] + np.arange(140) % 4}, index)
    for part in (frame[:80], frame[70:100], frame[100:]):
        found = openend.monitor_many(part, 60, period=4, state=tmp_path / "state")
    pd.testing.assert_frame_equal(found, openend.monitor_many(frame, 60, period=4))
    assert found["n"].item() == 140
