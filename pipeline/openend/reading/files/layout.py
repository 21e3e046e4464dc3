"""Telling a table's titles, header and data apart, from its first rows."""

import collections
import dataclasses
import itertools
import math
import re
from collections.abc import Iterable, Sequence

from openend.errors import InputError
from openend.reading.files import fields, misfits
from openend.reading.files.delimited import Row
from openend.reading.files.fields import FieldKind
from openend.reading.files.header_names import Names, lined_up
from openend.text import listed

TIME_NAME = re.compile(r"year|yr|date|time|timestamp|datetime|month|day|week|period|t|yyyymm(dd)?")
YEAR = r"[12]\d{3}"
_DECLARED_MARKER = re.compile(
    r"(?:missing|no[ _-]?data|fill[ _]?value|undef)[a-z _()]*?[\s:=,;|]*[\"']?"
    r"(-?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)(?![\d-])"
    r"|(-?\d+(?:[.,]\d+)?)\s*(?:=|:|is|means|marks|denotes|indicates|for)"
    r"\s+(?:an? )?(?:missing|no data)"
    r"|missing(?: values?| data)?\s*[:=]\s*[\"']?([a-z]+)[\"']?\s*$",
    re.IGNORECASE,
)
# In a lone column these are broken values, not names: inf, 1.5x or "about 1.5".
_BROKEN_VALUE = re.compile(r"[-+]?inf(inity)?|(.*\s)?\W?\d+[.,\uff0e]\d+\S*", re.IGNORECASE)
MOST_STRAY_LINES = 5
LEAST_TABLE_ROWS = 20  # So many rows of numbers make a table that a second one may follow.


class NoRowsError(InputError):
    """A file has no data. It may be a header alone, which would end with its `last_line`."""

    def __init__(self, name: str, last_line: str) -> None:
        super().__init__(f"{name} has no rows of numbers; give a table with one observation a row")
        self.last_line = last_line


@dataclasses.dataclass(frozen=True)
class TableLayout:
    """Where a table's data `start`, and the name and the usual kind of each of its columns.

    `names` is empty if it has none, or if those in the line `unusable_names` do not line up.
    `body` holds its first rows, `markers` those of missing values that its titles declare, and
    `rivals` other rows that might have been the header, of all those `above` the data. `heading`
    has the words of the last of these.
    """

    start: int
    names: list[str]
    kinds: list[FieldKind]
    body: list[list[str]]
    markers: list[str] = dataclasses.field(default_factory=list)
    notes: list[str] = dataclasses.field(default_factory=list)
    rivals: list[Row] = dataclasses.field(default_factory=list)
    above: list[Row] = dataclasses.field(default_factory=list)
    heading: str = ""
    unusable_names: int | None = None
    header_line: int | None = None
    choice_of_table: str = ""  # The advice, if the first rows hold several tables.
    left_out: str = ""  # A sentence on any fields that are no columns.

    def name(self, column: int) -> str:
        """Return a column's name, which may be empty."""
        return self.names[column] if self.names else ""

    def short_title(self, column: int) -> str:
        return self.name(column) or str(column + 1)

    def title(self, column: int) -> str:
        return repr(self.name(column)) if self.name(column) else f"number {column + 1}"

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.body]


def plain(name: str) -> str:
    """Return a name in the form in which names are compared."""
    return " ".join(name.replace("_", " ").split()).casefold()


def words_of(line: str) -> str:
    """Return a line's words alone, so that neither its delimiter nor its quotes matter."""
    return " ".join(re.findall(r"\w+", plain(line)))


def _last_line(rows: list[Row]) -> str:
    """Return the last row that is no comment, or else the last comment."""
    if not rows:
        return ""
    last = next((row for row in reversed(rows) if not row.comment), rows[-1])
    return last.text or "\t".join(last.cells)


def _width(cells: list[str]) -> int:
    return max((i + 1 for i, cell in enumerate(cells) if cell), default=0)


def _padded(cells: list[str], width: int) -> list[str]:
    return (cells + [""] * width)[:width]


def _lines(rows: list[Row]) -> str:
    return listed([str(row.line) for row in rows], 10)


def _declared_markers(row: Row) -> list[str]:
    return ["".join(groups) for groups in _DECLARED_MARKER.findall(" ".join(row.cells)[:1000])]


def _is_numeric(row: Row) -> bool:
    return not row.comment and "number" in row.kinds and row.kinds[0] != "text"


def _first_table(rows: list[Row], header_line: int) -> list[Row]:
    """Leave out a second table, whose shape could be taken for that of the first."""
    with_numbers = 0
    for i, (row, following) in enumerate(itertools.pairwise(rows)):
        if any(row.cells):
            with_numbers += "number" in row.kinds and row.line > header_line
            continue
        has_names = "text" in following.kinds and "number" not in following.kinds
        above = rows[i - LEAST_TABLE_ROWS : i]
        if with_numbers > LEAST_TABLE_ROWS and has_names and all(map(_is_numeric, above)):
            return rows[:i]
    return rows


def _column_kinds(rows: list[Row]) -> list[FieldKind]:
    """Return the usual kind of each column in the last rows that hold a number, or else a date."""
    last = [row.kinds for row in rows[-200:]]
    found = [kinds for kinds in last if "number" in kinds]
    found = found or [kinds for kinds in last if "date" in kinds and len(kinds) > 1]
    if not found:
        return []
    [(width, _)] = collections.Counter(map(len, found)).most_common(1)
    usual: list[FieldKind] = []
    for column in range(width):
        votes = collections.Counter(kinds[column] for kinds in found if column < len(kinds))
        del votes["missing"]
        usual.append(votes.most_common(1)[0][0] if votes else "missing")
    return usual


def _is_data(row: Row, kinds: list[FieldKind]) -> bool:
    """Tell whether the row's first number or date is where the data have theirs."""
    found = row.kinds
    too_short = (len(kinds) > 1 and len(found) == 1) or 6 * len(found) < len(kinds)
    if too_short or _declared_markers(row):
        return False
    if len(kinds) == 1:
        return found[0] in ("number", "missing") and _width(row.cells) <= 1
    first = next(i for i, usual in enumerate(kinds) if usual in ("number", "date"))
    if first >= len(found):
        return False
    # A row with a broken date, or with only a year, is still data if its numbers are there.
    broken = found[first] == "text" and row.cells[first][0].isdigit()
    broken = broken or (bool(re.fullmatch(YEAR, row.cells[first])) and not _are_years(row.cells))
    agrees = any(usual == own != "text" for usual, own in zip(kinds, found, strict=False))
    return found[first] == kinds[first] or (broken and agrees)


def _may_be_header(row: Row, kinds: list[FieldKind], used: int) -> bool:
    """Tell whether a row could name the table's columns, of which `used` are not empty."""
    if _declared_markers(row) or _width(row.cells) > len(kinds):
        return False
    named = sum(map(bool, row.cells))
    # R writes no name for its row names, and pandas an empty one.
    lacks_first = not row.cells[0] or (len(row.cells) == len(kinds) - 1 and " " not in row.cells[0])
    return named >= used or (named == used - 1 > 0 and (used > 2 or lacks_first))


def _metadata(rows: list[Row], data: list[Row], used: int) -> list[Row]:
    """Return the first rows that look like data, but stand above the header."""
    for row in rows:
        stray = [early for early in data[: MOST_STRAY_LINES + 1] if early.line < row.line]
        if len(stray) > MOST_STRAY_LINES:
            break
        if row.kinds.count("text") < used or (used == 1 and not stray):
            continue
        # In a lone column, a word after a number may just as well be a mistyped value.
        certain = used > 1 or all(early.void for early in stray)
        return stray if certain and len(data) > 2 * len(stray) else []
    return []


def _lines_up(comment: Row, data: Row) -> bool:
    """Tell whether a comment has a word for each column and, if it is spaced out, over each."""
    if len(comment.cells) != len(data.cells):
        return False
    words = [found.span() for found in re.finditer(r"[^\s#%]+", comment.text)]
    cells = [found.span() for found in re.finditer(r"[^\s#%]+", data.text)]
    spaced_out = "  " in comment.text.strip("#% ") and len(words) == len(cells) == len(data.cells)
    if not spaced_out:
        return True
    ends_before = [0, *(end for _, end in cells[:-1])]
    starts_after = [*(start for start, _ in cells[1:]), len(comment.text)]
    return all(
        end > left and start < right
        for (start, end), left, right in zip(words, ends_before, starts_after, strict=True)
    )


def _merit(row: Row) -> int:
    """Score a row as names. Units and tickers repeat, and metadata have values among them."""
    filled = list(filter(None, row.cells))
    timed = not row.cells[0] or any(TIME_NAME.fullmatch(plain(cell)) for cell in filled)
    distinct = len(set(filled)) == len(filled)
    wordy = not any(cell[0].isdigit() for cell in filled)
    units = all(re.fullmatch(r"[(\[].*[)\]]|[-=]+|\d+[sdn]", cell) for cell in filled)
    return 2 * timed + distinct + wordy - 5 * units


def _header(
    above: list[Row], data: Row, kinds: list[FieldKind], used: int, wanted: Sequence[str]
) -> tuple[Row | None, list[Row]]:
    """Return the header and its rivals. One that names the wanted column wins."""
    possible = [row for row in above if _may_be_header(row, kinds, used)]
    # A comment is the header only if it comes last, as NumPy writes one.
    last = [row for row in possible if row is above[-1] and _lines_up(row, data)]
    possible = [row for row in possible if not row.comment] or last
    if not possible:
        return None, []
    # Titles may have the same shape, but stand further off than this block of adjacent lines.
    block = possible[-1:]
    for row in reversed(possible[:-1]):
        if row.line == block[0].line - 1 and (used > 1 or _merit(block[0]) < 0):
            block.insert(0, row)
    best = max(map(_merit, block))
    chosen = next(row for row in (block[-1], *block) if _merit(row) == best)
    if wanted and not wanted[0].strip().isdecimal() and (name := plain(wanted[0])):
        chosen = next((row for row in reversed(possible) if name in map(plain, row.cells)), chosen)
    return chosen, [row for row in block if row is not chosen]


def _are_years(cells: list[str]) -> bool:
    years = [int(cell) for cell in cells if re.fullmatch(YEAR, cell)]
    steady = len({b - a for a, b in itertools.pairwise(years)}) == 1
    return len(years) >= max(6, len(cells) / 2) and steady and years[0] != years[1]


def _rows_without_first_number(above: list[Row], kinds: list[FieldKind]) -> list[Row]:
    """Return the last rows above the data that are data too, but lack their first number."""

    def is_data(row: Row) -> bool:
        numeric = set(row.kinds) <= {"number", "missing"}
        return numeric and not row.comment and len(row.cells) == len(kinds)

    # Alone and with nothing above it, such a row is how pandas names columns by number.
    if "date" in kinds or len(above) < 2:
        return []
    return list(itertools.takewhile(is_data, reversed(above)))[::-1]


def _is_broken_first_value(above: list[Row], start: int) -> bool:
    """Tell whether the line before a lone column's first number is a value that does not parse."""
    if not above or above[-1].comment or above[-1].line + 1 != start:
        return False
    text = above[-1].cells[0]
    named = len(above) > 1 and not above[-2].comment and " " not in above[-2].cells[0]
    broken = _BROKEN_VALUE.fullmatch(text) and not _declared_markers(above[-1])
    return bool(broken) and (named or " " not in text)


def _notes_on_heading(above: list[Row], header: Row | None) -> list[str]:
    """Return notes on the rows above the data that might be missed: those that begin like data."""
    rows = [row for row in above if not row.comment and row is not header]
    start = header.line if header else math.inf
    below = [row for row in rows if row.line > start]
    higher = [row for row in rows if row.line < start and row.kinds[0] in ("number", "date")]
    notes = [f"Skipped above the table: line {_lines(higher)}."] if higher else []
    if header and "text" not in header.kinds and not _are_years(header.cells):
        notes.append(f"Took line {header.line}, which has no words, for the names.")
    return notes + ([f"Skipped below the header: line {_lines(below)}."] if below else [])


def head_rows_above(rows_upwards: Iterable[Row], header_line: int | None) -> list[Row]:
    """Return the rows that head some data, given all that lie above them, the nearest first.

    That is the header if its line is known, and else the nearest run of rows that hold no values.
    """

    def has_words_only(row: Row) -> bool:
        return "text" in row.kinds and not {"number", "date"} & set(row.kinds)

    if header_line:
        return list(itertools.islice((row for row in rows_upwards if row.line == header_line), 1))
    filled = (row for row in rows_upwards if any(row.cells))
    from_words = itertools.dropwhile(lambda row: row.comment or not has_words_only(row), filled)
    run = itertools.takewhile(lambda row: row.comment or has_words_only(row), from_words)
    return list(run)[::-1]


def find_layout(
    head: list[Row], name: str, header_line: int | None, wanted: Sequence[str]
) -> TableLayout:
    """Find the table in the first rows of a file, for the columns `wanted` if any are given."""
    filled = [row for row in _first_table(head, header_line or 0) if row.void or any(row.cells)]
    header = next((row for row in filled if row.line == header_line), None)
    if header_line is not None and header is None:
        raise InputError(f"{name} has no names in line {header_line}; give --header another line")
    rows = [row for row in filled if not row.comment and row.line > (header_line or 0)]
    kinds = _column_kinds(rows)
    data = [row for row in rows if kinds and _is_data(row, kinds)]
    if not data:
        raise NoRowsError(name, _last_line(filled))
    misfits.check_is_table(data, name)
    if not header and len(data) > 1 and _are_years(data[0].cells) and not _are_years(data[1].cells):
        header = data.pop(0)
    used, notes, rivals = len(kinds) - kinds.count("missing"), [], list[Row]()
    stray = [] if header else _metadata(rows, data, used)
    if stray:
        notes.append(f"Skipped as metadata, above the header: line {_lines(stray)}.")
        data = data[len(stray) :]
    above = [row for row in filled if row.line < data[0].line]
    if len(kinds) > 1:
        blank = _rows_without_first_number(above, kinds)
        data[:0] = [row for row in blank if not header or row.line > header.line]
    elif not header and _is_broken_first_value(above, data[0].line):
        data.insert(0, above[-1])
    above = [row for row in above if row.line < data[0].line]
    if not header:
        header, rivals = _header(above, data[0], kinds, used, wanted)
    width = max(len(kinds), _width(header.cells) if header else 0)
    kinds = kinds + ["missing"] * (width - len(kinds))
    names = lined_up(header, kinds, data) if header else Names([])
    notes += _notes_on_heading([row for row in above if row not in stray], header)
    return TableLayout(
        start=data[0].line,
        names=names.names,
        kinds=kinds,
        body=[_padded(row.cells, width) for row in data],
        markers=[marker for row in above for marker in _declared_markers(row)],
        notes=[*notes, names.note] if names.note else notes,
        unusable_names=header.line if header and not names.names else None,
        header_line=header.line if header else None,
        choice_of_table=misfits.choice_of_table(head),
        rivals=rivals,
        above=above,
        heading=words_of(_last_line(above)),
    )


def named_layout(names: list[str], head: list[list[str]], name: str, start: int) -> TableLayout:
    """Return the layout of a format that names its columns itself."""
    kinds = _column_kinds([Row(0, cells) for cells in head if any(map(fields.is_number, cells))])
    kinds = kinds or _column_kinds([Row(0, cells) for cells in head])
    if not kinds:
        raise NoRowsError(name, "" if head else "\t".join(names))
    return TableLayout(start, names, kinds, head, heading=words_of(" ".join(names)))
