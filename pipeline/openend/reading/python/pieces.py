"""A series that comes from Python piece by piece, with the checks that a whole one gets."""

import dataclasses
from typing import Any

import numpy as np

from openend.errors import InputError
from openend.method.samples import checked
from openend.method.variables import Categories
from openend.reading.dates import times
from openend.reading.markers import MarkerWatch, marker_error
from openend.reading.python.arrays import are_surely_dates, check_order
from openend.reading.python.python_input import Given
from openend.reading.rows import RECENT_ROWS, Rows
from openend.text import shown, spelled

DATES_KEPT = 2
LEAST_FOR_MARKERS = 10  # Fewer values do not show their range.


@dataclasses.dataclass
class Pieces:
    """Makes rows of each piece. It keeps the last `values` and `dates`, to compare with the next.

    The `latest` value may have come alone since. Labels count only if they are dates, or if they
    are given on purpose.
    """

    check_markers: bool = True
    values: np.ndarray | None = None
    latest: float | None = None
    dates: list[str] = dataclasses.field(default_factory=list)

    def _times(self, labels: Any, first: int) -> tuple[np.ndarray | None, Any]:
        """Return the times of a piece's labels, and the time before those."""
        read = times.read(labels, self.dates)
        if not (read and read.complete):
            return None, None
        check_order(labels, read.own, first)
        if read.context is None or not read.context.size:
            return read.own, None
        if are_surely_dates(labels) and read.own[0] <= read.context[-1]:
            raise InputError(
                f"observation {first} ({shown(labels[0])}) is not later than the one before it "
                f"({self.dates[-1]})",
                "give each value once, oldest first",
            )
        return read.own, read.context[-1]

    def _check_for_markers(self, given: Given, rows: Rows, first: int, name: str) -> None:
        watch = MarkerWatch(given.variables)
        for earlier in (self.values, self.latest and np.array([self.latest])):
            if isinstance(earlier, np.ndarray):
                watch.see(earlier, np.zeros(len(earlier)), rows.categories)
        watch.take_suspect()  # Those values have been accepted.
        watch.see(rows.values, range(first, first + len(rows)), rows.categories)
        if (suspect := watch.take_suspect()) and suspect.sure:
            raise marker_error(suspect, name)

    def rows(self, given: Given, categories: Categories, first: int, name: str) -> Rows:
        """Return a piece that begins with observation `first`. This keeps nothing of it."""
        values, labels, categories = given.values(name), given.labels, dict(categories)
        if not values[0].size:
            return Rows.empty()
        found, previous = (None, None) if labels is None else self._times(labels, first)
        table = checked(given.rows(values, found, categories), name, first, given.variables.titles)
        if labels is not None and not (given.has_chosen_labels or are_surely_dates(labels)):
            labels = found = previous = None
        rows = Rows(table, np.zeros(len(table), int), labels, found is not None, found)
        rows = dataclasses.replace(rows, previous_time=previous, categories=categories)
        if self.check_markers and first + len(rows) > LEAST_FOR_MARKERS:
            self._check_for_markers(given, rows, first, name)
        return rows

    def keep(self, rows: Rows) -> None:
        """Note rows that the monitor has taken."""
        if not rows:
            return
        earlier = rows.values[:0] if self.values is None else self.values
        self.values = np.concatenate([earlier, rows.values[-RECENT_ROWS:]])[-RECENT_ROWS:]
        if rows.timed:
            self.dates = [*self.dates, *map(spelled, rows.labels[-DATES_KEPT:])][-DATES_KEPT:]
