"""Telling a table's titles, header and data apart, from its first rows."""

import collections
import dataclasses
import re

from openend.errors import InputError
from openend.readers import fields
from openend.readers.delimited import Row

_DECLARED = re.compile(
    r"(?:missing|no[ _-]?data|fill[ _]?value|undef)[a-z _()]*?[\s:=,;|]*[\"']?"
    r"(-?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)(?![\d-])"
    r"|(-?\d+(?:[.,]\d+)?)\s*(?:=|:|is|means|marks|denotes|indicates|for)"
    r"\s+(?:an? )?(?:missing|no data)"
    r"|missing(?: values?| data)?\s*[:=]\s*[\"']?([a-z]+)[\"']?\s*$",
    re.IGNORECASE,
)
MOST_STRAY_LINES = 5


@dataclasses.dataclass(frozen=True)
class Table:
    """`names` has a name for each column, or is empty. `body` holds the first rows of data."""

    start: int
    names: list[str]
    kinds: list[fields.Kind]
    body: list[list[str]]
    markers: list[str]
    notes: list[str]


def _width(cells: list[str]) -> int:
    return max((i + 1 for i, cell in enumerate(cells) if cell), default=0)


def _declared(row: Row) -> list[str]:
    text = " ".join(row.cells)
    return ["".join(groups) for groups in _DECLARED.findall(text[:1000])]


def _column_kinds(rows: list[Row]) -> list[fields.Kind]:
    """Return the usual kind of each column in the rows that hold a number."""
    kinds = [[fields.kind(cell) for cell in row.cells] for row in rows[-200:]]
    kinds = [row for row in kinds if "number" in row]
    if not kinds:
        return []
    usual: list[fields.Kind] = []
    for column in range(collections.Counter(map(len, kinds)).most_common(1)[0][0]):
        votes = collections.Counter(row[column] for row in kinds if column < len(row))
        del votes["missing"]
        usual.append(votes.most_common(1)[0][0] if votes else "missing")
    return usual


def _is_data(row: Row, kinds: list[fields.Kind]) -> bool:
    """Tell whether the row's first number or date is where the data have theirs."""
    found = [fields.kind(cell) for cell in row.cells]
    if _declared(row) or (len(kinds) > 1 and len(found) == 1):
        return False
    if len(kinds) == 1:
        return found[0] in ("number", "missing") and _width(row.cells) <= 1
    first = next(i for i, usual in enumerate(kinds) if usual in ("number", "date"))
    # A row with a broken date is still data if its numbers are there.
    typed = [
        usual == actual for usual, actual in zip(kinds, found, strict=False) if usual != "text"
    ]
    broken = first < len(found) and found[first] == "text" and row.cells[first][0].isdigit()
    return first < len(found) and (found[first] == kinds[first] or (broken and any(typed)))


def _is_header(row: Row, kinds: list[fields.Kind], used: int) -> bool:
    named = sum(map(bool, row.cells))
    if _declared(row) or _width(row.cells) > max(len(kinds), used):
        return False
    # R writes no name for its row names, and pandas an empty one.
    return named >= used or (named == used - 1 > 0 and (used > 2 or _unnamed_first(row, kinds)))


def _unnamed_first(row: Row, kinds: list[fields.Kind]) -> bool:
    return not row.cells[0] or (len(row.cells) == len(kinds) - 1 and " " not in row.cells[0])


def _is_wordy(row: Row, used: int) -> bool:
    return used > 1 and sum(fields.kind(cell) == "text" for cell in row.cells) >= used


def _aligned(row: Row, columns: int) -> list[str]:
    cells = ["", *row.cells] if len(row.cells) == columns - 1 else row.cells
    return (cells + [""] * columns)[:columns]


def find_table(head: list[Row], name: str, header_line: int | None = None) -> Table:
    """Find the table in the first rows of a file. `header_line` is given if the format fixes it."""
    filled = [row for row in head if row.void or any(row.cells)]
    plain = [row for row in filled if not row.comment and row.line != header_line]
    kinds = _column_kinds(plain)
    data = [row for row in plain if kinds and _is_data(row, kinds)]
    if not data:
        raise InputError(f"{name} has no rows of numbers; give a table with one observation a row")
    used, notes = sum(usual != "missing" for usual in kinds), []
    # Lines that look like data but stand above the header are metadata.
    for row in plain:
        stray = [early for early in data if early.line < row.line]
        if len(stray) > MOST_STRAY_LINES:
            break
        if not _is_wordy(row, used):
            continue
        if stray and len(data) > 2 * len(stray):
            lines = ", ".join(str(early.line) for early in stray)
            notes.append(f"Skipped as metadata, above the header: line {lines}.")
            data = data[len(stray) :]
        break
    start = data[0].line
    above = [row for row in filled if row.line < start]
    headers = [row for row in above if row.line == header_line or _is_header(row, kinds, used)]
    # A comment is the header only if it comes last, as NumPy writes one.
    headers = [row for row in headers if not row.comment] or [r for r in headers if r is above[-1]]
    if len(headers) > 1 and all(
        re.fullmatch(r"([(\[].*[)\]])?|[-=]+", c) for c in headers[-1].cells
    ):
        headers.pop()  # A row of units, or a rule, under the names.
    if headers and (between := [r for r in above if r.line > headers[-1].line and not r.comment]):
        notes.append(f"Skipped below the header: line {', '.join(str(r.line) for r in between)}.")
    columns = max(len(kinds), _width(headers[-1].cells) if headers else 0)
    return Table(
        start=start,
        names=_aligned(headers[-1], columns) if headers else [],
        kinds=kinds + ["missing"] * (columns - len(kinds)),
        body=[(row.cells + [""] * columns)[:columns] for row in data],
        markers=[marker for row in above for marker in _declared(row)],
        notes=notes,
    )
