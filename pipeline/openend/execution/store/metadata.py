"""The zarr form of a store. zarr works on files in memory, and the store puts them on disk.

That leaves the format to zarr's public interface, and to us what zarr does not promise: writes
that survive a crash, and that reach only the directory that was opened.
"""

import json
import threading
import warnings
from typing import Any

import google_crc32c
import numpy as np
import zarr
from numcodecs import Zstd
from zarr.buffer.cpu import Buffer
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import MemoryStore

from openend.execution.study import Layout

FILE = "zarr.json"
MetadataFiles = dict[str, bytes]


class _Memory:
    """A zarr group in memory, from which the metadata files are taken."""

    def __init__(self, files: MetadataFiles) -> None:
        self.buffers: dict[str, Any] = {key: Buffer.from_bytes(data) for key, data in files.items()}
        self.store = MemoryStore(self.buffers)

    def consolidated(self, variable: str) -> MetadataFiles:
        """Return the files. The two that change have sorted keys, so history leaves no trace."""
        with warnings.catch_warnings():
            # xarray looks for consolidated metadata, though format 3 does not specify it yet.
            warnings.filterwarnings("ignore", "Consolidated metadata")
            zarr.consolidate_metadata(self.store)
        files = {key: buffer.to_bytes() for key, buffer in self.buffers.items()}
        for key in (FILE, f"{variable}/{FILE}"):
            files[key] = json.dumps(json.loads(files[key]), indent=2, sort_keys=True).encode()
        return files


def _array_options(layout: Layout, paths: int) -> dict[str, Any]:
    return {
        "shape": (paths, *layout.shape),
        "chunks": (layout.block_paths, *layout.shape),
        "dtype": layout.dtype,
        "fill_value": np.nan,
        "compressors": [ZstdCodec(level=1), Crc32cCodec()],
        # Flat names: nested ones would add two directories for every chunk.
        "chunk_key_encoding": {"name": "default", "separator": "."},
        "dimension_names": ["path", *layout.coordinates],
    }


def blueprint(layout: Layout, paths: int, attributes: dict[str, Any]) -> MetadataFiles:
    """Return the files of a store that has no block yet."""
    memory, labels = _Memory({}), []
    group = zarr.create_group(memory.store, attributes=attributes, zarr_format=3)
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
    attributes = {"coordinates": " ".join(labels)}
    group.create_array(layout.variable, **_array_options(layout, paths), attributes=attributes)
    return memory.consolidated(layout.variable)


def _contents(
    files: MetadataFiles, name: str, labels: bool, consolidated: bool | None
) -> str | None:
    """Return what zarr makes of one array, as text, whichever version of zarr wrote it."""
    try:
        store = _Memory(files).store
        array: Any = zarr.open_group(store, mode="r", use_consolidated=consolidated)[name]
        values = array[:].tolist() if labels else None
        return json.dumps([array.metadata.to_dict(), values], sort_keys=True, default=str)
    except Exception:  # Bad metadata can raise anything.
        return None


def flawed(files: MetadataFiles, sound: MetadataFiles, variable: str) -> list[str]:
    """Return the arrays that differ from a blueprint's, by their own metadata or the group's."""
    names = sorted({key.partition("/")[0] for key in sound} - {FILE})
    return [
        name
        for name in names
        if {_contents(files, name, name != variable, copy) for copy in (False, None)}
        != {_contents(sound, name, name != variable, False)}
    ]


def revised(
    files: MetadataFiles, variable: str, paths: int, attributes: dict[str, Any]
) -> MetadataFiles:
    """Return the files with another number of paths and new attributes."""
    memory = _Memory(files)
    group = zarr.open_group(memory.store, mode="r+", zarr_format=3, use_consolidated=False)
    array: Any = group[variable]
    array.resize((paths, *array.shape[1:]))
    group.update_attributes(attributes)
    return memory.consolidated(variable)


class ChunkCodec:
    """Turns the values of a block into the bytes of its chunk, and back."""

    def __init__(self, layout: Layout) -> None:
        self._memory, self._lock = _Memory({}), threading.Lock()
        options = _array_options(layout, layout.block_paths)
        self._array: Any = zarr.create_array(self._memory.store, zarr_format=3, **options)
        self._shape, self._dtype = options["shape"], np.dtype(layout.dtype).newbyteorder("<")

    def name(self, block: int) -> str:
        return self._array.metadata.encode_chunk_key((block, *[0] * (self._array.ndim - 1)))

    def encode(self, values: np.ndarray) -> bytes:
        with self._lock:
            self._memory.buffers.pop(self.name(0), None)
            self._array[: len(values)] = values
            return self._memory.buffers.pop(self.name(0)).to_bytes()

    def decode(self, data: bytes) -> np.ndarray | None:
        """Return the leading paths that were written, or None if the bytes are no chunk.

        This undoes the two codecs itself, since zarr takes several times as long and one thread.
        """
        compressed, crc = data[:-4], int.from_bytes(data[-4:], "little")
        if not compressed or google_crc32c.value(compressed) != crc:
            return None
        try:
            values = np.frombuffer(Zstd().decode(compressed), self._dtype).reshape(self._shape)
        except (RuntimeError, ValueError):
            return None
        unwritten = np.isnan(values.reshape(len(values), -1)).any(axis=1)
        return values[: np.argmax(unwritten)] if unwritten.any() else values
