"""Run a command against a private two-node Slurm on loopback: python private_slurm.py COMMAND...

It has its own configuration, ports, munge key and state, so it never meets a site's Slurm.
"""

import contextlib
import getpass
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

CONFIGURATION = """\
ClusterName=private
SlurmctldHost={host}({login.address})
SlurmctldPort={ports[0]}
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
CredType=cred/munge
AuthInfo=socket={root}/munge.sock
StateSaveLocation={root}/state
SlurmdSpoolDir={root}/%n
SlurmctldPidFile={root}/slurmctld.pid
SlurmdPidFile={root}/%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
DefMemPerCPU=500
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
ReturnToService=2
KillWait=10
MinJobAge=3600
NodeName=n1 NodeHostname={host} NodeAddr={n1.address} Port={ports[1]} CPUs=16 RealMemory=32000
NodeName=n2 NodeHostname={host} NodeAddr={n2.address} Port={ports[2]} CPUs=16 RealMemory=32000
PartitionName=main Nodes=n1,n2 Default=YES MaxTime=INFINITE State=UP
PartitionName=short Nodes=n1,n2 MaxTime=10 State=UP
PartitionName=closed Nodes=n1,n2 MaxTime=INFINITE State=DOWN
"""


class Host(NamedTuple):
    """Where a daemon runs: its address, and the words that start a command there."""

    address: str = "127.0.0.1"
    prefix: tuple[str, ...] = ()


def free_ports(count):
    with contextlib.ExitStack() as stack:
        servers = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [server.getsockname()[1] for server in servers]


def became(condition, seconds):
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.2)
    return True


@contextlib.contextmanager
def private_slurm(root, more_settings="", hosts=None):
    """Start the daemons in root, and yield the environment that reaches them.

    `hosts` may put "login", "n1" and "n2" in network namespaces of their own.
    """
    user, host = getpass.getuser(), socket.gethostname().partition(".")[0]
    ports = [6817, 6818, 6818] if hosts else free_ports(3)
    if not hosts:
        hosts = dict.fromkeys(("login", "n1", "n2"), Host())
        more_settings += "CommunicationParameters=NoCtldInAddrAny,NoInAddrAny\n"
    text = CONFIGURATION.format(root=root, user=user, host=host, ports=ports, **hosts)
    (root / "slurm.conf").write_text(text + more_settings)
    foreign = ("SLURM", "SBATCH_", "SRUN_", "SQUEUE_", "SCANCEL_", "SINFO_")
    environment = {key: value for key, value in os.environ.items() if not key.startswith(foreign)}
    environment["PATH"] += ":/usr/sbin"
    environment["SLURM_CONF"] = environment["OPENEND_PRIVATE_SLURM"] = str(root / "slurm.conf")
    for program in ("munged", "slurmctld", "slurmd", "sbatch"):
        if not shutil.which(program, path=environment["PATH"]):
            sys.exit(f"{program} is missing: apt-get install munge slurm-client slurmctld slurmd")

    def run(*command):
        command = *hosts["login"].prefix, *command
        return subprocess.run(command, env=environment, capture_output=True, text=True).stdout

    def start(*command):
        daemon = subprocess.Popen(
            command, env=environment, stdout=log, stderr=log, start_new_session=True
        )
        stack.callback(daemon.wait)
        stack.callback(daemon.terminate)

    with contextlib.ExitStack() as stack:
        log = stack.enter_context((root / "daemons.log").open("w"))
        run("mungekey", "--create", f"--keyfile={root}/munge.key")
        files = [f"--{kind}-file={root}/munge.{kind}" for kind in ("key", "pid", "seed")]
        start("munged", "--foreground", "--force", f"--socket={root}/munge.sock", *files)
        became((root / "munge.sock").exists, 10)
        start(*hosts["login"].prefix, "slurmctld", "-D", "-c")
        for node in ("n1", "n2"):
            start(*hosts[node].prefix, "slurmd", "-D", "-N", node)
        if not became(lambda: run("sinfo", "-hN", "-p", "main", "-t", "idle").count("\n") == 2, 60):
            sys.exit(f"Slurm did not start:\n{(root / 'daemons.log').read_text()}")
        try:
            yield environment
        finally:
            run("scancel", f"--user={user}")
            became(lambda: not run("squeue", "--noheader"), 30)


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    with (
        tempfile.TemporaryDirectory(prefix="slurm-") as directory,
        private_slurm(Path(directory)) as environment,
    ):
        sys.exit(subprocess.run(sys.argv[1:], env=environment).returncode)
