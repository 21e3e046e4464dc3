"""What the reports of studies share."""

import dataclasses
from collections.abc import Callable
from typing import Any

import pandas as pd

from openend.method.cells import Cell, cell_of_row
from openend.render.figures import COLOURS
from openend.render.tables import ALPHA, ETA, GAMMA, Table

MOST_COLUMNS = 6


@dataclasses.dataclass(frozen=True)
class Report:
    """A study's main table, the tables to show, and the contents of its files by name."""

    frame: pd.DataFrame
    shown: list[Table]
    files: dict[str, str | bytes]


def paper_layout(frame: pd.DataFrame, title: str, entry: Callable[[Any], str]) -> list[Table]:
    """Return tables with levels down the side and gamma within detector across, for each eta."""
    entries = {(cell_of_row(row), row.level): entry(row) for row in frame.itertuples()}
    cells, levels = (list(dict.fromkeys(key)) for key in zip(*entries, strict=True))
    tables = []
    for eta in dict.fromkeys(cell.eta for cell in cells):
        same = sorted((c for c in cells if c.eta == eta), key=lambda c: (c.code, c.gamma))
        for first in range(0, len(same), MOST_COLUMNS):
            shown = same[first : first + MOST_COLUMNS]
            names = [(cell.detector, f"{GAMMA} = {cell.gamma:g}") for cell in shown]
            rows = [
                [f"{level:.2f}" if round(level, 2) == level else f"{level:g}"]
                + [entries[cell, level] for cell in shown]
                for level in levels
            ]
            heading = title if eta is None else f"{title}, {ETA} = {eta:g}"
            tables.append(Table(heading, [("", f"1 - {ALPHA}"), *names], rows))
    return tables


def with_note(tables: list[Table], note: str) -> list[Table]:
    return [*tables[:-1], Table(tables[-1].title, tables[-1].columns, tables[-1].rows, note)]


def cell_style(cell: Cell) -> dict[str, Any]:
    """Return a line's colour by detector, dashes for a positive gamma, and a label with both."""
    label = f"{cell.detector}, \N{GREEK SMALL LETTER GAMMA} = {cell.gamma:g}"
    return {"color": COLOURS[cell.code], "ls": "--" if cell.gamma else "-", "label": label}
