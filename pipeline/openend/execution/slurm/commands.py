"""Calling Slurm's commands, never through a shell and never without a time limit."""

import shutil
import subprocess

from openend.errors import RunError


class SlurmError(RunError):
    """A Slurm command failed; the message is the command's own."""


def slurm(
    *command: str, script: str = "", environment: dict[str, str] | None = None, seconds: float = 60
) -> str:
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
    except subprocess.TimeoutExpired:
        raise SlurmError(f"{command[0]} got no answer from Slurm in {seconds:g} s") from None
    if done.returncode:
        raise SlurmError((done.stderr or done.stdout).strip())
    return done.stdout


def controller_answers() -> bool:
    try:
        return bool(shutil.which("sbatch")) and "UP" in slurm("scontrol", "ping", seconds=4)
    except SlurmError:
        return False
