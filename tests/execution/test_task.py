import dataclasses
import os
import threading
import time

import pytest

from openend import InputError
from openend.execution import lock
from openend.execution.workers import task
from openend.kernels import jit
from openend.studies.quantiles.config import quantile_study


@pytest.fixture
def ticket(tmp_path, monkeypatch):
    monkeypatch.setattr(jit, "_writing", True)  # A worker turns this off for its process.
    return task.issue_ticket(quantile_study(None), tmp_path / "maxima.zarr/maxima", tmp_path)


def test_a_worker_that_cannot_see_the_store_says_so(ticket):
    ticket.file.unlink()
    with pytest.raises(InputError, match="all nodes share"):
        task.run_blocks(ticket, "topic", [(0, 0)])


def test_a_worker_with_other_versions_says_so(ticket):
    other = dataclasses.replace(ticket, environment=(("numpy", "1.0"),))
    with pytest.raises(InputError, match="the driver has 1.0"):
        task.run_blocks(other, "topic", [(0, 0)])


@pytest.mark.parametrize("ahead", [0, 3600])
def test_a_dead_driver_on_another_host_is_waited_out(tmp_path, monkeypatch, ahead):
    monkeypatch.setattr(lock, "STALE_SECONDS", 0.5)
    (tmp_path / lock.LOCK_FILE).write_text("elsewhere 1\n")
    os.utime(tmp_path / lock.LOCK_FILE, (time.time() + ahead,) * 2)
    with lock.claim(tmp_path):
        assert str(os.getpid()) in lock.live_driver(tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_heartbeat_from_another_host_is_respected(tmp_path):
    file, done = tmp_path / lock.LOCK_FILE, threading.Event()
    file.write_text("elsewhere 1\n")

    def beat():
        while not done.wait(0.1):
            os.utime(file)

    threading.Thread(target=beat, daemon=True).start()
    with pytest.raises(InputError, match="on elsewhere"), lock.claim(tmp_path):
        pass
    done.set()
