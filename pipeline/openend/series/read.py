"""From a table's cells to one checked series, in order of time."""

import contextlib
import dataclasses
import re
import shlex
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from openend.errors import InputError, LineError
from openend.series import spacing, times
from openend.series.columns import Columns
from openend.series.formats import Contents, ReadOptions
from openend.series.labelled import Recent, Series, Spelled
from openend.series.layout import plain
from openend.series.markers import MarkerWatch
from openend.series.times import Times
from openend.series.values import Numbers
from openend.text import listed, spelled

_SERIES_NAME = re.compile(r"(site|station|sensor|series|ticker|symbol|device|host)( ?(id|name))?")
# Each part of a date in several columns, from the second on, is less than this.
_ROOM_FOR_PARTS = 400, 32, 25, 60, 61
OVERLAP = 3  # Rows of a stream that are read again with the next, to check their order.


class _Timing(NamedTuple):
    """The rows' labels with their times, and the keys that sort them."""

    labels: Any
    found: Times | None
    keys: np.ndarray


@dataclasses.dataclass
class Excerpt:
    """Some rows of a table: their lines, and their cells by column.

    `timings` keeps what was read from them for the next series that shares them.
    """

    lines: np.ndarray
    cells: dict[int, Any]
    timings: dict[tuple[str, ...], _Timing] = dataclasses.field(default_factory=dict)

    @classmethod
    def joined(cls, excerpts: list["Excerpt"]) -> "Excerpt":
        if len(excerpts) == 1:
            return excerpts[0]
        cells = {
            i: np.concatenate([excerpt.cells[i] for excerpt in excerpts]) for i in excerpts[0].cells
        }
        return cls(np.concatenate([excerpt.lines for excerpt in excerpts]), cells)

    def picked(self, rows: np.ndarray | slice) -> "Excerpt":
        return Excerpt(self.lines[rows], {i: cells[rows] for i, cells in self.cells.items()})


def _later_part(cell: Any) -> str:
    """Return a month, quarter, day or hour as it goes into a label after the year."""
    text, number = spelled(cell), times.number_in(cell)
    if np.isnan(number):
        return f" {text}"
    return f"-{text.upper()}" if text[0] in "Qq" else f"-{number:02.0f}"


def _calendar(parts: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    """Return labels such as 2024-03-05 from columns of numbers, and keys that sort them."""
    labels, keys = np.fromiter(map(spelled, parts[0]), object), times.numbers_in(parts[0])
    for cells, room in zip(parts[1:], _ROOM_FOR_PARTS, strict=False):
        spellings = {cell: _later_part(cell) for cell in set(cells)}
        labels += np.array([spellings.get(cell, " ") for cell in cells], object)
        keys = room * keys + times.numbers_in(cells)
    return labels, keys


def _where_advice(groups: dict[str, Any], keys: np.ndarray) -> str | None:
    """Name a column within whose values no key comes twice."""
    for name, cells in groups.items():
        texts = list(map(spelled, cells))
        if len(set(zip(texts, keys.tolist(), strict=True))) == len(texts) and len(set(texts)) > 1:
            shown = listed(list(map(repr, sorted(set(texts)))), 8)
            return (
                f"the column {name!r} names them ({shown}); choose one, as in --where "
                f"{shlex.quote(f'{name}={texts[0]}')} or all with --by {shlex.quote(name)}"
            )
    return None


def _order_remedy(groups: dict[str, Any], keys: np.ndarray, values: np.ndarray) -> str:
    remedy = "sort the rows by date, with one row for each"
    if any(len(set(map(spelled, cells))) > 1 for cells in groups.values()):
        return f"{remedy}, or choose one series with --where on {listed(list(map(repr, groups)))}"
    # Taking rows as they stand is right only if they are in order, and neither copies nor a weave.
    ties = np.flatnonzero(keys[1:] == keys[:-1])
    copies = (values[ties] == values[ties + 1]).all()
    if (keys[1:] >= keys[:-1]).all() and not copies and ties.size < keys.size / 4:
        return f"{remedy}, or give --time none if these are separate observations"
    return remedy


class TableSource:
    """One series of a table, read from its excerpts of rows. A fault in it spares the others."""

    def __init__(
        self,
        contents: Contents,
        columns: Columns,
        excerpts: Iterable[Excerpt],
        options: ReadOptions,
        decimal_mark: str | None,
        settled_at: int,
    ) -> None:
        self._contents, self.columns, self._excerpts = contents, columns, excerpts
        self._options, self._settled_at = options, settled_at
        markers = [marker.strip().lower() for marker in options.missing_value]
        self._watch = None if "none" in markers else MarkerWatch()
        if self._watch:
            markers += [marker.lower() for marker in contents.layout.markers]
        self._numbers = Numbers(contents, decimal_mark, markers)
        self._order_notes: dict[str, None] = {}
        self._early = self._rows = 0  # Those before --start, and from it on.
        self.count = 0  # The values read so far.
        self.cautions: list[str] = []
        self.unfinished = Series.empty()

    @property
    def _in_numbers(self) -> bool:
        """Whether the rows' times are written as numbers."""
        return (
            self.columns.timed_rows
            and self._contents.layout.kinds[self.columns.times[0]] == "number"
        )

    def _groups(self, excerpt: Excerpt) -> dict[str, Any]:
        return {self._contents.layout.short_title(i): excerpt.cells[i] for i in self.columns.groups}

    def _timing(self, excerpt: Excerpt, context: tuple[str, ...]) -> _Timing:
        """Join and parse the rows' times, once for all the series that share them."""
        if context not in excerpt.timings:
            parts, keys = [excerpt.cells[i] for i in self.columns.times], None
            if len(parts) == 1:
                labels = parts[0]
            elif self._in_numbers:
                labels, keys = _calendar(parts)
            else:
                rows = zip(*(map(spelled, cells) for cells in parts), strict=True)
                labels = np.fromiter(map(" ".join, rows), object)
            found = times.read(labels, context, bare_weeks=self._in_numbers)
            if keys is None:
                keys = found.own if found else np.full(excerpt.lines.size, np.nan)
            excerpt.timings[context] = _Timing(labels, found, keys)
        return excerpt.timings[context]

    def _is_backwards(self, excerpt: Excerpt, timing: _Timing, values: np.ndarray) -> bool:
        """Check that the rows are one series in order of time, and tell if it is newest first."""
        keys = timing.keys

        def error(row: int, problem: str, remedy: str) -> LineError:
            problem = f"the date {spelled(timing.labels[row])!r} {problem}"
            return LineError(self._contents.name, excerpt.lines[row], problem, remedy)

        if (unread := np.isnan(keys)).any():
            raise error(int(unread.argmax()), "is not a date like the others", "mend it")
        on_a_clock = keys.dtype.kind != "f" and not self._in_numbers
        order = spacing.order_of(keys, on_a_clock, timing.found and timing.found.context)
        if (row := order.fault) is not None:
            fault = "repeats" if keys[row] == keys[row - 1] else "is out of order after"
            problem, groups = f"{fault} the one before", self._groups(excerpt)
            if advice := _where_advice(groups, keys):
                raise error(row, f"{problem}, because the file holds several series", advice)
            raise error(row, problem, _order_remedy(groups, keys, values))
        if order.backwards:
            self._order_notes["The rows are newest first, and were read from the last."] = None
        if (row := order.summer_time_end) is not None:
            self._order_notes[f"Line {excerpt.lines[row]} is taken for the end of summer time."] = (
                None
            )
        return order.backwards

    def _check_one_row(self, excerpt: Excerpt) -> None:
        if excerpt.lines.size > 1:
            advice = _where_advice(self._groups(excerpt), np.zeros(excerpt.lines.size))
            raise InputError(
                f"in {self._contents.name} time runs along the rows, and each row is a series: "
                + (advice or "choose one with --where COLUMN=VALUE")
            )

    def _labelled(
        self, excerpt: Excerpt, values: np.ndarray, recent: Recent
    ) -> tuple[bool, Any, np.ndarray | None]:
        """Return whether the series is newest first, and the values' labels and times."""
        columns, context = self.columns, recent.context()
        if columns.across:
            self._check_one_row(excerpt)
            labels = np.array(columns.suffixes, object)
            found = recent.note(times.read(labels, context))
            return found is not None and spacing.runs_backwards(found), labels, found
        if not columns.timed_rows:
            return False, excerpt.cells[columns.times[0]] if columns.times else None, None
        timing = self._timing(excerpt, () if columns.suffixes else context)
        backwards = self._is_backwards(excerpt, timing, values)
        if not columns.suffixes:
            return backwards, timing.labels, recent.note(timing.found)
        years = map(spelled, timing.labels)
        labels = np.array([year + suffix for year in years for suffix in columns.suffixes], object)
        return backwards, labels, recent.note(times.read(labels, context))

    def _oldest_first(self, shape: tuple[int, ...], backwards: bool, repeated: int) -> Any:
        """Return the places of the values in order of time, but for the first `repeated` rows."""
        if not backwards:
            return slice(repeated * shape[1], None)
        if self._contents.live:
            raise InputError(
                "standard input is newest first, which a stream cannot be; give it as a file"
            )
        places = np.arange(shape[0] * shape[1]).reshape(shape)
        return (places[:, ::-1] if self.columns.across else places[::-1]).ravel()

    def _series(self, excerpt: Excerpt, repeated: int, recent: Recent) -> Series:
        """Return the series of an excerpt, whose first `repeated` rows have been dealt with."""
        table = np.column_stack(
            [self._numbers.read(excerpt.cells[i], excerpt.lines) for i in self.columns.values]
        )
        backwards, labels, found = self._labelled(excerpt, table, recent)
        columns = [table.ravel(), excerpt.lines.repeat(table.shape[1]), labels, found]
        places = self._oldest_first(table.shape, backwards, repeated)
        values, lines, labels, found = (None if each is None else each[places] for each in columns)
        assert values is not None and lines is not None
        if (start := self._options.start) is not None and not self._rows:
            early = times.count_before(found, labels, start, "--start", False, recent.dates)
            assert labels is not None and found is not None
            values, lines, labels, found = (each[early:] for each in (values, lines, labels, found))
            self._early += early
        self._rows += values.size
        missing = np.isnan(values)
        if missing.any() and self._options.missing != "drop":
            remedy = "fill it in, or give --missing drop"
            raise LineError(self._contents.name, lines[missing].min(), "a value is missing", remedy)
        timed = self.columns.timed_rows or self.columns.across
        series = Series.of(values, None if labels is None else Spelled(labels), timed, found)
        if self._watch:
            self._watch.see(series.values, lines[~missing])
        self.count += len(series)
        return series

    def _check_markers(self) -> None:
        if not (suspect := self._watch and self._watch.take_suspect()):
            return
        advice = (
            f"{suspect.reason}; if it is, give --missing-value={suspect.value:.10g} --missing "
            "drop, and if it is real, --missing-value none"
        )
        if suspect.sure:
            raise LineError(self._contents.name, suspect.at, advice)
        self.cautions = [f"In line {suspect.at}, {advice}."]

    def _check_whole(self, excerpt: Excerpt) -> None:
        if not self._rows:
            raise InputError(
                f"{self._contents.name} ends before --start {self._options.start}; give an "
                "earlier date"
            )
        self._check_markers()
        for name, cells in self._groups(excerpt).items():
            if _SERIES_NAME.fullmatch(plain(name)) and len(set(map(spelled, cells))) > 1:
                self.cautions.append(
                    f"The column {name!r} has several values, so the rows may mix several series. "
                    "If so, choose one with --where."
                )

    def _part_of_stream(self, excerpt: Excerpt, repeated: int, recent: Recent) -> Iterator[Series]:
        """Yield the series of an excerpt. If a row is at fault, the rows before it come first."""
        try:
            series = self._series(excerpt, repeated, recent)
            if self.count >= self._settled_at:
                self._check_markers()
        except LineError as error:
            before = excerpt.picked(excerpt.lines < error.line)
            if repeated < before.lines.size < excerpt.lines.size:
                yield from self._part_of_stream(before, repeated, recent)
            raise
        yield series

    def _read_unfinished(self, excerpt: Excerpt, recent: Recent) -> None:
        """Read a line that is held back, if it can be, and leave no trace of it in the notes."""
        reader = TableSource(self._contents, self.columns, (), self._options, self._numbers.mark, 0)
        with contextlib.suppress(InputError):
            series = reader._series(excerpt, 0, recent)
            if reader._watch:
                reader._watch.see(np.array(recent.values, float), [0] * len(recent.values))
            reader._check_markers()
            self.unfinished = series

    def parts(self, recent: Recent) -> Iterator[Series]:
        if self._watch:
            self._watch.see(np.array(recent.values, float), [0] * len(recent.values))
            self._watch.take_suspect()
        last: list[Excerpt] = []
        for new in self._excerpts:
            held_back = None
            if self._contents.is_held_back(new.lines[-1]):
                new, held_back = new.picked(slice(-1)), new.picked(slice(-1, None))
            if new.lines.size and self._contents.live:
                excerpt = Excerpt.joined([*last, new])
                yield from self._part_of_stream(
                    excerpt, excerpt.lines.size - new.lines.size, recent
                )
                last = [excerpt.picked(slice(-OVERLAP, None))]
            elif new.lines.size:
                series = self._series(new, 0, recent)
                self._check_whole(new)
                yield series
            if held_back:
                self._read_unfinished(held_back, recent)
        self._check_markers()

    @property
    def notes(self) -> list[str]:
        """Sentences on what was passed over, or read with doubt."""
        notes = list(self._order_notes)
        if self._early:
            notes.append(f"Passed over {self._early:,} values before {self._options.start}.")
        if flags := self._numbers.flags:
            shown, first = listed(list(flags), 5), min(flags.values())
            notes.append(f"Read numbers without their marks ({shown}), from line {first}.")
        return notes
