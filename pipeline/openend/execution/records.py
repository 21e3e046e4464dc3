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
from typing import Any

from openend.execution.description import Description
from openend.execution.signals import Interrupted
from openend.version import __version__

FOLDER = ".openend-records"
FORMAT_VERSION = 1


def _now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="milliseconds")


@dataclasses.dataclass(kw_only=True)
class Record:
    """`core_hours` is the time that workers spent on blocks. A killed run has no `ended`.

    `queue` is what a later run needs to find this one's jobs, and is set before any is submitted.
    """

    id: str = dataclasses.field(default_factory=lambda: uuid.uuid4().hex[:12])
    study: str
    directory: str
    command: str
    version: str = __version__
    started: str = dataclasses.field(default_factory=_now)
    ended: str | None = None
    outcome: str = "running, or killed"
    hosts: list[str] = dataclasses.field(default_factory=lambda: [socket.gethostname()])
    job_ids: list[str] = dataclasses.field(default_factory=list)
    paths: int = 0
    core_hours: float = 0.0
    queue: dict[str, Any] | None = None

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
            text = json.dumps({"format_version": FORMAT_VERSION, **vars(record)}, indent=1)
            self._out.write(f"{FOLDER}/{record.id}.json", text + "\n")

    def all(self) -> list[Record]:
        """Return this study's records, oldest first, without any that cannot be read."""
        folder, found = self._out.find(FOLDER), []
        for name in folder.names() if folder else ():
            with contextlib.suppress(OSError, ValueError, TypeError, KeyError):
                saved = json.loads((folder and folder.read(name)) or b"")
                record = Record(
                    **{field.name: saved[field.name] for field in dataclasses.fields(Record)}
                )
                if record.study == self._identity and name == f"{record.id}.json":
                    found.append(record)
        return sorted(found, key=lambda record: str(record.started))

    def with_jobs(self) -> list[Record]:
        """Return the runs that may have jobs in a queue.

        Those of a copied directory are not ours.
        """
        return [r for r in self.all() if r.queue and r.directory == str(self._out.path)]

    @contextlib.contextmanager
    def keep(self, command: str) -> Iterator[Record]:
        """Record a run from its start to its end, however that comes."""
        record = Record(study=self._identity, directory=str(self._out.path), command=command)
        if job := os.environ.get("SLURM_JOB_ID"):
            record.job_ids.append(job)
        self.save(record)
        try:
            yield record
            record.outcome = "finished"
        except BaseException as error:
            record.outcome = f"stopped by {error}" if isinstance(error, Interrupted) else "failed"
            raise
        finally:
            record.ended = _now()
            with contextlib.suppress(OSError):
                self.save(record)
