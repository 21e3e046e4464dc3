"""Some rows of a table, by column."""

import dataclasses
from typing import Any

import numpy as np

from openend.reading.dates.timing import Timing


@dataclasses.dataclass
class Excerpt:
    """Some rows of a table: their lines, and their cells by column.

    `timings` keeps what was read from them for the next series that shares them.
    """

    lines: np.ndarray
    cells: dict[int, Any]
    timings: dict[tuple[str, ...], Timing] = dataclasses.field(default_factory=dict)

    @classmethod
    def joined(cls, excerpts: list["Excerpt"]) -> "Excerpt":
        """Return the rows of several excerpts, one after the other."""
        if len(excerpts) == 1:
            return excerpts[0]
        cells = {
            i: np.concatenate([excerpt.cells[i] for excerpt in excerpts]) for i in excerpts[0].cells
        }
        return cls(np.concatenate([excerpt.lines for excerpt in excerpts]), cells)

    def picked(self, rows: np.ndarray | slice) -> "Excerpt":
        """Return some of the rows."""
        return Excerpt(self.lines[rows], {i: cells[rows] for i, cells in self.cells.items()})
