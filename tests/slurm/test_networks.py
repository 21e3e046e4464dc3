"""Sites whose networks differ. Each test has a Slurm of its own, in network namespaces.

The login node and the nodes share one network, on which their interfaces have different names. The
login node and n1 also have a default route, through an interface that leads nowhere.
"""

import contextlib
import os
import shutil
import socket
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import pytest

from private_slurm import Host, private_slurm
from support import OPENEND, ROOT, built_wheel, digests, run, until

pytestmark = pytest.mark.slurm
ADDRESSES = {"login": "10.77.0.1", "n1": "10.77.0.11", "n2": "10.77.0.12"}
OUTER = {"login": "10.78.0.1", "n1": "10.78.1.11"}
ONE_JOB = "jobs = 1\ncores = 1"


class Site:
    def __init__(self, stack, home):
        self.hosts, self.home, self.out, pids = {}, home, home / "out", {}
        for name, address in ADDRESSES.items():
            holder = stack.enter_context(subprocess.Popen(["unshare", "--net", "sleep", "3600"]))
            stack.callback(holder.kill)
            pids[name], namespace = holder.pid, f"/proc/{holder.pid}/ns/net"
            until(lambda: os.readlink(namespace) != os.readlink("/proc/self/ns/net"))  # noqa: B023
            self.hosts[name] = Host(address, ("nsenter", f"--net={namespace}"))
            self.ip(name, "link set lo up")
        self.ip("login", "link add inner type bridge")
        for node in ("n1", "n2"):
            self.ip("login", f"link add {node} type veth peer name node netns {pids[node]}")
            self.ip("login", f"link set {node} master inner up")
        for name, address in ADDRESSES.items():
            interface = "inner" if name == "login" else "node"
            self.ip(name, f"address add {address}/24 dev {interface}", f"link set {interface} up")
        for name in OUTER:
            self.ip(name, "link add outer type bridge", f"address add {OUTER[name]}/24 dev outer")
            self.ip(name, "link set outer up", "route add default dev outer")

    def ip(self, host, *commands):
        for command in commands:
            done = self.run("ip", *command.split(), host=host)
            assert done.returncode == 0, done.stderr

    def run(self, *command, host="login", **options):
        return run(*self.hosts[host].prefix, *command, **options)

    def cut_off(self, node):
        """Let a node reach Slurm's ports, but no port that the kernel has chosen."""
        self.ip(node, "rule add ipproto tcp sport 32768-60999 dport 32768-60999 prohibit")

    def options(self, text):
        (self.home / "site.toml").write_text(text)
        return "--out", self.out, "--site", "site.toml"

    def batch(self, *arguments, **options):
        """Run a batch job to its end, and return its exit status and its log."""
        done = self.run("sbatch", "--parsable", "--wait", *arguments, **options)
        log = Path(options.get("cwd", self.home), f"openend-{done.stdout.strip()}.log")
        return done.returncode, log.read_text()


@pytest.fixture
def site(tmp_path, monkeypatch):
    if not shutil.which("ip") or run("unshare", "--net", "--mount", "true").returncode:
        pytest.skip("needs iproute2, and the right to make namespaces")
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "slurm", tmp_path / "slurm")
    (tmp_path / ".venv").symlink_to(ROOT / ".venv")
    with contextlib.ExitStack() as stack:
        site = Site(stack, tmp_path)
        root = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        slurm = private_slurm(root, "SrunPortRange=7000-7100\n", site.hosts)
        for name, value in stack.enter_context(slurm).items():
            monkeypatch.setenv(name, value)
        yield site


@pytest.mark.parametrize("settings", ["", 'interface = "inner"'])
def test_workers_find_the_network_that_they_share_with_the_driver(site, tiny, clean, settings):
    done = site.run(*OPENEND, "simulate", tiny, *site.options(f"{ONE_JOB}\n{settings}"))
    assert done.returncode == 0, done.stderr
    assert digests(site.out / "maxima.zarr") == digests(clean / "maxima.zarr")


def test_the_site_file_can_name_both_interfaces(site, tiny):
    site.ip("n2", "link add fast type bridge", "address add 10.79.0.12/24 dev fast")
    site.ip("n2", "link set fast up")
    settings = 'interface = "inner"\nworker_interface = "fast"\ndirectives = "--nodelist=n2"'
    done = site.run(*OPENEND, "simulate", tiny, *site.options(f"{ONE_JOB}\n{settings}"))
    assert done.returncode == 0, done.stderr
    log = next(site.out.glob("worker-logs/*")).read_text()
    assert "Start worker at:" in log and "tls://10.79.0.12:" in log


def test_a_driver_whose_name_leads_to_loopback_is_reached(site, tiny):
    site.ip("login", "route delete default")
    (site.home / "hosts").write_text(f"127.0.0.1 localhost\n127.0.1.1 {socket.gethostname()}\n")
    renamed = "unshare", "--mount", "sh", "-c", 'mount --bind hosts /etc/hosts && exec "$@"', "sh"
    done = site.run(*renamed, *OPENEND, "simulate", tiny, *site.options(ONE_JOB))
    assert done.returncode == 0, done.stderr


def test_nodes_that_are_cut_off_end_the_run_with_the_address_and_the_key(site, tiny):
    site.cut_off("n2")
    options = site.options(f'{ONE_JOB}\ndirectives = "--nodelist=n2"')
    done = site.run(*OPENEND, "simulate", tiny, *options)
    message = done.stderr.splitlines()[-1]
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert message.startswith("error: the workers cannot reach the driver at ")
    assert "tls://10.77.0.1:" in message and "`interface`" in message


@pytest.mark.parametrize("is_cut_off", [False, True])
def test_an_allocation_reaches_its_second_node_or_says_why_not(site, slow, is_cut_off):
    if is_cut_off:
        site.cut_off("n2")
    study = slow, *site.options(""), "--paths", 40_000
    status, log = site.batch("--cpus-per-task=1", "slurm/allocation.sbatch", *study)
    assert status == 0, log
    assert ("cannot reach the driver at" in log and "10.77.0.11:" in log) == is_cut_off
    second = (site.out / "worker-logs/worker2.log").read_text()
    assert ("Registered to" in second) != is_cut_off


def test_the_files_of_init_run_as_they_are_from_a_wheel(site, tmp_path):
    """The environment borrows the dependencies of this one, and gets openend from the wheel."""
    environment, folder = tmp_path / "an env", tmp_path / "it's mine"
    assert run(sys.executable, "-m", "venv", "--without-pip", environment).returncode == 0
    python = environment / "bin/python"
    (next(environment.glob("lib/*/site-packages")) / "borrowed.pth").write_text(
        sysconfig.get_path("purelib")
    )
    options = "--no-index", "--no-deps", "--ignore-installed"
    installed = run(python, "-m", "pip", "install", *options, built_wheel(tmp_path))
    assert installed.returncode == 0, installed.stderr
    assert str(environment) in run(python, "-c", "import openend; print(openend.__file__)").stdout
    assert run(python, "-m", "openend", "init", folder).returncode == 0
    config = folder / "paper.toml"
    config.write_text(config.read_text().replace("15000", "1000"))
    status, log = site.batch("quantiles.sbatch", cwd=folder)
    assert status == 0 and "1,000 paths, m = 500" in log, log
    status, log = site.batch("allocation.sbatch", "--out", "again", "--workers", 1, cwd=folder)
    assert status == 0, log
    assert digests(folder / "again/maxima.zarr") == digests(folder / "results/paper/maxima.zarr")
    assert run(python, "-m", "openend", "verify", folder / "results/paper").returncode == 0
