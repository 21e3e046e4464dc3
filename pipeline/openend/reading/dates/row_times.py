"""The labels and times of one series' cells in a table, and their order by age."""

import shlex
from typing import Any, NamedTuple

import numpy as np

from openend.errors import InputError
from openend.reading.dates import order, spacing
from openend.reading.dates.order import OrderCheck
from openend.reading.dates.times import Spelling
from openend.reading.dates.timing import Timing, calendar_keys, joined, timing_of
from openend.reading.files.formats import Contents
from openend.reading.options import ReadOptions
from openend.reading.rows import Recent
from openend.reading.tables.columns import Columns, as_option, time_option
from openend.reading.tables.excerpt import Excerpt
from openend.text import listed, spelled

# So few labels become text at once, so that each series of a wide table need not spell them again.
MOST_SPELLED = 2000


class Dated(NamedTuple):
    """Cells' labels and times, and their `places` from the oldest on unless they are in order."""

    labels: Any
    times: np.ndarray | None = None
    places: np.ndarray | None = None


class RowTimes:
    """Dates the cells of a series, and checks that its rows are one series in order of time.

    `notes` and `cautions` are by their subject, so that a stream says each once.
    """

    def __init__(self, contents: Contents, columns: Columns, options: ReadOptions) -> None:
        self._contents, self._columns, self._options = contents, columns, options
        kinds = contents.layout.kinds
        self._in_numbers = columns.timed_rows and kinds[columns.times[0]] == "number"
        self._spelling = Spelling(options.time_format, bare_weeks=self._in_numbers)
        self.notes: dict[str, str] = {}
        self.cautions: dict[str, str] = {}

    @property
    def spelling(self) -> Spelling:
        """How the labels of the cells are spelled."""
        if self._columns.suffixes:
            return self._spelling._replace(bare_weeks=True)
        return self._spelling

    def groups(self, excerpt: Excerpt) -> dict[str, Any]:
        """Return the cells that might tell series apart, by the name that an option would take."""
        return {as_option(self._contents.layout, i): excerpt.cells[i] for i in self._columns.groups}

    def _check(self, excerpt: Excerpt, timing: Timing) -> OrderCheck:
        columns = self._columns.times if self._columns.timed_rows else self._columns.suspects
        names = [as_option(self._contents.layout, i) for i in columns]
        return OrderCheck(self._contents.name, excerpt.lines, timing, names, self.groups(excerpt))

    def _timing(self, excerpt: Excerpt, context: tuple[str, ...]) -> Timing:
        """Join and parse the rows' times, once for all the series that share them."""
        if context not in excerpt.timings:
            parts = [excerpt.cells[i] for i in self._columns.times]
            timing = timing_of(parts, context, self._spelling, self._in_numbers)
            if excerpt.lines.size <= MOST_SPELLED:
                timing = timing._replace(labels=np.fromiter(map(spelled, timing.labels), object))
            excerpt.timings[context] = timing
        return excerpt.timings[context]

    def _note_two_ways(self, timing: Timing) -> None:
        self.notes.pop("ways", None)  # Later rows of a stream may settle it.
        if timing.found and timing.found.forms:
            taken, other = map(shlex.quote, timing.found.forms)
            self.notes["ways"] = (
                f"The dates read two ways, and were read as {taken}; for the other, give "
                f"--time-format {other}."
            )

    def _oldest_first(self, excerpt: Excerpt, timing: Timing) -> np.ndarray | None:
        """Check that the rows are one series. Return them in order of time, unless they are."""
        check = self._check(excerpt, timing)
        found = check.order(may_sort=self._options.sort)
        self._note_two_ways(timing)
        if found.summer_time_end is not None:
            line = excerpt.lines[found.summer_time_end]
            self.notes.setdefault("summer", f"Line {line} is taken for the end of summer time.")
        if self._options.sort and (found.faults.size or found.backwards):
            self.notes["order"] = "The rows were sorted by their times."
            values = [excerpt.cells[i] for i in self._columns.values]
            places = check.without_overlaps(np.argsort(timing.keys, kind="stable"), values)
            if repeats := excerpt.lines.size - places.size:
                self.notes["repeats"] = f"Left out {repeats:,} rows that repeat earlier ones."
            return places
        if found.ties.size:
            self.notes.setdefault(
                "ties",
                f"Some rows share their time with the one before, from line "
                f"{excerpt.lines[found.ties[0]]}; each counts as an observation.",
            )
        if not found.backwards:
            return None
        if self._contents.live:
            problem = "standard input is newest first, which a stream cannot be"
            raise InputError(problem, "give it as a file, or give --sort")
        self.notes["order"] = "The rows are newest first, and were read from the last."
        return np.arange(excerpt.lines.size)[::-1]

    def _check_undated(self, excerpt: Excerpt) -> None:
        """Say what follows if the rows have no times, though some columns might tell them."""
        layout, suspects = self._contents.layout, self._columns.suspects
        remedy = time_option(layout, suspects) if suspects else "--time and their column"
        if any(layout.kinds[i] == "text" for i in suspects):
            remedy += " with --time-format and strptime's codes for it"
        if flag := self._options.needs_dates:
            if (self._options.time or "").lower() == "none":
                raise InputError(f"{flag} needs rows with dates", "leave out --time none")
            problem = f"{flag} needs rows with dates, and none were found in {self._contents.name}"
            raise InputError(problem, f"give {remedy}")
        if not suspects or "undated" in self.cautions:
            return
        parts = [excerpt.cells[i] for i in suspects]
        keys, titles = calendar_keys(parts), listed([layout.title(i) for i in suspects])
        if np.isnan(keys).any():
            is_backwards = order.seem_newest_first(parts[0])
        else:
            is_backwards = spacing.runs_backwards(keys)
            timing = Timing(joined(parts), None, keys, self._spelling)
            self._check(excerpt, timing).check_one_series(spacing.order_of(keys, on_a_clock=False))
        advice = f"they are dates, give {remedy}; if not, --time none"
        if is_backwards:
            raise InputError(
                f"the rows of {self._contents.name} seem to be newest first by column {titles}, "
                f"which was not read as dates; if {advice}"
            )
        self.cautions["undated"] = (
            f"The order of the rows was not checked, though dates may be in column {titles}. "
            f"If {advice}."
        )

    def _across(self, excerpt: Excerpt, recent: Recent) -> Dated:
        """Date the one row of a table in which time runs along the rows."""
        if excerpt.lines.size > 1:
            found = order.series_columns(self.groups(excerpt), np.zeros(excerpt.lines.size))
            raise InputError(
                f"in {self._contents.name} time runs along the rows, and each row is a series: "
                + (order.choice_of_series(found) if found else "choose one with --rows LINE:LINE")
            )
        labels = np.array(self._columns.suffixes, object)
        found_times = recent.read(labels)
        backwards = found_times is not None and spacing.runs_backwards(found_times)
        return Dated(labels, found_times, np.arange(labels.size)[::-1] if backwards else None)

    def _row_by_row(self, excerpt: Excerpt, recent: Recent) -> Dated:
        """Date the cells of a table with a row for each year."""
        years, suffixes = self._timing(excerpt, ()), self._columns.suffixes
        places, width = self._oldest_first(excerpt, years), len(suffixes)
        if places is not None:
            places = (width * places[:, None] + np.arange(width)).ravel()
        texts = [year + suffix for year in map(spelled, years.labels) for suffix in suffixes]
        labels = np.array(texts, object)
        return Dated(labels, recent.read(labels), places)

    def ends_with_oldest(self, excerpt: Excerpt, recent: Recent) -> bool:
        """Tell whether the rows are newest first."""
        if not self._columns.timed_rows:
            return False
        context = () if self._columns.suffixes else recent.context()
        return spacing.runs_backwards(self._timing(excerpt.picked(slice(-50, None)), context).keys)

    def of(self, excerpt: Excerpt, recent: Recent) -> Dated:
        """Date the cells of an excerpt, row by row."""
        if self._columns.across:
            return self._across(excerpt, recent)
        if not self._columns.timed_rows:
            self._check_undated(excerpt)
            parts = [excerpt.cells[i] for i in self._columns.times]
            return Dated(joined(parts) if parts else None)
        if self._columns.suffixes:
            return self._row_by_row(excerpt, recent)
        timing = self._timing(excerpt, recent.context())
        places = self._oldest_first(excerpt, timing)
        return Dated(timing.labels, recent.note(timing.found), places)
