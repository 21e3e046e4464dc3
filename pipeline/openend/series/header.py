"""Telling a table's titles, header and data apart, from its first rows."""

import collections
import dataclasses
import itertools
import re

from openend.errors import InputError
from openend.series import fields
from openend.series.delimited import Row

TIME_NAME = re.compile(r"year|yr|date|time|timestamp|datetime|month|day|week|period|t|yyyymm(dd)?")
_DECLARED = re.compile(
    r"(?:missing|no[ _-]?data|fill[ _]?value|undef)[a-z _()]*?[\s:=,;|]*[\"']?"
    r"(-?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)(?![\d-])"
    r"|(-?\d+(?:[.,]\d+)?)\s*(?:=|:|is|means|marks|denotes|indicates|for)"
    r"\s+(?:an? )?(?:missing|no data)"
    r"|missing(?: values?| data)?\s*[:=]\s*[\"']?([a-z]+)[\"']?\s*$",
    re.IGNORECASE,
)
# In a lone column these are broken values, not names: inf, 1.5x or "about 1.5".
_BROKEN = re.compile(r"[-+]?inf(inity)?|(.*\s)?\W?\d+[.,\uff0e]\d+\S*", re.IGNORECASE)
MOST_STRAY_LINES = 5


class NoRowsError(InputError):
    """`words` are the cells that the file does have, as it may be a header alone."""

    def __init__(self, name: str, words: list[str]) -> None:
        super().__init__(f"{name} has no rows of numbers; give a table with one observation a row")
        self.words = {plain(word) for word in words} - {""}


@dataclasses.dataclass(frozen=True)
class Table:
    """`names` has a name for each column, or is empty. `body` holds the first rows of data."""

    start: int
    names: list[str]
    kinds: list[fields.Kind]
    body: list[list[str]]
    markers: list[str]
    notes: list[str]
    # Other lines that might have been the header.
    rivals: list[int]


def plain(name: str) -> str:
    return " ".join(name.replace("_", " ").split()).casefold()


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
    if _declared(row) or (len(kinds) > 1 and len(found) == 1) or 6 * len(found) < len(kinds):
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


def _stray(rows: list[Row], data: list[Row], used: int) -> list[Row]:
    """Return the lines that look like data but stand above the header, and so are metadata."""
    for row in rows:
        stray = [early for early in data if early.line < row.line]
        if len(stray) > MOST_STRAY_LINES:
            break
        if not _is_wordy(row, used) or (used == 1 and not stray):
            continue
        # In a lone column, a word after a number may just as well be a mistyped value.
        certain = used > 1 or all(early.void for early in stray)
        return stray if certain and len(data) > 2 * len(stray) else []
    return []


def _lines_up(comment: Row, data: Row) -> bool:
    """Tell whether a comment has a word for each column and, if it is spaced out, over each."""
    if len(comment.cells) != len(data.cells):
        return False
    words, cells = (
        [found.span() for found in re.finditer(r"[^\s#%]+", row.text)] for row in (comment, data)
    )
    if (
        len(words) != len(cells)
        or len(words) != len(data.cells)
        or "  " not in comment.text.strip("#% ")
    ):
        return True
    edges = [(0, 0), *cells, (10**6, 0)]
    return all(
        end > edges[i][1] and start < edges[i + 2][0] for i, (start, end) in enumerate(words)
    )


def _merit(row: Row) -> int:
    """Score a row as names. Units and tickers repeat, and metadata have values among them."""
    filled = list(filter(None, row.cells))
    timed = not row.cells[0] or any(TIME_NAME.fullmatch(plain(cell)) for cell in filled)
    units = all(re.fullmatch(r"[(\[].*[)\]]|[-=]+|\d+[sdn]", cell) for cell in filled)
    wordy = not any(cell[0].isdigit() for cell in filled)
    return 2 * timed + (len(set(filled)) == len(filled)) + wordy - 5 * units


def _header(
    above: list[Row], data: Row, kinds: list[fields.Kind], used: int, wanted: str | None
) -> tuple[Row | None, list[int]]:
    """Return the header, and the lines of its rivals. One that names the wanted column wins."""
    headers = [row for row in above if _is_header(row, kinds, used)]
    # A comment is the header only if it comes last, as NumPy writes one.
    last = [row for row in headers if row is above[-1] and _lines_up(row, data)]
    headers = [row for row in headers if not row.comment] or last
    run = headers[-1:]
    for row in reversed(headers[:-1]):  # Titles may have the same shape, but stand further off.
        if run[-1].line - row.line == 1 and (used > 1 or _merit(run[-1]) < 0):
            run.append(row)
    name = plain(wanted) if wanted and not wanted.strip().isdecimal() else None
    naming = [row for row in reversed(headers) if name and name in map(plain, row.cells)]
    best = max(map(_merit, run), default=0)
    tied = [row for row in run if _merit(row) == best]
    chosen = naming[0] if naming else None if not run else run[0] if run[0] in tied else tied[-1]
    return chosen, [row.line for row in reversed(run) if row is not chosen]


def _are_years(cells: list[str]) -> bool:
    years = [int(cell) for cell in cells if re.fullmatch(r"[12]\d{3}", cell)]
    steady = len({b - a for a, b in itertools.pairwise(years)}) == 1
    return len(years) >= max(6, len(cells) / 2) and steady and years[0] != years[1]


def _leading_blanks(above: list[Row], kinds: list[fields.Kind]) -> list[Row]:
    """Return the last rows above the data that are data too, but lack their first number."""
    rows = list(
        itertools.takewhile(
            lambda row: (
                not row.comment
                and {*map(fields.kind, row.cells)} <= {"number", "missing"}
                and len(row.cells) == len(kinds)
            ),
            reversed(above),
        )
    )
    # Alone and with nothing above it, such a row is how pandas names columns by number.
    return rows[::-1] if "date" not in kinds and (len(rows) > 1 or len(above) > 1) else []


def _broken_first_value(above: list[Row], start: int) -> bool:
    """Tell whether the line before a lone column's first number is a value that does not parse."""
    if not above or above[-1].comment or above[-1].line + 1 != start or _declared(above[-1]):
        return False
    text = above[-1].cells[0]
    named = len(above) > 1 and not above[-2].comment and " " not in above[-2].cells[0]
    return bool(_BROKEN.fullmatch(text)) and (named or " " not in text)


def find_table(head: list[Row], name: str, header_line: int | None, wanted: str | None) -> Table:
    """Find the table in the first rows of a file, for the column `wanted` if that is given."""
    filled = [row for row in head if row.void or any(row.cells)]
    header = next((row for row in filled if row.line == header_line), None)
    if header_line is not None and header is None:
        raise InputError(f"{name} has no names in line {header_line}; give --header another line")
    rows = [row for row in filled if not row.comment and (not header or row.line > header.line)]
    kinds = _column_kinds(rows)
    data = [row for row in rows if kinds and _is_data(row, kinds)]
    if not header and len(data) > 1 and _are_years(data[0].cells) and not _are_years(data[1].cells):
        header = data.pop(0)
    if not data:
        # With no numbers to go by, the delimiter is not known.
        words = (word for row in filled for word in re.split(r'[,;|\t"]', row.text))
        raise NoRowsError(name, [*words, *(cell for row in filled for cell in row.cells)])
    used, notes, rivals = sum(usual != "missing" for usual in kinds), [], list[int]()
    if not header and (stray := _stray(rows, data, used)):
        lines = ", ".join(str(early.line) for early in stray)
        notes.append(f"Skipped as metadata, above the header: line {lines}.")
        data = data[len(stray) :]
    above = [row for row in filled if row.line < data[0].line]
    if len(kinds) > 1:
        data[:0] = [
            row for row in _leading_blanks(above, kinds) if not header or row.line > header.line
        ]
    elif not header and _broken_first_value(above, data[0].line):
        data.insert(0, above[-1])
    above = [row for row in above if row.line < data[0].line]
    if not header:
        header, rivals = _header(above, data[0], kinds, used, wanted)
    unread = [
        r
        for r in above
        if not r.comment
        and (r.line > header.line if header else "number" in map(fields.kind, r.cells[:1]))
    ]
    if unread:
        where = "below the header" if header else "above the table"
        notes.append(f"Skipped {where}: line {', '.join(str(row.line) for row in unread)}.")
    columns = max(len(kinds), _width(header.cells) if header else 0)
    return Table(
        start=data[0].line,
        names=_aligned(header, columns) if header else [],
        kinds=kinds + ["missing"] * (columns - len(kinds)),
        body=[(row.cells + [""] * columns)[:columns] for row in data],
        markers=[marker for row in above for marker in _declared(row)],
        notes=notes,
        rivals=rivals,
    )


def named_table(names: list[str], rows: list[list[str]], name: str) -> Table:
    """Return the table of a format that names its columns itself."""
    kinds = _column_kinds([Row(0, row) for row in rows if "number" in map(fields.kind, row)])
    if not kinds:
        raise NoRowsError(name, names)
    return Table(start=1, names=names, kinds=kinds, body=rows, markers=[], notes=[], rivals=[])
