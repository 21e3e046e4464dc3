"""A directory that is held open, so that its files stay its own whatever becomes of its path."""

import contextlib
import os
import shutil
import stat
import weakref
from pathlib import Path

from openend.errors import InputError
from openend.files import is_draft, write_atomically

_FOLDER = os.O_RDONLY | os.O_DIRECTORY


class Directory:
    """An open directory. All access goes through it; `path` is for messages and other processes."""

    def __init__(self, path: Path, parent: "Directory | None" = None) -> None:
        """Open a path; within a parent, only its last name counts."""
        self.path = path
        self.descriptor = parent.open(path.name, _FOLDER) if parent else os.open(path, _FOLDER)
        weakref.finalize(self, os.close, self.descriptor)

    def _refreshed(self, name: str = ".") -> int:
        """Return the descriptor through which to look up a name as it is now.

        NFS remembers what a name led to, or that it was absent, until its directory is opened
        again. A held descriptor would never see what another machine has written since.
        """
        with contextlib.suppress(OSError):  # The look-up itself will say what is wrong.
            for folder in reversed(Path(name).parents or [Path()]):
                os.close(os.open(folder, _FOLDER, dir_fd=self.descriptor))
        return self.descriptor

    def open(self, name: str, flags: int, mode: int = 0o666) -> int:
        try:
            return os.open(name, flags, mode, dir_fd=self._refreshed(name))
        except OSError as error:
            error.filename = str(self.path / name)
            raise

    def child(self, name: str) -> "Directory":
        return Directory(self.path / name, self)

    def make(self, name: str, mode: int = 0o777) -> "Directory":
        """Return a child, which is made if need be."""
        with contextlib.suppress(FileExistsError):
            os.mkdir(name, mode, dir_fd=self._refreshed())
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
        return sorted(os.listdir(self._refreshed()))

    def stat(self, name: str) -> os.stat_result | None:
        try:
            return os.stat(name, dir_fd=self._refreshed(name))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def read(self, name: str) -> bytes | None:
        """Return a file's contents, or None if it is absent. A directory reads as an empty file."""
        try:
            with open(name, "rb", opener=self.open) as file:
                return file.read()
        except (FileNotFoundError, NotADirectoryError):
            return None
        except IsADirectoryError:
            return b""

    def write(self, name: str, contents: str | bytes) -> None:
        """Replace a file atomically and durably. Its name may lead through directories."""
        folder, file = self, Path(name).name
        for part in Path(name).parts[:-1]:
            folder = folder.make(part)
        folder.make_way(file)
        write_atomically(Path(file), contents, folder.descriptor)

    def make_way(self, name: str) -> None:
        """If a directory stands where a file belongs, remove it if empty, or else refuse."""
        with contextlib.suppress(FileNotFoundError):
            if not stat.S_ISDIR(os.lstat(name, dir_fd=self._refreshed(name)).st_mode):
                return
            if self.child(name).names():
                raise InputError(
                    f"{self.path / name} is a directory, where a file belongs; move it away, and "
                    "run the same command again"
                )
            os.rmdir(name, dir_fd=self.descriptor)

    def move(self, name: str, target: "Directory", new_name: str) -> None:
        target.make_way(new_name)
        os.replace(name, new_name, src_dir_fd=self.descriptor, dst_dir_fd=target.descriptor)

    def remove(self, name: str) -> None:
        self.make_way(name)
        with contextlib.suppress(FileNotFoundError):
            os.unlink(name, dir_fd=self.descriptor)

    def remove_tree(self, name: str) -> None:
        shutil.rmtree(name, ignore_errors=True, dir_fd=self._refreshed())

    def remove_partials(self) -> None:
        """Remove the temporary files of writers that were killed."""
        for name in filter(is_draft, self.names()):
            self.remove(name)
