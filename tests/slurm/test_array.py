import re

import pytest

from support import OPENEND, chunks, digests, run, until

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
