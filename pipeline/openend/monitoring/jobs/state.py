"""A saved state: a NumPy .npz archive, which holds no pickle.

Its member `header` is JSON with the `format` and the `format_version`. The state of one series has
up to three parts, and each is what its object's `save` returns:

    monitor   The `SeriesMonitor`, before the newest row.
    cursor    The `Cursor`. A state from `Monitor.save` has none.
    job       The job's `Choices`, and the alarms that were `Told`.

A part is a member of compressed JSON. An array in it stands as {"array": [type, shape, offset]},
and its bytes lie at that offset in a second member, such as `monitor.arrays`.

A state of several series lists their names under `series` in its header, and its members 0, 1 and
so on hold the bytes of each one's state.
"""

import contextlib
import io
import json
import math
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from openend.errors import InputError, TooNewError
from openend.monitoring.jobs import old_formats

FORMAT, FORMAT_OF_SEVERAL = "openend monitor", "openend monitors"
VERSIONS = {FORMAT: 3, FORMAT_OF_SEVERAL: 1}
Members = dict[str, np.ndarray]
Saved = dict[str, Any]  # Each of the three parts, by its name.


def encoded(name: str, part: dict[str, Any]) -> Members:
    """Return the members for one part of a state. Later rows cannot change them."""
    arrays = bytearray()

    def as_json(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        offset = len(arrays)
        arrays.extend(value.tobytes())
        return {"array": [value.dtype.str, value.shape, offset]}

    text = zlib.compress(json.dumps(part, default=as_json).encode(), 1)
    members = {name: np.frombuffer(text, np.uint8)}
    return members | ({f"{name}.arrays": np.frombuffer(arrays, np.uint8)} if arrays else {})


def _is_array(value: Any) -> bool:
    """Tell an array's entry from the categories of a covariate that is called "array"."""
    return isinstance(value, list) and len(value) == 3 and isinstance(value[1], list)


def _decoded(name: str, members: Members) -> Any:
    arrays = members[f"{name}.arrays"].data if f"{name}.arrays" in members else b""

    def with_array(fields: dict[str, Any]) -> Any:
        if len(fields) != 1 or not _is_array(fields.get("array")):
            return fields
        kind, shape, offset = fields["array"]
        return np.frombuffer(arrays, kind, math.prod(shape), offset).reshape(shape).copy()

    return json.loads(zlib.decompress(members[name].data), object_hook=with_array)


def archive(form: str, fields: dict[str, Any], members: Members) -> bytes:
    """Return the contents of a file of this format, with these further fields in its header."""
    header = json.dumps({"format": form, "format_version": VERSIONS[form], **fields})
    arrays: dict[str, Any] = {"header": np.frombuffer(header.encode(), np.uint8), **members}
    np.savez(buffer := io.BytesIO(), **arrays)
    return buffer.getvalue()


def packed(members: Members) -> bytes:
    """Return the contents of the state of one series."""
    return archive(FORMAT, {}, members)


def unpacked(contents: bytes, path: Path) -> Saved:
    """Return the parts of the state of one series, in the current format."""
    header, members = opened(contents, FORMAT, path)
    if header["format_version"] < VERSIONS[FORMAT]:
        return old_formats.upgraded(header, members)
    cursor = _decoded("cursor", members) if "cursor" in members else None
    return {
        "monitor": _decoded("monitor", members),
        "cursor": cursor,
        "job": _decoded("job", members),
    }


@contextlib.contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong in reading a state into a message."""
    try:
        yield
    except InputError:
        raise
    except TooNewError as error:
        raise InputError(
            f"{path} {error}, which this openend cannot read; upgrade openend"
        ) from None
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"cannot read the saved monitor {path} ({error.strerror})") from error
    except (
        *(OSError, ValueError, LookupError, TypeError, EOFError, RuntimeError, OverflowError),
        *(zipfile.BadZipFile, zlib.error),
    ) as error:
        raise InputError(
            f"{path} is not a saved monitor, or is damaged ({error}); restore it from a copy, "
            "or name a new file to start afresh"
        ) from error


def opened(contents: bytes, form: str, path: Path) -> tuple[dict[str, Any], Members]:
    """Return the header and the arrays of a file that must have this format."""
    with np.lib.npyio.NpzFile(io.BytesIO(contents), allow_pickle=False) as members:
        header = json.loads(members["header"].tobytes())
        if header["format"] not in VERSIONS:
            raise ValueError("it is of another format")
        if header["format"] != form:
            held, asked = ("several series", "one") if form == FORMAT else ("one series", "several")
            raise InputError(
                f"{path} is the state of {held}, and this run monitors {asked}; choose the series "
                "as before, or name a new file"
            )
        if (version := header["format_version"]) > VERSIONS[form]:
            raise TooNewError(f"has format version {version}")
        return header, dict(members)
