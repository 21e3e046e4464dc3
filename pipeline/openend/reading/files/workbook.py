"""The filled cells of a sheet in an xlsx file.

openpyxl's public readers pad each row up to its last formatted cell, and give a formula without a
stored value as an empty cell. Its parser of sheets does neither, so that is used directly.
"""

import io
import itertools
from collections.abc import Iterator
from typing import Any

import openpyxl
from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

from openend.errors import InputError
from openend.reading.files.delimited import Batch
from openend.reading.files.fields import UNCALCULATED
from openend.reading.files.packing import unreadable
from openend.text import listed

# A sheet is refused if its rows and columns span more cells than both of these allow.
MOST_CELLS_FOR_EACH_FILLED, MOST_CELLS_ANYWAY = 50, 5_000_000
MOST_BLANK_ROWS = 20  # Of a longer run, only so many are kept.


class _Parser(WorkSheetParser):
    """openpyxl's parser, which here marks each formula that has no stored value."""

    def parse_cell(self, element: Any) -> dict[str, Any]:
        cell = super().parse_cell(element)
        is_formula = element.find(FORMULA_TAG) is not None
        if cell["value"] is None and is_formula and element.get("t") != "str":
            cell["value"] = UNCALCULATED
        return cell


def _filled_rows(sheet: Any) -> Iterator[tuple[int, dict[int, Any]]]:
    """Yield the number of each row that has values, and those by their column from 1."""
    book = sheet.parent
    with sheet._get_source() as source:
        parser = _Parser(
            source,
            sheet._shared_strings,
            True,
            book.epoch,
            book._date_formats,
            book._timedelta_formats,
        )
        for line, cells in parser.parse():
            parser.row_dimensions.clear()
            row = {cell["column"]: cell["value"] for cell in cells if cell["value"] is not None}
            if row:
                yield line, row


def _holds_numbers(sheet: Any) -> bool:
    top = itertools.islice(_filled_rows(sheet), 200)
    return sum(any(isinstance(value, int | float) for value in row.values()) for _, row in top) > 2


def _sheet(data: bytes, name: str, wanted: str | None) -> Any:
    sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True).worksheets
    if not sheets:
        raise InputError(
            f"{name} has no sheet that can be read, as when it is saved as Strict Open XML",
            "save it as an ordinary Excel workbook, or as CSV",
        )
    if wanted is None:
        found = [sheet for sheet in sheets if len(sheets) == 1 or _holds_numbers(sheet)]
    else:
        found = [sheet for sheet in sheets if sheet.title.strip().lower() == wanted.strip().lower()]
    if len(found) != 1:
        titles = listed([repr(sheet.title) for sheet in sheets])
        raise InputError(f"{name} has the sheets {titles}; choose one with --sheet")
    return found[0]


def _rows(sheet: Any, name: str) -> Batch:
    lines: list[int] = []
    rows: list[list[Any]] = []
    filled = width = 0
    for line, row in _filled_rows(sheet):
        filled += len(row)
        width = max(width, *row)
        if width * len(rows) > max(MOST_CELLS_FOR_EACH_FILLED * filled, MOST_CELLS_ANYWAY):
            raise InputError(
                f"{name} has only {filled:,} values in {len(rows):,} rows of {width:,} columns, "
                "which is too sparse to read; clear the cells far to the right, or save it as CSV"
            )
        for blank in range(lines[-1] + 1 if lines else line, line)[:MOST_BLANK_ROWS]:
            lines.append(blank)
            rows.append([])
        lines.append(line)
        rows.append([row.get(column) for column in range(1, max(row) + 1)])
    return Batch(lines, rows)


def sheet_rows(data: bytes, name: str, wanted: str | None) -> Batch:
    """Return the rows of the `wanted` sheet, or of the only one with numbers."""
    try:
        return _rows(_sheet(data, name, wanted), name)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on the errors of zip and XML readers.
        raise unreadable(name, "xlsx", error) from error
