"""Proof that two processes would compute the same values."""

import dataclasses
import hashlib
import re
import socket
import sys
from pathlib import Path

from openend.errors import InputError
from openend.execution.records.provenance import libraries
from openend.execution.study import Study
from openend.kernels.random import normals
from openend.version import __version__


def library_versions() -> dict[str, str]:
    """Return the versions that a driver and its workers must share."""
    return {"openend": __version__, **libraries("numpy", "numba", "zarr")}


def _source_digest() -> str:
    package = Path(__file__).parents[1]
    sources = (path.read_bytes() for path in sorted(package.rglob("*.py")))
    return hashlib.sha256(b"\0".join(sources)).hexdigest()[:12]


# Taken on import: a process goes on running the code that it loaded, whatever is edited later.
_LOADED = _source_digest()


def _versions() -> dict[str, str]:
    python = f"{sys.version_info.major}.{sys.version_info.minor}"
    return {**library_versions(), "Python": python, "source code": _LOADED}


def _numbers(version: str) -> list[int]:
    return list(map(int, re.findall(r"\d+", version)[:3]))


def _first_path(study: Study) -> str:
    # Single precision hides last-bit differences between maths libraries.
    return hashlib.sha256(study.compute(0, 1).astype("<f4").tobytes()).hexdigest()[:12]


@dataclasses.dataclass(frozen=True)
class Proof:
    """What the process that prepared a run had, and what it computed."""

    versions: dict[str, str]
    results: dict[str, str]

    @classmethod
    def of(cls, study: Study) -> "Proof":
        """This compiles the study's kernels too, which only a driver may write to disk."""
        results = {"random stream": normals.fingerprint(), "first path": _first_path(study)}
        return cls(_versions(), results)

    @property
    def is_of_an_earlier_release(self) -> bool:
        """Whether that process had an earlier openend. Later ones compute the same values."""
        return _numbers(self.versions["openend"]) < _numbers(__version__)

    def check_versions(self, remedy: str) -> None:
        _compare(self.versions, _versions(), remedy)

    def check_results(self, study: Study, remedy: str) -> None:
        mine = {"random stream": normals.fingerprint(), "first path": _first_path(study)}
        _compare(self.results, mine, remedy)


def _compare(theirs: dict[str, str], mine: dict[str, str], remedy: str) -> None:
    for name, value in theirs.items():
        if mine.get(name) != value:
            raise InputError(
                f"a worker on {socket.gethostname()} has {name} {mine.get(name)} and the run was "
                f"prepared with {value}; {remedy}"
            )
