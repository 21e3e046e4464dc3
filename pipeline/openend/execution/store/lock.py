"""Files that show a process to be alive, and the one that keeps other drivers out of a directory.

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
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from openend.errors import InputError, RunError
from openend.execution.store.directory import Directory
from openend.files import NEW_FILE

log = logging.getLogger("openend")

LOCK_FILE = ".openend-lock"
SCRATCH = ".openend-run"
HEARTBEAT_SECONDS = 5
STALE_SECONDS = 30
# Slurm's authentication fails between hosts whose clocks differ by half of this.
CLOCK_ALLOWANCE_SECONDS = 600


class BusyError(InputError):
    """Another process has the lock."""


class _Holder(NamedTuple):
    """A process that may hold a file, with its last heartbeat unless it is known to be alive."""

    name: str
    heartbeat: float | None = None


def _holder(descriptor: int, mode: int) -> _Holder | None:
    """Try to lock the file; return the process that may still hold it."""
    host, _, pid = os.pread(descriptor, 512, 0).decode(errors="replace").strip().partition(" ")
    name = f"process {pid or '?'} on {host or 'an unknown host'}"
    here, heartbeat = host == socket.gethostname(), os.fstat(descriptor).st_mtime
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            return _Holder(name, None if here or not host else heartbeat)
        here = False  # This file system has no locks.
    return _Holder(name, heartbeat) if host and not here else None


def _look_at(file: Path) -> _Holder | None:
    try:
        with file.open("rb") as opened:
            return _holder(opened.fileno(), fcntl.LOCK_SH)
    except OSError:
        return None


def living(files: Iterable[Path]) -> dict[Path, str]:
    """Return those of the files whose holders are alive, with the name of each holder.

    Where a difference between clocks could explain a heartbeat's age, the next one is awaited.
    """
    alive, doubtful = {}, {}
    for file in files:
        if holder := _look_at(file):
            age = abs(time.time() - holder.heartbeat) if holder.heartbeat else 0
            if age < STALE_SECONDS:
                alive[file] = holder.name
            elif age < CLOCK_ALLOWANCE_SECONDS:
                doubtful[file] = holder
    if doubtful:
        time.sleep(1.2 * HEARTBEAT_SECONDS)
    for file, earlier in doubtful.items():
        if (holder := _look_at(file)) and holder != earlier:
            alive[file] = holder.name
    return alive


def live_driver(directory: Path) -> str | None:
    """Return the name of the process that holds a directory's lock, if one is alive."""
    return living([directory / LOCK_FILE]).get(directory / LOCK_FILE)


@contextlib.contextmanager
def _beating(descriptor: int) -> Iterator[None]:
    """Sign a file with this host and process, and keep touching it."""
    os.write(descriptor, f"{socket.gethostname()} {os.getpid()}\n".encode())
    os.fsync(descriptor)
    released = threading.Event()

    def beat() -> None:
        while not released.wait(HEARTBEAT_SECONDS):
            with contextlib.suppress(OSError):
                os.utime(descriptor)

    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        yield
    finally:
        released.set()
        heart.join()


@contextlib.contextmanager
def sign_of_life(directory: Directory, name: str) -> Iterator[None]:
    """Hold a new file, from which `living` can tell that this process is at work."""
    descriptor = directory.open(name, NEW_FILE)
    try:
        with contextlib.suppress(OSError):  # This file system may have no locks.
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        with _beating(descriptor):
            yield
    finally:
        os.close(descriptor)
        with contextlib.suppress(OSError):
            directory.remove(name)


def _is_lock(out: Directory, descriptor: int) -> bool:
    current = out.stat(LOCK_FILE)
    return current is not None and os.path.samestat(os.fstat(descriptor), current)


def _acquire(out: Directory, patient: bool) -> int:
    """Take the lock. Clocks may differ, so a heartbeat of any age is watched before it is stale."""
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
                began, holder, watched = time.monotonic(), None, None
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
    try:
        with _beating(descriptor):
            yield Claim(directory, descriptor)
    finally:
        with contextlib.suppress(OSError):
            if _is_lock(directory, descriptor):
                directory.remove_tree(SCRATCH)
                directory.remove(LOCK_FILE)
        os.close(descriptor)
