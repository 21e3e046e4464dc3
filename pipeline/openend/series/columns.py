"""Choosing the columns of a table that hold the values and their times."""

import dataclasses
import itertools
import re
from collections.abc import Sequence

from openend.errors import InputError
from openend.series import fields, times
from openend.series.layout import TIME_NAME, YEAR, TableLayout, plain
from openend.text import listed

_CALENDAR_NAMES = (
    r"year|yr|yyyy",
    r"month|mon|mo|mm|quarter|qtr|week|doy|day of year",
    r"day|dd",
    r"hour|hr|hh",
    r"minute",
    r"second",
)
_CALENDAR_CELLS = YEAR, r"0?[1-9]|1[0-2]", r"0?[1-9]|[12]\d|3[01]"
_ROW_NUMBER_NAME = re.compile(r"|unnamed: ?\d+|index|idx|id|row|rownames?|obs|k|i|no\.?|#|\.\.\.1")
_DATE_IN_DIGITS = re.compile(rf"{YEAR}([.,]\d+|[01]\d([0-3]\d)?)?|1\d{{9}}")
MOST_GROUPS = 6


@dataclasses.dataclass(frozen=True)
class Columns:
    """The columns of one series.

    `values` is one column, or several that are read row by row, each with the suffix of its labels.
    A row's label is its `times` joined, which only name it unless there are `timed_rows`. `groups`
    are columns that might tell several series apart.
    """

    times: list[int]
    timed_rows: bool
    values: list[int] = dataclasses.field(default_factory=list)
    name: str = ""
    description: str = ""
    suffixes: list[str] = dataclasses.field(default_factory=list)
    groups: list[int] = dataclasses.field(default_factory=list)

    @property
    def across(self) -> bool:
        """Whether time runs along the rows, so that the suffixes are whole labels."""
        return bool(self.suffixes) and not self.suffixes[0].startswith("-")


def find(layout: TableLayout, wanted: str, option: str, name: str) -> int:
    """Return the column of this name, in any case, or else of this number."""
    found = [i for i, text in enumerate(layout.names) if plain(text) == plain(wanted)]
    found = [i for i in found if layout.names[i] == wanted.strip()] or found
    if len(found) == 1:
        return found[0]
    if not found and wanted.strip().isdecimal() and 1 <= int(wanted) <= len(layout.kinds):
        return int(wanted) - 1
    remedy = f"give {option} the name or number of one of: "
    remedy += listed([layout.title(i) for i in range(len(layout.kinds))])
    if layout.rivals:
        lines = listed(list(map(str, layout.rivals)))
        remedy += f"; if the names are in line {lines}, give --header and that line"
    count = "several columns" if found else "no column"
    raise InputError(f"{name} has {count} named {wanted!r}", remedy)


def _counts(layout: TableLayout, column: int) -> bool:
    """Tell whether a column runs like row numbers, years or dates written in digits."""
    cells = layout.cells(column)
    values = [fields.number(cell, ".") or fields.number(cell, ",") or 0.0 for cell in cells]
    steps = [round(b - a, 6) for a, b in itertools.pairwise(values)]
    most = 0.8 * len(steps)
    if not steps or max(sum(step > 0 for step in steps), sum(step < 0 for step in steps)) < most:
        return False
    even = max(map(steps.count, set(steps))) >= most
    return even or all(map(_DATE_IN_DIGITS.fullmatch, cells))


def _is_time(layout: TableLayout, column: int) -> bool:
    return bool(TIME_NAME.fullmatch(plain(layout.name(column)))) and _counts(layout, column)


def _unnamed_calendar(layout: TableLayout, taken: int | None) -> list[int]:
    """Return the first columns if they hold a year, a month and perhaps a day, each date once."""
    for i, pattern in enumerate(() if layout.names else _CALENDAR_CELLS):
        is_free = i not in (taken, len(layout.kinds) - 1)
        if not (is_free and all(re.fullmatch(pattern, cell) for cell in layout.cells(i))):
            break
        dates = [tuple(map(int, row[: i + 1])) for row in layout.body]
        if len(set(dates)) == len(dates) and sorted(dates) in (dates, dates[::-1]):
            return list(range(i + 1)) if i else []
    return []


def _calendar(layout: TableLayout, free: list[int], taken: int | None) -> list[int]:
    """Return the columns of the year, the month and so on, as far as they go."""
    found = []
    for pattern in _CALENDAR_NAMES:
        named = [i for i in free if re.fullmatch(pattern, plain(layout.name(i)))]
        if not named:
            break
        found.append(named[0])
    return found or _unnamed_calendar(layout, taken)


def _time_columns(
    layout: TableLayout, taken: int | None, fixed: list[int]
) -> tuple[list[int], list[int]]:
    """Return the columns that tell the time, and others that only number or date the rows."""
    kinds, for_values = layout.kinds, 1 if taken is None else 0
    free = [i for i, kind in enumerate(kinds) if kind != "missing" and i not in (taken, *fixed)]
    if len(free) <= for_values:
        return [], []
    names = {i: plain(layout.name(i)) for i in free}
    numbers = [i for i in free if kinds[i] == "number"]
    named = [i for i in numbers if TIME_NAME.fullmatch(names[i])]
    named = [i for i in named if names[i] not in ("t", "time") or _counts(layout, i)]
    indexes = [i for i in numbers if layout.names and _ROW_NUMBER_NAME.fullmatch(names[i])]
    indexes = [i for i in indexes if (i == 0 and not names[i]) or _counts(layout, i)]
    calendar = _calendar(layout, free, taken)
    if dates := [i for i in free if kinds[i] == "date"]:
        clocks = [i for i in dates[1:] if times.is_time_of_day(layout.body[-1][i])]
        return dates[:1] + clocks[:1], indexes + named + calendar
    if len(calendar) > 1:
        return calendar, indexes + named
    if named:
        return named[:1], indexes + named
    rest = [i for i in numbers if i not in indexes]
    if len(rest) > for_values and rest[0] <= len(indexes) and _counts(layout, rest[0]):
        return rest[:1], indexes
    return [], indexes


def _times_across(layout: TableLayout) -> list[int]:
    """Return the columns of a table in which time runs along the rows, if it is one."""
    if "date" in layout.kinds or any(TIME_NAME.fullmatch(plain(text)) for text in layout.names):
        return []
    timed = [
        i
        for i, text in enumerate(layout.names)
        if re.fullmatch(rf"{YEAR}( \[.*\])?", text) or fields.kind(text) == "date"
    ]
    return timed if len(timed) >= max(6, len(layout.names) / 2) else []


def _within_years(layout: TableLayout, time_columns: list[int]) -> dict[int, str]:
    """Return the columns of the twelve months or four quarters, with their suffixes of a label."""
    months = {
        i: month for i, text in enumerate(layout.names) if (month := times.month_number(text))
    }
    twelve = list(range(1, 13))
    bare = not layout.names and len(layout.kinds) == 13 and time_columns == [0]
    if bare and all(re.fullmatch(YEAR, cell) for cell in layout.cells(0)):
        months = dict(zip(twelve, twelve, strict=True))
    if list(months.values()) == twelve:
        return {i: f"-{month:02}" for i, month in months.items()}
    quarters = [i for i, text in enumerate(layout.names) if re.fullmatch("q[1-4]", plain(text))]
    if len(quarters) == 4 and time_columns:
        return {i: f"-{layout.names[i].upper()}" for i in quarters}
    return {}


def has_values(layout: TableLayout) -> bool:
    """Tell whether any column has numbers, other than one that is named like a time."""
    numbers = [i for i, kind in enumerate(layout.kinds) if kind == "number"]
    return not all(TIME_NAME.fullmatch(plain(layout.name(i))) for i in numbers)


def _only_series(layout: TableLayout, name: str, excluded: list[int]) -> int:
    numbers = [i for i, kind in enumerate(layout.kinds) if kind == "number"]
    candidates = [i for i in numbers if i not in excluded and not _is_time(layout, i)]
    if not candidates:
        row = [f"{layout.title(i)} has {cell[:20]!r}" for i, cell in enumerate(layout.body[0])]
        raise InputError(
            f"{name} has no column of plain numbers but times or row numbers (in line "
            f"{layout.start}, {listed(row)}); write values such as -1.5, or choose with --column"
        )
    # A named column with no value yet in the first rows may well be the one that is meant.
    empty = [i for i, text in enumerate(layout.names) if text and layout.kinds[i] == "missing"]
    if len(candidates) > 1 or (empty and len(layout.body) >= 500):
        titles = listed([layout.title(i) for i in sorted(candidates + empty)])
        raise InputError(
            f"{name} has several columns that could be the series; choose with --column among: "
            f"{titles}; or give --all-columns"
        )
    return candidates[0]


def _row_by_row(
    layout: TableLayout, suffixes: dict[int, str], time_columns: list[int], groups: list[int]
) -> Columns:
    values = list(suffixes)
    first, last = values[0], values[-1]
    return Columns(
        values=values,
        times=time_columns,
        timed_rows=bool(time_columns),
        name=f"{layout.short_title(first)} to {layout.short_title(last)}",
        description=f"columns {layout.title(first)} to {layout.title(last)}, row by row",
        suffixes=list(suffixes.values()),
        groups=[i for i in groups if i not in values],
    )


def _with_column(columns: Columns, layout: TableLayout, column: int) -> Columns:
    name, description = layout.short_title(column), f"column {layout.title(column)}"
    return dataclasses.replace(columns, values=[column], name=name, description=description)


def _first_series(
    layout: TableLayout, name: str, taken: int | None, time: str | None, fixed: list[int]
) -> Columns:
    """Choose the series, unless its column is `taken`. The columns in `fixed` have another use."""
    every = list(range(len(layout.kinds)))
    if across := _times_across(layout):
        if taken is not None:
            raise InputError(
                f"in {name} time runs along the rows, so a series is a row; in place of --column, "
                "choose one with --where COLUMN=VALUE, or all with --by COLUMN"
            )
        return _row_by_row(
            layout, {i: layout.names[i].partition(" [")[0] for i in across}, [], every
        )
    time_columns, others = _time_columns(layout, taken, fixed)
    if time is not None:
        others += time_columns
        time_columns = [] if time.lower() == "none" else [find(layout, time, "--time", name)]
    repeating = [i for i in every if 2 * len(set(layout.cells(i))) <= len(layout.body)]
    groups = [i for i in repeating if i not in (taken, *time_columns, *fixed)][:MOST_GROUPS]
    if taken is None and (suffixes := _within_years(layout, time_columns)):
        return _row_by_row(layout, suffixes, time_columns[:1], groups)
    if taken is None:
        taken = _only_series(layout, name, time_columns + others + fixed)
    labels = time_columns
    # Without a time, text that names the rows is the best label.
    names_rows = layout.kinds[0] == "text" and len(set(layout.cells(0))) == len(layout.body)
    if not labels and time is None and taken != 0 and names_rows:
        labels = [0]
    groups = [i for i in groups if i != taken]
    shared = Columns(times=labels, timed_rows=bool(time_columns), groups=groups)
    return _with_column(shared, layout, taken)


def _all_series(layout: TableLayout, name: str, time: str | None, fixed: list[int]) -> list[int]:
    """Return the columns with numbers, and named ones without a value, that are no times."""
    time_columns, others = _time_columns(layout, None, fixed)
    excluded = time_columns + others + fixed
    if time and time.lower() != "none":
        excluded.append(find(layout, time, "--time", name))

    def holds_values(column: int) -> bool:
        match layout.kinds[column]:
            case "number":
                return not _is_time(layout, column)
            case "text":
                return any(map(fields.is_number, layout.cells(column)))
            case "missing":
                return bool(layout.name(column))
        return False

    found = [i for i in range(len(layout.kinds)) if i not in excluded and holds_values(i)]
    return found or [_only_series(layout, name, excluded)]


def choose(
    layout: TableLayout, name: str, wanted: Sequence[str] | None, time: str | None, fixed: list[int]
) -> list[Columns]:
    """Choose the series that are `wanted`, or all if that is None. They share their times."""
    if wanted is None:
        taken = [0] if _times_across(layout) else _all_series(layout, name, time, fixed)
    else:
        taken = list(dict.fromkeys(find(layout, column, "--column", name) for column in wanted))
    first = _first_series(layout, name, taken[0] if taken else None, time, fixed + taken[1:])
    return [first, *(_with_column(first, layout, column) for column in taken[1:])]
