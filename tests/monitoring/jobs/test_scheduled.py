"""A job that runs again and again with one state, on a rolling export or on only new rows."""

import itertools
import json
import subprocess

import numpy as np
import pandas as pd
import pytest

import openend
from support import OPENEND, run, without_news

DAYS = pd.date_range("2019-01-01", periods=2000)
X = np.random.default_rng(5).standard_normal(2000) + np.repeat([0, 0.6, 4], [1000, 600, 400])
X = (X + 3 * (DAYS.day_of_week > 4)).round(3)


def text(rows, form="%Y-%m-%d", x=X, blank=()):
    lines = (f"{DAYS[i]:{form}},{'' if i in blank else x[i]}\n" for i in rows)
    return "date,load\n" + "".join(lines)


@pytest.fixture
def job(cli, tmp_path):
    def call(contents, *options, state="state", m=("--m", 140)):
        (tmp_path / "s.csv").write_text(contents)
        saved = ("--state", tmp_path / state) if state else ()
        call.outcome = cli("monitor", tmp_path / "s.csv", *m, "--paper", "--json", *saved, *options)
        return json.loads(call.outcome.out or "null")

    return call


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y"])
@pytest.mark.parametrize("overlap", [0, 90])
@pytest.mark.parametrize("options", [(), ("--restart", "--period", 7)])
@pytest.mark.long
def test_pieces_give_the_whole_files_answer(job, form, overlap, options):
    options, blank = (*options, "--missing", "drop"), {20, 399, 400, 1050}
    ends, alarms = [0, 300, 401, 402, 404, 1020, 1021, 1500, 1650, 2000], 0
    for start, stop in itertools.pairwise(ends):
        found = job(text(range(max(start - overlap, 0), stop), form, blank=blank), *options)
        assert "gap" not in str(found["cautions"])
        assert found["new_alarm"] == (len(found["changes"]) > alarms)
        alarms = len(found["changes"])
    whole = job(text(range(2000), form, blank=blank), *options, state=None)
    assert without_news(found) == without_news({**whole, "new_alarm": False})
    assert alarms == 1 + ("--restart" in options)
    assert job(text(range(2000), form, blank=blank), *options) == found


def test_a_gap_is_reported_once_and_the_seasons_stay_in_step(job):
    job(text(range(300)), "--period", 7)
    (caution,) = job(text(range(303, 500)), "--period", 7)["cautions"]
    assert "gap between 2019-10-27 and 2019-10-31, before observation 301" in caution
    found = job(text(range(450, 2000)), "--period", 7)
    whole = job(text([*range(300), *range(303, 2000)]), "--period", 7, state=None)
    assert found == whole and abs(whole["changes"][0]["index"] - 998) < 40


def test_only_a_new_alarm_has_its_own_status(job):
    statuses = []
    for stop in (900, 1500, 1700):
        for i, flags in enumerate(
            ["--alarm-status", "--new-alarm-status", "--alarm-status --new-alarm-status"]
        ):
            job(text(range(stop)), *flags.split(), state=f"state-{i}")
            statuses.append(job.outcome.status)
    assert statuses == [0, 0, 0, 3, 4, 4, 3, 0, 3]


@pytest.mark.parametrize("rows", [range(100, 200), range(250, 300)])
def test_a_file_with_nothing_new_changes_nothing(job, rows):
    first = job(text(range(300)))
    assert job(text(rows)) == first and "with 0 new values" in job.outcome.err


def test_a_header_alone_is_nothing_new_but_another_text_is_refused(job):
    first = job(text(range(300)))
    found = job(text(()))
    assert "no rows" in found["cautions"].pop() and found["n"] == first["n"]
    job("Service unavailable\n")
    assert job.outcome.status == 2


def test_revisions_get_a_caution_and_another_series_is_refused(job, tmp_path):
    job(text(range(300)))
    saved = (tmp_path / "state").read_bytes()
    for contents, words in (
        (text(range(250, 350), x=X + 1), "another series"),
        (text(range(300, 350)).replace("load", "heat"), "column = load"),
        (text(range(350), x=X + (np.arange(2000) == 7)), "revised"),
    ):
        job(contents)
        assert job.outcome.status == 2 and words in job.outcome.err
    assert (tmp_path / "state").read_bytes() == saved
    found = job(text(range(250, 350), x=X + (np.arange(2000) == 298)))
    assert (
        found["n"] == 350
        and "revised since they were taken: 1, from 2019-10-26" in found["cautions"][-1]
    )


def test_a_marker_alone_in_a_file_of_new_rows_is_caught(job):
    job(text(range(300)))
    job("date,load\n2019-10-28,-999\n")
    assert job.outcome.status == 2 and "marker" in job.outcome.err


def test_rows_without_dates_must_begin_with_the_first(job):
    job(text(range(300)), "--time", "none")
    job(text(range(300, 700)), "--time", "none")
    assert job.outcome.status == 2 and "knows no dates" in job.outcome.err


def test_dropped_values_keep_the_phase_without_dates(job):
    options = "--time", "none", "--period", 7, "--missing", "drop"
    for stop in (300, 402, 2000):
        found = job(text(range(stop), blank={5, 400, 401, 900}), *options)
    kept = pd.Series(X).drop([5, 400, 401, 900])
    assert found["maximum"] == openend.monitor(kept, 140, period=7, paper=True).maximum
    assert found["n_missing"] == 4 and found["sigma"] < 1.3


def test_dates_give_the_learning_sample_and_must_not_change(job):
    dates = "--start", "2019-02-01", "--learn-until", "2019-06"
    first = job(text(range(600), blank={3}), m=dates)
    assert (first["m"], first["n"], first["learning_end_label"]) == (150, 569, "2019-06-30")
    assert "Passed over 31 values before 2019-02-01" in job.outcome.err
    assert (
        job(text(range(500, 2000)), m=dates)["maximum"]
        == openend.monitor(X[31:], 150, paper=True).maximum
    )
    for other in ((*dates[:3], "2019-07"), dates[2:], ("--m", 150)):
        job(text(range(2000)), m=other)
        assert job.outcome.status == 2 and "was begun with" in job.outcome.err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("", "either --m"),
        ("--m 50 --learn-until 2019-06", "either --m"),
        ("--learn-until 2018", "begins after"),
        ("--learn-until 2030", "earlier date"),
        ("--m 50 --start 2030", "ends before"),
        ("--m 50 --start May", "must be a date"),
        ("--m 50 --start 2019-02 --time none", "needs rows with dates"),
    ],
)
def test_bad_dates_get_one_message(job, options, words):
    job(text(range(300)), m=options.split(), state=None)
    assert job.outcome.status == 2 and words in job.outcome.err


@pytest.mark.parametrize("rows", [range(2000), range(900, 2000)])
def test_a_figure_changes_no_result(job, tmp_path, rows):
    options = "--restart", "--period", 7
    job(text(range(1300)), *options)
    found = job(text(rows), *options, "--plot", tmp_path / "p.svg")
    assert without_news(found) == without_news(job(text(range(2000)), *options, state=None))
    assert "2 alarms" in (tmp_path / "p.svg").read_text()


def test_a_state_may_begin_on_the_last_day_of_learning(job):
    until = "--learn-until", "2019-06-30"
    assert job(text(range(181)), m=until)["learning"]
    assert job(text([181]), m=until)["m"] == 181


@pytest.mark.long
def test_a_resumed_stream_does_not_wait_for_m_rows(job, tmp_path):
    job(text(range(900)))
    command = [*OPENEND, "monitor", "-", "--m", "140", "--state", tmp_path / "state"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*command, "--new-alarm-status"], **pipes) as child:
        child.stdin.write(text(range(900, 930), x=X + 30))
        child.stdin.flush()
        assert child.wait(120) == 4


@pytest.mark.long
def test_a_stream_goes_on_by_date_and_tells_each_alarm_as_it_comes(job, tmp_path):
    options = "--restart", "--period", 7, "--start", "2019-01-08", "--learn-until", "2019-06"
    command = *OPENEND, "monitor", "-", "--paper", *options, "--state", tmp_path / "s", "--json"
    first = run(*command, "--new-alarm-status", input=text(range(1300)))
    assert first.returncode == 4 and json.loads(first.stdout)["n"] == 1293
    second = run(*command, input=text(range(800, 2000)))
    whole = job(text(range(2000)), *options, state=None, m=())
    assert without_news(json.loads(second.stdout)) == without_news(whole)
    news = [line.split()[0] for line in second.stderr.splitlines()]
    assert news[:3] == ["ALARM", "Learning", "Monitoring"]


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        ("--restart", "--no-restart", "restart = True"),
        ("--period 7", "--period 14", "period = 7"),
        ("--calibrate", "", "calibrate = True"),
        ("", "--period 7", "period = None"),
        ("", "--eta 0.01", "eta = 0.001"),
        ("", "--gamma 0", "gamma = 0.45"),
        ("", "--weight loglog", "weight = None"),
        ("", "--alpha 0.01", "alpha = 0.05"),
        ("", "--horizon 5000", "horizon = None"),
        ("", "--no-prewhiten", "prewhiten = True"),
        ("--sigma 2", "--sigma 3", "sigma = 2"),
        ("--threshold 2", "--threshold 3", "threshold = 2"),
        ("", "--parameter variance", "parameter = mean"),
        ("--parameter quantile", "--parameter quantile --quantile 0.6", "quantile = 0.5"),
    ],
)
def test_a_state_is_not_continued_with_other_options(job, tmp_path, first, second, words):
    job(text(range(300)), *first.split())
    saved = (tmp_path / "state").read_bytes()
    job(text(range(400)), *second.split())
    assert job.outcome.status == 2 and f"was begun with {words}" in job.outcome.err
    assert (tmp_path / "state").read_bytes() == saved


def test_a_figure_may_be_drawn_in_the_run_that_adds_restarts(job, tmp_path):
    x = X + 9 * (np.arange(2000) >= 200)
    job(text(range(400), x=x))
    job(text(range(398, 405), x=x), "--restart", "--plot", tmp_path / "p.svg")
    assert job.outcome.status == 0
    assert "The mean rose" in (tmp_path / "p.svg").read_text()
