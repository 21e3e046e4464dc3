"""What one real Slurm on one machine cannot show, with stand-ins for its commands."""

import json
import os

import pytest

import openend
from openend.execution.slurm.jobs import phase_of
from openend.execution.slurm.queue import Queue, QueuedJob
from openend.execution.slurm.site import Site
from openend.execution.workers.units import Phase
from support import until

UNCONFIGURED = "echo 'fatal: Could not establish a configuration source' >&2; exit 1"


@pytest.fixture(autouse=True)
def slurm(stand_in, monkeypatch):
    for name in [name for name in os.environ if name.startswith(("SLURM", "SBATCH"))]:
        monkeypatch.delenv(name)
    for name in ("scontrol", "squeue", "scancel", "srun"):
        stand_in(name)
    stand_in("sbatch", "echo 77")


@pytest.fixture
def site(tmp_path):
    (tmp_path / "site.toml").write_text('interface = "lo"\njobs = 1\ncores = 1\n')
    return "--out", tmp_path / "out", "--site", tmp_path / "site.toml"


@pytest.mark.parametrize(
    ("scontrol", "environment", "chosen"),
    [
        (UNCONFIGURED, {}, "local"),
        ("echo 'Socket timed out' >&2; exit 1", {}, "slurm"),
        ('[ "$1" != ping ] || sleep 600', {}, "slurm"),
        ("", {"SLURM_JOB_ID": "1", "SLURM_JOB_NUM_NODES": "1"}, "allocation"),
        ("", {"SLURM_JOB_ID": "1", "SLURMD_NODENAME": "n1"}, "local"),
        (
            "",
            {"SLURM_JOB_ID": "1", "SLURMD_NODENAME": "n1", "SLURM_JOB_NUM_NODES": "2"},
            "allocation",
        ),
    ],
)
@pytest.mark.long
def test_auto_keeps_work_off_a_login_node(
    cli, tiny, tmp_path, stand_in, monkeypatch, scontrol, environment, chosen
):
    stand_in("scontrol", scontrol)
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    outcome = cli("simulate", tiny, "--out", tmp_path / "out", "--cluster", "auto", "--dry-run")
    assert f"using --cluster {chosen}" in outcome.err


def test_a_site_file_means_slurm_or_an_error(refused, tiny, site, stand_in, tmp_path):
    for name in ("sbatch", "scontrol"):
        stand_in(name, UNCONFIGURED)
    assert "configuration source" in refused("simulate", tiny, *site, "--cluster", "auto")
    assert not (tmp_path / "out").exists()


@pytest.mark.long
@pytest.mark.parametrize("variable", ["SLURM_CLUSTERS", "SBATCH_CLUSTERS"])
def test_every_command_goes_to_one_cluster_and_names_our_jobs(
    launch, tiny, site, stand_in, variable
):
    stand_in("sbatch", "echo '77;far'")
    stand_in("squeue", "echo 'CLUSTER: far'; echo '77|PREEMPTED|None'")
    driver = launch("simulate", tiny, *site, env={**os.environ, variable: "far"})
    until(lambda: "Lost worker1" in driver.log.read_text())
    driver.terminate()
    driver.wait(60)
    calls = stand_in.calls()
    assert all(" --clusters=far " in call for call in calls)
    cancels = [call for call in calls if call.startswith("scancel")]
    assert cancels[0].endswith(" 77") and all("--name=openend-" in call for call in cancels)


def test_a_list_of_clusters_is_refused(refused, tiny, site, monkeypatch):
    monkeypatch.setenv("SBATCH_CLUSTERS", "near,far")
    assert "one cluster" in refused("simulate", tiny, *site)


def test_sbatch_keeps_its_credentials_and_loses_the_drivers_job(stand_in, monkeypatch, tmp_path):
    stand_in("sbatch", f"env > {tmp_path}/seen; echo 'a warning'; echo '5;far'")
    for name in ("SLURM_SACK_SOCKET", "SLURM_JWT", "SLURM_MEM_PER_CPU"):
        monkeypatch.setenv(name, "1")
    queue = Queue("ours", None)
    assert (queue.submit(Site(), ""), queue.cluster) == ("5", "far")
    seen = [line for line in (tmp_path / "seen").read_text().splitlines() if line[:6] == "SLURM_"]
    assert sorted(seen) == ["SLURM_JWT=1", "SLURM_SACK_SOCKET=1"]


@pytest.mark.parametrize("state", ["REQUEUE_FED", "EXPEDITING", "SUSPENDED", "NEW"])
def test_only_terminal_states_mean_that_a_job_is_lost(state):
    assert phase_of(QueuedJob("1", state, "None")) == (Phase.WAITING, state)
    assert phase_of(QueuedJob("1", "TIMEOUT", "None"))[0] is Phase.ENDED


@pytest.mark.parametrize(
    ("sibling", "phase"),
    [("RUNNING", Phase.RUNNING), ("TIMEOUT", Phase.ENDED), ("REVOKED", Phase.ENDED)],
)
def test_a_job_in_a_federation_is_followed_to_the_cluster_that_runs_it(stand_in, sibling, phase):
    origin = "echo '5|REVOKED|None'"
    stand_in("squeue", f"{origin}; [[ $* != *--sibling* ]] || echo '5|{sibling}|None'; {origin}")
    (entry,) = Queue("ours", None).entries()
    assert phase_of(entry)[0] is phase


@pytest.mark.parametrize(
    ("answer", "cluster"),
    [
        ("Submitted batch job 5", None),
        ("Submitted batch job 5 on cluster far", "far"),
        ("Thank you! You have 1200 core-hours left", None),
    ],
)
def test_a_job_is_known_though_a_wrapper_ignores_parsable(stand_in, answer, cluster):
    stand_in("sbatch", f"echo '{answer}'")
    stand_in("squeue", "echo '5_1|PENDING|None'" if "Thank" in answer else "exit 1")
    queue = Queue("ours", None)
    assert (queue.submit(Site(), ""), queue.cluster) == ("5", cluster)


@pytest.mark.parametrize(
    "words",
    [
        "Unable to contact slurm controller (connect failure)",
        "Slurm backup controller in standby mode",
        "Controller is in standby mode, try a different controller",
        "Rate limit exceeded, please retry momentarily",
        "Unable to create job record, try again",
        "MaxJobCount limit reached",
    ],
)
def test_a_controller_that_cannot_take_a_job_now_is_not_blamed_on_the_site(
    cli, tiny, site, stand_in, words
):
    stand_in("sbatch", f"echo 'sbatch: error: Batch job submission failed: {words}' >&2; exit 1")
    outcome = cli("quantiles", tiny, *site, "--cluster", "array")
    assert outcome.status == 1 and "now; try again" in outcome.err and words in outcome.err


def test_an_array_beyond_the_limit_of_submitted_jobs_must_shrink(refused, tiny, site, stand_in):
    stand_in("sbatch", "echo 'sbatch: error: AssocMaxSubmitJobLimit' >&2; exit 1")
    message = refused("quantiles", tiny, *site, "--cluster", "array", "--workers", 3)
    assert "3 tasks" in message and "lower `jobs`" in message and "try again" not in message


def test_a_queued_array_is_not_finished(cli, tiny, site, stand_in):
    def status():
        (run,) = json.loads(cli("status", site[1], "--json").out)["runs"]
        return run["outcome"], cli("status", site[1]).out.splitlines()[-1]

    cli("quantiles", tiny, *site, "--cluster", "array")
    stand_in("squeue", "echo '77_1|PENDING|Priority'; echo '78|PENDING|Dependency'")
    assert status() == ("queued", "Jobs in Slurm's queue: 2 waiting.")
    stand_in("squeue", "echo '77_1|RUNNING|None'; echo '78|PENDING|Dependency'")
    assert status() == ("running", "Jobs in Slurm's queue: 1 running, 1 waiting.")
    stand_in("squeue", "exit 1")
    assert status()[0] == "submitted" and "cannot be read from here" in status()[1]
    stand_in("squeue", "echo '77_1|FAILED|None'")
    assert status()[0] == "submitted" and "Nothing is at work" in status()[1]


def test_a_task_in_the_queue_does_not_cover_paths_that_were_added_to_its_block(
    cli, tiny, site, stand_in
):
    command = "quantiles", tiny, *site, "--cluster", "array", "--workers", 3
    cli(*command)
    stand_in("squeue", 'for task in 1 2 3; do echo "77_$task|RUNNING|None"; done')
    assert "with tasks 3." in cli(*command, "--paths", 1400).out


def test_an_array_is_not_submitted_if_the_queue_cannot_be_read(cli, tiny, site, stand_in):
    assert "Submitted array 77" in cli("quantiles", tiny, *site, "--cluster", "array").out
    stand_in("squeue", "echo 'Socket timed out' >&2; exit 1")
    outcome = cli("quantiles", tiny, *site, "--cluster", "array")
    assert outcome.status == 1 and "none was submitted" in outcome.err
    assert sum("--parsable" in call for call in stand_in.calls()) == 2


def test_an_array_from_python_needs_a_store_that_outlasts_the_call(tiny):
    with pytest.raises(openend.InputError, match="give out"):
        openend.run_quantiles(tiny, cluster="array")
