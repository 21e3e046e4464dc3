"""Reading a series: find the table, parse it, choose the series and its dates, check them."""

import copy
import dataclasses
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from openend import text
from openend.errors import InputError
from openend.series import columns, dates, fields, order, sources, times
from openend.series.header import Table, plain
from openend.series.labelled import Labels, Series, picked
from openend.series.markers import MarkerWatch
from openend.series.rows import Screen
from openend.series.sources import ReadOptions, Source
from openend.series.values import Numbers

_SERIES_NAME = re.compile(r"(site|station|sensor|series|ticker|symbol|device|host)( ?(id|name))?")
Cells = dict[int, Any]  # By column.


@dataclasses.dataclass
class Piece:
    """Some rows: their lines, their values (NaN if missing) and their cells in other columns."""

    lines: np.ndarray
    values: np.ndarray
    cells: Cells


def _conditions(table: Table, where: tuple[str, ...], name: str) -> dict[int, str]:
    conditions: dict[int, str] = {}
    for column, equals, value in (condition.partition("=") for condition in where):
        if not equals or (index := columns.find(table, column, "--where", name)) in conditions:
            raise InputError(
                f"give --where COLUMN=VALUE, once for each column, got {column + equals + value!r}"
            )
        conditions[index] = value.strip()
    return conditions


def _check_first_row(table: Table, column: int, name: str) -> None:
    """Refuse a count, a year or pandas' column name 0 that stands where a header would."""
    cells = [row[column] for row in table.body]
    if table.names or len(cells) <= 20 or not cells[0].isdecimal():
        return
    whole = [float(cell) for cell in cells[1:] if cell.isdecimal()]
    counts = len(whole) == len(cells) - 1 and len(table.kinds) == 1
    if not whole or (counts and cells[0] == "0" and 5 * min(whole) > max(whole)):
        raise InputError(
            f"{name}, line {table.start}: {cells[0]} is unlike the other values and may be a "
            "header "
            f"or metadata; give --skip {table.start} if so, or --skip {table.start - 1} if it is "
            "data"
        )


def _joined(parts: list[Cells]) -> Cells:
    if len(parts) <= 1:
        return parts[0] if parts else {}
    return {i: list(itertools.chain(*(part[i] for part in parts))) for i in parts[0]}


class Reader:
    """Call `whole` for a file; for a stream, `in_order` and `kept` on each of its `pieces`.

    If several series are `chosen`, call `narrowed` for each, and hand that its part of `cells`.
    """

    def __init__(self, source: Source, name: str, options: ReadOptions) -> None:
        self._source, self._name, self._options = source, name, options
        table = self._table = source.table
        self._where = _conditions(table, options.where, name)
        chosen = [row for row in table.body if all(row[i] == v for i, v in self._where.items())]
        table = dataclasses.replace(table, body=chosen if len(chosen) > 2 else table.body)
        self.by = [columns.find(table, column, "--by", name) for column in options.by]
        wanted = options.columns or [options.column] * (options.column is not None)
        self.chosen = columns.choose_several(
            table,
            name,
            None if options.all_columns else [*map(str, wanted)],
            options.time,
            [*self._where, *self.by],
        )
        values = [i for each in self.chosen for i in each.values]
        self.columns = dataclasses.replace(self.chosen[0], values=values)
        if options.skip is None and len(values) == 1:
            _check_first_row(table, values[0], name)
        given = [marker.strip().lower() for marker in options.missing_values]
        declared = [] if "none" in given else [marker.lower() for marker in table.markers]
        self._numbers = Numbers(
            name, source.delimiter, len(table.kinds), options.decimal, given + declared
        )
        self._numbers.settle([row[i] for row in table.body for i in values[:100]])
        self._watch = None if "none" in given else MarkerWatch()
        self._screen = Screen(table, self.columns, source.delimiter, name)
        self._seen: dict[int, dict[str, None]] = {column: {} for column in self._where}
        self._notes, self.cautions = list[str](), list[str]()
        self.first_line, self.unfinished, self.dropped = table.start, source.unfinished, 0
        self._row_count, self._early, self._earlier_labels = 0, 0, list[str]()

    def narrowed(self, chosen: columns.Columns) -> "Reader":
        """Return a reader of one of the series, with notes and cautions of its own."""
        other = copy.copy(self)
        vars(other).update(columns=chosen, cautions=[], _notes=[], _numbers=self._numbers.afresh())
        vars(other).update(_watch=self._watch and MarkerWatch())
        return other

    def recall(self, values: Sequence[float], labels: Sequence[str]) -> None:
        """Take the end of the series so far, since a few new rows say little by themselves."""
        self._earlier_labels = list(labels)
        if self._watch:
            self._watch.see(np.array(values, float), np.zeros(len(values), int))
            self._watch.take_suspect()

    def _blocks(self) -> Iterator[tuple[np.ndarray, Any]]:
        if (whole := self._source.columns) is not None:
            yield self._table.start + np.arange(len(whole[0])), whole
        for batch in self._source.batches:
            lines, rows = self._screen.data(batch)
            if rows:
                yield np.asarray(lines), list(zip(*rows, strict=True))
            if self._screen.ended:
                return

    def _selected(self) -> Iterator[tuple[np.ndarray, Cells]]:
        chosen = self.columns
        used = (*chosen.values, *chosen.times, *chosen.groups, *self._where, *self.by)
        for lines, block in self._blocks():
            cells = {i: block[i] for i in used}
            for column, wanted in self._where.items():
                texts = list(map(fields.spelled, cells[column]))
                if len(self._seen[column]) < 1000:
                    self._seen[column] |= dict.fromkeys(texts)
                keep = np.flatnonzero([text == wanted for text in texts])
                lines, cells = lines[keep], {i: picked(each, keep) for i, each in cells.items()}
            if lines.size:
                yield lines, cells

    def piece(self, lines: np.ndarray, cells: Cells) -> Piece:
        chosen = self.columns
        values = np.column_stack([self._numbers.read(cells[i], lines) for i in chosen.values])
        return Piece(lines, values, {i: cells[i] for i in (*chosen.times, *chosen.groups)})

    def pieces(self) -> Iterator[Piece]:
        return itertools.starmap(self.piece, self._selected())

    def _name_of(self, column: int) -> str:
        return columns.short_title(self._table, column)

    def _labels(self, piece: Piece, places: np.ndarray) -> Labels:
        chosen = self.columns
        numeric = chosen.ordered and self._table.kinds[chosen.times[0]] == "number"
        return Labels([piece.cells[i] for i in chosen.times], numeric, chosen.suffixes, places)

    def in_order(self, piece: Piece) -> bool:
        """Check that the rows are one series in order of time; return false if newest first."""
        groups = {self._name_of(i): piece.cells[i] for i in self.columns.groups}
        if (
            self.columns.suffixes
            and not self.columns.ordered
            and self.columns.suffixes[0][0] != "-"
        ):
            if piece.lines.size > 1:
                advice = order.where_advice(groups, None) or "choose one with --where COLUMN=VALUE"
                raise InputError(
                    f"in {self._name} time runs along the rows, and each row is a series: {advice}"
                )
            years = [self.columns.suffixes]
            return bool(np.diff(dates.keys(years, years[0][0].isdecimal())).mean() > 0)
        if not self.columns.ordered:
            return True
        labels = self._labels(piece, piece.lines)

        def place(row: int) -> str:
            return f"{self._name}, line {piece.lines[row]}: the date {labels.of_row(row)!r}"

        keys = dates.keys(labels.times, labels.numeric)
        backwards, notes = order.check(keys, not labels.numeric, place, groups, piece.values)
        self._notes += [note for note in notes if note not in self._notes]
        return not backwards

    def kept(self, piece: Piece, forwards: bool = True) -> Series:
        """Return the values from the start on that are not missing, oldest first."""
        chosen = self.columns
        across = bool(chosen.suffixes) and chosen.suffixes[0][0] != "-"
        timed = chosen.ordered or across
        places: Any = np.arange(piece.values.size).reshape(piece.values.shape)
        if not forwards:
            places = places[::-1] if self.columns.ordered else places[:, ::-1]
        places = places.ravel()
        if self._options.start is not None and not self._row_count:
            labels = self._labels(piece, places) if timed else None
            early = times.count_before(
                labels, self._options.start, "--start", False, self._earlier_labels
            )
            places, self._early = places[early:], self._early + early
        values, lines = (
            piece.values.ravel()[places],
            piece.lines[places // piece.values.shape[1]],
        )
        missing = np.isnan(values)
        if missing.any() and not self._options.drop_missing:
            raise InputError(
                f"{self._name}, line {lines[missing].min()}: a value is missing; fill it in, or "
                "give --missing drop"
            )
        self.dropped += int(missing.sum())
        if self._watch:
            self._watch.see(values[~missing], lines[~missing])
        labels = self._labels(piece, places[~missing]) if chosen.times or across else None
        rows = self._row_count + np.flatnonzero(~missing)
        self._row_count += places.size
        return Series(values[~missing], labels, rows, self._row_count, timed)

    def check_markers(self) -> None:
        if not (suspect := self._watch and self._watch.take_suspect()):
            return
        advice = (
            f"{suspect.reason}; if it is, give --missing-value={suspect.value:.10g} --missing "
            "drop, "
            "and if it is real, --missing-value none"
        )
        if suspect.sure:
            raise InputError(f"{self._name}, line {suspect.at}: {advice}")
        self.cautions = [f"In line {suspect.at}, {advice}."]

    def _gathered(self, parts: Iterator[Any], size: Callable[[Any], int]) -> list[Any]:
        """Return all the parts, unless they hold too many values, or --where has left none."""
        found, count = [], 0
        for part in parts:
            found.append(part)
            if (count := count + size(part)) > sources.MOST_VALUES:
                raise InputError(f"{self._name} passes the limit of {sources.MOST_VALUES:,} values")
        for column, seen in () if found else self._seen.items():
            if self._where[column] not in seen or column == [*self._seen][-1]:
                shown = columns.listed([*map(repr, seen)])
                raise InputError(
                    f"no row of {self._name} has {self._name_of(column)} = "
                    f"{self._where[column]!r}; there are {shown}"
                )
        return found

    def cells(self) -> tuple[np.ndarray, Cells]:
        """Return the lines of all rows, and their cells in the columns that are used."""
        width = len(self.columns.values)
        parts = self._gathered(self._selected(), lambda part: width * part[0].size)
        lines = np.concatenate([np.empty(0, int), *(lines for lines, _ in parts)])
        return lines, _joined([cells for _, cells in parts])

    def whole(self) -> Series:
        pieces = self._gathered(self.pieces(), lambda piece: piece.values.size)
        if not pieces:
            return Series.empty()
        piece = Piece(
            np.concatenate([piece.lines for piece in pieces]),
            np.concatenate([piece.values for piece in pieces]),
            _joined([piece.cells for piece in pieces]),
        )
        return self.finished(piece, self.in_order(piece))

    def finished(self, piece: Piece, forwards: bool) -> Series:
        """Return the series of a piece that holds all its rows."""
        series, cells = self.kept(piece, forwards), piece.cells
        if not series.row_count:
            raise InputError(
                f"{self._name} ends before --start {self._options.start}; give an earlier date"
            )
        self.check_markers()
        for i in (
            i for i in self.columns.groups if _SERIES_NAME.fullmatch(plain(self._name_of(i)))
        ):
            if len(set(map(fields.spelled, cells[i]))) > 1:
                self.cautions.append(
                    f"The column {self._name_of(i)!r} has several values, so the rows may mix "
                    "several series. If so, choose one with --where."
                )
        return series

    @property
    def notes(self) -> list[str]:
        """What was passed over or read with doubt, in the table and in the series."""
        notes = self._table.notes + self.series_notes + self._screen.notes()
        if self.unfinished and self._options.hold_unfinished:
            notes.append(
                f"Line {self.unfinished} has no line end yet, and is held back until it does."
            )
        return notes

    @property
    def series_notes(self) -> list[str]:
        notes = list(self._notes)
        if self._early:
            notes.append(f"Passed over {self._early:,} values before {self._options.start}.")
        if flags := self._numbers.flags:
            notes.append(
                f"Read numbers without their marks ({columns.listed([*flags], 5)}), from line "
                f"{min(flags.values())}."
            )
        return notes


def open_file(path: str, options: ReadOptions, data: bytes | None = None) -> Reader:
    """Open a file, whose contents may be given."""
    data = text.read_bytes(Path(path), sources.MOST_BYTES) if data is None else data
    return Reader(sources.from_bytes(data, path, options), path, options)
