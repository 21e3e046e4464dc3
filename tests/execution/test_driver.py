"""Real runs in real processes: killed, interrupted, crowded and starved."""

import datetime
import os
import pty
import resource
import shutil
import signal
import socket
import ssl
import stat

import psutil
import pytest
from cryptography import x509
from distributed import Client, Security

import openend
from openend.execution.workers.dispatch import task_size
from openend.studies.quantiles.config import quantile_study
from support import OPENEND, TINY, chunks, digests, run, until


def assert_resumes(slow, out, slow_store):
    done = run(*OPENEND, "simulate", slow, "--out", out, "--workers", 2)
    assert done.returncode == 0, done.stderr
    assert digests(out / "maxima.zarr") == slow_store
    assert sorted(path.name for path in out.iterdir()) == [".openend-records", "maxima.zarr"]


@pytest.mark.long
def test_one_worker_on_a_generic_cpu_gives_the_same_bits_and_no_noise(slow, slow_store, tmp_path):
    environment = {**os.environ, "NUMBA_CPU_NAME": "generic", "NPY_DISABLE_CPU_FEATURES": ""}
    done = run(*OPENEND, "simulate", slow, "--out", tmp_path, "--workers", 1, env=environment)
    assert digests(tmp_path / "maxima.zarr") == slow_store
    first, *progress, last = done.stderr.splitlines()
    assert first == "Starting local workers: 1." and last.startswith("The results are in")
    assert progress and all(" of 12,000 paths (" in line for line in progress)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.long
def test_a_stopped_run_resumes(number, launch, slow, slow_store, tmp_path):
    out = tmp_path / "out"
    driver = launch("simulate", slow, "--out", out, "--workers", 1)
    until(lambda: chunks(out))
    workers = psutil.Process(driver.pid).children(recursive=True)
    (os.kill if number == signal.SIGTERM else os.killpg)(driver.pid, number)
    driver.wait(60)
    assert len(chunks(out)) < 24
    if number != signal.SIGKILL:
        assert driver.returncode == 128 + number
        assert driver.log.read_text().splitlines()[-1].endswith("the same command resumes.")
        assert "Traceback" not in driver.log.read_text()
        assert not any(worker.is_running() for worker in workers)
        assert not list(out.rglob("*.pem"))
    assert_resumes(slow, out, slow_store)


@pytest.mark.long
def test_a_live_run_keeps_others_out_and_replaces_a_lost_worker(
    launch, slow, slow_store, tmp_path, cli, refused
):
    out = tmp_path / "out"
    driver = launch("simulate", slow, "--out", out, "--workers", 1)
    until(lambda: chunks(out))
    (worker,) = psutil.Process(driver.pid).children()
    worker.suspend()

    assert "another run is already using" in refused("simulate", slow, "--out", out)
    assert "in progress" in cli("status", out).out
    keys = list(out.rglob("*.pem"))
    assert keys and all(stat.S_IMODE(key.stat().st_mode) == 0o600 for key in keys)
    certificate = x509.load_pem_x509_certificate(min(keys).read_bytes())
    # A node whose clock is behind must find it valid already.
    assert certificate.not_valid_before_utc < datetime.datetime.now(
        datetime.UTC
    ) - datetime.timedelta(1)
    sockets = psutil.Process(driver.pid).net_connections() + worker.net_connections()
    assert {s.laddr.ip for s in sockets if s.status == "LISTEN"} == {"127.0.0.1"}

    address = next(word for word in worker.cmdline() if word.startswith("tls://"))
    options = {"timeout": 2, "set_as_default": False}
    for target, security in (
        (address.replace("tls", "tcp"), None),
        (address, Security.temporary()),
    ):
        with pytest.raises((OSError, RuntimeError)):
            Client(target, security=security, **options)
    # A client that trusts any server, but has no key of its own, is not spoken to.
    context = ssl.create_default_context()
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    plain = socket.create_connection(("127.0.0.1", int(address.rpartition(":")[2])), 30)
    with pytest.raises((ssl.SSLError, ConnectionError)), context.wrap_socket(plain) as connection:
        connection.suppress_ragged_eofs = False
        connection.recv(1)

    worker.kill()
    assert driver.wait(300) == 0
    assert "Lost worker1" in driver.log.read_text()
    assert digests(out / "maxima.zarr") == slow_store
    assert not list(out.rglob("*.pem"))


@pytest.mark.long
def test_a_full_disk_gives_a_message_and_a_store_that_resumes(slow, slow_store, tmp_path):
    def limit():  # A chunk is larger than this, and the metadata is smaller.
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    done = run(*OPENEND, "simulate", slow, "--out", tmp_path, "--workers", 1, preexec_fn=limit)
    assert done.returncode == 1
    assert "free some space" in done.stderr and "Traceback" not in done.stderr
    assert_resumes(slow, tmp_path, slow_store)


@pytest.mark.long
def test_a_terminal_gets_a_bar_with_time_left(tiny, tmp_path):
    screen, terminal = pty.openpty()
    command = *OPENEND, "simulate", tiny, "--out", tmp_path, "--workers", 1
    environment = {"PATH": os.environ["PATH"], "TERM": "xterm", "PYTHONUTF8": "1"}
    os.set_blocking(terminal, False)  # A full terminal must not hang the test.
    run(*command, capture_output=False, stderr=terminal, env=environment)
    shown = os.read(screen, 1 << 16).decode(errors="replace")
    os.close(screen)
    os.close(terminal)
    assert "━" in shown and "left" in shown


@pytest.mark.long
def test_a_callers_client_is_left_running(tiny, client):
    assert len(openend.run_quantiles(tiny, client=client)) == 5
    assert client.submit(abs, -1).result() == 1


@pytest.mark.long
def test_auto_without_slurm_says_that_it_runs_locally(cli, tiny, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)
    outcome = cli("simulate", tiny, "--out", tmp_path / "out", "--cluster", "auto", "--dry-run")
    assert "using --cluster local" in outcome.err and "core-hours" in outcome.out
    assert not (tmp_path / "out").exists()


def test_a_large_run_has_few_files_and_tasks_that_shrink_at_the_end():
    assert quantile_study(None).layout().block_paths == 500
    assert [task_size(left, 1000) for left in (100_000, 12_000, 6000, 5)] == [30, 6, 6, 1]
    assert task_size(30, 2) == 1


@pytest.mark.long
def test_a_task_that_dask_gives_up_is_submitted_again(launch, slow, slow_store, tmp_path):
    """With no failure allowed, Dask abandons the tasks of the first worker that is lost."""
    environment = {**os.environ, "DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}
    out = tmp_path / "out"
    driver = launch("simulate", slow, "--out", out, "--workers", 1, env=environment)
    until(lambda: chunks(out))
    psutil.Process(driver.pid).children()[0].kill()
    assert driver.wait(300) == 0, driver.log.read_text()
    assert digests(out / "maxima.zarr") == slow_store


@pytest.mark.long
def test_the_blocks_of_a_stopped_worker_go_to_an_idle_one(launch, slow, slow_store, tmp_path):
    out = tmp_path / "out"
    driver = launch("simulate", slow, "--out", out, "--workers", 2)
    until(lambda: len(chunks(out)) > 5)
    stopped = psutil.Process(driver.pid).children()[0]
    stopped.suspend()
    assert driver.wait(300) == 0
    assert "is overdue" in driver.log.read_text() and not stopped.is_running()
    assert digests(out / "maxima.zarr") == slow_store


@pytest.mark.long
def test_a_driver_leaves_alone_a_study_that_took_its_path(launch, slow, tmp_path, client):
    out, other = tmp_path / "out", tmp_path / "other.toml"
    driver = launch("simulate", slow, "--out", out, "--workers", 1)
    until(lambda: chunks(out))
    os.killpg(driver.pid, signal.SIGSTOP)
    shutil.rmtree(out)
    other.write_text(TINY)
    openend.run_quantiles(other, out=out, client=client)
    before = digests(out), sorted(out.rglob("*"))
    driver.terminate()
    os.killpg(driver.pid, signal.SIGCONT)
    assert driver.wait(60) and "Traceback" not in driver.log.read_text()
    assert (digests(out), sorted(out.rglob("*"))) == before


@pytest.mark.parametrize(("hard", "words"), [(4096, "workers: 3."), (52, "allows 52 open files")])
@pytest.mark.long
def test_a_low_limit_on_open_files_is_raised_or_respected(tiny, tmp_path, hard, words):
    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (24, hard))

    done = run(*OPENEND, "simulate", tiny, "--out", tmp_path, "--workers", 3, preexec_fn=limit)
    assert done.returncode == 0 and words in done.stderr, done.stderr


def test_a_low_limit_on_address_space_is_named(tiny, tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (2**29, 2**29))

    done = run(*OPENEND, "simulate", tiny, "--out", tmp_path, preexec_fn=limit)
    assert done.returncode == 2 and "`ulimit -v`" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.long
def test_a_signal_during_the_fit_is_reported(clean, tmp_path):
    code = (
        "import os, openend.cli, openend.studies.quantiles.summary as summary;"
        "summary.summarize = lambda *_: os.kill(os.getpid(), 15) or __import__('time').sleep(60);"
        "openend.cli.main()"
    )
    done = run(OPENEND[0], "-c", code, "fit", shutil.copytree(clean, tmp_path / "out"))
    assert done.returncode == 143 and "Stopped by SIGTERM" in done.stderr


@pytest.mark.parametrize(("power", "least", "most"), [(18, 200, 500), (26, 950, 1300)])
def test_the_estimate_of_memory_covers_what_workers_were_seen_to_take(power, least, most):
    study = quantile_study({"checkpoints": range(power - 3, power + 1), "cells": {"detector": "Q"}})
    assert least < study.layout().worker_bytes / 1e6 < most
