"""The chunk files of a store, and the journals in which their writers vouch for them.

Before a chunk takes its place, its writer appends the study's identity, the block's number and the
checksum of its values to a journal of its own beside the store. So a block can be checked against
its study and its position whether or not a driver ever heard of it.
"""

import collections
import os
import re
import threading
import uuid
import zlib

import numpy as np

from openend.errors import RunError
from openend.execution.store import metadata
from openend.execution.store.description import Description, damaged
from openend.execution.study import Layout
from openend.files import NEW_FILE, draft_name

JOURNALS = ".openend-journals"
CHECKSUM = r"[1-9]\d{0,8}:[0-9a-f]{8}"


def checksum(values: np.ndarray) -> str:
    """Return a block's count of paths with the CRC of its values."""
    return f"{len(values)}:{zlib.crc32(np.ascontiguousarray(values).data):08x}"


class OutgrownError(Exception):
    """The store was extended, and a block that was its last should now hold `paths` paths."""

    def __init__(self, paths: int) -> None:
        self.paths = paths


class Blocks:
    """The array of a store, block by block. This is all that a worker opens."""

    def __init__(self, described: Description, layout: Layout) -> None:
        self._described, self._identity = described, described.identity
        if not (directory := described.directory.find(layout.variable)):
            raise damaged(described.directory.path, f"it has no array {layout.variable}")
        self.directory, self.codec = directory, metadata.ChunkCodec(layout)
        self.size, self.dtype = layout.block_paths, layout.dtype
        self._journal, self._lock = f"{uuid.uuid4().hex}.journal", threading.Lock()
        self._checked: tuple[int, int] | None = None

    def check_unchanged(self) -> None:
        """Raise RunError if the store was removed, or now describes another study."""
        out, directory = self._described.out, self._described.directory
        status = directory.stat(metadata.FILE)
        stamp = status and (status.st_ino, status.st_ctime_ns)
        if not stamp or (
            stamp != self._checked and Description.read(out, directory).identity != self._identity
        ):
            raise RunError(
                f"{directory.path} was removed or replaced while in use; what is there now was "
                "left as it is"
            )
        self._checked = stamp

    def read(self, block: int) -> np.ndarray | None:
        """Return the block's written paths, or None if its chunk cannot be decoded."""
        data = self.directory.read(self.codec.name(block))
        return np.empty(0) if data is None else self.codec.decode(data)

    def write(self, block: int, values: np.ndarray) -> str:
        """Write a block and return its checksum. Any number of writers may write the same one."""
        values = values.astype(self.dtype, copy=False)
        data, vouched = self.codec.encode(values), checksum(values)
        try:
            self._place(block, len(values), data, vouched)
        except FileNotFoundError:  # Another process has tidied up, or has extended the store.
            self._place(block, len(values), data, vouched)
        return vouched

    def _place(self, block: int, paths: int, data: bytes, vouched: str) -> None:
        self.check_unchanged()
        journals, draft = self._described.out.make(JOURNALS), draft_name()
        try:
            with open(journals.open(draft, NEW_FILE), "wb") as file:
                file.write(data)
            if paths < self.size:
                self._check_not_outgrown(block, paths)
            appending = os.O_WRONLY | os.O_CREAT | os.O_APPEND
            with self._lock, open(journals.open(self._journal, appending), "w") as journal:
                journal.write(f"{self._identity} {block} {vouched}\n")
            journals.move(draft, self.directory, self.codec.name(block))
        except BaseException:
            journals.remove(draft)
            raise

    def _check_not_outgrown(self, block: int, paths: int) -> None:
        """Keep a short block from replacing the longer one of an extended store.

        A writer makes its draft and then checks. An extension is saved and then calls
        `remove_drafts`. So the writer either sees the extension or loses its draft.
        """
        stored = Description.read(self._described.out, self._described.directory).spec["paths"]
        if (wanted := min(self.size, stored - block * self.size)) > paths:
            raise OutgrownError(wanted)

    def remove_drafts(self) -> None:
        if journals := self._described.out.find(JOURNALS):
            journals.remove_partials()

    def vouched(self) -> dict[int, set[str]]:
        """Return the checksums that the journals hold for each block of this study."""
        found = collections.defaultdict(set)
        line = re.compile(rf"^{self._identity} (\d+) ({CHECKSUM})$", re.MULTILINE)
        if journals := self._described.out.find(JOURNALS):
            for name in (name for name in journals.names() if name.endswith(".journal")):
                for block, claim in line.findall((journals.read(name) or b"").decode("latin-1")):
                    found[int(block)].add(claim)
        return found
