"""The zarr store of a study: one chunk file for each block of paths.

Every chunk carries zarr's CRC-32C. The attribute `checksums` adds a CRC-32 of each block's values,
which also catches a well-formed chunk with the wrong contents. A sound chunk that the driver had no
time to record counts as done, so a kill loses only the blocks in progress.
"""

import dataclasses
import importlib.metadata
import json
import shutil
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec

from openend import streams
from openend.errors import InputError
from openend.execution.study import Study
from openend.files import write_atomically
from openend.version import __version__

FORMAT_VERSION = 1
# Written beside a study's tables, so that a directory is recognized without its store.
STUDY_FILE = "study.json"
PASS_BYTES = 2**27


def library_versions() -> dict[str, str]:
    libraries = {name: importlib.metadata.version(name) for name in ("numpy", "numba", "zarr")}
    return {"openend": __version__, **libraries}


def checksum(values: np.ndarray) -> str:
    return f"{len(values)}:{zlib.crc32(np.ascontiguousarray(values).data):08x}"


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


class Blocks:
    """The array of a store, block by block. This is all that a worker opens."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.array: Any = zarr.open_array(path, mode="r+", zarr_format=3)
        self.paths: int = self.array.shape[0]
        self.size: int = self.array.chunks[0]

    def __len__(self) -> int:
        return -(-self.paths // self.size)

    def bounds(self, block: int) -> tuple[int, int]:
        return block * self.size, min((block + 1) * self.size, self.paths)

    def file(self, block: int) -> Path:
        return self.path / (f"c.{block}" + ".0" * (self.array.ndim - 1))


class Store:
    """An existing store. Only the holder of the directory's lock may change it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            self._metadata = json.loads((path / "zarr.json").read_text())
            attributes = self._metadata["attributes"]
            newer = attributes["format_version"] > FORMAT_VERSION
            if not newer:
                self.kind: str = attributes["kind"]
                self.checksums: list[str | None] = list(attributes["checksums"])
                self.blocks = Blocks(path / path.stem)
                self.spec = {**attributes["spec"], "paths": self.blocks.paths}
                self._stream = attributes["random_stream"], attributes["versions"]["numpy"]
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{path} is not an openend store, or its metadata is damaged ({error!r}); "
                "restore it from a copy, or move it away to start afresh"
            ) from error
        if newer:
            raise InputError(
                f"{path} has format version {attributes['format_version']}, and this openend "
                f"reads up to version {FORMAT_VERSION}; upgrade openend"
            )
        self.checksums += [None] * (len(self.blocks) - len(self.checksums))

    @classmethod
    def find(cls, directory: Path) -> "Store | None":
        paths = sorted(path for path in directory.glob("*.zarr") if not path.name.startswith("."))
        own = [path for path in paths if (path / path.stem).is_dir()]
        return cls((own or paths)[0]) if paths else None

    @classmethod
    def require(cls, directory: Path) -> "Store":
        store = cls.find(directory)
        if store is None:
            raise InputError(
                f"{directory} holds no store; give the directory that was --out of a study"
            )
        return store

    @classmethod
    def create(cls, directory: Path, study: Study, scratch: Path) -> "Store":
        """Build an empty store in scratch and move it into place, so none is ever half made."""
        layout = study.layout()
        draft = scratch / "draft.zarr"
        attributes = {
            "format_version": FORMAT_VERSION,
            "kind": study.kind,
            "spec": study.spec(),
            "versions": library_versions(),
            "random_stream": streams.fingerprint(),
            "checksums": [],
        }
        group = zarr.create_group(draft, attributes=attributes, zarr_format=3)
        labels = []
        for dimension, columns in layout.coordinates.items():
            for name, values in columns.items():
                dtype: Any = str if isinstance(values[0], str) else np.asarray(values).dtype
                group.create_array(
                    name,
                    shape=(len(values),),
                    dtype=dtype,
                    dimension_names=[dimension],
                    config={"write_empty_chunks": True},
                )[:] = np.asarray(values)
                labels += [name] if name != dimension else []
        group.create_array(
            layout.variable,
            shape=(study.paths, *layout.shape),
            chunks=(layout.block_paths, *layout.shape),
            dtype=layout.dtype,
            fill_value=np.nan,
            compressors=[ZstdCodec(level=1), Crc32cCodec()],
            # Flat names: nested ones would add two directories for every chunk.
            chunk_key_encoding={"name": "default", "separator": "."},
            dimension_names=["path", *layout.coordinates],
            attributes={"coordinates": " ".join(labels)},
        )
        with warnings.catch_warnings():
            # xarray looks for consolidated metadata, though format 3 does not specify it yet.
            warnings.filterwarnings("ignore", "Consolidated metadata")
            zarr.consolidate_metadata(draft)
        return cls(Path(shutil.move(draft, directory / f"{layout.variable}.zarr")))

    def check_stream(self) -> None:
        if self._stream[0] != streams.fingerprint():
            raise InputError(
                f"NumPy's random stream has changed since {self.path} was begun with NumPy "
                f"{self._stream[1]} (this is {np.__version__}), so new paths would not belong "
                "with the old; install that version to resume, or choose another directory"
            )

    def extend(self, paths: int) -> None:
        file = self.blocks.path / "zarr.json"
        metadata = json.loads(file.read_text())
        metadata["shape"][0] = self.spec["paths"] = paths
        write_atomically(file, json.dumps(metadata, indent=2, sort_keys=True))
        self.blocks = Blocks(self.blocks.path)
        self.checksums += [None] * (len(self.blocks) - len(self.checksums))

    def save(self) -> None:
        """Record the checksums and the size. zarr would not flush these small, vital files."""
        attributes = self._metadata["attributes"]
        attributes["checksums"], attributes["spec"] = self.checksums, self.spec
        array_file = self.blocks.path / "zarr.json"
        array = json.loads(array_file.read_text())
        if consolidated := self._metadata.get("consolidated_metadata"):
            consolidated["metadata"][self.path.stem]["shape"] = array["shape"]
        for file, metadata in ((array_file, array), (self.path / "zarr.json", self._metadata)):
            text = json.dumps(metadata, indent=2, sort_keys=True)
            if file.read_text() != text:
                write_atomically(file, text)

    def remove_leftovers(self) -> None:
        """Remove the temporary files of writers that were killed."""
        for directory in (self.path, self.blocks.path):
            for file in directory.glob("*.partial"):
                file.unlink(missing_ok=True)

    def _read(self, block: int) -> np.ndarray | None:
        """Return the block's finished leading paths, or None if it is damaged."""
        if not self.blocks.file(block).exists():
            return np.empty(0)
        try:
            values = self.blocks.array[slice(*self.blocks.bounds(block))]
        except PermissionError:
            raise
        except Exception:  # Each codec has its own errors for bad bytes.
            return None
        unwritten = np.isnan(values.reshape(len(values), -1)).any(axis=1)
        values = values[: np.argmax(unwritten)] if unwritten.any() else values
        recorded = self.checksums[block]
        if recorded and checksum(values[: int(recorded.partition(":")[0])]) != recorded:
            return None
        if not (recorded or "").startswith(f"{len(values)}:"):
            self.checksums[block] = checksum(values)
        return values

    def survey(self, paths: int | None = None) -> Survey:
        """Read and verify the blocks that hold the first `paths` paths."""
        count = -(-(paths or self.blocks.paths) // self.blocks.size)
        wanted = _block_sizes(self.blocks.paths, self.blocks.size)[:count]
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
                    f"{self.path} is incomplete: of {self.blocks.paths:,} paths, "
                    f"{counts['missing']:,} are missing and {counts['damaged']:,} damaged; "
                    f"to finish it, run the command that began it again ({self.rerun_hint})"
                )
            yield values[:count]

    def columns(self, paths: int) -> Iterator[np.ndarray]:
        """Yield each entry of a path's result across all paths, in passes of bounded memory."""
        count = int(np.prod(self.blocks.array.shape[1:]))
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
        return f"openend {self.kind} ... --out {self.path.parent} --paths {self.blocks.paths}"


def check_same_study(directory: Path, study: Study) -> Store | None:
    """Return the directory's store, if any. Refuse a directory that holds a different study."""
    store = Store.find(directory)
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
