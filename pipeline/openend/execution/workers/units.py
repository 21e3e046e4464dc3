"""What a fleet needs of the thing that starts its workers.

A *unit* is what is started in one go: a process, a Slurm job or a job step. Its workers are named
after it, as UNIT or UNIT-ANYTHING.
"""

import enum
from pathlib import Path
from typing import Protocol

# How a worker begins the last line of its log, if it found no route to the driver.
NO_ROUTE = "cannot reach the driver"


class NotNowError(Exception):
    """A unit cannot be started at present, but perhaps later."""


class Phase(enum.Enum):
    """Where a unit is in its life."""

    WAITING = enum.auto()
    RUNNING = enum.auto()
    ENDED = enum.auto()
    TAKEN = enum.auto()  # Ended from outside: killed, cancelled or pre-empted.


class Units(Protocol):
    """The units of one run, with one in each of so many slots."""

    slots: int

    def start(self, slot: int, unit: str) -> None: ...

    def phases(self) -> dict[str, tuple[Phase, str]]:
        """Return, for the units on which there is news, their phase and a reason or status."""

    def stop(self, unit: str) -> None: ...

    def log_file(self, unit: str) -> Path: ...

    def kept_log(self, unit: str) -> Path:
        """Return a place where the unit's log will still be after the run."""

    def close(self) -> None: ...
