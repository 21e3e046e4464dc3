"""Paths, small studies and process helpers that tests share."""

import hashlib
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from openend.reading.files.formats import open_table
from openend.reading.options import ReadOptions
from openend.reading.rows import Recent
from openend.reading.tables.table import TableReader

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
RELEASE = DATA / "release-0.1.0"
EXTERNAL = Path(os.environ.get("OPENEND_EXTERNAL_DATA", ROOT.parent / "shared"))
OPENEND = [sys.executable, "-m", "openend"]

NASTY = "[x] \\input{/etc/passwd} 50% & $a_b^#~ | <b>*é漢\n"
CELLS = """
[[cells]]
detector = ["R", "S", "T"]
eta = 0.01
gamma = 0.25

[[cells]]
detector = ["E", "Q"]
gamma = 0.25
"""
# Three blocks, done in a blink.
TINY = f"m = 20\npaths = 1200\nseed = 7\ncheckpoints = [4, 5, 6, 7, 8]\nlevels = 0.9\n{CELLS}"
# Blocks of about 0.2 s each, so that a run can be caught half way.
SLOW = TINY.replace("[4, 5, 6, 7, 8]", "[8, 10, 12, 14]").replace("1200", "12000")


def external(name):
    if not (EXTERNAL / name).exists():
        pytest.skip(f"needs {name}, which is not redistributed; set OPENEND_EXTERNAL_DATA")
    return EXTERNAL / name


def digests(directory):
    """Return a digest of every file under the directory, but for the records of runs."""
    files = sorted(path for path in Path(directory).rglob("*") if path.is_file())
    files = [file for file in files if file.parent.name != ".openend-records"]
    assert files
    return {
        str(f.relative_to(directory)): hashlib.sha256(f.read_bytes()).hexdigest() for f in files
    }


def chunks(out):
    return sorted(Path(out).glob("maxima.zarr/maxima/c.*.0.0"))


def until(condition, seconds=120):
    """Return the condition's first true value. The deadline only keeps a failure from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the awaited event never came"
        time.sleep(0.02)
    return value


def run(*command, **options):
    options = {"capture_output": True, "text": True, "timeout": 400, **options}
    return subprocess.run(list(map(str, command)), **options)


def built_wheel(folder):
    """Build the package in a folder, from a copy of the checkout that is then removed."""
    source, litter = folder / "source", shutil.ignore_patterns("__pycache__", "*.egg-info")
    for name in ("pipeline", "configs", "slurm"):
        shutil.copytree(ROOT / name, source / name, symlinks=True, ignore=litter)
    for name in ("pyproject.toml", "README.md", "LICENSE", "NOTICE"):
        shutil.copy(ROOT / name, source)
    options = "--no-deps", "--no-index", "--no-build-isolation"
    built = run(sys.executable, "-m", "pip", "wheel", *options, source, cwd=folder)
    assert built.returncode == 0, built.stderr
    shutil.rmtree(source)
    return next(folder.glob("*.whl"))


def read_series(file, **options):
    """Return the one series of a file, the name of its column, and the notes on it."""
    options = ReadOptions(**options)
    reader = TableReader(open_table(str(file), options), options)
    [source] = reader.sources().values()
    [series] = source.parts(Recent())
    return series, source.columns.name, reader.notes(source.notes)


def without_news(found):
    """Return a result without what says which of its changes are new, which differs by run."""
    if isinstance(found, dict):
        return {key: without_news(x) for key, x in found.items() if key != "is_new"}
    return list(map(without_news, found)) if isinstance(found, list | tuple) else found
