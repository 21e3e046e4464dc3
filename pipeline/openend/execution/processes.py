"""Workers as child processes: on this machine, or through srun across one Slurm allocation."""

import contextlib
import os
import re
import signal
import subprocess
from pathlib import Path

from dask.system import cpu_count

from openend.errors import InputError
from openend.execution.fleet import WORKER_ENVIRONMENT, Keys, Phase, worker_command
from openend.execution.slurm_commands import slurm


def usable_cores() -> int:
    """Return the cores that affinity, cgroups and any Slurm allocation grant on this machine."""
    granted = os.environ.get("SLURM_CPUS_ON_NODE", "")
    return min(cpu_count(), int(granted)) if granted.isdigit() else cpu_count()


def granted_cores() -> list[tuple[str, int]]:
    """Return each node of the current allocation with its number of granted cores."""
    try:
        nodes = slurm("scontrol", "show", "hostnames", os.environ["SLURM_JOB_NODELIST"]).split()
        groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ["SLURM_JOB_CPUS_PER_NODE"])
    except KeyError:
        raise InputError(
            "--cluster allocation works only inside a Slurm job; start it with sbatch or salloc"
        ) from None
    cores = [int(count) for count, repeats in groups for _ in range(int(repeats or 1))]
    return list(zip(nodes, cores, strict=True))


class Processes:
    """Runs one command in each slot, with its output in a log file."""

    def __init__(
        self, commands: list[list[str]], environment: dict[str, str], logs: Path, ending: int
    ) -> None:
        self.slots = len(commands)
        self._commands, self._logs, self._ending = commands, logs, ending
        self._environment = {**environment, **WORKER_ENVIRONMENT}
        self._running: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, slot: int, unit: str) -> None:
        self._logs.mkdir(exist_ok=True)
        with self.log_file(unit).open("wb") as output:
            self._running[unit] = subprocess.Popen(
                [*self._commands[slot], "--name", unit],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=self._environment,
            )

    def phases(self) -> dict[str, tuple[Phase, str]]:
        phases = {}
        for unit, process in self._running.items():
            status = process.poll()
            killed = status in (-signal.SIGKILL, -signal.SIGTERM)
            phase = Phase.RUNNING if status is None else Phase.TAKEN if killed else Phase.ENDED
            phases[unit] = phase, f"exit status {status}"
        return phases

    def stop(self, unit: str) -> None:
        process = self._running.pop(unit)
        process.send_signal(self._ending)
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(10)
        process.kill()
        process.wait()

    def log_file(self, unit: str) -> Path:
        return self._logs / f"{unit}.log"

    def close(self) -> None:
        for process in self._running.values():
            process.send_signal(self._ending)
        for unit in list(self._running):
            self.stop(unit)


def local_workers(address: str, keys: Keys, count: int) -> Processes:
    command = worker_command(address, keys, processes=None)
    command += ["--host", "127.0.0.1", "--death-timeout", "60"]
    command += ["--local-directory", str(keys.directory)]
    # A worker holds nothing that is not on disk, so it needs no time to close.
    return Processes([command] * count, dict(os.environ), keys.directory, signal.SIGKILL)


def allocation_workers(
    address: str, keys: Keys, nodes: list[tuple[str, int]], interface: str | None, logs: Path
) -> Processes:
    """Start one job step on each node, so that losing a node costs only its own workers."""
    commands = [
        [
            *("srun", "--nodes=1", "--ntasks=1", f"--nodelist={node}", f"--cpus-per-task={cores}"),
            *("--overlap", "--export=ALL", "--mpi=none", "--cpu-bind=none"),
            *worker_command(address, keys, processes=cores),
            *("--death-timeout", "60"),
            *(("--interface", interface) if interface else ()),
        ]
        for node, cores in nodes
    ]
    # srun would take the job's shape from these as the step's own.
    shape = re.compile(r"SLURM_(NTASKS|NPROCS|CPUS_PER_TASK|TRES_PER_TASK)")
    environment = {key: value for key, value in os.environ.items() if not shape.match(key)}
    # On SIGTERM srun ends its step; on SIGKILL it could not.
    return Processes(commands, environment, logs, signal.SIGTERM)
