"""Release 0.1.0, from git's history, to time beside the present code."""

import contextlib
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

ROOT, COMMIT = Path(__file__).parents[1], "f4c7684"
UNIT = "x the speed of 0.1.0"


@contextlib.contextmanager
def environment() -> Iterator[dict[str, str]]:
    """Yield an environment in which Python imports the release as `openend`."""
    command = ["git", "archive", COMMIT, "pipeline", "configs"]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True)
    if archive.returncode:
        raise SystemExit(f"this benchmark needs a git clone whose history has {COMMIT}")
    with tempfile.TemporaryDirectory() as directory:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(directory, filter="data")
        yield {**os.environ, "PYTHONPATH": f"{directory}/pipeline"}


_SERVER = """
import sys
from openend.readers.config import limit_study, quantile_study
studies = {"paper": quantile_study(None), "limits": limit_study(None)}
for line in sys.stdin:
    name, paths = line.split()
    studies[name].compute(0, int(paths))
    print(flush=True)
"""


@contextlib.contextmanager
def computing() -> Iterator[Callable[[str, int], None]]:
    """Yield a function that has the release compute so many paths of "paper" or "limits"."""
    with (
        environment() as variables,
        subprocess.Popen(
            [sys.executable, "-c", _SERVER],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=variables,
        ) as child,
    ):

        def compute(name: str, paths: int) -> None:
            print(name, paths, file=child.stdin, flush=True)
            if not (child.stdout and child.stdout.readline()):
                raise RuntimeError("the release has failed")

        yield compute
