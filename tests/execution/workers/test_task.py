"""A worker computes only for the driver's own store, and only with the driver's own code."""

import os
import shutil
from types import SimpleNamespace

import pytest

from openend import InputError, RunError
from openend.execution import environment
from openend.execution.work import Job
from openend.execution.workers import task
from openend.kernels import jit
from openend.studies import runs
from openend.studies.quantiles.config import quantile_study
from openend.studies.quantiles.study import QuantileStudy
from support import OPENEND, ROOT, chunks, digests, run


@pytest.fixture
def work(tiny, tmp_path, monkeypatch):
    monkeypatch.setattr(jit, "_writing", True)  # A worker turns this off for its process.
    with runs.prepared(quantile_study(tiny), tmp_path / "out", None, "test") as prepared:
        ticket = task.issue_ticket(prepared.study, prepared.store.described)
        yield lambda count=1: task.run_blocks(
            ticket, "topic", task.packed([Job(0, 0, 500)] * count)
        )


def test_a_long_task_announces_every_block_once(work, monkeypatch):
    events, clock = [], iter(range(0, 1000, 2))  # Each look at the clock takes two seconds.
    worker = SimpleNamespace(log_event=lambda _, receipts: events.append(len(receipts)))
    monkeypatch.setattr(task, "get_worker", lambda: worker)
    monkeypatch.setattr(task, "time", SimpleNamespace(monotonic=clock.__next__))
    work(8)
    assert events == [3, 3, 2]


def test_a_worker_that_cannot_see_the_store_says_so(work, tmp_path):
    shutil.rmtree(tmp_path / "out")
    with pytest.raises(InputError, match="all nodes share"):
        work()


def test_a_worker_with_other_versions_says_so(work, monkeypatch):
    monkeypatch.setattr(environment, "library_versions", lambda: {"openend": "0.0"})
    with pytest.raises(InputError, match="has openend 0.0"):
        work()


def test_a_worker_that_computes_other_values_says_so(work, monkeypatch):
    compute = QuantileStudy.compute
    monkeypatch.setattr(QuantileStudy, "compute", lambda *arguments: 1.001 * compute(*arguments))
    with pytest.raises(InputError, match="has first path"):
        work()


@pytest.mark.parametrize("folder", ["", "maxima.zarr"])
def test_a_worker_never_writes_to_a_store_that_replaced_its_own(work, clean, tmp_path, folder):
    work(0)
    shutil.rmtree(tmp_path / "out" / folder)
    shutil.copytree(clean / folder, tmp_path / "out" / folder)
    chunks(tmp_path / "out")[0].unlink()
    before = digests(tmp_path / "out/maxima.zarr")
    with pytest.raises(RunError, match="was removed"):
        work()
    assert digests(tmp_path / "out/maxima.zarr") == before


@pytest.mark.long
def test_a_part_with_changed_study_code_computes_nothing(cli, tiny, tmp_path):
    cli("quantiles", tiny, "--out", tmp_path / "out", "--prepare")
    litter = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(ROOT / "pipeline/openend", tmp_path / "copy/openend", ignore=litter)
    with (package / "studies/quantiles/study.py").open("a") as source:
        source.write("CHANGED = True\n")
    changed = {**os.environ, "PYTHONPATH": str(package.parent)}
    done = run(*OPENEND, "work", tmp_path / "out", "--part", "1/1", env=changed)
    assert done.returncode == 2 and "has source code" in done.stderr
    assert not chunks(tmp_path / "out")
