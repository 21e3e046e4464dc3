"""What --dry-run says that a run still needs."""

import re
import shutil
import time

import pytest

import openend
from openend.execution import rehearsal
from openend.execution.slurm.script import walltime_seconds
from openend.execution.slurm.site import Site
from openend.studies import precision
from support import TINY, digests


@pytest.fixture
def four_milliseconds(monkeypatch):
    for module in (rehearsal, precision):
        monkeypatch.setattr(module, "time_a_path", lambda _: rehearsal.PathTime(0.004, 0.004))


def test_only_what_the_store_lacks_is_counted(four_milliseconds, cli, tiny, clean):
    options = "--paths", 9_001_200, "--workers", 4, "--dry-run"
    said = cli("quantiles", tiny, "--out", clean, *options).out
    for words in ("9,000,000 paths", " 10 core-hours", "2.5 hours on 4 workers", "1,800 MB"):
        assert words in said


def test_an_array_that_cannot_finish_says_what_would(four_milliseconds, cli, tiny, tmp_path):
    def said(site):
        (tmp_path / "site.toml").write_text(f"cores = 8\n{site}")
        where = "--out", tmp_path / "out", "--site", tmp_path / "site.toml", "--cluster", "array"
        return cli("quantiles", tiny, *where, "--paths", 50_000_000, "--dry-run").out

    text = said("jobs = 4\nwalltime = 10")
    assert "does not fit the walltime of 10 minutes" in text
    walltime, jobs = re.search(r"takes (walltime = \S+), or (jobs = \d+)", text).groups()
    assert "not fit" not in said(f"jobs = 4\n{walltime}") + said(f"{jobs}\nwalltime = 10")


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("90", 5400), ("2:30", 150), ("01:02:03", 3723), ("1-2", 93_600), ("1-0:05", 86_700)],
)
def test_each_of_slurms_times_is_understood(text, seconds):
    assert walltime_seconds(Site(walltime=text)) == seconds


def test_waiting_is_elapsed_time_and_no_processor_time(monkeypatch, tmp_path):
    def sleepy(x, m):
        time.sleep(0.02)
        return x[m:]

    monkeypatch.setattr(time, "process_time", iter(range(100)).__next__)
    config = {"m": 5, "checkpoints": 3, "cells": {"detector": sleepy}}
    said = openend.run_quantiles(config, paths=10**8, workers=1, dry_run=True)
    # By that clock every round of timing takes one second, for 3, 9 or 27 paths.
    assert re.search(r"about (9,300|3,100|1,000|28,000) core-hours", said) and " days " in said


@pytest.mark.long
def test_a_target_is_judged_on_all_the_stored_paths(four_milliseconds, cli, client, tmp_path):
    (config := tmp_path / "study.toml").write_text(TINY.replace("1200", "6000"))
    frame = openend.run_quantiles(config, out=tmp_path / "out", client=client)
    worst, before = frame["se_mc"][frame["flag"] == ""].max(), digests(tmp_path / "out")
    command = "quantiles", config, "--out", tmp_path / "out", "--target-se"
    said = cli(*command, worst / 10, "--dry-run").out
    assert "654,000 paths" in said and "With 6,000 paths" in said and "beyond" not in said
    assert "beyond the limit of 100,000,000" in cli(*command, worst / 200, "--dry-run").out
    assert "meets the target" in cli(*command, 0.9, "--dry-run").out
    assert "compute: 500 paths" in cli(*command, 1e-4, "--paths", 6500, "--dry-run").out
    assert "already met" in cli(*command, 0.9).err and digests(tmp_path / "out") == before
    shutil.rmtree(tmp_path / "out/maxima.zarr")
    cli(*command, 0.9, "--cluster", client.scheduler.address)
    assert digests(tmp_path / "out") == before


@pytest.mark.long
def test_a_target_with_no_store_is_forecast_from_a_pilot(cli, tiny, tmp_path):
    said = cli("quantiles", tiny, "--out", tmp_path / "out", "--target-se", 0.001, "--dry-run").out
    assert "With 2,000 paths the largest se_mc" in said and not (tmp_path / "out").exists()
