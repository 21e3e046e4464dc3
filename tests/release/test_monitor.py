"""What release 0.1.0 printed and saved. A later release gives the same results."""

import json
import re
import shutil

import numpy as np
import pytest

import openend
from support import RELEASE

CASES = [json.loads(line) for line in (RELEASE / "monitor.jsonl").read_text().splitlines()]


@pytest.fixture
def command(monkeypatch):
    monkeypatch.chdir(RELEASE)
    return lambda case: ("monitor", "sensor.csv", "--m", 200, *case["options"].split())


def assert_says_as_much(printed, case):
    """The summary may go on to qualify its level, and to add cautions."""
    lines = [re.sub(", if m is large.*", "", line) for line in printed.splitlines()]
    assert lines[: len(case["summary"])] == case["summary"]


def assert_as_released(printed, case):
    found = json.loads(printed)
    found["column"] = f"column {found['column']!r}"  # The release had this for the name.
    for key, value in case["json"].items():
        # The C library's pow may round its last bit differently on another machine.
        assert found[key] == (pytest.approx(value, rel=1e-13) if type(value) is float else value)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["options"])
def test_the_summary_and_the_json_are_the_releases(cli, command, case):
    assert_says_as_much(cli(*command(case)).out, case)
    assert_as_released(cli(*command(case), "--json").out, case)


@pytest.mark.parametrize("file", sorted(RELEASE.glob("case-*.state")), ids=lambda file: file.name)
def test_a_state_that_the_command_saved_continues(cli, command, file, tmp_path):
    case = CASES[int(file.stem.removeprefix("case-")) - 1]
    state = "--state", shutil.copy(file, tmp_path)
    outcome = cli(*command(case), *state)
    assert_says_as_much(outcome.out, case)
    assert "with 250 new values" in outcome.err
    assert_as_released(cli(*command(case), *state, "--json").out, case)


def test_a_state_with_the_callers_influence_function_continues():
    x = np.loadtxt(RELEASE / "sensor.csv", delimiter=",", skiprows=2, usecols=1)
    stream = openend.Monitor.load(RELEASE / "own-influence.npz", influence=np.sqrt)
    stream.update(x[350:])
    assert str(stream) == str(openend.monitor(x, 200, influence=np.sqrt))
