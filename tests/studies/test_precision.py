import json
import re

import pytest

import openend
from support import TINY, digests


@pytest.fixture
def config(tmp_path):
    (tmp_path / "study.toml").write_text(TINY.replace("[4, 5, 6, 7, 8]", "[4, 6, 8, 9, 10]"))
    return tmp_path / "study.toml"


def paths_in(out):
    return json.loads((out / "study.json").read_text())["spec"]["paths"]


@pytest.mark.long
def test_rounds_reach_the_target_and_equal_a_plain_run_however_they_began(
    config, cli, client, tmp_path
):
    status, _, err = cli("quantiles", config, "--out", tmp_path / "a", "--target-se", 0.012)
    assert status == 0 and err.count("Starting local workers") == 1
    assert re.findall(r"With ([\d,]+) paths .* core-hours", err) == ["2,000", "8,000"]
    paths = paths_in(tmp_path / "a")
    plain = openend.run_quantiles(config, out=tmp_path / "b", paths=paths, client=client)
    assert paths > 2000 and plain.loc[plain["flag"] == "", "se_mc"].max() <= 0.012
    openend.run_quantiles(config, out=tmp_path / "c", paths=2000, client=client)
    assert openend.run_quantiles(config, out=tmp_path / "c", target_se=0.012, client=client).equals(
        plain
    )
    assert digests(tmp_path / "a") == digests(tmp_path / "b") == digests(tmp_path / "c")


@pytest.mark.long
def test_the_cap_is_reported_with_the_rows_that_miss(config, client, tmp_path):
    with pytest.warns(openend.OpenendWarning, match="cap of 2,300 paths.* R, eta = 0.01"):
        openend.run_quantiles(
            config, out=tmp_path / "out", paths=2300, target_se=1e-4, client=client
        )
    assert paths_in(tmp_path / "out") == 2300


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::openend.OpenendWarning")
def test_a_round_names_the_rows_that_it_did_not_improve(config, client, caplog, tmp_path):
    caplog.set_level("INFO", "openend")
    last = openend.run_quantiles(
        config, out=tmp_path / "a", paths=2100, target_se=1e-4, client=client
    )
    first = openend.fit(tmp_path / "a", paths=2000, out=tmp_path / "first")
    stalled = last[(last["flag"] == "") & (last["se_mc"] >= first["se_mc"])]["detector"].tolist()
    (note,) = [message for message in caplog.messages if "did not improve" in message]
    assert re.findall(r"\b([RSTEQ]), ", note) == stalled and 0 < len(stalled) < len(last)


@pytest.mark.long
def test_flagged_rows_are_not_chased(client, tmp_path):
    cells = [{"detector": "S", "eta": 0.01}, {"detector": "Q"}]
    config = {"m": 4, "levels": 0.9, "checkpoints": range(1, 6), "cells": cells}
    frame = openend.run_quantiles(config, out=tmp_path, paths=9000, target_se=0.2, client=client)
    flagged = frame["flag"] != ""
    assert flagged.tolist() == [True, False] and frame["se_mc"][0] > 0.2 > frame["se_mc"][1]
    assert paths_in(tmp_path) == 2000


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("0", "must be positive"),
        ("0.01 --prepare", "needs a driver"),
        ("0.01 --cluster array", "needs a driver"),
    ],
)
def test_a_target_that_cannot_be_pursued_is_refused(config, refused, tmp_path, options, words):
    assert words in refused(
        "quantiles", config, "--out", tmp_path / "out", "--target-se", *options.split()
    )
