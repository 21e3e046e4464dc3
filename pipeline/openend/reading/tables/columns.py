"""Choosing the columns of a table that hold the values and their times."""

import collections
import dataclasses
import functools
import itertools
import re
import shlex
from collections.abc import Sequence

from openend.errors import InputError
from openend.method.variables import Variables
from openend.reading.dates import times
from openend.reading.files import fields
from openend.reading.files.delimited import Row
from openend.reading.files.layout import TIME_NAME, YEAR, TableLayout, plain
from openend.reading.files.packing import IN_PYTHON
from openend.reading.options import ReadOptions
from openend.reading.tables import hints
from openend.text import counted, listed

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
_TIME_AS_NUMBER = re.compile(rf"{YEAR}([.,]\d+|[01]\d([0-3]\d)?)?|1\d{{9}}")
_BY_NUMBER = re.compile(r"(number:)?(\d{1,9})")
MOST_GROUPS = 20


class NoColumnError(InputError):
    """A table has no column of the name that is `wanted`."""

    def __init__(self, problem: str, remedy: str, wanted: str) -> None:
        super().__init__(problem, remedy)
        self.wanted = wanted


@dataclasses.dataclass(frozen=True)
class Columns:
    """The columns of one series.

    `values` is one column, or several that are read row by row, each with the suffix of its labels.
    A row's label is its `times` joined, which only name it unless there are `timed_rows`. `groups`
    are columns that might tell several series apart. If the rows are not timed, `suspects` are
    columns that might hold their dates.

    Columns that are monitored together have their names in `joint`. Each of the `covariates` has
    its column, or None if it comes from the dates.
    """

    times: list[int]
    timed_rows: bool
    values: list[int] = dataclasses.field(default_factory=list)
    name: str = ""
    description: str = ""
    suffixes: list[str] = dataclasses.field(default_factory=list)
    groups: list[int] = dataclasses.field(default_factory=list)
    suspects: list[int] = dataclasses.field(default_factory=list)
    joint: tuple[str, ...] = ()
    covariates: dict[str, int | None] = dataclasses.field(default_factory=dict)

    @property
    def variables(self) -> Variables:
        return Variables(self.joint, tuple(self.covariates))

    @property
    def across(self) -> bool:
        """Whether time runs along the rows, so that the suffixes are whole labels."""
        return bool(self.suffixes) and not self.suffixes[0].startswith("-")


@functools.lru_cache(maxsize=8)
def _places_of(names: tuple[str, ...]) -> dict[str, list[int]]:
    """Return the columns that have each name. A wide table is asked for each of its columns."""
    places = collections.defaultdict(list)
    for place, name in enumerate(names):
        places[plain(name)].append(place)
    return dict(places)


def _named(names: list[str], wanted: str) -> list[int]:
    found = _places_of(tuple(names)).get(plain(wanted), [])
    return [i for i in found if names[i] == wanted.strip()] or found


def has_column(layout: TableLayout, wanted: str) -> bool:
    """Tell whether the header has this name, in any case."""
    return bool(_named(layout.names, wanted))


def _with_name(layout: TableLayout, wanted: str) -> list[int]:
    """Return the columns that have a name in the header, or else in a line that might be it."""
    rivals = (_named(row.cells, wanted) for row in layout.rivals)
    found = _named(layout.names, wanted) or next(filter(None, rivals), [])
    return [i for i in found if i < len(layout.kinds)]


def by_number(layout: TableLayout, column: int) -> str:
    """Return a column's number, as an option takes it."""
    is_clear = _with_name(layout, str(column + 1)) in ([], [column])
    return str(column + 1) if is_clear else f"number:{column + 1}"


def as_option(layout: TableLayout, column: int) -> str:
    """Return a column's name if an option can take that, and else its number."""
    name = layout.name(column)
    is_clear = name and "," not in name and not _BY_NUMBER.fullmatch(name)
    return (
        name if is_clear and _named(layout.names, name) == [column] else by_number(layout, column)
    )


def _afterword(layout: TableLayout) -> str:
    """Return what a list of the columns must add, if the file has more than those."""
    if layout.choice_of_table:
        return f"; but {layout.choice_of_table}"
    return f". {layout.left_out.rstrip('.')}" if layout.left_out else ""


def _not_found(layout: TableLayout, wanted: str, option: str, name: str) -> InputError:
    numbers = [i for i, kind in enumerate(layout.kinds) if kind == "number" or option != "--column"]
    if line := layout.unusable_names:
        offers = [f"{option} {i + 1} for {layout.body[0][i][:20]!r}" for i in numbers]
        return InputError(
            f"{name} has fewer names in line {line} than fields in its rows, so {wanted!r} could "
            f"be more than one column; choose by number: {listed(offers, 10, ', or ')}"
        )
    if found := _named(layout.names, wanted):
        offers = [f"{option} {by_number(layout, i)}" for i in found]
        problem = f"{name} has several columns named {wanted!r}"
        return InputError(problem, f"choose by number: {listed(offers, 10, ' or ')}")
    remedy = f"give {option} the name or number of one of: "
    remedy += listed([layout.title(i) for i in range(len(layout.kinds))])
    top = [*layout.above, Row(layout.start, layout.body[0])]
    if lines := [row.line for row in top if _named(row.cells, wanted)]:
        remedy += f"; or if the names are in line {lines[-1]}, give --header {lines[-1]}"
    return NoColumnError(
        f"{name} has no column named {wanted!r}", remedy + _afterword(layout), wanted
    )


def find(layout: TableLayout, wanted: str, option: str, name: str) -> int:
    """Return the column of this name, in any case, or of this number; but not if both can be."""
    named, number = _named(layout.names, wanted), _BY_NUMBER.fullmatch(wanted.strip())
    column = int(number[2]) - 1 if number else -1
    if number and number[1] and not 0 <= column < len(layout.kinds):
        problem = f"{name} has {counted(len(layout.kinds), 'column')}, and none has {wanted}"
        raise InputError(problem, f"give {option} another number")
    if 0 <= column < len(layout.kinds):
        others = [i for i in _with_name(layout, wanted) if i != column]
        if not others:
            return column
        if layout.kinds[column] == layout.kinds[others[0]] or not named:
            raise InputError(
                f"{option} {wanted} could mean two columns of {name}; give {option} "
                f"{by_number(layout, others[0])} for the one that is named {wanted}, or {option} "
                f"{by_number(layout, column)} for the one that has this number"
            )
    if len(named) != 1:
        raise _not_found(layout, wanted, option, name)
    return named[0]


def find_times(layout: TableLayout, time: str, name: str) -> list[int]:
    """Return the columns that --time names."""
    if time.lower() == "none":
        return []
    parts = [time] if _named(layout.names, time) else time.split(",")
    return [find(layout, part, "--time", name) for part in parts]


def time_option(layout: TableLayout, columns: list[int]) -> str:
    """Return the option that makes these columns the time."""
    return f"--time {shlex.quote(','.join(as_option(layout, i) for i in columns))}"


def _counts(layout: TableLayout, column: int) -> bool:
    """Tell whether a column runs like row numbers, years or dates written in digits."""
    cells = layout.cells(column)
    steps = [round(b - a, 6) for a, b in itertools.pairwise(map(fields.rough_value, cells))]
    most = 0.8 * len(steps)
    if not steps or max(sum(step > 0 for step in steps), sum(step < 0 for step in steps)) < most:
        return False
    even = max(map(steps.count, set(steps))) >= most
    return even or all(map(_TIME_AS_NUMBER.fullmatch, cells))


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
    empty = [i for i in empty if i not in excluded]
    if len(candidates) > 1 or (empty and len(layout.body) >= 500):
        if likeness := hints.time_across([layout.name(i) for i in candidates]):
            raise InputError(
                f"{name} has {len(candidates)} columns {likeness}, so time seems to run along its "
                f"rows, in a layout that openend does not read; {IN_PYTHON}. If each column is a "
                "series after all, choose with --column, or give --all-columns"
            )
        titles = listed([layout.title(i) for i in sorted(candidates + empty)])
        raise InputError(
            f"{name} has several columns that could be the series; choose with --column among: "
            f"{titles}; or give --all-columns, or --joint{_afterword(layout)}"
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


def _groups(layout: TableLayout, time_columns: list[int], used: list[int]) -> list[int]:
    """Return the columns that might tell series apart, the likeliest first."""
    rows = len(layout.body)
    counts = {i: len(set(layout.cells(i))) for i in range(len(layout.kinds)) if i not in used}
    dates = {tuple(row[i] for i in time_columns) for row in layout.body}
    # So many series may share the first date that no name of one has come twice yet.
    any_may = bool(time_columns) and 2 * len(dates) <= rows
    found = [i for i, count in counts.items() if any_may or 2 * count <= rows]
    found.sort(key=lambda i: (counts[i] == 1 and any_may, layout.kinds[i] != "text"))
    return found[:MOST_GROUPS]


def _tell_the_time(layout: TableLayout, columns: list[int]) -> bool:
    """Tell whether columns that were chosen for the time hold one, and do not just name rows."""
    return bool(columns) and all(
        layout.kinds[i] != "text" or (i != columns[0] and times.number_in(layout.body[-1][i]) > 0)
        for i in columns
    )


def _first_series(
    layout: TableLayout, name: str, taken: int | None, options: ReadOptions, fixed: list[int]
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
    if options.time is not None:
        others += time_columns
        time_columns = find_times(layout, options.time, name)
    if taken is None and (suffixes := _within_years(layout, time_columns)):
        groups = _groups(layout, time_columns, [*time_columns, *fixed, *suffixes])
        return _row_by_row(layout, suffixes, time_columns[:1], groups)
    if taken is None:
        taken = _only_series(layout, name, time_columns + others + fixed)
    labels, suspects = time_columns, []
    timed = bool(time_columns and options.time_format) or _tell_the_time(layout, time_columns)
    if not time_columns and options.time is None:
        suspects = hints.date_columns(layout, [i for i in every if i not in (taken, *fixed)])
        # Without a time, text that names the rows is the best label.
        if layout.kinds[0] == "text" and taken and len(set(layout.cells(0))) == len(layout.body):
            labels = [0]
    elif not timed and any(hints.may_hold_dates(layout, i) for i in labels):
        suspects = labels
    if options.time_format and len(suspects) == 1:
        labels, timed, suspects = suspects, True, []
    groups = _groups(layout, labels if timed else suspects, [taken, *labels, *suspects, *fixed])
    shared = Columns(times=labels, timed_rows=timed, groups=groups, suspects=suspects)
    return _with_column(shared, layout, taken)


def _all_series(layout: TableLayout, name: str, time: str | None, fixed: list[int]) -> list[int]:
    """Return the columns with numbers, and named ones without a value, that are no times."""
    time_columns, others = _time_columns(layout, None, fixed)
    excluded = time_columns + others + fixed
    if time:
        excluded += find_times(layout, time, name)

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


def _with_usual_columns(layout: TableLayout, options: ReadOptions) -> ReadOptions:
    """Return the options with the columns of earlier runs, where they choose none themselves."""
    titles = [layout.short_title(i) for i in range(len(layout.kinds))]

    def numbers(names: Sequence[str | None]) -> tuple[str, ...]:
        if any(titles.count(name or "") != 1 for name in names):
            return ()
        return tuple(f"number:{titles.index(name or '') + 1}" for name in names)

    if not (options.column or options.all_columns):
        options = dataclasses.replace(options, column=numbers([options.usual_column]))
    if options.time is None:
        options = dataclasses.replace(options, time=",".join(numbers(options.usual_times)) or None)
    return options


def choose(layout: TableLayout, name: str, options: ReadOptions, fixed: list[int]) -> list[Columns]:
    """Choose the series, which share their times. The columns in `fixed` have another use."""
    options = _with_usual_columns(layout, options)
    if options.all_columns:
        taken = [0] if _times_across(layout) else _all_series(layout, name, options.time, fixed)
    else:
        wanted = (find(layout, column, "--column", name) for column in options.column)
        taken = list(dict.fromkeys(wanted))
    first = _first_series(layout, name, taken[0] if taken else None, options, fixed + taken[1:])
    if options.all_columns and options.time is None and not first.timed_rows:
        free = [i for i in range(len(layout.kinds)) if i not in fixed]
        first = dataclasses.replace(first, suspects=hints.date_columns(layout, free))
    return [first, *(_with_column(first, layout, column) for column in taken[1:])]
