"""One driver at a time in an output directory.

The kernel drops an advisory lock when its holder dies. But some cluster file systems keep such
locks to one node, have none, or keep those of a node that crashed. So the holder also touches the
file as a heartbeat, and between hosts the heartbeat decides.
"""

import contextlib
import errno
import fcntl
import logging
import os
import socket
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from openend.errors import InputError, RunError
from openend.execution.directory import Directory

log = logging.getLogger("openend")

LOCK_FILE = ".openend-lock"
SCRATCH = ".openend-run"
HEARTBEAT_SECONDS = 5
STALE_SECONDS = 30


class BusyError(InputError):
    """Another process has the lock."""


class _Holder(NamedTuple):
    """`heartbeat` is the time of the last one, unless the driver is known to live without it."""

    name: str
    heartbeat: float | None = None


def _holder(descriptor: int, mode: int) -> _Holder | None:
    """Try to lock the file; return the driver that may prevent it."""
    host, _, pid = os.pread(descriptor, 512, 0).decode(errors="replace").strip().partition(" ")
    name, here = (
        f"process {pid or '?'} on {host or 'an unknown host'}",
        host == socket.gethostname(),
    )
    heartbeat = os.fstat(descriptor).st_mtime
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            return _Holder(name, None if here or not host else heartbeat)
        here = False  # This file system has no locks.
    beating = host and not here and time.time() - heartbeat < STALE_SECONDS
    return _Holder(name, heartbeat) if beating else None


def live_driver(directory: Path) -> str | None:
    try:
        with (directory / LOCK_FILE).open("rb") as file:
            holder = _holder(file.fileno(), fcntl.LOCK_SH)
    except OSError:
        return None
    stale = holder and holder.heartbeat and time.time() - holder.heartbeat > STALE_SECONDS
    return holder.name if holder and not stale else None


def _is_lock(out: Directory, descriptor: int) -> bool:
    current = out.stat(LOCK_FILE)
    return current is not None and os.path.samestat(os.fstat(descriptor), current)


def _acquire(out: Directory, patient: bool) -> int:
    """Take the lock. A heartbeat is watched until it beats or goes stale, as clocks may differ."""
    began, watched = time.monotonic(), None
    while True:
        descriptor = out.open(LOCK_FILE, os.O_RDWR | os.O_CREAT)
        holder, waited = _holder(descriptor, fcntl.LOCK_EX), time.monotonic() - began
        if patient and holder and holder.heartbeat and not watched:
            log.info("Waiting up to %d s for a sign of life from %s.", STALE_SECONDS, holder.name)
            watched = holder
        silent = holder is not None and holder == watched
        # The last holder may have removed the file between our opening and locking it.
        if _is_lock(out, descriptor):
            if not holder and not os.fstat(descriptor).st_size:
                return descriptor
            if not holder or (silent and waited > STALE_SECONDS):
                out.remove(LOCK_FILE)  # If its holder wakes, it finds that the file is not its own.
                began, holder = time.monotonic(), None
        os.close(descriptor)
        if holder and not silent and waited > 0.2:  # `live_driver` holds the lock for an instant.
            raise BusyError(
                f"another run is already using {out.path} ({holder.name} holds "
                f"{out.path / LOCK_FILE}); let it finish, stop it, or choose another directory"
            )
        time.sleep(0.1 if holder else 0)


class Claim:
    """A locked directory, and a private scratch directory that goes with the lock."""

    def __init__(self, out: Directory, descriptor: int) -> None:
        self.out, self._descriptor = out, descriptor
        out.remove_tree(SCRATCH)  # A killed run leaves its keys here.
        out.remove_partials()
        self.scratch = out.make(SCRATCH, 0o700)

    @property
    def held(self) -> bool:
        return _is_lock(self.out, self._descriptor)

    def check(self) -> None:
        if not (self.held and self.out.in_place):
            raise RunError(
                f"{self.out.path} was removed, moved or taken over during the run; "
                "what is there now was left as it is"
            )


@contextlib.contextmanager
def claim(directory: Path | Directory, patient: bool = True) -> Iterator[Claim]:
    """Lock a directory, which is made if need be. Only the patient wait out a heartbeat."""
    path = directory if isinstance(directory, Path) else directory.path
    try:
        if isinstance(directory, Path):
            directory.mkdir(parents=True, exist_ok=True)
            directory = Directory(directory)
        descriptor = _acquire(directory, patient)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EMFILE):
            raise
        raise InputError(
            f"cannot write to the output directory {path} ({error.strerror}); "
            "choose a directory that you can write to"
        ) from error
    released = threading.Event()

    def beat() -> None:
        while not released.wait(HEARTBEAT_SECONDS):
            with contextlib.suppress(OSError):
                os.utime(descriptor)

    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        os.write(descriptor, f"{socket.gethostname()} {os.getpid()}\n".encode())
        os.fsync(descriptor)
        yield Claim(directory, descriptor)
    finally:
        released.set()
        heart.join()
        with contextlib.suppress(OSError):
            if _is_lock(directory, descriptor):
                directory.remove_tree(SCRATCH)
                directory.remove(LOCK_FILE)
        os.close(descriptor)
