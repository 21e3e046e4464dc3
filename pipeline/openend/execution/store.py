"""The zarr store of a study: one chunk file for each block of paths.

Every chunk carries zarr's CRC-32C. The attribute `checksums` adds a CRC-32 of each block's values,
which also catches a well-formed chunk with the wrong contents. A sound chunk that the driver had no
time to record counts as done, so a kill loses only the blocks in progress.
"""

import dataclasses
import importlib.metadata
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from openend.errors import InputError
from openend.execution import metadata
from openend.execution.blocks import Blocks, checksum
from openend.execution.directory import Directory
from openend.execution.study import Study
from openend.kernels import normals
from openend.version import __version__

FORMAT_VERSION = 1
# Written beside a study's tables, so that a directory is recognized without its store.
STUDY_FILE = "study.json"
PASS_BYTES = 2**27


def library_versions() -> dict[str, str]:
    libraries = {name: importlib.metadata.version(name) for name in ("numpy", "numba", "zarr")}
    return {"openend": __version__, **libraries}


def _block_sizes(paths: int, block_paths: int) -> np.ndarray:
    return np.minimum(block_paths, paths - np.arange(0, paths, block_paths))


@dataclasses.dataclass(frozen=True)
class Survey:
    """For each block: the paths it should hold, and how many leading ones it does."""

    wanted: np.ndarray
    done: np.ndarray
    damaged: list[int]

    def extended(self, paths: int, block_paths: int) -> "Survey":
        wanted = _block_sizes(paths, block_paths)
        return Survey(wanted, np.pad(self.done, (0, wanted.size - self.done.size)), self.damaged)

    @property
    def unfinished(self) -> list[int]:
        return np.flatnonzero(self.done < self.wanted).tolist()

    @property
    def counts(self) -> dict[str, int]:
        done, damaged = int(self.done.sum()), int(self.wanted[self.damaged].sum())
        missing = int(self.wanted.sum()) - done - damaged
        return {"done": done, "missing": missing, "damaged": damaged}


class Store:
    """An existing store. Only the holder of the directory's lock may change its metadata."""

    def __init__(self, out: Directory, name: str) -> None:
        self.out, self.path = out, out.path / name
        try:
            self._directory = out.child(name)
            attributes = json.loads(self._directory.read(metadata.FILE) or b"")["attributes"]
            newer = attributes["format_version"] > FORMAT_VERSION
            if not newer:
                self.kind: str = attributes["kind"]
                self.checksums: list[str | None] = list(attributes["checksums"])
                self.blocks = Blocks(self._directory.child(self.path.stem))
                self.paths = self.blocks.codec.paths
                self.spec = {**attributes["spec"], "paths": self.paths}
                self._stream = attributes["random_stream"], attributes["versions"]["numpy"]
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{self.path} is not an openend store, or its metadata is damaged ({error!r}); "
                "restore it from a copy, or move it away to start afresh"
            ) from error
        if newer:
            raise InputError(
                f"{self.path} has format version {attributes['format_version']}, and this openend "
                f"reads up to version {FORMAT_VERSION}; upgrade openend"
            )
        self.extend(self.paths)

    @classmethod
    def find(cls, out: Directory) -> "Store | None":
        names = [name for name in out.names() if name.endswith(".zarr") and name[0] != "."]
        own = [name for name in names if out.stat(f"{name}/{Path(name).stem}")]
        return cls(out, (own or names)[0]) if names else None

    @classmethod
    def require(cls, directory: Path) -> "Store":
        store = cls.find(Directory(directory)) if directory.is_dir() else None
        if store is None:
            raise InputError(
                f"{directory} holds no store; give the directory that was --out of a study"
            )
        return store

    @classmethod
    def create(cls, out: Directory, study: Study, scratch: Directory) -> "Store":
        """Build an empty store in scratch and move it into place, so none is ever half made."""
        attributes = {
            "format_version": FORMAT_VERSION,
            "kind": study.kind,
            "spec": study.spec(),
            "versions": library_versions(),
            "random_stream": normals.fingerprint(),
            "checksums": [],
        }
        layout = study.layout()
        for name, contents in metadata.blueprint(layout, study.paths, attributes).items():
            scratch.write(f"draft/{name}", contents)
        scratch.move("draft", out, f"{layout.variable}.zarr")
        return cls(out, f"{layout.variable}.zarr")

    def check_stream(self) -> None:
        if self._stream[0] != normals.fingerprint():
            raise InputError(
                f"NumPy's random stream has changed since {self.path} was begun with NumPy "
                f"{self._stream[1]} (this is {np.__version__}), so new paths would not belong "
                "with the old; install that version to resume, or choose another directory"
            )

    def extend(self, paths: int) -> None:
        """Make room for so many paths. `save` records it."""
        self.paths = self.spec["paths"] = paths
        self.checksums += [None] * (-(-paths // self.blocks.size) - len(self.checksums))

    def save(self) -> None:
        """Record the size, the spec and the checksums."""
        names = [*(f"{name}/{metadata.FILE}" for name in self._directory.names()), metadata.FILE]
        old = {name: data for name in names if (data := self._directory.read(name))}
        attributes = {"checksums": self.checksums, "spec": self.spec}
        new = metadata.revised(old, self.path.stem, self.paths, attributes)
        for name in (f"{self.path.stem}/{metadata.FILE}", metadata.FILE):
            if new[name] != old[name]:
                self._directory.write(name, new[name])

    def remove_leftovers(self) -> None:
        self._directory.remove_partials()
        self.blocks.directory.remove_partials()

    def _read(self, block: int) -> np.ndarray | None:
        """Return the block's finished leading paths, or None if it is damaged."""
        values = self.blocks.read(block)
        if values is None or not len(values):
            return values
        recorded = self.checksums[block]
        if recorded and checksum(values[: int(recorded.partition(":")[0])]) != recorded:
            return None
        if not (recorded or "").startswith(f"{len(values)}:"):
            self.checksums[block] = checksum(values)
        return values

    def survey(self, paths: int | None = None) -> Survey:
        """Read and verify the blocks that hold the first `paths` paths."""
        count = -(-(paths or self.paths) // self.blocks.size)
        wanted = _block_sizes(self.paths, self.blocks.size)[:count]
        done, damaged = np.zeros(count, np.int64), []
        for block in range(count):
            values = self._read(block)
            if values is None:
                damaged.append(block)
            else:
                done[block] = len(values)
        return Survey(wanted, done, damaged)

    def read(self, paths: int) -> Iterator[np.ndarray]:
        """Yield the first `paths` paths a block at a time; refuse a missing or damaged block."""
        for block, start in enumerate(range(0, paths, self.blocks.size)):
            values, count = self._read(block), min(self.blocks.size, paths - start)
            if values is None or len(values) < count:
                counts = self.survey().counts
                raise InputError(
                    f"{self.path} is incomplete: of {self.paths:,} paths, "
                    f"{counts['missing']:,} are missing and {counts['damaged']:,} damaged; "
                    f"to finish it, run the command that began it again ({self.rerun_hint})"
                )
            yield values[:count]

    def columns(self, paths: int) -> Iterator[np.ndarray]:
        """Yield each entry of a path's result across all paths, in passes of bounded memory."""
        count = int(np.prod(self.blocks.codec.chunk[1:]))
        width = max(1, PASS_BYTES // (8 * paths))
        buffer = np.empty((min(width, count), paths))
        for first in range(0, count, width):
            columns, start = buffer[: count - first], 0
            for block in self.read(paths):
                rows = block.reshape(len(block), -1)
                columns[:, start : start + len(block)] = rows[:, first : first + width].T
                start += len(block)
            yield from (column.copy() for column in columns)

    @property
    def rerun_hint(self) -> str:
        return f"openend {self.kind} ... --out {self.path.parent} --paths {self.paths}"


def check_same_study(directory: Path, study: Study) -> Store | None:
    """Return the directory's store, if any. Refuse a directory that holds a different study."""
    store = Store.find(Directory(directory)) if directory.is_dir() else None
    if store:
        kind, spec = store.kind, store.spec
    elif (directory / STUDY_FILE).is_file():
        try:
            described = json.loads((directory / STUDY_FILE).read_text())
            kind, spec = described["kind"], dict(described["spec"])
        except (ValueError, KeyError, TypeError):
            kind, spec = "unknown", {}
    else:
        return None
    wanted = json.loads(json.dumps(study.spec()))
    # Levels only choose what is reported, and more paths extend a store.
    keys = [key for key in wanted if key not in ("paths", "levels")]
    different = [key for key in keys if spec.get(key) != wanted[key]]
    if kind != study.kind or different:
        how = f"its kind is {kind}" if kind != study.kind else f"other {', '.join(different)}"
        raise InputError(
            f"{directory} holds a different study ({how}) and was left as it is; "
            "choose another output directory"
        )
    return store
