"""Telling a table's titles, header and data apart, from its first rows."""

import collections
import dataclasses
import re

from openend.errors import InputError
from openend.series import fields
from openend.series.delimited import Row

_DECLARED = re.compile(
    r"(?:missing|no[ _-]?data|fill[ _]?value|undef)[a-z _()]*?[\s:=,;|]*[\"']?"
    r"(-?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)(?![\d-])"
    r"|(-?\d+(?:[.,]\d+)?)\s*(?:=|:|is|means|marks|denotes|indicates|for)"
    r"\s+(?:an? )?(?:missing|no data)"
    r"|missing(?: values?| data)?\s*[:=]\s*[\"']?([a-z]+)[\"']?\s*$",
    re.IGNORECASE,
)
# In a lone column these are broken values, not names: inf, #DIV/0!, 1.5x or "about 1.5".
_BROKEN = re.compile(r"[-+]?inf(inity)?|#.*[!?]|(.*\s)?\W?\d+[.,\uff0e]\d+\S*", re.IGNORECASE)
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
    return sum(fields.kind(cell) == "text" for cell in row.cells) >= used


def _aligned(row: Row, columns: int) -> list[str]:
    cells = ["", *row.cells] if len(row.cells) == columns - 1 else row.cells
    return (cells + [""] * columns)[:columns]


def _stray(plain: list[Row], data: list[Row], used: int) -> list[Row]:
    """Return the lines that look like data but stand above the header, and so are metadata."""
    for row in plain:
        stray = [early for early in data if early.line < row.line]
        if len(stray) > MOST_STRAY_LINES:
            break
        if not _is_wordy(row, used) or (used == 1 and not stray):
            continue
        # In a lone column, a word after a number may just as well be a mistyped value.
        certain = used > 1 or all(early.void for early in stray)
        return stray if certain and len(data) > 2 * len(stray) else []
    return []


def _header(above: list[Row], kinds: list[fields.Kind], used: int, line: int | None) -> Row | None:
    headers = [row for row in above if row.line == line or _is_header(row, kinds, used)]
    # A comment is the header only if it comes last, as NumPy writes one.
    headers = [row for row in headers if not row.comment] or [r for r in headers if r is above[-1]]
    if len(headers) > 1:
        upper, lower = headers[-2:]
        units = all(re.fullmatch(r"([(\[].*[)\]])?|[-=]+", cell) for cell in lower.cells)
        adjacent = used > 1 and upper.line + 1 == lower.line
        if units or (adjacent and _is_wordy(upper, used) and not _is_wordy(lower, used)):
            return upper
    return headers[-1] if headers else None


def _broken_first_value(above: list[Row], start: int) -> bool:
    """Tell whether the line before a lone column's first number is a value that does not parse."""
    if not above or above[-1].comment or above[-1].line + 1 != start or _declared(above[-1]):
        return False
    text = above[-1].cells[0]
    named = len(above) > 1 and not above[-2].comment and " " not in above[-2].cells[0]
    return bool(_BROKEN.fullmatch(text)) and (named or " " not in text)


def find_table(head: list[Row], name: str, header_line: int | None = None) -> Table:
    """Find the table in the first rows of a file. `header_line` is given if the format fixes it."""
    filled = [row for row in head if row.void or any(row.cells)]
    plain = [row for row in filled if not row.comment and row.line != header_line]
    kinds = _column_kinds(plain)
    data = [row for row in plain if kinds and _is_data(row, kinds)]
    if not data:
        raise InputError(f"{name} has no rows of numbers; give a table with one observation a row")
    used, notes = sum(usual != "missing" for usual in kinds), []
    if stray := _stray(plain, data, used):
        lines = ", ".join(str(early.line) for early in stray)
        notes.append(f"Skipped as metadata, above the header: line {lines}.")
        data = data[len(stray) :]
    above = [row for row in filled if row.line < data[0].line]
    if len(kinds) == 1 and header_line is None and _broken_first_value(above, data[0].line):
        data.insert(0, above.pop())
    header = _header(above, kinds, used, header_line)
    if header and (between := [r for r in above if r.line > header.line and not r.comment]):
        notes.append(f"Skipped below the header: line {', '.join(str(r.line) for r in between)}.")
    columns = max(len(kinds), _width(header.cells) if header else 0)
    return Table(
        start=data[0].line,
        names=_aligned(header, columns) if header else [],
        kinds=kinds + ["missing"] * (columns - len(kinds)),
        body=[(row.cells + [""] * columns)[:columns] for row in data],
        markers=[marker for row in above for marker in _declared(row)],
        notes=notes,
    )
