"""Keeping a series' rows and its normalized detector, for a figure or a table."""

import numpy as np

from openend.monitoring.result import Drawing
from openend.reading.rows import Rows


class Trace:
    """The `rows` of a run, and in `pieces` the detector at those that were monitored."""

    def __init__(self) -> None:
        self.rows: list[Rows] = []
        self.pieces: list[tuple[int, np.ndarray]] = []

    def add_rows(self, rows: Rows) -> None:
        """Take the rows that follow those so far."""
        if rows:
            self.rows.append(rows)

    def add_detector(self, earlier: int, normalized: np.ndarray) -> None:
        """Take the detector at the observations that follow so many earlier ones."""
        self.pieces.append((earlier, normalized))

    def extend(self, other: "Trace") -> None:
        """Take all that another trace holds."""
        self.rows += other.rows
        self.pieces += other.pieces

    def drawing(self, hidden: int, n: int) -> Drawing:
        """Return the rows, and the detector but for its first `hidden` observations.

        It is NaN while the monitor learns.
        """
        normalized = np.full(n - hidden, np.nan)
        for earlier, piece in self.pieces:
            shown = piece[max(hidden - earlier, 0) :]  # A restart may judge older rows again.
            normalized[max(earlier - hidden, 0) :][: shown.size] = shown
        values = np.concatenate([np.empty(0)] if not self.rows else [x.values for x in self.rows])
        times = [rows.times for rows in self.rows if rows.times is not None]
        is_dated = len(times) == len(self.rows) and len({x.dtype.kind for x in times}) == 1
        labels = self.rows[0].labels if len(self.rows) == 1 else None
        joined_times = np.concatenate(times) if is_dated else None
        return Drawing(Rows(values, np.empty(0, int), labels, times=joined_times), normalized)
