"""What the columns of a table might be: for advice, and for a --time-format without --time."""

import itertools
import re

from openend.reading.dates.times import MONTHS
from openend.reading.files import fields
from openend.reading.files.header_names import TIME_WORD
from openend.reading.files.layout import TableLayout

_DIGITS = re.compile(r"(1[6-9]|2[01])\d\d([.,]\d+|\d\d|\d{4}|\d{6}|\d{8}|\d{10})?|1\d{9}(\d{3})*")
_RECENT_YEAR = re.compile(r"(1[6-9]|2[01])\d\d")
_MONTH = "|".join(month[:3] for month in MONTHS)
_IN_TEXT = re.compile(
    rf"(19|20)\d\d|\d\d?[-/:]\d\d?[-/:]\d\d|\d\d\.\d\d\.\d\d|\d:\d\d|\b({_MONTH})[a-z]*\W*\d",
    re.IGNORECASE,
)
_HASH = re.compile(r"[0-9a-f]{7,}")
# The range of a month, a day, an hour, a minute and a second.
_PARTS = (1, 12), (1, 31), (0, 24), (0, 59), (0, 60)
LEAST_SHARE = 0.8  # The share of cells or steps that shows what a column is.


def _runs_one_way(cells: list[str]) -> bool:
    steps = [b - a for a, b in itertools.pairwise(map(fields.rough_value, cells)) if a != b]
    rising = sum(step > 0 for step in steps)
    return bool(steps) and max(rising, len(steps) - rising) >= LEAST_SHARE * len(steps)


def may_hold_dates(layout: TableLayout, column: int) -> bool:
    """Tell whether a column's cells, or its name and its course, suggest dates."""
    cells = layout.cells(column)
    if layout.kinds[column] == "text":
        dated = [cell for cell in cells if _IN_TEXT.search(cell) and not _HASH.fullmatch(cell)]
        return len(dated) >= LEAST_SHARE * len(cells) and len(set(dated)) > 1
    if layout.kinds[column] != "number":
        return False
    is_named = bool(TIME_WORD.search(layout.name(column)))
    if not all(map(_DIGITS.fullmatch, cells)):
        return is_named and _runs_one_way(cells)
    is_one_year = len(set(cells)) == 1 and bool(_RECENT_YEAR.fullmatch(cells[0]))
    return is_named or is_one_year or _runs_one_way(cells) or min(map(len, cells)) >= 8


def _with_parts(layout: TableLayout, first: int, others: list[int]) -> list[int]:
    """Return a year's column with as many of the others as fit, until they tell the rows apart."""
    found = [first]
    for column, (least, most) in zip(others, _PARTS, strict=False):
        cells = layout.cells(column)
        fits = all(cell.isdecimal() and least <= int(cell) <= most for cell in cells)
        if not fits or len({tuple(row[i] for i in found) for row in layout.body}) == len(cells):
            break
        found.append(column)
    return found


def date_columns(layout: TableLayout, free: list[int]) -> list[int]:
    """Return the free columns that most likely hold a date, largest unit first; or else none."""
    candidates = []
    for column in (column for column in free if may_hold_dates(layout, column)):
        if not _RECENT_YEAR.fullmatch(layout.body[0][column]):
            candidates.append([column])
            continue
        later, earlier = [i for i in free if i > column], [i for i in free if i < column][::-1]
        month_first = [*earlier[1::-1], *later]
        for others in (later, [*earlier[:2], *later], month_first):
            candidates.append(_with_parts(layout, column, others))

    def dates(columns: list[int]) -> int:
        return len({tuple(row[i] for i in columns) for row in layout.body})

    best = max(candidates, key=dates, default=[])
    return best if best and dates(best) > 1 else []


def time_across(names: list[str]) -> str | None:
    """Say in what way the names of several columns suggest that time runs along the rows."""
    if len(names) >= 6 and all(
        _RECENT_YEAR.match(name) or fields.kind(name) == "date" for name in names
    ):
        return "named like years or dates"
    numbers = [int(found[0]) for name in names if (found := re.search(r"\d{1,4}", name))]
    counts_up = any(numbers == list(range(first, first + len(numbers))) for first in (0, 1))
    if counts_up and len(numbers) in (24, 31):
        return f"numbered like the {'hours of a day' if len(numbers) == 24 else 'days of a month'}"
    return None
