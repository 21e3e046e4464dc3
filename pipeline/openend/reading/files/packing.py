"""What kind of file some bytes are, and the table's bytes in a gzip file or a zip archive."""

import gzip
import io
import itertools
import re
import shlex
import zipfile
import zlib
from pathlib import PurePosixPath

from openend.errors import InputError
from openend.text import listed

GZIP, PARQUET, ZIP = b"\x1f\x8b", b"PAR1", b"PK\x03\x04"
IN_PYTHON = (
    "the manual's guide to files shows how to read such a file in Python, for openend.monitor"
)
_UNPACK = "unpack it"
# Files that are not read: how each begins, what it is, and what to do.
_OTHERS = (
    (rb"\xd0\xcf\x11\xe0", "an old or protected Excel file", "save it as xlsx or CSV"),
    (rb"PK\x03\x04.{26}mimetypeapplication/vnd.oasis", "an OpenDocument file", "save it as xlsx"),
    (rb"CDF[\x01\x02\x05]", "a NetCDF file", IN_PYTHON),
    (rb"\x89HDF", "an HDF5 or NetCDF-4 file", IN_PYTHON),
    (rb"GRIB.{3}[\x01\x02]", "a GRIB file", IN_PYTHON),
    (rb"ARROW1\0", "an Arrow or Feather file", IN_PYTHON),
    (rb"\x93NUMPY", "a NumPy file", IN_PYTHON),
    (rb"SQLite format 3", "an SQLite database", IN_PYTHON),
    (rb"%PDF-", "a PDF document", "get its table as CSV"),
    (rb"(\xef\xbb\xbf)?\s*<(?i:!doctype html|html)", "a web page", "get its table as CSV"),
    (rb"(\xef\xbb\xbf)?\s*<\?xml", "an XML document", IN_PYTHON),
    (rb"BZh\d1AY", "packed with bzip2", _UNPACK),
    (rb"\xfd7zXZ", "packed with xz", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "packed with zstd", _UNPACK),
    (rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar", "an archive, but no zip archive", _UNPACK),
)
# Members of an archive that go with a table, and are none.
_NO_TABLE = re.compile(
    r"__macosx/.*|(.*/)?(\.|read_?me|licen[cs]e|copying)[^/]*|.*(/|\.(pdf|md|html?|png|jpg|docx?))"
)


def unreadable(name: str, form: str, error: Exception) -> InputError:
    """Return the error for a file that seems to have some format, but is damaged."""
    return InputError(f"{name} cannot be read as {form} ({error}); save it again, or as CSV")


def other_kind(data: bytes) -> tuple[str, str] | None:
    """Return what a file is and what to do with it, if it is of a kind that is not read."""
    for start, kind, remedy in _OTHERS:
        if re.match(start, data[:1024], re.DOTALL):
            return kind, remedy
    return None


def _check_size(size: int, most_bytes: int, name: str) -> None:
    if size > most_bytes:
        raise InputError(f"{name} unpacks to over {most_bytes:,} bytes, the limit")


def gunzipped(data: bytes, name: str, most_bytes: int) -> bytes:
    """Return the contents of a gzip file."""
    try:
        with gzip.open(io.BytesIO(data)) as file:  # Count first, so that a bomb takes no memory.
            pieces = itertools.islice(iter(lambda: file.read(2**20), b""), most_bytes // 2**20 + 1)
            _check_size(sum(map(len, pieces)), most_bytes, name)
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise unreadable(name, "gzip", error) from error


def _chosen(names: list[str], wanted: str | None, name: str) -> str:
    tables = [each for each in names if not _NO_TABLE.fullmatch(each.lower())]
    found = tables
    if wanted is not None:
        alike = [each for each in names if PurePosixPath(each).name.lower() == wanted.lower()]
        found = [wanted] if wanted in names else alike
    if len(found) == 1:
        return found[0]
    if not tables:
        raise InputError(
            f"{name} is a zip archive with no table, only {listed(names) or 'nothing'}"
        )
    raise InputError(
        f"{name} is a zip archive of {listed(list(map(repr, tables)))}; choose one, as in "
        f"--member {shlex.quote(tables[0])}"
    )


def unzipped(
    data: bytes, name: str, wanted: str | None, most_bytes: int
) -> tuple[bytes, str | None]:
    """Return the contents and the name of an archive's table. A workbook stays whole, unnamed."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if "[Content_Types].xml" in archive.namelist():
                _check_size(sum(part.file_size for part in archive.infolist()), most_bytes, name)
                return data, None
            member = _chosen(archive.namelist(), wanted, name)
            _check_size(archive.getinfo(member).file_size, most_bytes, name)
            with archive.open(member) as file:
                return file.read(most_bytes), member
    except InputError:
        raise
    except (zipfile.BadZipFile, RuntimeError, OSError, EOFError, ValueError, zlib.error) as error:
        raise unreadable(name, "xlsx or zip", error) from error
