import re

import pytest

import openend
from support import OPENEND, ROOT, chunks, digests, run, until

pytestmark = pytest.mark.slurm


def submit(cluster, config, site):
    done = run(*OPENEND, "quantiles", config, *cluster.site(site), "--cluster", "array")
    assert done.returncode == 0, done.stderr
    return done.stdout, re.findall(r"Submitted (?:array|job) (\d+)", done.stdout)


def test_an_array_and_its_fit_give_a_dask_runs_store(cluster, slow, slow_store):
    _, (_, fit) = submit(cluster, slow, "jobs = 2\ncores = 2")
    assert cluster.outcome(fit) == "COMPLETED"
    assert digests(cluster.out / "maxima.zarr") == slow_store
    assert "Estimated quantiles" in (cluster.out / f"worker-logs/fit-{fit}.log").read_text()
    shown = run(*OPENEND, "status", cluster.out).stdout
    logs = [log.stem.removeprefix("part-") for log in cluster.out.glob("worker-logs/part-*.log")]
    assert len(logs) == 2 and all(f"jobs {name}\n" in shown for name in logs)
    assert "Nothing was submitted" in submit(cluster, slow, "")[0]


def test_running_again_submits_only_what_is_neither_done_nor_queued(cluster, tiny):
    closed = 'partition = "closed"\njobs = 3\ncores = 1'
    said, (array, first_fit) = submit(cluster, tiny, closed)
    assert "tasks 1-3" in said
    assert "UTC, queued: openend" in run(*OPENEND, "status", cluster.out).stdout
    said, jobs = submit(cluster, tiny, closed)
    assert f"Array {array} is still in the queue" in said and not jobs

    run("scancel", f"{array}_2", f"{array}_3")
    run(*OPENEND, "work", cluster.out, "--part", "3/3")
    said, (_, fit) = submit(cluster, tiny, "jobs = 3\ncores = 1")
    assert "with tasks 2." in said and cluster.state(first_fit) == "CANCELLED"
    until(lambda: len(chunks(cluster.out)) == 2)
    assert cluster.state(fit) == "PENDING"

    run("scancel", array)
    assert cluster.outcome(fit) == "FAILED"
    assert "500 are missing" in (cluster.out / f"worker-logs/fit-{fit}.log").read_text()
    said, (_, fit) = submit(cluster, tiny, "jobs = 3\ncores = 1")
    assert "with tasks 1." in said and cluster.outcome(fit) == "COMPLETED"


def test_a_rejected_array_leaves_nothing(cluster, refused, tiny):
    options = cluster.site('partition = "none"')
    assert "invalid partition" in refused("quantiles", tiny, *options, "--cluster", "array")
    assert not cluster.out.exists()


def test_an_array_beyond_max_array_size_is_refused_by_name(cluster, refused, tiny):
    options = *cluster.site("jobs = 1001\ncores = 1"), "--cluster", "array", "--paths", 600_000
    message = refused("quantiles", tiny, *options)
    assert "1,001 tasks" in message and "MaxArraySize" in message and "allows 1,000" in message
    assert not cluster.out.exists()


def test_the_manuals_detector_goes_through_an_array_and_both_batch_scripts(cluster):
    page = (ROOT / "docs/guides/own-detector.md").read_text()
    for name, text in re.findall(r"^```\w+\n# (\S+)\n(.*?)^```", page, re.M | re.S):
        (cluster.home / name).write_text(text)
    cluster.site("jobs = 2\ncores = 1")
    [command] = re.findall(r"^openend (.* --cluster array .*)", page, re.M)
    done = run(*OPENEND, *command.split())
    assert done.returncode == 0, done.stderr
    assert cluster.outcome(re.findall(r"Submitted job (\d+)", done.stdout)[0]) == "COMPLETED"
    for script in ("quantiles", "allocation"):
        study = "quantiles.toml", "--plugin", "mosum.py", "--site", "site.toml", "--out", script * 2
        job = cluster.sbatch("--cpus-per-task=1", f"slurm/{script}.sbatch", *study)
        assert cluster.outcome(job) == "COMPLETED", cluster.log(job)
        assert digests(cluster.home / (script * 2) / "maxima.zarr") == digests(
            cluster.home / "quantiles/maxima.zarr"
        )


def test_python_submits_an_array_of_several_dimensions(cluster, client):
    cells = {"detector": ["R", "T"], "eta": 0.1, "dimension": 3}
    config = {"m": 20, "paths": 1200, "checkpoints": [4, 5, 6, 7], "levels": 0.9, "cells": cells}
    cluster.site("jobs = 2\ncores = 1")
    said = openend.run_quantiles(config, out=cluster.out, site="site.toml", cluster="array")
    assert cluster.outcome(re.findall(r"Submitted job (\d+)", said)[0]) == "COMPLETED"
    local = openend.run_quantiles(config, client=client)
    assert openend.fit(cluster.out).equals(local)


def test_tasks_that_all_fail_give_their_reason_to_the_fit_and_to_status(cluster, tiny):
    setup = '[ -z \\"$SLURM_ARRAY_TASK_ID\\" ] || { echo no such module; exit 3; }'
    _, (_, fit) = submit(cluster, tiny, f'jobs = 2\ncores = 1\nsetup = "{setup}"')
    assert cluster.outcome(fit) == "FAILED"
    assert "no such module" in (cluster.out / f"worker-logs/fit-{fit}.log").read_text()
    assert "no such module" in run(*OPENEND, "status", cluster.out).stdout


def test_an_array_beyond_the_partitions_time_limit_says_so_and_is_replaced(cluster, tiny):
    site = 'partition = "short"\njobs = 2\ncores = 1\nwalltime = {}'
    said, (array, first_fit) = submit(cluster, tiny, site.format(60))
    assert "its reason: Partition" in said
    until(lambda: "PartitionTimeLimit" in run(*OPENEND, "status", cluster.out).stdout)
    said, (_, fit) = submit(cluster, tiny, site.format(5))
    assert "with tasks 1-2." in said and "cannot" not in said and array not in said.split()
    assert cluster.outcome(fit) == "COMPLETED" and cluster.state(first_fit) == "CANCELLED"
