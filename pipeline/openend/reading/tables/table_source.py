"""From a table's cells to one checked series, in order of time."""

import collections
import contextlib
import dataclasses
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from openend.errors import InputError, LineError
from openend.method.variables import Categories
from openend.reading import covariates
from openend.reading.dates import bounds, order
from openend.reading.dates.row_times import RowTimes
from openend.reading.files.formats import Contents
from openend.reading.markers import MarkerWatch
from openend.reading.options import ReadOptions
from openend.reading.rows import Recent, Rows, Spelled, are_missing
from openend.reading.tables.columns import Columns
from openend.reading.tables.excerpt import Excerpt
from openend.reading.tables.values import Numbers
from openend.text import counted, listed, spelled

OVERLAP = 3  # Rows of a stream that are read again with the next, to check their order.
ENDS = 5  # So many observations at each end of a series are kept, to be shown.


class Observation(NamedTuple):
    """A value, or those of joint columns, with the line on which it stands and its label."""

    line: int
    label: str | None
    value: Any


class _Cells(NamedTuple):
    """A series' cells, missing ones too: the value, line, label and time of each, and the cell.

    With joint columns or covariates each value is a row, and its cell is one that is missing.
    """

    values: np.ndarray
    lines: np.ndarray
    labels: Any
    times: np.ndarray | None
    written: Any

    def picked(self, places: np.ndarray | slice) -> "_Cells":
        parts: Any = (None if each is None else each[places] for each in self)
        return _Cells(*parts)


class TableSource:
    """One series of a table, read from its excerpts of rows. A fault in it spares the others.

    Of what has been read, `count` counts the values and `dropped` the missing ones, by spelling.
    `first` and `last` have the observations at each end.
    """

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
        self.variables = columns.variables
        self._watch = None if "none" in markers else MarkerWatch(self.variables)
        if self._watch:
            markers += [marker.lower() for marker in contents.layout.markers]
        # Each place in a row has its own reader, since it may be in another currency.
        titles = self.variables.titles if self.variables.row_shape else [""]
        self._numbers = [Numbers(contents, decimal_mark, markers, title) for title in titles]
        self._categories: Categories = {}
        self._per_line = len(columns.suffixes) or 1  # Observations.
        self._times = RowTimes(contents, columns, options)
        self._mixing: list[str] = []
        self._marker_cautions: dict[float, str] = {}
        self._early = self._rows = 0  # Those before --start, and from it on.
        self.count = 0
        self.dropped = collections.Counter[str]()
        self.first: list[Observation] = []
        self.last: list[Observation] = []
        self.unfinished_rows = Rows.empty()

    def _with_further(self, cells: _Cells, excerpt: Excerpt, recent: Recent) -> _Cells:
        """Return the first column's cells as rows, with the other joint columns and covariates."""
        table, written = [cells.values], cells.written.astype(object)

        def add_numbers(column: int) -> None:
            values = self._numbers[len(table)].read(excerpt.cells[column], excerpt.lines)
            if (missing := np.isnan(values)).any():
                written[missing] = excerpt.cells[column][missing]
            table.append(values)

        for joint in self.columns.values[1 : self.variables.monitored]:
            add_numbers(joint)
        for name, column in self.columns.covariates.items():
            own = None if column is None else excerpt.cells[column]
            codes = covariates.codes(name, own, cells.labels, cells.times, recent.categories)
            if codes is not None:
                table.append(codes)
            elif column is not None:
                add_numbers(column)
        return cells._replace(values=np.column_stack(table), written=written)

    def _cells(self, excerpt: Excerpt, recent: Recent) -> _Cells:
        """Return the cells of an excerpt, oldest first."""
        written = [excerpt.cells[i] for i in self.columns.values[: self._per_line]]
        table = np.column_stack([self._numbers[0].read(cells, excerpt.lines) for cells in written])
        labels, found, places = self._times.of(excerpt, recent)
        flat = written[0] if len(written) == 1 else np.column_stack(written).ravel()
        cells = _Cells(table.ravel(), excerpt.lines.repeat(len(written)), labels, found, flat)
        if self.variables.row_shape:
            cells = self._with_further(cells, excerpt, recent)
        return cells if places is None else cells.picked(places)

    def _from_start(self, cells: _Cells, recent: Recent) -> _Cells:
        """Leave out the cells before --start."""
        if self._options.start is None or self._rows:
            return cells
        early = bounds.count_before(
            cells.times,
            cells.labels,
            self._options.start,
            "--start",
            inclusive=False,
            context=recent.dates,
            spelling=recent.spelling,
        )
        self._early += early
        return cells.picked(slice(early, None))

    def _keep_ends(self, series: Rows, lines: np.ndarray) -> None:
        def observations(rows: range) -> list[Observation]:
            labels = [None if series.labels is None else series.labels[row] for row in rows]
            values, _ = self.variables.split(series.values[rows])
            return list(map(Observation, lines[rows].tolist(), labels, values.tolist()))

        rows = range(len(series))
        self.first += observations(rows[: ENDS - len(self.first)])
        self.last = [*self.last, *observations(rows[-ENDS:])][-ENDS:]

    def _missing(self, values: np.ndarray, lines: np.ndarray) -> LineError:
        problem = "a value is missing"
        if self.variables.row_shape:
            problem += f" in {self.variables.titles[np.isnan(values[lines.argmin()]).argmax()]}"
        remedy = "fill it in, or give --missing drop"
        return LineError(self._contents.name, lines.min(), problem, remedy)

    def _series(self, excerpt: Excerpt, repeated: int, recent: Recent) -> Rows:
        """Return the series of an excerpt, whose first `repeated` rows have been dealt with."""
        known = repeated * self._per_line
        cells = self._cells(excerpt, recent).picked(slice(known, None))
        values, lines, labels, found, written = self._from_start(cells, recent)
        missing = are_missing(values)
        if missing.any() and self._options.missing != "drop":
            raise self._missing(values[missing], lines[missing])
        timed = self.columns.timed_rows or self.columns.across
        series = Rows.of(values, None if labels is None else Spelled(labels), timed, found)
        if self._watch:
            self._watch.see(series.values, lines[~missing], recent.categories)
        self._rows, self.count = self._rows + len(values), self.count + len(series)
        self.dropped.update(map(spelled, written[missing]))
        self._keep_ends(series, lines[~missing])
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
        self._marker_cautions.setdefault(suspect.value, f"In line {suspect.at}, {advice}.")

    def _check_whole(self, excerpt: Excerpt) -> None:
        if not self._rows:
            raise InputError(
                f"{self._contents.name} ends before --start {self._options.start}; give an "
                "earlier date"
            )
        self._check_markers()
        self._mixing = order.mixing_cautions(self._times.groups(excerpt))

    def _part_of_stream(self, excerpt: Excerpt, repeated: int, recent: Recent) -> Iterator[Rows]:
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
        """Read a line that is held back, if it can be, and leave no trace of it in the account."""
        contents = dataclasses.replace(self._contents, lines=None, live=False)
        alone = TableSource(
            contents, self.columns, [excerpt], self._options, self._numbers[0].mark, 0
        )
        with contextlib.suppress(InputError):
            [self.unfinished_rows] = alone.parts(recent)

    def _holds_back_last(self, excerpt: Excerpt, recent: Recent) -> bool:
        """Tell whether the last row awaits its line end. The oldest row would wait for ever."""
        if not self._contents.is_held_back(excerpt.lines[-1]):
            return False
        if self._times.ends_with_oldest(excerpt, recent):
            assert self._contents.lines
            self._contents.lines.unfinished_line = None
            return False
        return True

    def parts(self, recent: Recent) -> Iterator[Rows]:
        recent.spelling, self._categories = self._times.spelling, recent.categories
        if self._watch:
            self._watch.see(
                np.array(recent.values, float), [0] * len(recent.values), recent.categories
            )
            self._watch.take_suspect()
        last: list[Excerpt] = []
        for new in self._excerpts:
            held_back = None
            if self._holds_back_last(new, recent):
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
    def cautions(self) -> list[str]:
        """Sentences on what may have been misread."""
        return [*self._times.cautions.values(), *self._marker_cautions.values(), *self._mixing]

    @property
    def notes(self) -> list[str]:
        """Sentences on what was passed over, or read with doubt."""
        notes = list(self._times.notes.values())
        kinds = {name: "categories" if own else "numbers" for name, own in self._categories.items()}
        if kinds:
            each = [f"{name!r} ({kind})" for name, kind in kinds.items()]
            notes.append(f"The covariates are {listed(each)}.")
        if self._early:
            notes.append(
                f"Passed over {counted(self._early, 'value')} before {self._options.start}."
            )
        if flags := {flag: line for each in self._numbers for flag, line in each.flags.items()}:
            shown, first = listed(list(flags), 5), min(flags.values())
            notes.append(f"Read numbers without their marks ({shown}), from line {first}.")
        return notes
