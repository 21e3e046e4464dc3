"""The array of a store, block by block. This is all that a worker opens."""

import zlib

import numpy as np

from openend.execution import metadata
from openend.execution.directory import Directory


def checksum(values: np.ndarray) -> str:
    return f"{len(values)}:{zlib.crc32(np.ascontiguousarray(values).data):08x}"


class Blocks:
    def __init__(self, directory: Directory) -> None:
        self.directory = directory
        self.codec = metadata.ChunkCodec(directory.read(metadata.FILE) or b"")
        self.size = self.codec.chunk[0]

    def read(self, block: int) -> np.ndarray | None:
        """Return the block's written paths, or None if its chunk cannot be decoded."""
        data = self.directory.read(self.codec.name(block))
        return np.empty(0) if data is None else self.codec.decode(data)

    def write(self, block: int, values: np.ndarray) -> None:
        self.directory.write(self.codec.name(block), self.codec.encode(values))
