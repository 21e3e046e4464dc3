"""The last release, from git's history, to time beside the present code."""

import compileall
import contextlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

ROOT, COMMIT = Path(__file__).parents[1], "d2ad139"
UNIT = f"x the speed of {COMMIT}"


@contextlib.contextmanager
def clone(commit: str = COMMIT) -> Iterator[Path]:
    """Yield a fresh clone at a commit of this checkout."""
    with tempfile.TemporaryDirectory() as directory:
        subprocess.run(["git", "clone", "--quiet", "--no-checkout", ROOT, directory], check=True)
        if subprocess.run(["git", "checkout", "--quiet", commit], cwd=directory).returncode:
            raise SystemExit(f"this benchmark needs a git clone whose history has {commit}")
        yield Path(directory)


@contextlib.contextmanager
def environment() -> Iterator[dict[str, str]]:
    """Yield an environment in which Python imports the release as `openend`."""
    with clone() as directory:
        for root in (directory, ROOT):
            compileall.compile_dir(root / "pipeline", quiet=1)
        yield {**os.environ, "PYTHONPATH": f"{directory}/pipeline"}


_SERVER = """
import dataclasses, sys
from openend.studies.limits.config import limit_study
from openend.studies.quantiles.config import quantile_study
studies = {"paper": quantile_study(None), "limits": limit_study(None)}
studies["short"] = dataclasses.replace(studies["paper"], checkpoints=range(4, 13))
for line in sys.stdin:
    name, paths = line.split()
    studies[name].compute(0, int(paths))
    print(flush=True)
"""


@contextlib.contextmanager
def computing() -> Iterator[Callable[[str, int], None]]:
    """Yield a function that has the release compute so many paths of a study, by its name."""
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
