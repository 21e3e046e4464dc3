"""Saying where a user's function has crashed its process, as by os.abort() or a bad pointer.

After such a crash no Python code can run, but faulthandler still writes the names of the functions
on the call stack. So each block is computed inside a function that has been renamed to "block 7" or
the like, and the driver reads that name from the report.
"""

import faulthandler
import os
import re
from collections.abc import Callable
from typing import TypeVar

from openend.errors import RunError
from openend.execution.store.directory import Directory
from openend.execution.store.lock import SCRATCH

Result = TypeVar("Result")
LOGS = "worker-logs"
_REPORTS = f"{SCRATCH}/crashes"


def in_frame_named(name: str, work: Callable[[], Result]) -> Result:
    """Do some work with this name in the call stack."""

    def frame() -> Result:
        return work()

    frame.__code__ = frame.__code__.replace(co_name=name)
    return frame()


def report_to(out: Directory) -> None:
    """Have this process report a crash to the driver of the run in a directory."""
    descriptor = out.open(_REPORTS, os.O_WRONLY | os.O_CREAT | os.O_APPEND)
    faulthandler.enable(descriptor, all_threads=False)


def check(out: Directory) -> None:
    """Raise RunError if a worker has reported a crash, and keep its report."""
    report = (out.read(_REPORTS) or b"").decode(errors="replace")
    if found := re.search(r"error: (.*)(?s:.*?) in (block .*)\n", report):
        out.write(name := f"{LOGS}/crash.log", report)
        raise RunError(
            f"your code crashed a worker in {found[2]}: {found[1]}; {out.path / name} shows the "
            "line"
        )
