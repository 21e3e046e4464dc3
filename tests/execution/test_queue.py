"""What one real Slurm on one machine cannot show, with stand-ins for its commands."""

import os

import pytest

import openend
from openend.execution.site import Site
from openend.execution.slurm.jobs import phase_of
from openend.execution.slurm.queue import Entry, Queue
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


@pytest.mark.parametrize("state", ["REVOKED", "REQUEUE_FED", "EXPEDITING", "SUSPENDED", "NEW"])
def test_only_terminal_states_mean_that_a_job_is_lost(state):
    assert phase_of(Entry("1", state, "None")) == (Phase.WAITING, state)
    assert phase_of(Entry("1", "TIMEOUT", "None"))[0] is Phase.ENDED


def test_an_array_is_not_submitted_if_the_queue_cannot_be_read(cli, tiny, site, stand_in):
    assert "Submitted array 77" in cli("quantiles", tiny, *site, "--cluster", "array").out
    stand_in("squeue", "echo 'Socket timed out' >&2; exit 1")
    outcome = cli("quantiles", tiny, *site, "--cluster", "array")
    assert outcome.status == 1 and "none was submitted" in outcome.err
    assert sum("--parsable" in call for call in stand_in.calls()) == 2


def test_python_cannot_wait_for_an_array(tiny):
    with pytest.raises(openend.InputError, match="from the command line"):
        openend.run_quantiles(tiny, cluster="array")
