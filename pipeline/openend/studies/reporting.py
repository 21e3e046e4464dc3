"""What the reports of studies share."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from openend.method.cells import Cell
from openend.method.detectors import DETECTORS
from openend.render.figures import COLOURS
from openend.render.tables import ALPHA, ETA, GAMMA, Table

MOST_COLUMNS = 6


@dataclasses.dataclass(frozen=True)
class Report:
    """A study's main table, the tables to show, and the contents of its files by name."""

    frame: pd.DataFrame
    shown: list[Table]
    files: dict[str, str | bytes]
    # Files that an earlier report may have written, and that must go unless written again.
    outdated: tuple[str, ...] = ()


def weight_text(cell: Any) -> str:
    """Return what stands for t^eta in a cell, or nothing."""
    if cell.weight:
        return f"weight {cell.weight.label}"
    return f"{ETA} = {cell.eta:g}" if cell.eta else ""


def _place(cell: Any) -> tuple[int, float]:
    return (cell.code, cell.gamma) if isinstance(cell, Cell) else (len(DETECTORS), 0)


def paper_layout(frame: pd.DataFrame, title: str, entry: Callable[[Any], str]) -> list[Table]:
    """Return a table for each weight, with levels down and gamma within detector across.

    The frame has the columns `cell` and `level`.
    """
    entries = {(row.cell, row.level): entry(row) for row in frame.itertuples()}
    cells, levels = (list(dict.fromkeys(key)) for key in zip(*entries, strict=True))
    tables = []
    for weight in dict.fromkeys(map(weight_text, cells)):
        same = sorted((cell for cell in cells if weight_text(cell) == weight), key=_place)
        for first in range(0, len(same), MOST_COLUMNS):
            shown = same[first : first + MOST_COLUMNS]
            names = [
                (c.detector, f"{GAMMA} = {c.gamma:g}" if isinstance(c, Cell) else "") for c in shown
            ]
            rows = [
                [f"{level:.2f}" if round(level, 2) == level else f"{level:.15g}"]
                + [entries[cell, level] for cell in shown]
                for level in levels
            ]
            heading = f"{title}, {weight}" if weight else title
            tables.append(Table(heading, [("", f"1 - {ALPHA}"), *names], rows))
    return tables


def with_cells(frame: pd.DataFrame, cells: Sequence[Any]) -> pd.DataFrame:
    """Add the column `cell` to a frame that has equally many rows for each cell in turn."""
    return frame.assign(cell=[cell for cell in cells for _ in range(len(frame) // len(cells))])


def with_note(tables: list[Table], note: str) -> list[Table]:
    return [*tables[:-1], Table(tables[-1].title, tables[-1].columns, tables[-1].rows, note)]


def cell_style(cell: Cell) -> dict[str, Any]:
    """Return a line's colour by detector, dashes for a positive gamma, and a label with both."""
    label = f"{cell.detector}, \N{GREEK SMALL LETTER GAMMA} = {cell.gamma:g}"
    return {"color": COLOURS[cell.code], "ls": "--" if cell.gamma else "-", "label": label}
