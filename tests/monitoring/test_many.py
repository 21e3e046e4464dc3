import json
import math

import numpy as np
import pandas as pd
import polars
import pytest

import openend
from openend import InputError, OpenendWarning, monitor, monitor_many

DAYS = pd.date_range("2020-01-01", periods=900, name="date")
WIDE = pd.DataFrame(np.random.default_rng(9).standard_normal((900, 3)), DAYS, ["a", "b", "c"])
WIDE = (WIDE + np.outer(np.arange(900) >= 600, [0, 2, 0])).round(3)
LONG = WIDE.rename_axis(columns="site").stack().rename("x").reset_index()


def alone(name, **options):
    labels = DAYS.strftime("%Y-%m-%d")
    found = monitor(WIDE[name].to_numpy(), 100, labels=labels, **options).to_dict()
    return found | {"horizon": "inf", "level_holds_until": "inf"}  # As JSON has them.


@pytest.mark.parametrize(
    ("frame", "choice"),
    [
        (WIDE, {}),
        (WIDE.reset_index(), {}),
        (dict(WIDE.items()), {}),
        (LONG, {"by": "site"}),
        (LONG.assign(y=0, made=DAYS[0]), {"by": "site", "column": "x", "time": "date"}),
        (polars.from_pandas(WIDE.reset_index()), {}),
    ],
)
def test_each_row_is_that_series_own_result(frame, choice):
    table = monitor_many(frame, 100, detector="R", **choice)
    assert table["series"].tolist() == ["a", "b", "c"] and table["alarm"].tolist() == [0, 1, 0]
    expected = monitor(WIDE["b"], 100, detector="R").to_dict()
    assert {k: v for k, v in expected.items() if v is not None}.items() <= dict(
        table.loc["b"]
    ).items()
    assert (
        table.loc["b", "label"]
        == expected["changes"][0]["label"]
        == DAYS[table.loc["b", "index"] - 1]
    )
    assert table["maximum"].tolist() == [alone(name, detector="R")["maximum"] for name in "abc"]


def test_a_column_of_dates_as_text_gives_the_labels():
    table = monitor_many(LONG.astype({"date": str}), 100, by="site")
    assert table.loc["b", "changes"] == alone("b")["changes"] and len(table) == 3


def test_a_bad_series_is_reported_in_its_row():
    frame = WIDE.assign(flat=1.0, words="x", holed=WIDE["a"].mask(WIDE.index == DAYS[500]))
    errors = monitor_many(frame, 100)["error"]
    assert errors[:3].isna().all() and "constant" in errors["flat"] and "text" in errors["words"]
    assert "observation 501" in errors["holed"]
    row = monitor_many(frame, 100, missing="drop").loc["holed"]
    assert (row["n"], row["n_missing"], row["error"]) == (899, 1, None)
    with pytest.raises(InputError, match="alpha"):
        monitor_many(frame, 100, alpha=2)


def test_dates_choose_each_learning_sample():
    table = monitor_many(WIDE, start="2020-02", learn_until="2020-04")
    assert table[["m", "n"]].to_numpy().tolist() == [[90, 869]] * 3


def test_a_family_shares_alpha_as_far_as_the_table_reaches():
    table = monitor_many(WIDE, 100, family=True, alpha=0.0003)
    expected = openend.critical_value("T", gamma=0.45, alpha=0.0001, horizon=math.inf)
    assert table["threshold"].tolist() == pytest.approx([expected] * 3)
    with pytest.raises(InputError, match="at least 0.0003, or monitor at most 2 series"):
        monitor_many(WIDE, 100, family=True, alpha=0.0002)


def test_one_state_serves_series_that_come_and_go(tmp_path):
    def run(frame):
        return monitor_many(frame, 100, state=tmp_path / "state", family=True)

    run(WIDE[:300][["a", "b"]])
    assert "no rows" in run({"b": WIDE["b"][250:500]}).loc["a", "cautions"][0]
    with pytest.warns(OpenendWarning, match="is now 0.0667"):
        table = run(WIDE[300:])
    assert table["n"].tolist() == [900, 900, 600] and table["new_alarm"].tolist() == [0, 1, 0]
    assert table.loc["b", "changes"] == alone("b", alpha=0.025, horizon=math.inf)["changes"]


@pytest.fixture
def command(cli, tmp_path):
    def call(frame, *options, json_lines=True):
        frame.to_csv(tmp_path / "s.csv", index=frame.index.name == "date")
        flags = ["--json"] * json_lines
        flags += [] if "--m" in options else ["--m", 100]
        call.outcome = cli("monitor", tmp_path / "s.csv", *flags, *options)
        lines = call.outcome.out.splitlines()
        return {row["series"]: row for row in map(json.loads, lines)} if json_lines else lines

    return call


@pytest.mark.parametrize(
    ("frame", "options", "names"),
    [
        (WIDE, "--all-columns", "abc"),
        (WIDE[::-1].assign(note="ok"), "--all-columns", "abc"),
        (WIDE, "--column c --column B", "cb"),
        (LONG, "--by site", "abc"),
        (LONG.sort_values(["site", "date"]), "--by site --column x", "abc"),
        (
            pd.concat([LONG.assign(kind="u"), LONG.assign(kind="v", x=0)]),
            "--by site --where kind=u",
            "abc",
        ),
    ],
)
def test_the_command_gives_each_series_own_result(command, frame, options, names):
    rows = command(frame, *options.split())
    assert list(rows) == list(names)
    assert all(alone(name).items() <= row.items() for name, row in rows.items())


def test_groups_and_columns_combine(command):
    rows = command(LONG.assign(y=-LONG["x"]), "--by", "site", "--all-columns", "--family")
    assert list(rows)[:3] == ["a / x", "a / y", "b / x"] and rows["b / y"]["column"] == "y"
    assert rows["b / y"]["alpha"] == 0.05 / 6 and rows["b / y"]["changes"][0]["after"] < -1


def test_the_table_names_faults_and_the_rest_go_on(command):
    frame = WIDE.astype(object).assign(
        dead=np.nan, marked=WIDE["a"].mask(WIDE.index == DAYS[7], -999)
    )
    frame.iloc[400, 2] = "oops"
    lines = command(frame, "--all-columns", "--alarm-status", json_lines=False)
    errors = [line.partition(":")[0] for line in lines if line.startswith("Error")]
    assert errors == ["Error in c", "Error in dead", "Error in marked"]
    assert (
        alone("b")["changes"][0]["label"] in lines[1]
        and "rose from" in lines[1]
        and "line 402: 'oops'" in " ".join(command.outcome.out.split())
    )
    assert command.outcome.status == 3 and "'c', 'dead', 'marked'" in command.outcome.err


def test_a_fleet_continues_from_one_state_and_a_fault_loses_nothing(command, tmp_path):
    options = "--by", "site", "--state", tmp_path / "state", "--new-alarm-status", "--restart"
    command(LONG[:900], *options)
    broken = LONG[900:1500].assign(x=lambda rows: rows["x"].mask(rows["site"] == "a"))
    rows = command(broken, *options)
    assert "missing" in rows["a"]["error"] and [row["n"] for row in rows.values()] == [
        300,
        500,
        500,
    ]
    assert command.outcome.status == 2
    assert [row["n"] for row in command(LONG[:0], *options).values()] == [300, 500, 500]
    rows = command(LONG[600:], *options)
    assert all(alone(name, restart=True).items() <= row.items() for name, row in rows.items())
    assert command.outcome.status == 4 and [row["new_alarm"] for row in rows.values()] == [0, 1, 0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--all-columns --column a", "only one"),
        ("--all-columns --plug-in", "one series"),
        ("--column a --family", "several series"),
        ("--all-columns --family --threshold 2", "leave out threshold"),
        ("--by place", "no column named 'place'"),
        ("--all-columns --m 5000", "no series could be monitored"),
        ("--column a --state STATE", "state of several series"),
        ("--all-columns --state STATE --detector R", "detector = T"),
    ],
)
def test_bad_requests_get_one_message(command, tmp_path, options, words):
    command(WIDE, "--all-columns", "--state", tmp_path / "state")
    saved = (tmp_path / "state").read_bytes()
    assert not command(WIDE, *options.replace("STATE", str(tmp_path / "state")).split())
    assert command.outcome.status == 2 and words in command.outcome.err
    assert (tmp_path / "state").read_bytes() == saved


def test_a_state_keeps_times_that_are_nanoseconds_apart(tmp_path):
    frame = WIDE.set_axis(pd.date_range("2020", periods=900, freq="ns"))
    monitor_many(frame[:150], 100, period=7, state=tmp_path / "state")
    found = monitor_many(frame[150:], 100, period=7, state=tmp_path / "state")
    whole = monitor_many(frame, 100, period=7)
    assert found[["maximum", "cautions"]].equals(whole[["maximum", "cautions"]])
