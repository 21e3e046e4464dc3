import importlib.metadata
import json
import os
import shutil
import socket
import time

import pytest

import openend
from openend.execution.records import provenance
from openend.execution.records.records import Records
from openend.execution.store import lock
from openend.execution.store.description import Description
from openend.kernels import jit
from support import DATA, ROOT, chunks, run, until


@pytest.fixture
def out(clean, tmp_path):
    return shutil.copytree(clean, tmp_path / "out")


@pytest.fixture
def status(cli):
    return lambda out: json.loads(cli("status", out, "--json").out)


def edit_record(out, **changes):
    (file,) = out.glob(".openend-records/*.json")
    file.write_text(json.dumps({**json.loads(file.read_text()), **changes}))
    return file


def test_it_accounts_for_each_run(out, tiny, client, cli, status):
    cli("simulate", tiny, "--out", out, "--cluster", client.scheduler.address, "--paths", 1500)
    found = status(out)
    first, second = found["runs"]
    assert (first["paths"], second["paths"], found["complete"]) == (1200, 300, True)
    assert second["command"].startswith("openend simulate") and second["outcome"] == "finished"
    assert second["version"] == openend.__version__ and second["hosts"] == [socket.gethostname()]
    assert second["libraries"]["scipy"] == importlib.metadata.version("scipy")
    assert first["ended"] <= second["started"] <= second["ended"]
    assert 0 < second["core_hours"] < found["core_hours"] < 0.1
    assert "--paths 1500" in cli("status", out).out


def test_it_says_which_study_this_is(clean, cli, status):
    shown = cli("status", clean).out
    assert "m = 20, seed 7" in shown and "\n  T, eta = 0.01, gamma = 0.25\n" in shown
    found = status(clean)
    assert (found["m"], found["seed"], found["cells"][-1]) == (20, 7, "Q, gamma = 0.25")


@pytest.mark.parametrize("kind", ["limits", "experiment"])
@pytest.mark.long
def test_it_outlines_the_other_kinds(kind, cli, status):
    spec = Description.require(DATA / "format-1" / kind).spec
    found = status(DATA / "format-1" / kind)
    assert found["m"] == (spec["scenarios"][0]["m"] if kind == "experiment" else None)
    assert len(found["cells"]) == len(spec.get("cells") or spec["procedures"])
    assert f"seed {spec['seed']} and" in cli("status", DATA / "format-1" / kind).out


def test_a_record_has_the_commit_only_if_the_package_is_in_git(clean, status, monkeypatch):
    head = run("git", "rev-parse", "HEAD", cwd=ROOT).stdout.strip()
    assert (status(clean)["runs"][0]["commit"] or "").removesuffix("-dirty") == head
    monkeypatch.setenv("PATH", "")
    assert provenance.commit.__wrapped__() is None


def test_a_live_run_is_running(out, status, cli):
    with Records(Description.require(out)).keep("a part"):
        assert [each["outcome"] for each in status(out)["runs"]] == ["finished", "running"]
        assert "Parts in progress: 1." in cli("status", out).out
    assert status(out)["runs"][1]["outcome"] == "finished"


@pytest.mark.long
def test_a_part_that_was_killed_is_not(cli, launch, slow, tmp_path, status):
    cli("simulate", slow, "--out", tmp_path / "out", "--prepare")
    part = launch("work", tmp_path / "out", "--part", "1/1")
    until(lambda: chunks(tmp_path / "out"))
    part.kill()
    part.wait()
    assert status(tmp_path / "out")["runs"][1]["outcome"] == "killed"
    assert "Nothing is at work" in cli("status", tmp_path / "out").out


@pytest.mark.parametrize(("age", "outcome"), [(3, "running"), (45, "killed"), (9999, "killed")])
def test_a_run_on_another_host_goes_by_its_heartbeat(out, status, monkeypatch, age, outcome):
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.01)
    sign = edit_record(out, ended=None).with_suffix(".live")
    sign.write_text("elsewhere 1\n")
    os.utime(sign, (time.time() - age,) * 2)
    assert status(out)["runs"][0]["outcome"] == outcome


def test_an_array_task_goes_by_the_name_of_its_log(out, cli, status, monkeypatch):
    monkeypatch.setattr(jit, "_writing", True)  # A part turns this off for its process.
    for name, value in {"JOB_ID": "95", "ARRAY_JOB_ID": "92", "ARRAY_TASK_ID": "3"}.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    cli("work", out, "--part", "1/1")
    assert status(out)["runs"][1]["job_ids"] == ["92_3"]


@pytest.mark.parametrize(
    "changes",
    [
        {"paths": "many"},
        {"core_hours": None},
        {"hosts": 7},
        {"job_ids": [[1]]},
        {"started": 3},
        {"queue": "x"},
        {"queue": {"attended": False, "shape": [0, 0]}},
    ],
    ids=str,
)
def test_a_record_with_a_wrong_type_is_named_and_left_out(out, tiny, cli, changes):
    file = edit_record(out, directory=str(out), **changes)
    outcome = cli("status", out)
    assert outcome.status == 0 and file.name in outcome.err and "Runs:" not in outcome.out
    assert cli("simulate", tiny, "--out", out).status == 0


def test_records_of_the_release_are_read(out, status):
    for file in (DATA / "release-0.2.0/records").iterdir():
        record = {**json.loads(file.read_text()), "study": Description.require(out).identity}
        (out / ".openend-records" / file.name).write_text(json.dumps(record))
    array, part = (each for each in status(out)["runs"] if not each["libraries"])
    assert (array["job_ids"], array["outcome"], part["paths"]) == (["77", "77"], "finished", 500)
