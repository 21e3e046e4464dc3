"""What runs on a Dask worker: show that it belongs to the run, then compute and write blocks."""

import dataclasses
import functools
import hashlib
import pickle
import socket
import sys
import threading
import time
import uuid
from pathlib import Path

import cloudpickle
from distributed import get_worker

from openend.errors import InputError, RunError
from openend.execution import crashes, work
from openend.execution.environment import Proof
from openend.execution.store.blocks import Blocks
from openend.execution.store.description import Description
from openend.execution.store.directory import Directory
from openend.execution.store.lock import SCRATCH
from openend.execution.study import Study
from openend.kernels import jit
from openend.plugins.functions import cannot_be_sent

# Each message costs the driver time, so short blocks are announced together.
ANNOUNCE_SECONDS = 5
_ADMITTING = threading.Lock()
_REMEDY = "run the driver and its workers from the same environment, and restart them after edits"


@dataclasses.dataclass(frozen=True)
class Ticket:
    """Names a file, made for this run beside the store, that holds the study and the proof.

    A worker that can read it sees the driver's own directory, and tasks stay small.
    """

    out: Path
    file: str
    digest: str
    identity: str


def issue_ticket(study: Study, described: Description) -> Ticket:
    """Save the study for the workers, and return what they need to find and check it."""
    try:
        pickled = cloudpickle.dumps(study)
    except Exception as error:
        raise cannot_be_sent(error) from error
    path = [str(Path(entry).absolute()) for entry in sys.path]
    contents = pickle.dumps((vars(Proof.of(study)), path, pickled))
    file = f"{SCRATCH}/study-{uuid.uuid4().hex}"
    described.out.write(file, contents)
    return Ticket(
        described.out.path, file, hashlib.sha256(contents).hexdigest(), described.identity
    )


def _unpickled(pickled: bytes, driver_path: list[str], worker: str) -> Study:
    try:
        return pickle.loads(pickled)
    except ModuleNotFoundError:  # A user's compiled extension may live beside the user's script.
        sys.path.extend(entry for entry in driver_path if entry not in sys.path)
    try:
        return pickle.loads(pickled)
    except ModuleNotFoundError as error:
        raise RunError(f"{worker} cannot load the study ({error}); install it there") from None


@functools.lru_cache(maxsize=1)
def _admit(ticket: Ticket) -> tuple[Study, Blocks, Directory]:
    jit.stop_writing_cache()
    worker = f"a worker on {socket.gethostname()}"
    try:
        out = Directory(ticket.out)
        contents = out.read(ticket.file) or b""
    except OSError:
        contents = b""
    found = hashlib.sha256(contents).hexdigest() == ticket.digest and Description.find(out)
    if not found or found.identity != ticket.identity:
        raise InputError(
            f"{worker} does not see the driver's store in {ticket.out}; "
            "choose an output directory on a file system that all nodes share"
        )
    fields, driver_path, pickled = pickle.loads(contents)
    proof = Proof(**fields)
    proof.check_versions(_REMEDY)
    study = _unpickled(pickled, driver_path, worker)
    if study.functions():
        crashes.report_to(out)
    proof.check_results(study, _REMEDY)
    return study, Blocks(found, study.layout()), out


def packed(jobs: list[work.Job]) -> bytes:
    """Hide the jobs from Dask, which would spend the driver's time making a task of each."""
    return pickle.dumps(jobs)


def run_blocks(ticket: Ticket, topic: str, packed_jobs: bytes) -> None:
    """Finish each block, and announce them."""
    with _ADMITTING:  # Once for all the threads of a worker.
        study, blocks, out = _admit(ticket)

    def check_driver() -> None:
        if not out.stat(ticket.file):
            raise RunError(f"{ticket.out} was removed or taken over during the run")

    jobs, receipts, announced = pickle.loads(packed_jobs), [], time.monotonic()
    for done, job in enumerate(jobs, 1):
        receipts.append(tuple(work.finish(study, blocks, job, check_driver)))
        if done == len(jobs) or time.monotonic() - announced > ANNOUNCE_SECONDS:
            get_worker().log_event(topic, receipts)
            receipts, announced = [], time.monotonic()
