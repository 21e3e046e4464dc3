"""Calling Slurm's commands, never through a shell and never without a time limit."""

import re
import shutil
import subprocess

from openend.errors import RunError

# What the commands say where they are installed but belong to no cluster.
_UNCONFIGURED = re.compile("establish a configuration source|process configuration file")


class SlurmError(RunError):
    """A Slurm command failed; the message is the command's own."""


def slurm(
    *command: str, script: str = "", environment: dict[str, str] | None = None, seconds: float = 60
) -> str:
    """Run one of Slurm's commands and return what it prints, or raise SlurmError."""
    try:
        done = subprocess.run(
            command,
            input=script,
            env=environment,
            timeout=seconds,
            capture_output=True,
            text=True,
            errors="replace",
            start_new_session=True,  # Ctrl-C must not cut a submission or a cancellation short.
        )
    except FileNotFoundError:
        raise SlurmError(f"{command[0]} is not on PATH") from None
    except OSError as error:
        raise SlurmError(f"cannot run {command[0]} ({error.strerror})") from None
    except subprocess.TimeoutExpired:
        raise SlurmError(f"{command[0]} got no answer from Slurm in {seconds:g} s") from None
    if done.returncode:
        raise SlurmError((done.stderr or done.stdout).strip())
    return done.stdout


def has_slurm() -> bool:
    """Tell whether this machine is set up for Slurm.

    No controller is asked, so none can be slow.
    """
    if not shutil.which("sbatch"):
        return False
    try:
        slurm("scontrol", "show", "hostnames", "localhost", seconds=10)
    except SlurmError as error:
        return not _UNCONFIGURED.search(str(error))
    return True


def largest_array(cluster: str | None) -> int | None:
    """Return how many tasks, numbered from 1, an array may have; None if Slurm won't say."""
    options = [f"--clusters={cluster}"] if cluster else []
    try:
        settings = slurm("scontrol", *options, "show", "config", seconds=10)
    except SlurmError:
        return None
    limits = [max(int(size) - 1, 0) for size in re.findall(r"MaxArraySize\s*=\s*(\d+)", settings)]
    limits += map(int, re.findall(r"max_array_tasks=(\d+)", settings))
    return min(limits, default=None)
