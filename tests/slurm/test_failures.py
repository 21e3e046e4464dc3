import json
import os
import shutil
import signal

import psutil
import pytest

from support import OPENEND, chunks, digests, run, until

pytestmark = pytest.mark.slurm


def test_cancelled_and_requeued_workers_are_replaced(cluster, launch, slow, slow_store):
    driver = launch("simulate", slow, *cluster.site("jobs = 1\ncores = 1"))
    until(lambda: chunks(cluster.out))
    (first,) = cluster.workers("RUNNING")
    run("scancel", "--signal=KILL", first)
    until(lambda: "Lost worker1" in driver.log.read_text())
    written = len(chunks(cluster.out))
    until(lambda: len(chunks(cluster.out)) > written)
    (second,) = cluster.workers("RUNNING")
    run("scontrol", "requeue", second)
    until(lambda: cluster.workers("PENDING") or driver.poll() is not None)
    cluster.restart(second)
    assert driver.wait(300) == 0, driver.log.read_text()
    assert digests(cluster.out / "maxima.zarr") == slow_store


def test_a_killed_driver_is_resubmitted_and_resumes(cluster, slow, slow_store):
    arguments = "slurm/quantiles.sbatch", slow, *cluster.site("jobs = 1\ncores = 2")
    job = cluster.sbatch(*arguments)
    until(lambda: chunks(cluster.out))
    driver = psutil.Process(int((cluster.out / ".openend-lock").read_text().split()[1]))
    assert driver.environ()["SLURM_JOB_ID"] == job
    driver.kill()
    assert cluster.outcome(job) == "FAILED"
    again = cluster.sbatch(*arguments)
    assert cluster.outcome(again) == "COMPLETED", cluster.log(again)
    assert "Resuming" in cluster.log(again)
    assert digests(cluster.out / "maxima.zarr") == slow_store


def test_a_rejected_job_fails_in_the_words_of_sbatch(cluster, refused, tiny):
    assert "invalid partition" in refused("simulate", tiny, *cluster.site('partition = "none"'))
    assert not cluster.out.exists()


def test_workers_that_die_at_start_up_end_the_run_with_their_log(cluster, tiny):
    done = run(*OPENEND, "simulate", tiny, *cluster.site('setup = "echo no such module; exit 3"'))
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert "died at start-up" in done.stderr and "no such module" in done.stderr


def test_workers_that_never_connect_end_the_run(cluster, tiny):
    done = run(
        *OPENEND, "simulate", tiny, *cluster.site('setup = "sleep 600"\nstartup_timeout = 2')
    )
    assert done.returncode == 1 and "no sign of a worker" in done.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_long_queue_is_reported_and_cleared_on_a_signal(cluster, launch, tiny, number):
    driver = launch("simulate", tiny, *cluster.site('partition = "closed"\njobs = 2\ncores = 1'))
    until(lambda: "Slurm's reason: PartitionDown" in driver.log.read_text())
    assert len(cluster.workers("PENDING")) == 2
    os.killpg(driver.pid, number)
    assert driver.wait(60) == 128 + number
    assert not cluster.jobs()


def test_the_next_run_cancels_the_jobs_of_a_killed_driver_but_a_copy_does_not(
    cluster, launch, tiny
):
    driver = launch("simulate", tiny, *cluster.site('partition = "closed"'))
    until(lambda: cluster.workers("PENDING"))
    driver.kill()
    driver.wait()
    copy = shutil.copytree(cluster.out, cluster.home / "copy")
    assert run(*OPENEND, "simulate", tiny, "--out", copy, "--prepare").returncode == 0
    assert cluster.jobs()
    assert run(*OPENEND, "work", cluster.out, "--part", "1/1").returncode == 0
    assert "already in the store" in run(*OPENEND, "simulate", tiny, "--out", cluster.out).stderr
    assert not cluster.jobs()


def test_failed_submissions_are_retried_while_other_workers_carry_on(
    cluster, launch, slow, stand_in
):
    real, broken = shutil.which("sbatch"), cluster.home / "broken"
    refusal = "echo 'Required partition not available (inactive or drain)' >&2; exit 1"
    stand_in("sbatch", f'if [ -e {broken} ]; then {refusal}; fi; exec {real} "$@"')
    driver = launch("simulate", slow, *cluster.site("jobs = 2\ncores = 1"), "--paths", 100_000)
    until(lambda: len(cluster.workers("RUNNING")) == 2 and chunks(cluster.out))
    broken.touch()
    run("scancel", cluster.workers("RUNNING")[0])
    until(lambda: "trying again in 2 s" in driver.log.read_text())
    written = len(chunks(cluster.out))
    until(
        lambda: (
            "trying again in 4 s" in driver.log.read_text() and len(chunks(cluster.out)) > written
        )
    )
    broken.unlink()
    until(lambda: len(cluster.workers("RUNNING")) == 2)
    driver.terminate()
    assert driver.wait(60) == 143
    assert (
        len(json.loads(run(*OPENEND, "status", cluster.out, "--json").stdout)["runs"][0]["job_ids"])
        == 3
    )


def test_a_directory_that_the_nodes_do_not_share_ends_the_run(cluster, tiny):
    if run("unshare", "--mount", "true").returncode:
        pytest.skip("hiding a directory from a worker needs a mount namespace")
    cluster.out = cluster.home / "scratch"
    again = 'exec unshare --mount bash "$0"'
    lines = f'[ -n "$HIDDEN" ] || HIDDEN=1 {again}', "mount -t tmpfs tmpfs scratch"
    done = run(*OPENEND, "simulate", tiny, *cluster.site(f"cores = 1\nsetup = {list(lines)}"))
    assert done.returncode and done.stderr.count("error:") == 1
    assert "file system that all nodes share" in done.stderr and "Traceback" not in done.stderr


def test_a_frozen_job_is_reported_and_replaced(cluster, launch, slow, slow_store):
    driver = launch("simulate", slow, *cluster.site("jobs = 1\ncores = 1"))
    until(lambda: chunks(cluster.out))
    (job,) = cluster.workers("RUNNING")
    for process in psutil.process_iter(["cwd", "environ"]):
        is_in_job = (process.info["environ"] or {}).get("SLURM_JOB_ID") == job
        if is_in_job and process.info["cwd"] == str(cluster.home):
            process.suspend()
    until(lambda: "No heartbeat from worker1" in driver.log.read_text(), 300)
    assert driver.wait(400) == 0 and "Lost worker1 (no heartbeat" in driver.log.read_text()
    assert digests(cluster.out / "maxima.zarr") == slow_store
