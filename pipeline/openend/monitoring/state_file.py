"""The file of a saved monitor: a NumPy .npz archive of float arrays and one JSON header."""

import contextlib
import io
import json
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from openend.errors import InputError
from openend.files import write_atomically

FORMAT = "openend monitor"
FORMAT_VERSION = 1


def write(path: Path, header: dict[str, Any], arrays: dict[str, Any]) -> None:
    text = json.dumps({"format": FORMAT, "format_version": FORMAT_VERSION, **header})
    buffer = io.BytesIO()
    np.savez(buffer, header=np.frombuffer(text.encode(), np.uint8), **arrays)
    try:
        write_atomically(path, buffer.getvalue())
    except OSError as error:
        raise InputError(
            f"cannot save the monitor to {path} ({error.strerror}); any earlier state is intact, "
            "so mend that or choose another file"
        ) from error


@contextlib.contextmanager
def read(path: Path) -> Iterator[tuple[dict[str, Any], dict[str, np.ndarray]]]:
    """Yield the header and arrays. A failure to make sense of them counts as damage too."""
    newer = None
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            header = json.loads(archive["header"].tobytes())
            if header["format"] != FORMAT:
                raise ValueError("it is of another format")
            if header["format_version"] > FORMAT_VERSION:
                newer = header["format_version"]
            else:
                yield header, dict(archive)
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"cannot read the saved monitor {path} ({error.strerror})") from error
    except (
        *(OSError, ValueError, LookupError, TypeError, EOFError, RuntimeError),
        *(zipfile.BadZipFile, zlib.error),
    ) as error:
        raise InputError(
            f"{path} is not a saved monitor, or is damaged ({error}); restore it from a copy, "
            "or name a new file to start afresh"
        ) from error
    if newer:
        raise InputError(
            f"{path} has format version {newer}, and this openend reads up to version "
            f"{FORMAT_VERSION}; upgrade openend"
        )
