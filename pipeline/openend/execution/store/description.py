"""What a store says about itself, and whether a directory holds the study that is asked for."""

import dataclasses
import functools
import json
from pathlib import Path
from typing import Any

from openend.errors import InputError
from openend.execution.store import metadata
from openend.execution.store.directory import Directory
from openend.execution.study import (
    CODE,
    METHOD,
    MOST_PATHS,
    OtherMethodError,
    Study,
    deciding,
    identity,
    without_digests,
)
from openend.text import listed

FORMAT_VERSION = 1
PLAN_FILE = ".openend-plan.json"  # It tells a worker with no driver what to compute.
# Written beside a study's tables, so that a directory is recognized without its store.
STUDY_FILE = "study.json"
# Two studies that differ only in these keys draw the same random numbers.
_LEAVE_PATHS_ALONE = {
    "cells",
    "checkpoints",
    "ratios",
    "procedures",
    "options",
    "thresholds",
    "steepness",
}


def damaged(path: Path, reason: object) -> InputError:
    """Return the error for a store that cannot be used."""
    return InputError(
        f"{path} is not an openend store, or its metadata is damaged ({reason}); "
        "restore it from a copy, or move it away to start afresh"
    )


def _array_length(directory: Directory) -> int:
    try:
        description = directory.read(f"{directory.path.stem}/{metadata.FILE}")
        length = json.loads(description or b"")["shape"][0]
    except (ValueError, LookupError, TypeError):
        return 0
    return length if isinstance(length, int) and length <= MOST_PATHS else 0


@dataclasses.dataclass(frozen=True)
class Description:
    """The attributes of the store in `directory`, which lies in `out`."""

    out: Directory
    directory: Directory
    attributes: dict[str, Any]
    kind: str
    spec: dict[str, Any]

    @classmethod
    def read(cls, out: Directory, directory: Directory) -> "Description":
        try:
            attributes = json.loads(directory.read(metadata.FILE) or b"")["attributes"]
            version = attributes["format_version"]
            if version <= FORMAT_VERSION:
                # A run that is killed while it extends a store has lengthened only the array.
                paths = max(attributes["spec"]["paths"], _array_length(directory))
                spec = {**attributes["spec"], "paths": paths}
                if not (isinstance(paths, int) and 0 < paths <= MOST_PATHS):
                    raise ValueError(f"it has {paths} paths")
                if not (attributes["random_stream"] and attributes["versions"]["numpy"]):
                    raise ValueError("it does not name its random stream")
                return cls(out, directory, attributes, str(attributes["kind"]), spec)
        except (OSError, ValueError, LookupError, TypeError, RecursionError) as error:
            raise damaged(directory.path, repr(error)) from error
        raise InputError(
            f"{directory.path} has format version {version}, and this openend reads up to "
            f"version {FORMAT_VERSION}; upgrade openend"
        )

    @classmethod
    def find(cls, out: Directory) -> "Description | None":
        names = [name for name in out.names() if name.endswith(".zarr") and name[0] != "."]
        if not names:
            return None
        name = next((name for name in names if out.stat(f"{name}/{Path(name).stem}")), names[0])
        try:
            return cls.read(out, out.child(name))
        except OSError as error:
            raise damaged(out.path / name, error.strerror) from error

    @classmethod
    def require(cls, path: Path) -> "Description":
        out = opened(path)
        if not (found := out and cls.find(out)):
            raise InputError(f"{path} holds no store; give the directory of a study's own run")
        return found

    @property
    def identity(self) -> str:
        return identity(self.kind, self.spec)


def opened(path: Path) -> Directory | None:
    """Open a directory, if there is one."""
    try:
        return Directory(path)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise InputError(f"cannot open {path} ({error.strerror}); choose another") from error


def reported(out: Directory) -> tuple[str, dict[str, Any]] | None:
    """Return the kind and the spec of the study whose tables are in a directory."""
    if (text := out.read(STUDY_FILE)) is None:
        return None
    try:
        described = json.loads(text)
        return described["kind"], dict(described["spec"])
    except (ValueError, KeyError, TypeError):
        return "unknown", {}


def differences(stored: dict[str, Any], wanted: dict[str, Any]) -> list[str]:
    """Return the keys in which two specs of one kind differ, leaving out keys such as `levels`."""
    there, here = deciding(stored), deciding(wanted)
    if CODE in wanted:
        there, here = without_digests(there), without_digests(here)
    # As text, since Python holds the arguments 1, 1.0 and true to be equal.
    as_text = functools.partial(json.dumps, sort_keys=True)
    keys = [key for key in {**here, **there} if as_text(there.get(key)) != as_text(here.get(key))]
    if keys or not (CODE in stored and CODE in wanted):
        return keys
    names = [name for name, entry in wanted[CODE].items() if stored[CODE].get(name) != entry]
    return [f"code or data in {listed(names, 4, '; ')}"] if names else []


def check_same_study(out: Directory | None, study: Study) -> Description | None:
    """Return the directory's store, if any. Refuse a directory that holds a different study."""
    if out is None:
        return None
    found = Description.find(out)
    if not (held := (found.kind, found.spec) if found else reported(out)):
        return None
    kind, different = held[0], differences(held[1], study.spec())
    if kind == study.kind and not different:
        return found
    if kind == study.kind and different == [METHOD]:
        raise OtherMethodError
    how = f"its kind is {kind}" if kind != study.kind else f"other {', '.join(different)}"
    remedy = "choose another output directory"
    if kind == study.kind and set(different) <= _LEAVE_PATHS_ALONE:
        remedy = (
            "a store cannot gain cells or checkpoints, so use a new directory, where the same seed "
            "gives the old ones the same values"
        )
    raise InputError(f"{out.path} holds a different study ({how}) and was left as it is", remedy)
