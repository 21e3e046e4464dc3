"""Choosing the columns of a table that hold the values and their times."""

import dataclasses
import itertools
import re
from collections.abc import Sequence

from openend.errors import InputError
from openend.series import fields
from openend.series.header import TIME_NAME, Table, plain

_CALENDAR = (
    r"year|yr|yyyy",
    r"month|mon|mo|mm|quarter|qtr|week|doy|day of year",
    r"day|dd",
    r"hour|hr|hh",
    r"minute",
    r"second",
)
_ROW_NAME = re.compile(r"|unnamed: ?\d+|index|idx|id|row|rownames?|obs|k|i|no\.?|#|\.\.\.1")
MOST_GROUPS = 6


@dataclasses.dataclass(frozen=True)
class Columns:
    """`values` is one column, or several that are read row by row, each with its part of a label.

    Labels are `times` joined. `groups` are columns that might tell several series apart.
    """

    values: list[int]
    times: list[int]
    ordered: bool
    name: str
    description: str
    suffixes: list[str] = dataclasses.field(default_factory=list)
    groups: list[int] = dataclasses.field(default_factory=list)


def title(table: Table, column: int) -> str:
    named = table.names and table.names[column]
    return repr(table.names[column]) if named else f"number {column + 1}"


def short_title(table: Table, column: int) -> str:
    return (table.names[column] if table.names else "") or str(column + 1)


def listed(texts: Sequence[str], most: int = 30, between: str = ", ") -> str:
    more = f", and {len(texts) - most:,} more" if len(texts) > most else ""
    return between.join(texts[:most]) + more


def find(table: Table, wanted: str, option: str, name: str) -> int:
    found = [i for i, text in enumerate(table.names) if plain(text) == plain(wanted)]
    exact = [i for i in found if table.names[i] == wanted.strip()]
    if len(exact or found) == 1:
        return (exact or found)[0]
    if not found and wanted.strip().isdecimal() and 1 <= int(wanted) <= len(table.kinds):
        return int(wanted) - 1
    titles = listed([title(table, i) for i in range(len(table.kinds))])
    other = (
        f"; if the names are in line {listed([*map(str, table.rivals)])}, give --header and that "
        "line"
        if table.rivals
        else ""
    )
    raise InputError(
        f"{name} has {'several columns' if found else 'no column'} named {wanted!r}; "
        f"give {option} the name or number of one of: {titles}{other}"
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
    named = table.names and TIME_NAME.fullmatch(plain(table.names[column]))
    return bool(named) and _counts(table, column)


def _unnamed_calendar(table: Table, taken: int | None) -> list[int]:
    """Return the first columns if they hold a year, a month and perhaps a day, each date once."""
    for i, pattern in enumerate((r"[12]\d{3}", r"0?[1-9]|1[0-2]", r"0?[1-9]|[12]\d|3[01]")):
        if (
            table.names
            or i in (taken, len(table.kinds) - 1)
            or not all(re.fullmatch(pattern, row[i]) for row in table.body)
        ):
            break
        dates = [tuple(map(int, row[: i + 1])) for row in table.body]
        if len(set(dates)) == len(dates) and sorted(dates) in (dates, dates[::-1]):
            return list(range(i + 1)) if i else []
    return []


def _time_columns(table: Table, taken: int | None, fixed: list[int]) -> tuple[list[int], list[int]]:
    """Return the columns that tell the time, and those that only number the rows."""
    free = [
        i for i, kind in enumerate(table.kinds) if kind != "missing" and i not in (taken, *fixed)
    ]
    if len(free) < 1 + (taken is None):
        return [], []
    names = {i: plain(table.names[i]) if table.names else "" for i in free}
    numbers = [i for i in free if table.kinds[i] == "number"]
    named = [i for i in numbers if TIME_NAME.fullmatch(names[i])]
    named = [i for i in named if names[i] not in ("t", "time") or _counts(table, i)]
    indexes = [i for i in numbers if table.names and _ROW_NAME.fullmatch(names[i])]
    indexes = [i for i in indexes if (i == 0 and not names[i]) or _counts(table, i)]
    parts = [[i for i in free if re.fullmatch(part, names[i])] for part in _CALENDAR]
    calendar = [found[0] for found in itertools.takewhile(bool, parts)]
    calendar = calendar or _unnamed_calendar(table, taken)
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


def _across(table: Table) -> list[int]:
    """Return the columns of a table in which time runs along the rows, if it is one."""
    timed = [
        i
        for i, text in enumerate(table.names)
        if re.fullmatch(r"[12]\d{3}( \[.*\])?", text) or fields.kind(text) == "date"
    ]
    labelled = "date" not in table.kinds and not any(
        TIME_NAME.fullmatch(plain(text)) for text in table.names
    )
    return timed if labelled and len(timed) >= max(6, len(table.names) / 2) else []


def _within_years(table: Table, times: list[int]) -> tuple[list[int], list[str]]:
    """Return the columns of the twelve months or four quarters, and their parts of a label."""
    months = [i for i, text in enumerate(table.names) if fields.month_number(text)]
    quarters = [i for i, text in enumerate(table.names) if re.fullmatch("q[1-4]", plain(text))]
    years = all(re.fullmatch(r"[12]\d{3}", row[0]) for row in table.body)
    if [fields.month_number(table.names[i]) for i in months] != [*range(1, 13)]:
        bare = not table.names and len(table.kinds) == 13 and years and times == [0]
        months = [*range(1, 13)] if bare else []
    if not months and len(quarters) == 4 and times:
        return quarters, [f"-{table.names[i].upper()}" for i in quarters]
    return months, [f"-{month:02}" for month in range(1, len(months) + 1)]


def _only_series(table: Table, name: str, excluded: list[int]) -> int:
    numbers = [i for i, kind in enumerate(table.kinds) if kind == "number"]
    candidates = [i for i in numbers if i not in excluded and not _is_time(table, i)]
    # A named column with no value yet in the first rows may well be the one that is meant.
    empty = [i for i, text in enumerate(table.names) if text and table.kinds[i] == "missing"]
    if not candidates:
        shown = listed(
            [f"{title(table, i)} has {cell[:20]!r}" for i, cell in enumerate(table.body[0])]
        )
        raise InputError(
            f"{name} has no column of plain numbers but times or row numbers (in line "
            f"{table.start}, {shown}); write values such as -1.5, or choose with --column"
        )
    if len(candidates) > 1 or (empty and len(table.body) >= 500):
        titles = listed([title(table, i) for i in sorted(candidates + empty)])
        raise InputError(
            f"{name} has several columns that could be the series; choose with --column among: "
            f"{titles}; or give --all-columns"
        )
    return candidates[0]


def _choose(
    table: Table, name: str, taken: int | None, time: str | None, fixed: list[int]
) -> Columns:
    """Choose the series, unless its column is `taken`. The columns in `fixed` have another use."""

    def several(
        values: list[int], times: list[int], suffixes: list[str], groups: list[int]
    ) -> Columns:
        ends = values[0], values[-1]
        short = " to ".join(table.names[i] if table.names else str(i + 1) for i in ends)
        span = " to ".join(title(table, i) for i in ends)
        return Columns(
            values, times, bool(times), short, f"columns {span}, row by row", suffixes, groups
        )

    if across := _across(table):
        groups = [i for i in range(len(table.kinds)) if i not in across]
        if taken is not None:
            raise InputError(
                f"in {name} time runs along the rows, so a series is a row; in place of --column, "
                "choose one with --where COLUMN=VALUE, or all with --by COLUMN"
            )
        return several(across, [], [table.names[i].partition(" [")[0] for i in across], groups)
    times, others = _time_columns(table, taken, fixed)
    if time is not None:
        others += times
        times = [] if time.lower() == "none" else [find(table, time, "--time", name)]
    repeating = (
        i
        for i in range(len(table.kinds))
        if 2 * len({row[i] for row in table.body}) <= len(table.body)
    )
    groups = [i for i in repeating if i not in (taken, *times, *fixed)][:MOST_GROUPS]
    values, suffixes = _within_years(table, times)
    if taken is None and values:
        return several(values, times[:1], suffixes, [i for i in groups if i not in values])
    taken = _only_series(table, name, times + others + fixed) if taken is None else taken
    # Without a time, text that names the rows is the best label.
    texts = [i for i, kind in enumerate(table.kinds[:1]) if kind == "text" and i != taken]
    names_rows = texts and len({row[0] for row in table.body}) == len(table.body)
    labels = times or (texts if names_rows and time is None else [])
    return Columns(
        [taken],
        labels,
        bool(times),
        short_title(table, taken),
        f"column {title(table, taken)}",
        groups=[i for i in groups if i != taken],
    )


def _all_series(table: Table, name: str, time: str | None, fixed: list[int]) -> list[int]:
    """Return the columns with numbers, and named ones without a value, that are no times."""
    times, others = _time_columns(table, None, fixed)
    others += [find(table, time, "--time", name)] if time and time.lower() != "none" else []

    def holds_values(i: int) -> bool:
        if table.kinds[i] == "text":
            return any(fields.kind(row[i]) == "number" for row in table.body)
        named = bool(table.names and table.names[i])
        return not _is_time(table, i) if table.kinds[i] == "number" else named

    free = (i for i, kind in enumerate(table.kinds) if kind != "date")
    found = [i for i in free if i not in (*times, *others, *fixed) and holds_values(i)]
    return found or [_only_series(table, name, times + others + fixed)]


def choose_several(
    table: Table, name: str, wanted: Sequence[str] | None, time: str | None, fixed: list[int]
) -> list[Columns]:
    """Choose the columns that are `wanted`, or all if that is None. They share their times."""
    if wanted is None:
        taken = [0] if _across(table) else _all_series(table, name, time, fixed)
    else:
        taken = list(dict.fromkeys(find(table, column, "--column", name) for column in wanted))
    first = _choose(table, name, taken[0] if taken else None, time, fixed + taken[1:])
    return [first] + [
        dataclasses.replace(
            first, values=[i], name=short_title(table, i), description=f"column {title(table, i)}"
        )
        for i in taken[1:]
    ]
