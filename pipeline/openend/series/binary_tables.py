"""Rows of xlsx and Parquet files, spelled as text so that one set of rules reads every format."""

import datetime
import zipfile
from collections.abc import Iterator
from typing import Any

from openend.errors import InputError
from openend.series.delimited import Row

MOST_UNPACKED_BYTES = 2**31


def _spelled(value: Any) -> str:
    if (
        isinstance(value, datetime.datetime)
        and not value.tzinfo
        and value.time() == datetime.time()
    ):
        return value.date().isoformat()
    return "" if value is None else str(value).strip()


def _unreadable(name: str, form: str, error: Exception) -> InputError:
    return InputError(f"{name} cannot be read as {form} ({error}); save it again, or as CSV")


def xlsx_rows(stream: Any, name: str, sheet: str | None) -> Iterator[Row]:
    import openpyxl

    try:
        if sum(part.file_size for part in zipfile.ZipFile(stream).infolist()) > MOST_UNPACKED_BYTES:
            raise InputError(f"{name} unpacks to over {MOST_UNPACKED_BYTES:,} bytes, the limit")
        sheets = openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets
        for candidate in sheets:
            candidate.reset_dimensions()  # Some programs record a wrong size.
        if sheet is None:
            found = [s for s in sheets if len(sheets) == 1 or _holds_numbers(s)]
        else:
            found = [s for s in sheets if s.title.strip().lower() == sheet.strip().lower()]
        if len(found) != 1:
            titles = ", ".join(repr(s.title) for s in sheets)
            raise InputError(f"{name} has the sheets {titles}; choose one with --sheet")
        for line, values in enumerate(found[0].iter_rows(values_only=True), 1):
            cells = [_spelled(value) for value in values]
            if cells and cells[0].startswith("# "):
                yield Row(line, [cells[0][2:], *cells[1:]], True)
            else:
                yield Row(line, cells)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on the errors of zip and XML readers.
        raise _unreadable(name, "xlsx", error) from error


def _holds_numbers(sheet: Any) -> bool:
    top = sheet.iter_rows(max_row=200, values_only=True)
    return sum(any(isinstance(value, int | float) for value in row) for row in top) > 2


def parquet_rows(stream: Any, name: str, most_rows: int) -> Iterator[Row]:
    """Yield the names as line 0, so that a row's line is its number."""
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(stream)
        if file.metadata.num_rows > most_rows:
            raise InputError(f"{name} has over {most_rows:,} rows, the limit")
        # pandas stores an unnamed index last, under a name of its own.
        names = sorted(file.schema_arrow.names, key=lambda n: not n.startswith("__index_level_"))
        yield Row(0, ["" if n.startswith("__index_level_") else n.strip() for n in names])
        line = 0
        for batch in file.iter_batches():
            for values in zip(*(batch.column(n).to_pylist() for n in names), strict=True):
                line += 1
                cells = [_spelled(value) for value in values]
                yield Row(line, cells, void=not any(cells))
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, KeyError) as error:
        raise _unreadable(name, "Parquet", error) from error
