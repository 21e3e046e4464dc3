"""Replacing a file so that a crash leaves either the old contents or the new."""

import contextlib
import os
import uuid
from pathlib import Path

PathLike = str | os.PathLike[str]
PARTIAL = ".partial"
NEW_FILE = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)


def draft_name() -> str:
    """Return a name for a file that is not yet whole."""
    return f".openend-{uuid.uuid4().hex}{PARTIAL}"


def is_draft(name: str) -> bool:
    """Tell whether a name is one that `draft_name` gives."""
    return name.startswith(".openend-") and name.endswith(PARTIAL)


def write_atomically(
    path: Path,
    contents: str | bytes,
    dir_fd: int | None = None,
    draft: str | None = None,
    mode: int = 0o666,
) -> None:
    """Replace a file, or the one that it links to. A relative path starts at `dir_fd`, if given.

    The contents are first written beside it, under the name `draft` or else a random one. A new
    file gets this `mode`, less the umask, and an old one keeps its own.
    """
    with contextlib.suppress(OSError):
        for _ in range(40):
            path = path.parent / os.readlink(path, dir_fd=dir_fd)
    temporary = path.parent / (draft or draft_name())
    try:
        with open(os.open(temporary, NEW_FILE, mode, dir_fd=dir_fd), "wb") as file:
            file.write(contents.encode() if isinstance(contents, str) else contents)
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(FileNotFoundError):
            os.chmod(temporary, os.stat(path, dir_fd=dir_fd).st_mode, dir_fd=dir_fd)
        os.replace(temporary, path, src_dir_fd=dir_fd, dst_dir_fd=dir_fd)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        with contextlib.suppress(OSError):
            os.unlink(temporary, dir_fd=dir_fd)
