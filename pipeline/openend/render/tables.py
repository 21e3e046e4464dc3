"""Tables for the terminal, Markdown and CSV. In each, a user's text stays text."""

import dataclasses
import itertools
import re
import textwrap
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from rich.cells import cell_len

from openend.files import write_atomically
from openend.render.typeset import Text, joined, latex, typeset
from openend.text import in_columns, printable

WIDTH = 80
MISSING = Text("-", "--")
# Marks that follow a number: one that must not be used, and one that is known to be too low.
FLAG, LOW = Text("!", r"$^\dagger$"), Text("*", "$^*$")
_MARK_NAMES = {FLAG: Text("The sign !", "A dagger"), LOW: "An asterisk"}


def marks(mark: Text, what: str) -> str:
    """Return the sentence of a caption that explains a mark."""
    return _MARK_NAMES[mark] + " marks " + what + "."


class Estimate(NamedTuple):
    """A number, and in brackets others that qualify it. All are formatted already."""

    value: str
    brackets: tuple[str, ...]
    mark: str = ""

    def _qualifiers(self) -> list[str]:
        return [typeset(f"${number}$") if number else MISSING for number in self.brackets]

    def inline(self) -> str:
        qualifiers = joined(", ", self._qualifiers())
        return typeset(f"${self.value}$") + self.mark + " (" + qualifiers + ")"

    def stacked(self) -> list[str]:
        # In LaTeX the mark takes no room, so that the digits of a column line up.
        mark = self.mark and Text(self.mark, rf"\rlap{{{latex(self.mark)}}}")
        value = Text(" ", "") + typeset(f"${self.value}$") + mark
        return [value, *("(" + number + ")" for number in self._qualifiers())]


class Column(NamedTuple):
    """A column's heading. Neighbours may share a group, and its name may have several parts."""

    group: str
    parts: tuple[str, ...]


TableRow = list[str | Estimate]


@dataclasses.dataclass(frozen=True)
class Table:
    """A table whose first `keys` columns name its rows.

    The note is for the terminal. The caption stands in its place in Markdown and LaTeX, and
    explains the table to a reader who has nothing else. The advice is for someone who has the
    study's files, on the terminal and in Markdown.
    """

    title: str
    columns: list[Column]
    rows: list[TableRow]
    caption: str
    note: str = ""
    keys: int = 1
    advice: str = ""

    def group_starts(self) -> list[int]:
        groups = [column.group for column in self.columns]
        return [i for i, group in enumerate(groups) if i == 0 or group != groups[i - 1]]

    def with_columns(self, chosen: list[int]) -> "Table":
        rows = [[row[i] for i in chosen] for row in self.rows]
        return dataclasses.replace(self, columns=[self.columns[i] for i in chosen], rows=rows)


def inline(row: TableRow) -> list[str]:
    """Return a row as one line, with each estimate's brackets beside it."""
    return [entry.inline() if isinstance(entry, Estimate) else entry for entry in row]


def stacked(row: TableRow) -> list[list[str]]:
    """Return a row as lines, with each number in brackets on one of its own."""
    entries = [entry.stacked() if isinstance(entry, Estimate) else [entry] for entry in row]
    return list(map(list, itertools.zip_longest(*entries, fillvalue="")))


def _grid(table: Table, narrow: bool) -> tuple[list[list[str]], list[list[str]]]:
    """Return the lines of a table's head and of its body, each as a list of cells."""
    starts = table.group_starts()
    groups = [column.group if i in starts else "" for i, column in enumerate(table.columns)]
    head = [groups] if any(groups) else []
    if narrow:
        names = (column.parts for column in table.columns)
        head += map(list, itertools.zip_longest(*names, fillvalue=""))
        body = [line for row in table.rows for line in stacked(row)]
    else:
        head.append([", ".join(column.parts) for column in table.columns])
        body = list(map(inline, table.rows))
    return head, body


def width(table: Table, narrow: bool) -> int:
    """Return the characters that a table takes across, with its estimates stacked if `narrow`."""
    columns = zip(*itertools.chain(*_grid(table, narrow)), strict=True)
    return sum(max(cell_len(printable(cell)) for cell in column) + 2 for column in columns) - 2


def _text_lines(table: Table, narrow: bool) -> list[str]:
    head, body = _grid(table, narrow)
    lines = in_columns([list(map(printable, line)) for line in (*head, *body)])
    lines.insert(len(head), "-" * width(table, narrow))
    return lines


def cut_to_width(table: Table, most: int, narrow: bool) -> list[Table]:
    """Cut a table into parts that fit side to side, each with the columns that name the rows.

    A group of columns stays together unless it is too wide by itself.
    """
    keys = list(range(table.keys))

    def fits(columns: list[int]) -> bool:
        return width(table.with_columns(keys + columns), narrow) <= most

    units: list[list[int]] = []
    others = range(table.keys, len(table.columns))
    for _, members in itertools.groupby(others, lambda i: table.columns[i].group):
        group = list(members)
        units += [group] if fits(group) else [[column] for column in group]
    parts: list[list[int]] = []
    for unit in units:
        if parts and fits(parts[-1] + unit):
            parts[-1] += unit
        else:
            parts.append(unit)
    return [table.with_columns(keys + part) for part in parts]


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(printable(text), WIDTH, break_on_hyphens=False)


def as_text(table: Table) -> str:
    """Return the table in at most WIDTH columns, unless a single label is too long for that."""
    narrow = width(table, narrow=False) > WIDTH
    parts = ["\n".join(_text_lines(part, narrow)) for part in cut_to_width(table, WIDTH, narrow)]
    sentences = f"{table.note}\n{table.advice}".split("\n")
    notes = [line for sentence in sentences for line in _wrapped(sentence)]
    return "\n".join([*_wrapped(table.title), "\n\n".join(parts), *notes])


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", printable(text))


def as_markdown(table: Table) -> str:
    """Return the table with its title, caption and advice in Markdown."""
    names = [", ".join(filter(None, [group, *parts])) for group, parts in table.columns]
    rows = names, *map(inline, table.rows)
    lines = ["| " + " | ".join(map(_markdown, row)) + " |" for row in rows]
    lines.insert(1, "|" + "---|" * len(names))
    notes = map(_markdown, [table.caption, *table.advice.splitlines()])
    return "\n\n".join([f"**{_markdown(table.title)}**", "\n".join(lines), *notes])


def as_csv(frame: pd.DataFrame) -> str:
    """Give 10 significant digits, and guard text that a spreadsheet would run as a formula."""

    def guarded(value: object) -> object:
        risky = isinstance(value, str) and value.lstrip(" ").startswith((*"=+-@\t\r",))
        return f"'{value}" if risky else value

    texts = {name: frame[name].map(guarded) for name in frame.select_dtypes(exclude="number")}
    if "level" in frame:  # Ten digits could round a level to 1.
        texts["level"] = frame["level"].map("{:.15g}".format)
    return frame.assign(**texts).to_csv(index=False, float_format="%.10g", lineterminator="\n")


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write a frame atomically, as `as_csv` gives it."""
    write_atomically(path, as_csv(frame))
