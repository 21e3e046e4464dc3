"""The states that releases 0.2.0 and 0.3.0 saved, and the results that they gave."""

import json
import shutil

import pytest

from support import DATA

FOLDER = DATA / "release-0.2.0"
CASES = [json.loads(line) for line in (FOLDER / "states.jsonl").read_text().splitlines()]


def findings(cautions):
    """Return the first sentence of each caution. The advice after it may change."""
    return [caution.partition(". ")[0] for caution in cautions or ()]


def unchanged(options):
    """Return a released command's options, with the one flag that keeps what it did."""
    words = options.split()
    if words[0] != "watch":
        return [*words, "--paper"]
    return words if {"--joint", "--parameter"} & set(words) else [*words, "--detector", "L"]


def with_state(options):
    """Return those of a job that is left as it was, but for the restarts."""
    restarts = any(
        word in options for word in ("watch", "--restart", "--direction", "--min-change")
    )
    return options.split() + ([] if restarts else ["--no-restart"])


# A calibrated sigma now leaves out a change, and a change's date is that of least squares.
OF_CALIBRATION = {"sigma", "covariance", "statistic", "maximum", "p_value", "p_value_bound"}
OF_CALIBRATION |= {"change_index", "change_label"}


def assert_holds(found, expected):
    """A later release may add keys and cautions, and a C library may round a last bit otherwise."""
    if isinstance(expected, dict):
        if "earliest" in expected and "confidence" not in expected and not found["confidence"]:
            # Release 0.2.0 gave too narrow an interval for skewed data.
            expected = {
                k: x for k, x in expected.items() if not k.startswith(("earliest", "latest"))
            }
        if expected.get("calibrate"):
            expected = {key: x for key, x in expected.items() if key not in OF_CALIBRATION}
        for key, value in expected.items():
            if key == "cautions":
                assert findings(found[key])[: len(value or ())] == findings(value)
            else:
                assert_holds(found[key], value)
    elif isinstance(expected, list):
        for pair in zip(found, expected, strict=True):
            assert_holds(*pair)
    else:
        assert found == (pytest.approx(expected, rel=1e-9) if type(expected) is float else expected)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["options"])
def test_a_state_continues_on_only_the_new_rows(cli, case, tmp_path):
    lines = (FOLDER / "fleet.csv").read_text().splitlines(keepends=True)
    (tmp_path / "new.csv").write_text("".join(lines[:2] + lines[302:]))
    state = "--state", shutil.copy(FOLDER / case["state"], tmp_path)
    outcome = cli("monitor", tmp_path / "new.csv", *with_state(case["options"]), *state, "--json")
    assert_holds(list(map(json.loads, outcome.out.splitlines())), case["json"])


RUNS = [json.loads(line) for line in (FOLDER / "monitor.jsonl").read_text().splitlines()]


@pytest.mark.parametrize("case", RUNS, ids=lambda case: f"{case['options']} {len(case['runs'])}")
def test_whole_growing_and_rolling_files_give_the_releases_results(cli, case, tmp_path):
    lines = (FOLDER / "fleet.csv").read_text().splitlines(keepends=True)
    state = ("--state", tmp_path / "state") if len(case["runs"]) > 1 else ()
    for run in case["runs"]:
        (tmp_path / "f.csv").write_text("".join(lines[:2] + lines[2:][slice(*run["rows"])]))
        outcome = cli("monitor", tmp_path / "f.csv", *unchanged(case["options"]), *state, "--json")
        expected = run["json"]
        if run["rows"] == [300, 450]:  # It has five late rows, which the release lost in silence.
            assert outcome.status == 2
            expected = [{key: each[key] for key in ("n", "changes")} for each in expected]
        assert_holds(list(map(json.loads, outcome.out.splitlines())), expected)


LATER = DATA / "release-0.3.0"
LATER_CASES = [json.loads(line) for line in (LATER / "states.jsonl").read_text().splitlines()]


@pytest.mark.parametrize("case", LATER_CASES, ids=lambda case: case["state"])
def test_states_of_watch_joint_columns_and_covariates_continue(cli, case, tmp_path):
    header, *rows = (LATER / "site.csv").read_text().splitlines(keepends=True)
    (tmp_path / "new.csv").write_text("".join([header, *rows[case["rows"] :]]))
    state = "--state", shutil.copy(LATER / case["state"], tmp_path)
    # W sets one of this case's alarms aside, and tells the other later.
    only_l = ["--detector", "L"] if case["state"] == "case-17.state" else []
    outcome = cli(*with_state(case["command"]), *only_l, tmp_path / "new.csv", *state, "--json")
    assert_holds(
        list(map(json.loads, outcome.out.splitlines())), list(map(as_of_now, case["json"]))
    )


def as_of_now(released):
    """Return a released result without what W changes: it watches, and weighs, while L relearns."""
    if released["detector"] != "L":
        return released
    return {key: x for key, x in released.items() if key not in ("learning", "cautions")}


# Their results have changed on purpose: a spread is learned from more values, a restart tells a
# change in its own sample, and a revised size raises its alarm when it is known.
MENDED = (
    "--parameter variance",
    "--parameter distribution",
    "--column b --column c",
    "--min-change 1",
)
LATER_RUNS = [json.loads(line) for line in (LATER / "monitor.jsonl").read_text().splitlines()]
LATER_RUNS = [
    case
    for case in LATER_RUNS
    if not (case["command"].startswith("watch") and case["command"].endswith(MENDED))
]


@pytest.mark.parametrize("case", LATER_RUNS, ids=lambda case: case["command"])
def test_watch_joint_columns_covariates_and_restarts_give_the_releases_results(cli, case):
    outcome = cli(*unchanged(case["command"]), LATER / "site.csv", "--json")
    assert_holds(list(map(json.loads, outcome.out.splitlines())), case["json"])


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["options"])
def test_an_unedited_job_keeps_its_test_and_its_first_alarm_and_now_restarts(cli, case, tmp_path):
    state = "--state", shutil.copy(FOLDER / case["state"], tmp_path)
    outcome = cli("monitor", FOLDER / "fleet.csv", *case["options"].split(), *state, "--json")
    for line, released in zip(outcome.out.splitlines(), case["json"], strict=True):
        found, keys = json.loads(line), ("detector", "calibrate", "threshold", "alarm_index")
        assert_holds(found, {key: released[key] for key in keys})
        assert found["restart"] or found["m"] is None


NEWEST = DATA / "release-0.4.0"
NEWEST_CASES = [json.loads(line) for line in (NEWEST / "states.jsonl").read_text().splitlines()]


@pytest.mark.parametrize("case", NEWEST_CASES, ids=lambda case: case["state"])
def test_states_of_format_3_continue(cli, case, tmp_path):
    header, *rows = (LATER / "site.csv").read_text().splitlines(keepends=True)
    (tmp_path / "new.csv").write_text("".join([header, *rows[case["rows"] :]]))
    state = "--state", shutil.copy(NEWEST / case["state"], tmp_path)
    outcome = cli(*case["command"].split(), tmp_path / "new.csv", *state, "--json")
    assert_holds(list(map(json.loads, outcome.out.splitlines())), case["json"])
