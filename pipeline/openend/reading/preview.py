"""Saying what was read from a file, so that a person would see a misread."""

import collections
from collections.abc import Iterable

from openend.errors import InputError
from openend.reading.files.delimited import DELIMITERS
from openend.reading.files.formats import Contents
from openend.reading.rows import Recent, written_out
from openend.reading.tables.table import TableReader
from openend.reading.tables.table_source import Observation, TableSource
from openend.text import counted, in_columns, listed, printable

MOST_SHOWN_COLUMNS, MOST_SHOWN_SERIES = 40, 3


def _dated(observation: Observation) -> str:
    label = "no date" if observation.label is None else observation.label
    return f"{written_out(observation.value)} ({label})"


def _ends(source: TableSource) -> str:
    return f"from {_dated(source.first[0])} to {_dated(source.last[-1])}"


def _dropped(sources: Iterable[TableSource]) -> list[str]:
    counts = sum((source.dropped for source in sources), collections.Counter[str]())
    each = [f"{count:,} {repr(text) if text else 'empty'}" for text, count in counts.most_common()]
    total = counted(counts.total(), "missing value")
    return [f"Dropped {total}: {listed(each, 10)}."] if counts else []


def account(reader: TableReader, sources: dict[str, TableSource], several: bool) -> str:
    """Return one line on what has been read, and on every row and cell that was passed over."""
    read = {name: source for name, source in sources.items() if source.count}
    start = f"beginning at line {reader.contents.layout.start}"
    notes = list(dict.fromkeys(note for source in sources.values() for note in source.notes))
    if several:
        ends = [f"; {name!r} runs {_ends(source)}" for name, source in read.items()]
        text = f"Read {len(sources):,} series, {start}{ends[0] if ends else ''}."
        notes = [listed(notes, 5, " ")] if notes else []
    else:
        [source] = sources.values()
        noun = "row" if source.columns.joint else "value"
        text = f"Read {counted(source.count, noun)} from {source.columns.description}, {start}"
        text += f", {_ends(source)}." if read else "."
    return printable(" ".join([text, *_dropped(sources.values()), *reader.notes(notes)]))


def table_preview(contents: Contents) -> list[str]:
    """Return lines on a file's format and on each of its columns."""
    layout, form = contents.layout, contents.form
    if contents.delimiter and len(layout.kinds) > 1:
        names = {mark: name for name, mark in DELIMITERS.items()}
        form += f" with the delimiter {names.get(contents.delimiter[0], contents.delimiter)}"
    rows = [["Column", "Name", "Holds", f"In line {layout.start}"]]
    for i, kind in enumerate(layout.kinds[:MOST_SHOWN_COLUMNS]):
        holds = {"number": "numbers", "date": "dates", "missing": "nothing"}.get(kind, kind)
        rows.append(
            [str(i + 1), printable(layout.name(i)[:40]), holds, printable(layout.body[0][i][:40])]
        )
    more = len(layout.kinds) - MOST_SHOWN_COLUMNS
    ending = [f"There are {more:,} more columns."] if more > 0 else []
    return [printable(f"{contents.name} is read as {form}."), "", *in_columns(rows), *ending, ""]


def _series_preview(source: TableSource, time_titles: str) -> list[str]:
    def row(each: Observation) -> list[str]:
        return [str(each.line), printable(each.label or ""), written_out(each.value)]

    rows = [["Line", time_titles or "No date", printable(source.columns.name)]]
    rows += map(row, source.first)
    later = source.count - len(source.first)
    if later > len(source.last):
        rows.append(["..."])
    if later:
        rows += map(row, source.last[-later:])
    return [*in_columns(rows), *(f"Caution: {printable(text)}" for text in source.cautions)]


def series_preview(
    reader: TableReader, sources: dict[str, TableSource], several: bool
) -> list[str]:
    """Read the series, and return the account with the first and last observations of some."""
    layout, lines = reader.contents.layout, []
    titles = printable(", ".join(map(layout.short_title, reader.chosen[0].times)))
    for place, (name, source) in enumerate(sources.items()):
        try:
            collections.deque(source.parts(Recent()), maxlen=0)
        except InputError as error:
            if not several:
                raise
            lines += ["", printable(f"Error in {name}: {error}.")]
            continue
        if place < MOST_SHOWN_SERIES:
            heading = [printable(f"{name}: {source.count:,} values")] if several else []
            time_titles = "Date" if source.columns.suffixes else titles
            lines += ["", *heading, *_series_preview(source, time_titles)]
    return [account(reader, sources, several), *lines]
