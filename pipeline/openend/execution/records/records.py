"""The record of each run, kept beside the store: who computed what, where, and at what cost."""

import contextlib
import dataclasses
import datetime
import json
import os
import socket
import threading
import uuid
from collections.abc import Iterator
from pathlib import Path

import pydantic

from openend.execution.records.provenance import commit, libraries
from openend.execution.signals import Interrupted
from openend.execution.store import lock
from openend.execution.store.description import Description
from openend.version import __version__

FOLDER = ".openend-records"
FORMAT_VERSION = 1


def _now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="milliseconds")


def _own_job() -> list[str]:
    """Return the id of the Slurm job that we run in, if any. A task's is that in its log's name."""
    array, task = os.environ.get("SLURM_ARRAY_JOB_ID"), os.environ.get("SLURM_ARRAY_TASK_ID")
    job = f"{array}_{task}" if array and task else os.environ.get("SLURM_JOB_ID")
    return [job] if job else []


@dataclasses.dataclass(kw_only=True)
class Submission:
    """What a later run needs to find this one's jobs. It is saved before any is submitted.

    Attended jobs are a driver's workers. Any others are an array and its fit: `shape` has the parts
    and the cores of a task, `paths` what the store then held room for, and `fit` the paths to fit.
    """

    attended: bool
    cluster: str | None = None
    shape: tuple[pydantic.PositiveInt, pydantic.PositiveInt] = (1, 1)
    paths: int = 0
    fit: int = 0
    logs: str | None = None  # The folder of the array's logs.

    @property
    def known_paths(self) -> int:
        """The paths that the array's tasks knew of. Earlier releases recorded only `fit`."""
        return self.paths or self.fit


@dataclasses.dataclass(kw_only=True)
class Record:
    """One run or part. `core_hours` is the time that workers spent on blocks.

    A run that is going on, or that was killed, has no `ended`.
    """

    id: str
    study: str
    directory: str
    command: str
    version: str
    commit: str | None = None
    libraries: dict[str, str] = dataclasses.field(default_factory=dict)
    started: str
    ended: str | None = None
    outcome: str = "running, or killed"
    hosts: list[str]
    job_ids: list[str]
    paths: int = 0
    core_hours: pydantic.FiniteFloat = 0.0
    queue: Submission | None = None

    def count(self, paths: int, seconds: float, host: str) -> None:
        self.paths += paths
        self.core_hours += seconds / 3600
        if host not in self.hosts:
            self.hosts.append(host)


class Records:
    """One file for each run, so that any number can run at once."""

    def __init__(self, described: Description) -> None:
        self._out, self._identity, self._lock = described.out, described.identity, threading.Lock()

    def save(self, record: Record) -> None:
        with self._lock:
            fields = {"format_version": FORMAT_VERSION, **dataclasses.asdict(record)}
            self._out.write(f"{FOLDER}/{record.id}.json", json.dumps(fields, indent=1) + "\n")

    def read(self) -> tuple[list[Record], list[str]]:
        """Return this study's records, oldest first, and the files that cannot be read as one."""
        found, unreadable = [], []
        if not (folder := self._out.find(FOLDER)):
            return [], []
        schema = pydantic.TypeAdapter(Record)
        for name in (name for name in folder.names() if name.endswith(".json")):
            try:
                record = schema.validate_python(json.loads(folder.read(name) or b""))
            except (OSError, ValueError, RecursionError):
                unreadable.append(f"{FOLDER}/{name}")
                continue
            if record.study == self._identity and name == f"{record.id}.json":
                found.append(record)
        return sorted(found, key=lambda record: record.started), unreadable

    def has_jobs(self, record: Record) -> bool:
        """Tell whether a run may have jobs in a queue. Those of a copied directory are not ours."""
        return bool(record.queue) and record.directory == str(self._out.path)

    def with_jobs(self) -> list[Record]:
        return list(filter(self.has_jobs, self.read()[0]))

    def live_file(self, record: Record) -> Path:
        """Return the file that a run holds while it is going on."""
        return self._out.path / FOLDER / f"{record.id}.live"

    @contextlib.contextmanager
    def keep(self, command: str) -> Iterator[Record]:
        """Record a run from its start to its end, however that comes."""
        record = Record(
            id=uuid.uuid4().hex[:12],
            study=self._identity,
            directory=str(self._out.path),
            command=command,
            version=__version__,
            commit=commit(),
            libraries=libraries("numpy", "numba", "zarr", "scipy"),
            started=_now(),
            hosts=[socket.gethostname()],
            job_ids=_own_job(),
        )
        with lock.sign_of_life(self._out.make(FOLDER), self.live_file(record).name):
            self.save(record)
            try:
                yield record
                detached = record.queue and not record.queue.attended
                record.outcome = "submitted" if detached else "finished"
            except Interrupted as signal:
                record.outcome = f"stopped by {signal}"
                raise
            except BaseException:
                record.outcome = "failed"
                raise
            finally:
                record.ended = _now()
                with contextlib.suppress(OSError):
                    self.save(record)
