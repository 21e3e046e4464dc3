"""Replacing a file so that a crash leaves either the old contents or the new."""

import os
import uuid
from pathlib import Path


def write_atomically(path: Path, contents: str | bytes) -> None:
    path = path.resolve()  # Write through a symbolic link.
    temporary = path.with_name(f".openend-{uuid.uuid4().hex}.partial")
    try:
        with temporary.open("wb") as file:
            file.write(contents.encode() if isinstance(contents, str) else contents)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            temporary.chmod(path.stat().st_mode)
        temporary.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        temporary.unlink(missing_ok=True)
