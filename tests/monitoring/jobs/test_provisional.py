"""A job's newest row is provisional: a later file may replace it, and a later row commits it."""

import json

import numpy as np
import pandas as pd
import pytest

import openend

DAYS = list(pd.date_range("2023-01-01", periods=300).strftime("%Y-%m-%d"))
X = (100 + np.random.default_rng(4).standard_normal(300) + 3 * (np.arange(300) % 7 > 4)).round(2)
OPTIONS = "--paper", "--m", 70, "--period", 7, "--restart", "--json", "--missing", "drop"


def text(rows, changed=None):
    values = dict(enumerate(X)) | (changed or {})
    return "date,load\n" + "".join(f"{DAYS[i]},{values[i]}\n" for i in rows)


@pytest.fixture
def job(cli, tmp_path):
    def call(contents, state=True):
        (tmp_path / "load.csv").write_text(contents)
        saved = ("--state", tmp_path / "state", "--new-alarm-status") if state else ()
        call.status, out, call.err = cli("monitor", tmp_path / "load.csv", *OPTIONS, *saved)
        return json.loads(out)

    return call


@pytest.mark.parametrize("overlap", [300, 30, 1], ids=["growing", "rolling", "two days"])
def test_an_unfinished_last_day_is_replaced_every_night(job, overlap):
    job(text(range(70), {69: 1}))  # This row completes the learning sample.
    for last in range(70, 100):
        partial = {last: round(0.99 * X[last], 2)}
        result = job(text(range(max(last - overlap, 0), last + 1), partial))
        assert result == job(text(range(last + 1), partial), state=False)


@pytest.mark.parametrize("later", [range(260, 265), range(261, 265), range(250, 265), range(265)])
@pytest.mark.parametrize("backfill", [range(200, 260), range(190, 260), range(200, 230)])
def test_a_backfill_leaves_each_row_under_its_own_date(job, backfill, later):
    job(text([*range(200), 260]))
    assert job(text(backfill))["n"] == backfill.stop
    job(text(range(backfill.stop - 1, 260)))
    assert job(text(later)) == job(text(range(265)), state=False)


def test_a_backfill_that_passes_the_newest_row_keeps_it(job):
    job(text([*range(200), 230]))
    assert job(text([*range(200, 230), *range(231, 240)])) == job(text(range(240)), state=False)


def test_an_alarm_of_the_newest_row_is_told_once(job):
    job(text(range(200), {199: 900}))
    assert job.status == 4
    for rows in (range(200), [199], [], [200], [201]):
        result = job(text(rows, {199: 900}))
        assert (job.status, result["alarm_index"]) == (0, 200)
        assert "withdrawn" not in str(result["cautions"])


def test_a_revision_withdraws_an_alarm_once_and_a_later_alarm_is_new(job):
    job(text(range(200), {199: 900}))
    result = job(text(range(190, 205)))
    assert (job.status, result["alarm"]) == (0, False)
    assert f"alarm at observation 200 ({DAYS[199]}) is withdrawn" in result["cautions"][-1]
    assert "withdrawn" not in str(job(text([205]))["cautions"])
    assert job(text([206], {206: 900}))["alarm_index"] == 207
    assert job.status == 4


def test_an_alarm_in_the_run_that_withdraws_another_is_new(job):
    job(text(range(200), {199: 900}))
    result = job(text(range(201), {200: 900}))
    assert (job.status, result["alarm_index"]) == (4, 201)
    assert "withdrawn" in result["cautions"][-1]


def test_half_a_line_does_not_replace_the_newest_row(job):
    expected = job(text(range(200)))
    assert job(text(range(200))[:-5])["statistic"] == expected["statistic"]
    assert job(text(range(195, 210))) == job(text(range(210)), state=False)


def test_a_loaded_monitor_has_the_newest_row(job, tmp_path):
    expected = job(text(range(200)))
    monitor = openend.Monitor.load(tmp_path / "state")
    assert (monitor.n, monitor.statistic) == (200, expected["statistic"])
    monitor.update(X[200:])
    assert monitor.statistic == job(text(range(300)), state=False)["statistic"]


def test_the_newest_row_of_a_frame_is_provisional_too(tmp_path):
    frame = pd.DataFrame({"a": X}, pd.to_datetime(DAYS))
    partial = frame[:200].copy()
    partial.iloc[-1] = 900
    assert openend.monitor_many(partial, 70, paper=True, state=tmp_path / "state")["alarm"].item()
    table = openend.monitor_many(frame[199:], 70, paper=True, state=tmp_path / "state")
    assert table["maximum"].item() == openend.monitor(X, 70, paper=True).maximum


@pytest.mark.parametrize("stop", [200, 210])
@pytest.mark.parametrize("start", [0, 190, 198, 199])
def test_a_later_file_may_blank_the_newest_row(job, start, stop):
    job(text(range(200), {199: 900}))
    assert not job(text(range(start, stop), {199: ""}))["alarm"]
    whole = job(text(range(220), {199: ""}), state=False)
    assert job(text(range(stop, 220))) == whole


def test_a_rolling_export_may_remove_the_newest_row(job):
    job(text(range(200), {199: 900}))
    result = job(text([*range(190, 199), *range(200, 210)]))
    assert (result["n"], result["alarm"]) == (209, False)


def test_an_alarm_that_changes_its_direction_is_new(job):
    job(text(range(200), {199: -900}))
    assert job(text(range(190, 200), {199: 900}))["alarm_index"] == 200
    assert job.status == 4


def test_a_correction_without_a_line_end_is_taken_as_it_stood(job):
    job(text(range(200), {199: 95}))
    job(text(range(190, 200)).rstrip())
    assert job(text(range(200, 210))) == job(text(range(210)), state=False)


def test_another_rows_alarm_at_the_same_observation_is_new(job):
    job(text([*range(199), 230], {230: 900}))
    assert job(text([199], {199: 900}))["alarm_index"] == 200
    assert job.status == 4


def test_one_revision_in_a_short_overlap_gets_only_a_caution(job):
    job(text(range(200)))
    assert "were revised" in job(text(range(198, 205), {198: 99}))["cautions"][-1]
