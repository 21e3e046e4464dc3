"""One driver at a time in an output directory.

The kernel drops an advisory lock when its holder dies, however it dies. Some cluster file systems
keep such locks to one node or have none, so the holder also touches the file as a heartbeat.
"""

import contextlib
import errno
import fcntl
import logging
import os
import shutil
import socket
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from openend.errors import InputError

log = logging.getLogger("openend")

LOCK_FILE = ".openend-lock"
SCRATCH = ".openend-run"
HEARTBEAT_SECONDS = 5
STALE_SECONDS = 30


class _Holder(NamedTuple):
    """`heartbeat` is the time of the last one, if it alone suggests that the driver lives."""

    name: str
    heartbeat: float | None = None


def _holder(descriptor: int, mode: int) -> _Holder | None:
    """Try to lock the file; return the driver that prevents it."""
    host, _, pid = os.pread(descriptor, 512, 0).decode(errors="replace").strip().partition(" ")
    name = f"process {pid or '?'} on {host or 'an unknown host'}"
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
        trusted = host == socket.gethostname()
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            return _Holder(name)
        trusted = False
    heartbeat = os.fstat(descriptor).st_mtime
    if host and not trusted and time.time() - heartbeat < STALE_SECONDS:
        return _Holder(name, heartbeat)
    return None


def live_driver(directory: Path) -> str | None:
    try:
        with (directory / LOCK_FILE).open("rb") as file:
            holder = _holder(file.fileno(), fcntl.LOCK_SH)
    except OSError:
        return None
    return holder.name if holder else None


def _acquire(path: Path) -> int:
    """Take the lock. A heartbeat from another host is watched until it beats or goes stale."""
    began, watched = time.monotonic(), None
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        holder, waited = _holder(descriptor, fcntl.LOCK_EX), time.monotonic() - began
        if holder and holder.heartbeat and not watched:
            log.info("Waiting up to %d s for a sign of life from %s.", STALE_SECONDS, holder.name)
            watched = holder
        silent = holder is not None and holder == watched
        # The last holder may have removed the file between our opening and locking it.
        with contextlib.suppress(FileNotFoundError):
            free = not holder or (silent and waited > STALE_SECONDS)  # Its clock may be ahead.
            if free and os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        os.close(descriptor)
        if holder and not silent and waited > 0.2:  # `live_driver` holds the lock for an instant.
            raise InputError(
                f"another run is already using {path.parent} ({holder.name}); "
                "let it finish, stop it, or choose another output directory"
            )
        time.sleep(0.1)


@contextlib.contextmanager
def claim(directory: Path) -> Iterator[Path]:
    """Lock the directory, and yield a private scratch directory that goes with the lock."""
    path, scratch = directory / LOCK_FILE, directory / SCRATCH
    try:
        directory.mkdir(parents=True, exist_ok=True)
        descriptor = _acquire(path)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise InputError(
            f"cannot write to the output directory {directory} ({error.strerror}); "
            "choose a directory that you can write to"
        ) from error
    released = threading.Event()

    def beat() -> None:
        while not released.wait(HEARTBEAT_SECONDS):
            with contextlib.suppress(OSError):
                os.utime(path)

    try:
        shutil.rmtree(scratch, ignore_errors=True)  # A killed run leaves its keys here.
        os.ftruncate(descriptor, 0)
        os.write(descriptor, f"{socket.gethostname()} {os.getpid()}\n".encode())
        os.fsync(descriptor)
        threading.Thread(target=beat, daemon=True).start()
        scratch.mkdir(mode=0o700)
        yield scratch
    finally:
        released.set()
        shutil.rmtree(scratch, ignore_errors=True)
        path.unlink(missing_ok=True)
        os.close(descriptor)
