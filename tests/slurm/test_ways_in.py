import json
import os
import shutil

import pytest

from support import OPENEND, RELEASE, ROOT, chunks, digests, run, until

pytestmark = pytest.mark.slurm


def test_make_finds_slurm_from_a_login_node(cluster, slow, slow_store):
    cluster.site("jobs = 2\ncores = 1")
    shutil.copy(ROOT / "Makefile", cluster.home)
    (cluster.home / "configs").mkdir()
    shutil.copy(slow, cluster.home / "configs/paper.toml")
    out = cluster.home / "it's here"
    done = run(
        "make", "-o", ".venv/ready", "quantiles", "SITE=site.toml", "PATHS=12000", f"OUT={out}"
    )
    assert done.returncode == 0, done.stderr
    assert "using --cluster slurm" in done.stderr and "Estimated quantiles" in done.stdout
    assert len(cluster.jobs("--states=all")) == 2 and not cluster.jobs()
    assert digests(out / "maxima.zarr") == slow_store


def test_a_batch_driver_requeues_itself_at_the_time_limit(cluster, slow, slow_store):
    options = cluster.site('jobs = 1\ncores = 1\nwalltime = "00:20:00"\nmemory = "1GB"')
    leaks = {**os.environ, "SBATCH_TIMELIMIT": "7"}
    job = cluster.sbatch("--mem-per-cpu=700", "slurm/quantiles.sbatch", slow, *options, env=leaks)
    until(lambda: chunks(cluster.out))
    worker = run("scontrol", "show", "job", cluster.workers("RUNNING")[0]).stdout
    assert "TimeLimit=00:20:00" in worker and "MinMemoryNode=1G" in worker
    run("scancel", "--batch", "--signal=USR1", job)
    until(lambda: cluster.state(job) == "PENDING")
    assert not cluster.workers("RUNNING")
    cluster.restart(job)
    assert cluster.outcome(job) == "COMPLETED", run("scontrol", "show", "job", job).stdout
    assert "requeueing" in cluster.log(job) and "Resuming" in cluster.log(job)
    assert digests(cluster.out / "maxima.zarr") == slow_store


def test_one_allocation_uses_its_granted_cores_and_submits_nothing(cluster, slow, slow_store):
    job = cluster.sbatch("--cpus-per-task=1", "slurm/allocation.sbatch", slow, *cluster.site())
    assert cluster.outcome(job) == "COMPLETED", cluster.log(job)
    assert "1 on n1, 1 on n2" in cluster.log(job)
    assert len(cluster.jobs("--states=all")) == 1
    for log in (cluster.out / "worker-logs").iterdir():
        assert log.read_text().count("Registered to") == 1
    assert digests(cluster.out / "maxima.zarr") == slow_store


def test_a_job_that_cannot_set_itself_up_says_so(cluster):
    (cluster.home / ".venv").unlink()
    for name in ("Makefile", "requirements-studies.txt", "pyproject.toml"):
        shutil.copy(ROOT / name, cluster.home)
    shutil.copytree(ROOT / "scripts", cluster.home / "scripts")
    job = cluster.sbatch("slurm/quantiles.sbatch", env={**os.environ, "PIP_NO_INDEX": "1"})
    assert cluster.outcome(job) == "FAILED"
    assert "run `make setup` on the login node" in cluster.log(job)


def test_salloc_runs_the_workers_on_its_node_and_not_here(cluster, tiny):
    done = run("salloc", "-N1", *OPENEND, "simulate", tiny, *cluster.site(), "--cluster", "auto")
    assert done.returncode == 0 and "Starting workers: 1 on n" in done.stderr, done.stderr


@pytest.mark.parametrize(
    ("script", "kind"), [("quantiles", "experiment"), ("allocation", "limits")]
)
def test_the_batch_scripts_run_other_kinds_of_study(cluster, script, kind):
    site = cluster.site("jobs = 1\ncores = 1")[2:]
    job = cluster.sbatch(
        "-c1", "-N1", f"slurm/{script}.sbatch", kind, RELEASE / f"{kind}.toml", *site
    )
    assert cluster.outcome(job) == "COMPLETED", cluster.log(job)
    store = next((cluster.home / "results" / kind).glob("*.zarr"))
    found, released = digests(store), json.loads((RELEASE / "finished.json").read_text())[kind]
    del found["zarr.json"], released["zarr.json"]  # It names the version that began the store.
    assert found == released


@pytest.mark.parametrize("config_first", [True, False])
def test_a_batch_job_names_its_results_after_its_config(cluster, tiny, config_first):
    shutil.copytree(RELEASE / "limits", cluster.home / "results/paper")
    config, site = shutil.copy(tiny, "my study.toml"), cluster.site()[2:]
    words = (config, *site, "--prepare") if config_first else (*site, "--prepare", config)
    job = cluster.sbatch("slurm/quantiles.sbatch", *words)
    assert cluster.outcome(job) == "COMPLETED", cluster.log(job)
    assert (cluster.home / "results/my study/maxima.zarr").exists()


def test_rounds_to_a_precision_keep_their_jobs(cluster, tiny):
    options = *cluster.site("jobs = 1\ncores = 1"), "--target-se", 1e-4, "--paths", 9000
    done = run(*OPENEND, "quantiles", tiny, *options)
    assert done.returncode == 0 and "9,000 paths" in done.stdout, done.stderr
    assert done.stderr.count("expect about") == 2 and len(cluster.jobs("--states=all")) == 1
