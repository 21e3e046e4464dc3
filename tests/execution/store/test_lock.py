import fcntl
import os
import shutil
import threading
import time

import pytest

from openend import InputError, RunError
from openend.execution.store import lock


@pytest.mark.parametrize("ahead", [0, 3600])
def test_a_dead_driver_on_another_host_is_waited_out(tmp_path, monkeypatch, ahead):
    monkeypatch.setattr(lock, "STALE_SECONDS", 0.5)
    (tmp_path / lock.LOCK_FILE).write_text("elsewhere 1\n")
    os.utime(tmp_path / lock.LOCK_FILE, (time.time() + ahead,) * 2)
    with lock.claim(tmp_path):
        assert str(os.getpid()) in lock.live_driver(tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("ours_ahead", [0, 45, -45])
@pytest.mark.long
def test_a_heartbeat_from_another_host_is_respected_whatever_the_clocks_say(
    tmp_path, monkeypatch, ours_ahead
):
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 1)
    file, done = tmp_path / lock.LOCK_FILE, threading.Event()
    file.write_text("elsewhere 1\n")
    os.utime(file, (time.time() - ours_ahead,) * 2)
    (tmp_path / lock.SCRATCH).mkdir()
    (tmp_path / lock.SCRATCH / "key.pem").touch()

    def beat():
        while not done.wait(0.1):
            os.utime(file, (time.time() - ours_ahead,) * 2)

    threading.Thread(target=beat, daemon=True).start()
    for patient in (True, False):
        with (
            pytest.raises(InputError, match="on elsewhere holds .*/.openend-lock"),
            lock.claim(tmp_path, patient),
        ):
            pass
    assert lock.live_driver(tmp_path) == "process 1 on elsewhere"
    assert (tmp_path / lock.SCRATCH / "key.pem").exists()
    done.set()


def test_a_lock_that_outlived_its_crashed_node_is_taken_over(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "STALE_SECONDS", 0.5)
    with (tmp_path / lock.LOCK_FILE).open("w") as stuck:
        print("elsewhere 1", file=stuck, flush=True)
        fcntl.flock(stuck, fcntl.LOCK_EX)
        with lock.claim(tmp_path) as claim:
            assert claim.held


@pytest.mark.parametrize("whole", [True, False])
def test_a_holder_leaves_its_successors_lock_and_keys_alone(tmp_path, whole):
    out = tmp_path / "out"
    first = lock.claim(out)
    old = first.__enter__()
    shutil.rmtree(out) if whole else (out / lock.LOCK_FILE).unlink()
    with lock.claim(out) as new:
        with pytest.raises(RunError, match="taken over"):
            old.check()
        first.__exit__(None, None, None)
        assert new.held and (out / lock.SCRATCH).is_dir()
