import os
import shutil
import time

import pytest

from support import ROOT, run, until


@pytest.fixture(autouse=True)
def private_slurm_only():
    private = os.environ.get("OPENEND_PRIVATE_SLURM")
    if not private or private != os.environ.get("SLURM_CONF"):
        pytest.skip("these run only on the private Slurm of `make test-slurm`")


class Cluster:
    """One test's view of Slurm. Its jobs are those submitted from its own directory."""

    def __init__(self, home):
        self.home, self.out = home, home / 'it\'s a "dir" 100% $(x)'
        shutil.copytree(ROOT / "slurm", home / "slurm")
        (home / ".venv").symlink_to(ROOT / ".venv")

    def site(self, text=""):
        """Return the options for a run with this site file."""
        (self.home / "site.toml").write_text(f'interface = "lo"\n{text}\n')
        return "--out", self.out, "--site", self.home / "site.toml"

    def jobs(self, *options):
        """Return (id, name, state) of each job in the queue."""
        rows = run("squeue", "--noheader", "--format=%i %j %T %Z", *options).stdout.splitlines()
        return [row.split()[:3] for row in rows if row.endswith(f" {self.home}")]

    def workers(self, state):
        return [job for job, name, now in self.jobs() if name != "openend" and now == state]

    def sbatch(self, *arguments, **options):
        done = run("sbatch", "--parsable", *arguments, **options)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    def state(self, job):
        return run("squeue", "--noheader", "--states=all", "--format=%T", "-j", job).stdout.strip()

    def restart(self, job):
        """Cut short the wait of a requeued job. At once, it may meet its own revoked credential."""
        time.sleep(4)
        run("scontrol", "update", f"jobid={job}", "StartTime=now")

    def outcome(self, job):
        until(lambda: self.state(job) in ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT"), 300)
        return self.state(job)

    def log(self, job):
        file = self.home / f"openend-{job}.log"
        return file.read_text() if file.exists() else ""


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    """Every test must leave the queue empty and no keys behind."""
    monkeypatch.chdir(tmp_path)
    cluster = Cluster(tmp_path)
    yield cluster
    try:
        until(lambda: not cluster.jobs(), 20)
    finally:
        for job, _, _ in cluster.jobs():
            run("scancel", job)
    assert not list(cluster.out.rglob("*.pem"))
