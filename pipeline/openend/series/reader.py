"""Reading one series: find the table, parse it, choose the series and its dates, check them."""

import dataclasses
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from openend import text
from openend.errors import InputError
from openend.series import columns, dates, fields, order, sources
from openend.series.header import Table, plain
from openend.series.markers import MarkerWatch
from openend.series.rows import Screen
from openend.series.sources import ReadOptions, Source
from openend.series.values import Numbers

_SERIES_NAME = re.compile(r"(site|station|sensor|series|ticker|symbol|device|host)( ?(id|name))?")


@dataclasses.dataclass
class Piece:
    """Some rows: their lines, their values (NaN if missing) and their cells in other columns."""

    lines: np.ndarray
    values: np.ndarray
    cells: dict[int, Any]


@dataclasses.dataclass
class Labels:
    """The label of each value, spelled when it is asked for. `places` count cells, row by row."""

    times: list[Any]
    numeric: bool
    suffixes: list[str]
    places: np.ndarray

    def of_row(self, row: int) -> str:
        parts = [fields.spelled(column[row]) for column in self.times]
        later = dates.parts(parts[1:]) if self.numeric else np.array([np.nan])
        if np.isnan(later).any():
            return " ".join(parts)
        spelled = (
            part.upper() if part[:1] in "Qq" else f"{value:02.0f}"
            for part, value in zip(parts[1:], later, strict=True)
        )
        return "-".join([parts[0], *spelled])

    def __len__(self) -> int:
        return self.places.size

    def __getitem__(self, index: int) -> str:
        row, column = divmod(int(self.places[index]), len(self.suffixes) or 1)
        return self.of_row(row) + (self.suffixes[column] if self.suffixes else "")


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


def _joined(parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else list(itertools.chain(*parts))


def _subset(cells: Any, keep: np.ndarray) -> Any:
    return list(itertools.compress(cells, keep)) if isinstance(cells, list | tuple) else cells[keep]


class Reader:
    """Call `whole` for a file, or iterate `pieces` and call `checked` on each for a stream."""

    def __init__(self, source: Source, name: str, options: ReadOptions) -> None:
        self._source, self._name, self._options = source, name, options
        table = self._table = source.table
        self._where = _conditions(table, options.where, name)
        chosen = [row for row in table.body if all(row[i] == v for i, v in self._where.items())]
        table = dataclasses.replace(table, body=chosen if len(chosen) > 2 else table.body)
        self.columns = columns.choose(table, name, options.column, options.time, [*self._where])
        if options.skip is None and len(self.columns.values) == 1:
            _check_first_row(table, self.columns.values[0], name)
        given = [marker.strip().lower() for marker in options.missing_values]
        declared = [] if "none" in given else [marker.lower() for marker in table.markers]
        self._numbers = Numbers(
            name, source.delimiter, len(table.kinds), options.decimal, given + declared
        )
        self._numbers.settle([row[i] for row in table.body for i in self.columns.values])
        self._watch = None if "none" in given else MarkerWatch()
        self._screen = Screen(table, self.columns, source.delimiter, name)
        self._seen: dict[int, dict[str, None]] = {column: {} for column in self._where}
        self._notes, self.cautions = list(table.notes), list[str]()
        self.first_line, self.unfinished, self.dropped = table.start, source.unfinished, 0

    def _blocks(self) -> Iterator[tuple[np.ndarray, Any]]:
        if (whole := self._source.columns) is not None:
            yield self._table.start + np.arange(len(whole[0])), whole
        for batch in self._source.batches:
            lines, rows = self._screen.data(batch)
            if rows:
                yield np.asarray(lines), list(zip(*rows, strict=True))
            if self._screen.ended:
                return

    def pieces(self) -> Iterator[Piece]:
        chosen = self.columns
        for lines, block in self._blocks():
            cells = {
                i: block[i] for i in (*chosen.values, *chosen.times, *chosen.groups, *self._where)
            }
            for column, wanted in self._where.items():
                texts = list(map(fields.spelled, cells[column]))
                if len(self._seen[column]) < 1000:
                    self._seen[column] |= dict.fromkeys(texts)
                keep = np.array([text == wanted for text in texts], bool)
                lines, cells = lines[keep], {i: _subset(each, keep) for i, each in cells.items()}
            if lines.size:
                values = [self._numbers.read(cells[i], lines) for i in chosen.values]
                yield Piece(
                    lines,
                    np.column_stack(values),
                    {i: cells[i] for i in (*chosen.times, *chosen.groups)},
                )

    def _name_of(self, column: int) -> str:
        return (self._table.names and self._table.names[column]) or str(column + 1)

    def _labels(self, piece: Piece, places: np.ndarray) -> Labels:
        times = self.columns.times
        numeric = self.columns.ordered and self._table.kinds[times[0]] == "number"
        return Labels([piece.cells[i] for i in times], numeric, self.columns.suffixes, places)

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

    def kept(self, piece: Piece, forwards: bool = True) -> tuple[np.ndarray, Labels | None]:
        """Return the values that are not missing, oldest first, and their labels."""
        places: Any = np.arange(piece.values.size).reshape(piece.values.shape)
        if not forwards:
            places = places[::-1] if self.columns.ordered else places[:, ::-1]
        places = places.ravel()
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
        labelled = self.columns.times or (
            self.columns.suffixes and self.columns.suffixes[0][0] != "-"
        )
        return values[~missing], self._labels(piece, places[~missing]) if labelled else None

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

    def whole(self) -> tuple[np.ndarray, Labels | None]:
        pieces, count = [], 0
        for piece in self.pieces():
            pieces.append(piece)
            if (count := count + piece.values.size) > sources.MOST_VALUES:
                raise InputError(f"{self._name} passes the limit of {sources.MOST_VALUES:,} values")
        for column, seen in () if pieces else self._seen.items():
            if self._where[column] not in seen or column == [*self._seen][-1]:
                shown = columns.listed([*map(repr, seen)])
                raise InputError(
                    f"no row of {self._name} has {self._name_of(column)} = "
                    f"{self._where[column]!r}; there are {shown}"
                )
        if not pieces:
            return np.empty(0), None
        cells = {i: _joined([piece.cells[i] for piece in pieces]) for i in pieces[0].cells}
        piece = Piece(
            np.concatenate([p.lines for p in pieces]),
            np.concatenate([p.values for p in pieces]),
            cells,
        )
        values, labels = self.kept(piece, self.in_order(piece))
        self.check_markers()
        for i in (
            i for i in self.columns.groups if _SERIES_NAME.fullmatch(plain(self._name_of(i)))
        ):
            if len(set(map(fields.spelled, cells[i]))) > 1:
                self.cautions.append(
                    f"The column {self._name_of(i)!r} has several values, so the rows may mix "
                    "several series. If so, choose one with --where."
                )
        return values, labels

    @property
    def notes(self) -> list[str]:
        notes = self._notes + self._screen.notes()
        if flags := self._numbers.flags:
            notes.append(
                f"Read numbers without their marks ({columns.listed([*flags], 5)}), from line "
                f"{min(flags.values())}."
            )
        if self.unfinished and self._options.hold_unfinished:
            notes.append(
                f"Line {self.unfinished} has no line end yet, and is held back until it does."
            )
        return notes


def open_file(path: str, options: ReadOptions, data: bytes | None = None) -> Reader:
    """Open a file, whose contents may be given."""
    data = text.read_bytes(Path(path), sources.MOST_BYTES) if data is None else data
    return Reader(sources.from_bytes(data, path, options), path, options)
