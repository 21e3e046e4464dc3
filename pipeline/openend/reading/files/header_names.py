"""Lining a header's names up with the fields of the rows, if there are fewer of them."""

import re
from typing import NamedTuple

from openend.reading.files.delimited import Row
from openend.reading.files.fields import FieldKind

TIME_WORD = re.compile(
    r"date|datum|time|stamp|epoch|year|month|day|week|period|fecha|jahr|zeit|ann[eé]e|\b(yr|y+)\b",
    re.IGNORECASE,
)
_COUNTER_NAME = re.compile(
    r"t|k|i|n|id|idx|index|row|no\.?|obs|step|run|iter(ation)?", re.IGNORECASE
)
_YEAR_MONTH_DAY = re.compile(r"[12]\d{3}(\d\d){0,2}")


class Names(NamedTuple):
    """A name for each column, or none if they do not line up; and a `note` on how they were."""

    names: list[str]
    note: str | None = None


def _holds_times(kinds: list[FieldKind], data: list[Row], column: int) -> bool:
    cells = [row.cells[column] for row in data if column < len(row.cells)]
    return kinds[column] == "date" or all(map(_YEAR_MONTH_DAY.fullmatch, cells))


def _counts_rows(data: list[Row]) -> bool:
    """Tell whether the first fields number the rows, as R does before it picks or sorts them."""
    cells = [row.cells[0] for row in data]
    if not all(cell.isdecimal() for cell in cells) or len(set(cells)) < len(cells):
        return False
    numbers = list(map(int, cells))
    is_lone_quote = data[0].text.startswith('"') and not data[0].text.endswith('"')
    return numbers == sorted(numbers) or max(numbers) <= 2 * len(numbers) or is_lone_quote


def _unnamed_by_times(names: list[str], kinds: list[FieldKind], data: list[Row]) -> int | None:
    """Return the column without a name, if one that is named like a time shows which it is."""
    for i in (i for i, name in enumerate(names) if TIME_WORD.search(name)):
        here, to_the_right = _holds_times(kinds, data, i), _holds_times(kinds, data, i + 1)
        if kinds[i] == kinds[i + 1] == "date":  # A day and a time of day, under one name.
            return i
        if here != to_the_right:
            return len(names) if here else 0
    return None


def _has_row_names(header: Row, kinds: list[FieldKind], data: list[Row]) -> bool:
    """Tell whether the first fields are names of rows, as R writes them: with no name above."""
    first, names = data[0].text, header.text
    if first.startswith('"') and names.startswith('"') and _counts_rows(data):
        return True
    if len(names) - len(names.lstrip()) >= first.index(data[0].cells[0]) + len(data[0].cells[0]):
        return True  # The names begin to the right of the first field.
    if len(header.cells) == 1 or _counts_rows(data):
        return not _COUNTER_NAME.fullmatch(header.cells[0])
    are_names = kinds[0] != "number" and len({row.cells[0] for row in data}) == len(data)
    as_r_writes = first.startswith('"') or not (re.search("[,;|]", names) or kinds[-1] == "text")
    return are_names and as_r_writes


def lined_up(header: Row, kinds: list[FieldKind], data: list[Row]) -> Names:
    """Return the names of the columns that have these kinds. Empty ones at the end need none."""
    names, width = header.cells, len(kinds)
    from_the_left = (names + [""] * width)[:width]
    # A sheet's cells, which have no text, stand in their columns.
    if not header.text or set(kinds[len(names) :]) <= {"missing"}:
        return Names(from_the_left)
    if len(names) == width - 1:
        if (unnamed := _unnamed_by_times(names, kinds, data)) is not None:
            return Names([*names[:unnamed], "", *names[unnamed:]])
        if _has_row_names(header, kinds, data):
            note = f"Line {header.line} has one name too few, so column 1 is taken to have none."
            return Names(["", *names], note)
        if _counts_rows(data):
            return Names(from_the_left)
    problem = f"Line {header.line} has {len(names)} names, but the rows have {width} fields"
    return Names([], f"{problem}, so the columns go by their numbers.")
