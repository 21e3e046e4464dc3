"""Whether a table's rows are one series in order of time, and what to give if they are not."""

import dataclasses
import itertools
import re
import shlex
from typing import Any

import numpy as np

from openend.errors import InputError, LineError
from openend.reading.dates import spacing
from openend.reading.dates.spacing import Order
from openend.reading.dates.times import is_time
from openend.reading.dates.timing import Timing
from openend.reading.files.layout import words_of
from openend.text import listed, spelled

_SERIES_NAME = re.compile(r"(site|station|sensor|series|ticker|symbol|device|host)( ?(id|name))?")
LEAST_ROWS = 20  # Fewer rows do not show whether a column tells series apart.
MOST_BLOCKS, LEAST_BLOCK_ROWS = 8, 3


def _codes(cells: Any) -> np.ndarray:
    """Number the different cells in the order in which they come."""
    numbers: dict[str, int] = {}
    return np.array([numbers.setdefault(spelled(cell), len(numbers)) for cell in cells], int)


def _tells_apart(group: np.ndarray, keys: np.ndarray) -> bool:
    """Tell whether the rows are several series, one for each value of `group`."""
    count, (distinct, ranks) = group.max() + 1, np.unique(keys, return_inverse=True)
    pairs = np.unique(ranks * count + group).size
    # Nearly every time has a row for several values, and most values have a row at each time.
    if pairs >= max(1.9, count / 2) * distinct.size:
        return True
    # No value has a time twice, though by chance several would.
    chance = np.sum((np.bincount(group) / group.size) ** 2)
    if pairs == keys.size and (keys.size - distinct.size) * chance >= 3:
        return True
    # Each value has a block of rows, and time starts over only where one begins.
    starts = np.flatnonzero(np.diff(group)) + 1
    faults = spacing.order_of(keys, on_a_clock=False).faults
    are_blocks = starts.size == count - 1 and 2 * count <= group.size
    return bool(are_blocks and faults.size and np.isin(faults, starts).all())


def series_columns(groups: dict[str, Any], keys: np.ndarray) -> dict[str, list[str]]:
    """Return the columns that tell series apart, each with its values in the first series' rows."""
    found, rows = {}, np.arange(keys.size)
    for name, cells in groups.items():
        if rows.size > 1 and _tells_apart(group := _codes(cells[rows]), keys[rows]):
            found[name] = list(dict.fromkeys(map(spelled, cells[rows])))
            rows = rows[group == 0]
    return found


def choice_of_series(columns: dict[str, list[str]]) -> str:
    """Return the advice for rows that these columns tell apart."""
    [(name, values), *_] = columns.items()
    where = " ".join(f"--where {shlex.quote(f'{key}={each[0]}')}" for key, each in columns.items())
    by = " ".join(f"--by {shlex.quote(key)}" for key in columns)
    return (
        f"the column {name!r} names them ({listed(list(map(repr, values)), 8)}); choose one, as "
        f"in {where} or all with {by}"
    )


def mixing_cautions(groups: dict[str, Any]) -> list[str]:
    """Return a caution for each column that is named like one of series, and has several values."""
    return [
        f"The column {name!r} has several values, so the rows may mix several series. If so, "
        "choose one with --where."
        for name, cells in groups.items()
        if _SERIES_NAME.fullmatch(words_of(name)) and _codes(cells).any()
    ]


def seem_newest_first(cells: Any) -> bool:
    """Tell whether the first number that differs between neighbouring cells mostly falls."""
    numbers = [list(map(int, re.findall(r"\d{1,18}", spelled(cell)))) for cell in cells[:1000]]
    steps = [later < earlier for earlier, later in itertools.pairwise(numbers) if later != earlier]
    return 3 * sum(steps) > 2 * len(steps)


def _shape(label: Any) -> str:
    return re.sub(r"[^\W\d]{3,}", "a", re.sub(r"\d+", "9", spelled(label)))


@dataclasses.dataclass(frozen=True)
class OrderCheck:
    """Checks the times of some `lines` of the file `name`.

    They are in the columns `time_names`, and `groups` might tell series apart.
    """

    name: str
    lines: np.ndarray
    timing: Timing
    time_names: list[str]
    groups: dict[str, Any]

    def _error(self, row: int, problem: str, remedy: str) -> LineError:
        problem = f"the date {spelled(self.timing.labels[row])!r} {problem}"
        return LineError(self.name, self.lines[row], problem, remedy)

    def _choice_of_block(self, starts: np.ndarray) -> str | None:
        """Return the advice for rows in blocks that begin at these, if there are a few such."""
        edges = np.array([0, *starts, self.lines.size])
        sizes, labels = np.diff(edges), self.timing.labels
        if not (2 <= sizes.size <= MOST_BLOCKS and sizes.min() >= LEAST_BLOCK_ROWS):
            return None
        blocks = [
            f"--rows {self.lines[first]}:{self.lines[stop - 1]} for {spelled(labels[first])!r} to "
            f"{spelled(labels[stop - 1])!r}"
            for first, stop in itertools.pairwise(edges)
        ]
        # The longest comes first, as the likeliest to be meant.
        ordered = [blocks[i] for i in np.argsort(-sizes, kind="stable")]
        return f"the rows are {sizes.size} blocks, so choose one: {', or '.join(ordered)}"

    def _check_dates(self) -> None:
        if not (unread := np.isnan(self.timing.keys)).any():
            return
        starts = np.flatnonzero(np.diff(_codes(map(_shape, self.timing.labels)))) + 1
        remedy = self._choice_of_block(starts) or "mend it"
        if unread.mean() > 0.1:
            remedy += "; or give --time-format for the way in which the dates are written"
        problem = "is not a date like the others"
        if form := self.timing.spelling.time_format:
            problem = f"does not fit --time-format {shlex.quote(form)}"
            remedy = "mend it, or give another format"
        raise self._error(int(unread.argmax()), problem, remedy)

    def check_one_series(self, order: Order) -> None:
        """Refuse rows with shared or jumbled times, if a column tells several series apart."""
        rows = np.concatenate([order.faults, order.ties])
        if not rows.size or (self.lines.size < LEAST_ROWS and not order.faults.size):
            return
        if not (columns := series_columns(self.groups, self.timing.keys)):
            return
        remedy = choice_of_series(columns)
        for name, values in columns.items():
            if len(values) > MOST_BLOCKS and all(map(is_time, values[:LEAST_ROWS])):
                problem = f"repeats, but the column {name!r} has other dates"
                raise self._error(int(rows.min()), problem, f"give --time {shlex.quote(name)}")
        if all(value.isdecimal() for values in columns.values() for value in values):
            time = shlex.quote(",".join([*self.time_names, *columns]))
            remedy += f"; if those numbers are a part of the time, give --time {time}"
        in_order = not (order.faults.size or order.backwards)
        if in_order and not any(_SERIES_NAME.fullmatch(words_of(name)) for name in columns):
            remedy += "; but if they are one series as they stand, give --time none"
        row = int(rows.min())
        fault = "repeats" if row in order.ties else "is out of order"
        raise self._error(row, f"{fault}, as if the file held several series", remedy)

    def _out_of_order(self, order: Order) -> InputError:
        keys, row = self.timing.keys, int(order.faults[0])
        starts_over = np.unique(keys).size + order.ties.size <= 0.75 * keys.size
        remedy = "mend the date that is wrong, or if none is, give --sort"
        if starts_over and (choice := self._choice_of_block(order.faults)):
            remedy = choice
        elif keys.dtype.kind == "m":
            remedy = "these are times of day, so if the rows pass midnight, give --time none"
        before = spelled(self.timing.labels[row - 1])
        return self._error(row, f"is out of order after {before!r}", remedy)

    def without_overlaps(self, places: np.ndarray, values: list[Any]) -> np.ndarray:
        """Return the sorted `places` of the rows, without those that a second export repeats.

        Such rows follow each other, as do the rows whose times they have. `values` must agree.
        """
        earlier, later = places[:-1], places[1:]
        keys = self.timing.keys
        ties = np.flatnonzero((keys[earlier] == keys[later]) & (later > earlier + 1))
        pairs = set(zip(earlier[ties].tolist(), later[ties].tolist(), strict=True))
        in_runs = sum((first + 1, second + 1) in pairs for first, second in pairs)
        if 2 * in_runs < max(len(pairs), 2):
            return places
        for first, second in sorted(pairs):
            if any(spelled(cells[first]) != spelled(cells[second]) for cells in values):
                problem = f"repeats that of line {self.lines[first]} with another value"
                raise self._error(second, problem, "remove one of the stretches that overlap")
        return np.delete(places, ties + 1)

    def order(self, may_sort: bool) -> Order:
        """Return how the rows run, or refuse them. They may be out of order if one `may_sort`."""
        self._check_dates()
        timing = self.timing
        earlier = timing.found.context if timing.found else None
        order = spacing.order_of(timing.keys, timing.on_a_clock, earlier)
        self.check_one_series(order)
        if order.faults.size and not may_sort:
            raise self._out_of_order(order)
        return order
