"""Faults of whole nodes. Each test harms a private Slurm of its own."""

import getpass
import re
import tempfile
from pathlib import Path

import pytest

from private_slurm import private_slurm
from support import OPENEND, chunks, run, until

pytestmark = pytest.mark.slurm


@pytest.fixture
def root(monkeypatch):
    """The directory of a Slurm whose Prolog fails once if the file `fail` is there."""
    with tempfile.TemporaryDirectory(prefix="slurm-") as directory:
        root = Path(directory)
        (root / "prolog").write_text(f"#!/bin/sh\n! /bin/rm {root}/fail\n")
        (root / "prolog").chmod(0o755)
        with private_slurm(root, f"Prolog={root}/prolog\n") as environment:
            for name, value in environment.items():
                monkeypatch.setenv(name, value)
            yield root


def set_nodes(nodes, state):
    done = run("scontrol", "update", f"nodename={nodes}", f"state={state}", "reason=test")
    assert done.returncode == 0, done.stderr


def test_a_run_waits_for_drained_nodes(root, cluster, launch, tiny):
    set_nodes("n1,n2", "drain")
    driver = launch("simulate", tiny, *cluster.site("jobs = 1\ncores = 1"))
    until(lambda: "jobs are in the queue" in driver.log.read_text() or driver.poll())
    set_nodes("n1,n2", "resume")
    assert driver.wait(300) == 0, driver.log.read_text()


def test_a_job_that_no_node_could_ever_run_is_refused(root, cluster, refused, tiny):
    assert "did not accept" in refused("simulate", tiny, *cluster.site('memory = "9TB"'))


def test_a_job_that_is_held_after_its_prolog_failed_is_replaced(root, cluster, tiny):
    (root / "fail").touch()
    done = run(*OPENEND, "simulate", tiny, *cluster.site("jobs = 1\ncores = 1"), timeout=120)
    assert done.returncode == 0 and "is held" in done.stderr, done.stderr


def test_an_array_task_that_is_held_after_its_prolog_failed_is_replaced(root, cluster, tiny):
    (root / "fail").touch()
    command = (
        *OPENEND,
        "quantiles",
        tiny,
        *cluster.site("jobs = 1\ncores = 1"),
        "--cluster",
        "array",
    )
    assert run(*command).returncode == 0
    until(lambda: "held" in run("squeue", "--format=%r").stdout)
    assert "run the same command again to replace" in run(*OPENEND, "status", cluster.out).stdout
    said = run(*command).stdout
    assert "with tasks 1." in said
    assert cluster.outcome(re.findall(r"Submitted job (\d+)", said)[0]) == "COMPLETED"


def test_an_allocation_goes_on_without_a_node_that_dies(root, cluster, slow):
    options = *cluster.site(), "--paths", 30_000
    job = cluster.sbatch("--cpus-per-task=1", "slurm/allocation.sbatch", slow, *options)
    until(lambda: chunks(cluster.out))
    set_nodes("n2", "down")
    assert cluster.outcome(job) == "COMPLETED", cluster.log(job)
    assert "Lost worker2" in cluster.log(job)
    assert run(*OPENEND, "status", cluster.out, "--check").returncode == 0


def test_jobs_are_queued_for_a_reservation_that_starts_later(root, cluster, tiny):
    details = "starttime=now+1hour", "duration=120", "nodes=n1", f"users={getpass.getuser()}"
    assert run("scontrol", "create", "reservation=tonight", *details).returncode == 0
    options = cluster.site('cores = 1\ndirectives = "--reservation=tonight"')
    done = run(*OPENEND, "simulate", tiny, *options, "--cluster", "array")
    assert done.returncode == 0 and cluster.workers("PENDING"), done.stderr
    run("scancel", "--reservation=tonight")
