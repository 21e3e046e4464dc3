"""Choosing the columns of a table that hold the values and their times, and the decimal mark."""

import dataclasses
import itertools
import re

from openend.errors import InputError
from openend.series import fields
from openend.series.header import Table

_CALENDAR = (r"year|yr|yyyy", r"month|mon|mo|mm", r"day|dd", r"hour|hr|hh", r"minute")
_TIME_NAME = re.compile(r"year|yr|date|time|timestamp|datetime|month|day|week|period|t|yyyymm(dd)?")
_ROW_NAME = re.compile(r"|unnamed: ?\d+|index|idx|id|row|rownames?|obs|k|i|no\.?|#|\.\.\.1")


@dataclasses.dataclass(frozen=True)
class Columns:
    """`values` is one column, or twelve months. Labels are `times` joined, in checked order."""

    values: list[int]
    times: list[int]
    ordered: bool
    description: str


def _plain(name: str) -> str:
    return " ".join(name.replace("_", " ").split()).casefold()


def _title(table: Table, column: int) -> str:
    named = table.names and table.names[column]
    return repr(table.names[column]) if named else f"number {column + 1}"


def _find(table: Table, wanted: str, option: str, name: str) -> int:
    found = [i for i, title in enumerate(table.names) if _plain(title) == _plain(wanted)]
    exact = [i for i in found if table.names[i] == wanted.strip()]
    if len(exact or found) == 1:
        return (exact or found)[0]
    if not found and wanted.strip().isdecimal() and 1 <= int(wanted) <= len(table.kinds):
        return int(wanted) - 1
    titles = ", ".join(_title(table, i) for i in range(min(len(table.kinds), 30)))
    raise InputError(
        f"{name} has {'several columns' if found else 'no column'} named {wanted!r}; "
        f"give {option} the name or number of one of: {titles}"
    )


def _counts(table: Table, column: int) -> bool:
    """Tell whether a column runs like row numbers, years or dates written in digits."""
    cells = [row[column] for row in table.body]
    values = [fields.number(cell, ".") or fields.number(cell, ",") or 0.0 for cell in cells]
    steps = [round(b - a, 6) for a, b in itertools.pairwise(values)]
    if not steps or max(sum(s > 0 for s in steps), sum(s < 0 for s in steps)) < 0.8 * len(steps):
        return False
    calendar = all(re.fullmatch(r"[12]\d{3}([.,]\d+|[01]\d([0-3]\d)?)?|1\d{9}", c) for c in cells)
    return calendar or steps.count(max(set(steps), key=steps.count)) >= 0.8 * len(steps)


def _is_time(table: Table, column: int) -> bool:
    named = table.names and _TIME_NAME.fullmatch(_plain(table.names[column]))
    return bool(named) and _counts(table, column)


def _time_columns(table: Table, taken: int | None) -> tuple[list[int], list[int]]:
    """Return the columns that tell the time, and those that only number the rows."""
    free = [i for i, kind in enumerate(table.kinds) if kind != "missing" and i != taken]
    if len(free) < 1 + (taken is None):
        return [], []
    names = {i: _plain(table.names[i]) if table.names else "" for i in free}
    numbers = [i for i in free if table.kinds[i] == "number"]
    named = [i for i in numbers if _TIME_NAME.fullmatch(names[i])]
    named = [i for i in named if names[i] not in ("t", "time") or _counts(table, i)]
    indexes = [i for i in numbers if table.names and _ROW_NAME.fullmatch(names[i])]
    indexes = [i for i in indexes if (i == 0 and not names[i]) or _counts(table, i)]
    parts = [[i for i in free if re.fullmatch(part, names[i])] for part in _CALENDAR]
    calendar = [found[0] for found in itertools.takewhile(bool, parts)]
    dates = [i for i in free if table.kinds[i] == "date"]
    if dates:
        clocks = [i for i in dates[1:] if "time" in fields.date_keys(table.body[-1][i])]
        return dates[:1] + clocks[:1], indexes + named + calendar
    if len(calendar) > 1 or named:
        return calendar if len(calendar) > 1 else named[:1], indexes + named
    rest = [i for i in numbers if i not in indexes]
    if len(rest) > (taken is None) and rest[0] <= len(indexes) and _counts(table, rest[0]):
        return rest[:1], indexes
    return [], indexes


def choose(table: Table, name: str, column: str | None, time: str | None) -> Columns:
    taken = None if column is None else _find(table, column, "--column", name)
    times, others = _time_columns(table, taken)
    if time is not None:
        others += times
        times = [] if time.lower() == "none" else [_find(table, time, "--time", name)]
    months = [i for i, title in enumerate(table.names) if fields.month_number(title)]
    if taken is None and [fields.month_number(table.names[i]) for i in months] == [*range(1, 13)]:
        span = f"{_title(table, months[0])} to {_title(table, months[-1])}"
        return Columns(months, times[:1], bool(times), f"columns {span}, row by row")
    if taken is None:
        numbers = [i for i, kind in enumerate(table.kinds) if kind == "number"]
        candidates = [i for i in numbers if i not in times + others and not _is_time(table, i)]
        # A named column with no value yet in the first rows may well be the one that is meant.
        empty = [i for i, title in enumerate(table.names) if title and table.kinds[i] == "missing"]
        if not candidates:
            firsts = enumerate(table.body[0][:30])
            shown = ", ".join(f"{_title(table, i)} has {cell[:20]!r}" for i, cell in firsts)
            raise InputError(
                f"{name} has no column of plain numbers but times or row numbers (in line "
                f"{table.start}, {shown}); write values such as -1.5, or choose with --column"
            )
        if len(candidates) > 1 or (empty and len(table.body) >= 500):
            titles = ", ".join(_title(table, i) for i in sorted(candidates + empty)[:30])
            raise InputError(
                f"{name} has several columns that could be the series; "
                f"choose with --column among: {titles}"
            )
        taken = candidates[0]
    # Without a time, text that names the rows is the best label.
    texts = [i for i, kind in enumerate(table.kinds[:1]) if kind == "text" and i != taken]
    names_rows = texts and len({row[0] for row in table.body}) == len(table.body)
    labels = times or (texts if names_rows and time is None else [])
    return Columns([taken], labels, bool(times), f"column {_title(table, taken)}")


def decimal_mark(table: Table, columns: list[int], delimiter: str | None, name: str) -> str:
    """Return the decimal mark that the first values show. Refuse to guess at 1,234 or 1.234."""
    cells = [row[column] for row in table.body for column in columns]
    readings = [(cell, fields.number(cell, "."), fields.number(cell, ",")) for cell in cells]
    points = sum(point is not None and comma is None for _, point, comma in readings)
    commas = sum(point is None and comma is not None for _, point, comma in readings)
    if points or commas:
        return "." if points >= commas else ","
    unclear = [cell for cell, point, comma in readings if point != comma]
    whole = sum(point is not None and point == comma for _, point, comma in readings)
    european = delimiter == ";" and len(table.kinds) > 1
    if not unclear:
        return "," if european else "."
    if "." in unclear[0] and not (european or whole > len(unclear) / 10):
        return "."
    if "," in unclear[0] and european and whole <= len(unclear) / 10:
        return ","
    if "." in unclear[0] and delimiter == ",":
        return "."
    raise InputError(
        f"{name}: in a value such as {unclear[0]} the mark could be decimal or could group "
        "thousands; name the decimal mark with --decimal . or --decimal ,"
    )
