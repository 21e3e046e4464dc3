"""What release 0.1.0 printed and saved. A later release gives the same results."""

import json
import shutil

import numpy as np
import pytest

import openend
from support import RELEASE

CASES = [json.loads(line) for line in (RELEASE / "monitor.jsonl").read_text().splitlines()]


@pytest.fixture
def command(monkeypatch):
    monkeypatch.chdir(RELEASE)
    return lambda case: ("monitor", "sensor.csv", "--m", 200, "--paper", *case["options"].split())


def assert_as_released(printed, case):
    found = json.loads(printed)
    found["column"] = f"column {found['column']!r}"  # The release had this for the name.
    for key, value in case["json"].items():
        # The C library's pow may round its last bit differently on another machine.
        assert found[key] == (pytest.approx(value, rel=1e-13) if type(value) is float else value)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["options"])
def test_the_results_are_the_releases(cli, command, case):
    assert_as_released(cli(*command(case), "--json").out, case)


@pytest.mark.parametrize("file", sorted(RELEASE.glob("case-*.state")), ids=lambda file: file.name)
def test_a_state_that_the_command_saved_continues(cli, command, file, tmp_path):
    case = CASES[int(file.stem.removeprefix("case-")) - 1]
    state = "--state", shutil.copy(file, tmp_path)
    outcome = cli(*command(case), *state)
    assert "with 250 new values" in outcome.err
    assert_as_released(cli(*command(case), *state, "--json").out, case)


def test_a_state_with_the_callers_influence_function_continues():
    x = np.loadtxt(RELEASE / "sensor.csv", delimiter=",", skiprows=2, usecols=1)
    stream = openend.Monitor.load(RELEASE / "own-influence.npz", influence=np.sqrt)
    stream.update(x[350:])
    found, whole = (
        stream.to_dict(),
        openend.monitor(x, 200, influence=np.sqrt, paper=True).to_dict(),
    )
    assert found.pop("changes")[0]["index"] == whole.pop("changes")[0]["index"]
    assert "earlier release" in found["cautions"].pop() and found == whole


@pytest.mark.parametrize("detector", "RSTEQ")
@pytest.mark.parametrize("saved_at", [350, 410, 600])
def test_a_state_without_history_gives_what_it_can_and_says_so(detector, saved_at, tmp_path):
    x = np.loadtxt(RELEASE / "sensor.csv", delimiter=",", skiprows=2, usecols=1)
    file = shutil.copy(RELEASE / f"without-history/{detector}-{saved_at}.npz", tmp_path)
    openend.Monitor.load(file).save(file)
    stream = openend.Monitor.load(file)
    stream.update(x[saved_at:])
    (change,), (exact,) = (
        stream.changes,
        openend.monitor(x, 200, detector=detector, paper=True).changes,
    )
    assert f"saved this monitor at observation {saved_at} without" in stream.cautions[-1]
    assert change.alarm_index == exact.alarm_index and "ALARM" in str(stream)
    if detector in "EQ" and saved_at > 350:
        assert change.index is None if saved_at == 600 else change.earliest <= exact.index
    else:
        assert change.index == exact.index and change.earliest <= 401 <= change.latest
        assert (change.before, change.after) == pytest.approx((20, 20.5), abs=0.1)


def test_a_released_state_takes_rolling_files_once_it_has_seen_the_dates(cli, refused, tmp_path):
    lines = (RELEASE / "sensor.csv").read_text().splitlines(keepends=True)
    file, state = tmp_path / "s.csv", shutil.copy(RELEASE / "case-1.state", tmp_path)
    command = "monitor", file, "--m", 200, "--state", state, "--no-restart", "--json"
    file.write_text("".join(lines[:2] + lines[300:]))
    assert "knows no dates" in refused(*command)
    file.write_text("".join(lines[:382]))
    assert not json.loads(cli(*command).out)["alarm"]
    file.write_text("".join(lines[:2] + lines[300:]))
    assert_as_released(printed := cli(*command).out, CASES[0])
    assert json.loads(printed)["changes"][0]["label"] == "2024-02-07"
