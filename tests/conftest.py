import contextlib
import os
import re
import signal
import subprocess
from typing import NamedTuple

import hypothesis
import pytest

import openend
from openend.cli import execute
from support import OPENEND, SLOW, TINY, digests, run

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")
os.environ["MPLBACKEND"] = "agg"
for name in (
    "MAKEFLAGS",
    "MAKELEVEL",
    "ARGS",
    "CLUSTER",
    "SITE",
    "PATHS",
    "WORKERS",
    "OUT",
    "TARGET_SE",
):
    os.environ.pop(name, None)  # Those of the make that runs the tests.


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run a command line in this process."""

    def call(*arguments):
        capsys.readouterr()
        status = execute(list(map(str, arguments)))
        return Outcome(status, *capsys.readouterr())

    return call


@pytest.fixture
def refused(cli):
    """Run a command line that must be refused, and return its one message."""

    def call(*arguments):
        status, _, err = cli(*arguments)
        assert status == 2, err
        assert len(re.findall(r"(?im)^error: ", err)) == 1 and "Traceback" not in err
        return err

    return call


@pytest.fixture
def launch(tmp_path):
    """Start openend in a process group of its own, with its output in the file `process.log`."""
    processes = []

    def call(*arguments, **options):
        log = tmp_path / f"driver-{len(processes)}.log"
        with log.open("w") as file:
            command = [*OPENEND, *map(str, arguments)]
            process = subprocess.Popen(
                command, stdout=file, stderr=file, start_new_session=True, **options
            )
        process.log = log
        processes.append(process)
        return process

    yield call
    for process in processes:
        if process.poll() is None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


@pytest.fixture(scope="session")
def client():
    from distributed import Client

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "set_as_default": False}
    with Client(n_workers=1, threads_per_worker=2, **options) as client:
        yield client


def _config(factory, text):
    path = factory.mktemp("config") / "study.toml"
    path.write_text(text)
    return path


@pytest.fixture(scope="session")
def tiny(tmp_path_factory):
    return _config(tmp_path_factory, TINY)


@pytest.fixture(scope="session")
def slow(tmp_path_factory):
    return _config(tmp_path_factory, SLOW)


@pytest.fixture(scope="session")
def slow_store(slow, tmp_path_factory):
    """The digests of an undisturbed local run of the slow study."""
    out = tmp_path_factory.mktemp("undisturbed")
    done = run(*OPENEND, "simulate", slow, "--out", out, "--workers", 2)
    assert done.returncode == 0, done.stderr
    return digests(out / "maxima.zarr")


@pytest.fixture(scope="session")
def clean(tiny, client, tmp_path_factory):
    """The directory of an undisturbed Dask run of the tiny study."""
    out = tmp_path_factory.mktemp("clean")
    openend.run_quantiles(tiny, out=out, client=client)
    return out


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """Put a shell script first on PATH under a command's name. Calls are noted in `calls`."""
    folder = tmp_path / "bin"
    folder.mkdir()
    monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")

    def add(name, body="exit 0"):
        (folder / name).write_text(f'#!/bin/bash\necho "{name} $*" >> {folder}/calls\n{body}\n')
        (folder / name).chmod(0o755)

    add.calls = lambda: (folder / "calls").read_text().splitlines()
    return add
