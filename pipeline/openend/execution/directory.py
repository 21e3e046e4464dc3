"""A directory that is held open, so that its files stay its own whatever becomes of its path."""

import contextlib
import os
import shutil
import weakref
from pathlib import Path

from openend.files import PARTIAL, write_atomically


class Directory:
    """All access goes through `descriptor`. `path` is for messages and for other processes."""

    def __init__(self, path: Path, parent: "Directory | None" = None) -> None:
        """Open a path; within a parent, only its last name counts."""
        self.path, flags = path, os.O_RDONLY | os.O_DIRECTORY
        self.descriptor = parent.open(path.name, flags) if parent else os.open(path, flags)
        weakref.finalize(self, os.close, self.descriptor)

    def open(self, name: str, flags: int, mode: int = 0o666) -> int:
        return os.open(name, flags, mode, dir_fd=self.descriptor)

    def child(self, name: str) -> "Directory":
        return Directory(self.path / name, self)

    def make(self, name: str, mode: int = 0o777) -> "Directory":
        """Return a child, which is made if need be."""
        with contextlib.suppress(FileExistsError):
            os.mkdir(name, mode, dir_fd=self.descriptor)
        return self.child(name)

    def find(self, name: str) -> "Directory | None":
        try:
            return self.child(name)
        except (FileNotFoundError, NotADirectoryError):
            return None

    @property
    def in_place(self) -> bool:
        """Whether the path still leads here."""
        try:
            return os.path.samestat(os.fstat(self.descriptor), self.path.stat())
        except OSError:
            return False

    @property
    def writable(self) -> bool:
        return os.access(".", os.W_OK, dir_fd=self.descriptor)

    def names(self) -> list[str]:
        return sorted(os.listdir(self.descriptor))

    def stat(self, name: str) -> os.stat_result | None:
        try:
            return os.stat(name, dir_fd=self.descriptor)
        except (FileNotFoundError, NotADirectoryError):
            return None

    def read(self, name: str) -> bytes | None:
        try:
            with open(self.open(name, os.O_RDONLY), "rb") as file:
                return file.read()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, name: str, contents: str | bytes) -> None:
        """Replace a file atomically and durably. Its name may lead through directories."""
        folder = self
        for part in Path(name).parts[:-1]:
            folder = folder.make(part)
        write_atomically(Path(Path(name).name), contents, folder.descriptor)

    def move(self, name: str, target: "Directory", new_name: str) -> None:
        os.replace(name, new_name, src_dir_fd=self.descriptor, dst_dir_fd=target.descriptor)

    def remove(self, name: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            os.unlink(name, dir_fd=self.descriptor)

    def remove_tree(self, name: str) -> None:
        shutil.rmtree(name, ignore_errors=True, dir_fd=self.descriptor)

    def remove_partials(self) -> None:
        """Remove the temporary files of writers that were killed."""
        for name in self.names():
            if name.endswith(PARTIAL):
                self.remove(name)
