"""What runs on a worker: show that it belongs to the run, then compute and write blocks."""

import dataclasses
import functools
import hashlib
import pickle
import socket
import sys
import threading
import uuid
from pathlib import Path

import cloudpickle
import numpy as np
from distributed import get_worker

from openend.errors import InputError, RunError
from openend.execution.blocks import Blocks, checksum
from openend.execution.directory import Directory
from openend.execution.store import library_versions
from openend.execution.study import Study
from openend.kernels import jit, normals

_ADMITTING = threading.Lock()


def environment() -> dict[str, str]:
    """Return what must agree between the driver and its workers."""
    python = f"{sys.version_info.major}.{sys.version_info.minor}"
    return {**library_versions(), "Python": python, "kernels": jit.kernel_digest()}


@dataclasses.dataclass(frozen=True)
class Ticket:
    """Names a file, made for this run beside the store, that holds the study.

    A worker that can read it sees the driver's own directory, and tasks stay small.
    """

    file: Path
    digest: str
    array: Path
    environment: tuple[tuple[str, str], ...]
    stream: str


def issue_ticket(study: Study, array: Path, scratch: Path) -> Ticket:
    try:
        pickled = cloudpickle.dumps(study)
    except Exception as error:
        raise InputError(
            f"the study cannot be sent to workers ({error}); "
            "a generator must not hold open files, locks or connections"
        ) from error
    contents = pickle.dumps(([str(Path(entry).absolute()) for entry in sys.path], pickled))
    file = scratch / f"study-{uuid.uuid4().hex}"
    file.write_bytes(contents)
    digest = hashlib.sha256(contents).hexdigest()
    return Ticket(file, digest, array, tuple(environment().items()), normals.fingerprint())


@functools.lru_cache(maxsize=1)
def _admit(ticket: Ticket) -> tuple[Study, Blocks]:
    jit.stop_writing_cache()
    worker = f"a worker on {socket.gethostname()}"
    mine = {**environment(), "random stream": normals.fingerprint()}
    for name, version in (*ticket.environment, ("random stream", ticket.stream)):
        if mine.get(name) != version:
            raise InputError(
                f"{worker} has {name} {mine.get(name)} and the driver has {version}; "
                "run both from the same environment"
            )
    try:
        contents = ticket.file.read_bytes()
    except OSError:
        contents = b""
    if hashlib.sha256(contents).hexdigest() != ticket.digest:
        raise InputError(
            f"{worker} does not see the driver's store {ticket.array.parent}; "
            "choose an output directory on a file system that all nodes share"
        )
    driver_path, pickled = pickle.loads(contents)
    try:
        study = pickle.loads(pickled)
    except ModuleNotFoundError:  # A user's generator may live beside the user's script.
        sys.path.extend(entry for entry in driver_path if entry not in sys.path)
        try:
            study = pickle.loads(pickled)
        except ModuleNotFoundError as error:
            raise RunError(f"{worker} cannot load the study ({error}); install it there") from None
    return study, Blocks(Directory(ticket.array))


def run_blocks(ticket: Ticket, topic: str, work: list[tuple[int, int]]) -> None:
    """Finish each (block, paths that it already holds), and announce it with its checksum."""
    with _ADMITTING:  # Once for all the threads of a worker.
        study, blocks = _admit(ticket)
    for block, held in work:
        start = block * blocks.size
        stop = min(start + blocks.size, blocks.codec.paths)
        values = study.compute(start + held, stop).astype(blocks.codec.dtype, copy=False)
        if held:
            values = np.concatenate([np.asarray(blocks.read(block))[:held], values])
        if not ticket.file.exists():  # The driver is gone, and another may own the store.
            raise RunError(f"the run's scratch directory {ticket.file.parent} has been removed")
        blocks.write(block, values)
        get_worker().log_event(topic, (block, checksum(values)))
