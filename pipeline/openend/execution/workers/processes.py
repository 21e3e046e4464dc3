"""Workers as child processes: on this machine, or through srun across one Slurm allocation."""

import contextlib
import shutil
import signal
import subprocess
from pathlib import Path

from openend.execution.workers.command import WORKER_ENVIRONMENT
from openend.execution.workers.units import Phase


class Processes:
    """Runs one command in each slot, with its output in a log file.

    The folder `logs` may end with the run. A log that a message cites is then copied to `kept`.
    """

    def __init__(
        self,
        commands: list[list[str]],
        environment: dict[str, str],
        logs: Path,
        kept: Path,
        ending: int,
    ) -> None:
        self.slots = len(commands)
        self._commands, self._logs, self._ending = commands, logs, ending
        self._kept = kept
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
        process.send_signal(signal.SIGCONT)  # One that is stopped would not see the first.
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(10)
        process.kill()
        process.wait()

    def log_file(self, unit: str) -> Path:
        return self._logs / f"{unit}.log"

    def kept_log(self, unit: str) -> Path:
        if self._kept == self._logs:
            return self.log_file(unit)
        self._kept.mkdir(exist_ok=True)
        return Path(shutil.copy(self.log_file(unit), self._kept))

    def close(self) -> None:
        for process in self._running.values():
            process.send_signal(self._ending)
        for unit in list(self._running):
            self.stop(unit)
