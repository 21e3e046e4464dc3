"""Which of a source's rows are new, so that a job takes each row exactly once.

A source that begins with the series' first row must repeat all the rows that were taken, and the
rest are new. Any other needs dates, and its new rows are those after the last date seen.
"""

import dataclasses
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from openend.errors import InputError
from openend.monitoring.jobs import overlap
from openend.monitoring.jobs.choices import refusal
from openend.monitoring.jobs.cursor import Cursor, checksum
from openend.reading.dates import spacing
from openend.reading.rows import Rows, Source, parts_of
from openend.text import counted, shown, spelled

MOST_GAPS = 3


class NewRows:
    """Leads a cursor through a source. Messages call the source `name`, and the state `path`.

    `is_whole` says that the source begins with the first row of all. After `pass_over_old`, `old`
    has the rows that lead up to the last one that the monitor took, if they were to be kept.
    """

    def __init__(self, cursor: Cursor, source: Source, name: str, path: Path | None) -> None:
        self._cursor, self._source, self._name, self._path = cursor, source, name, path
        self._parts, self._held = parts_of(source, cursor.recent), Rows.empty()
        self._replacement = Rows.empty()  # The source's version of the cursor's newest row.
        self._passed = self._gaps = 0
        self._is_resumed = cursor.n > 0
        self.old: list[Rows] = []
        self.notes: list[str] = []
        self.cautions: list[str] = []
        self.fault: str | None = None  # Why some rows are not judged, though the later ones are.
        self.is_whole = not self._begins_later()

    def _has_more(self) -> bool:
        """Read until some value is held, and tell whether one is."""
        while not self._held and (part := next(self._parts, None)) is not None:
            self._held = self._held.joined(part)
        return bool(self._held)

    def _begins_later(self) -> bool:
        """Tell whether the rows are dated like the cursor's, but do not begin where those did."""
        recent = self._cursor.recent
        if not self._has_more():
            return bool(recent.dates)
        rows = self._held
        if rows.labels is None or not recent.first:
            return False
        if spelled(rows.labels[0]) == recent.first:
            # If all the rows so far share one time, a new row may have it too.
            all_tied = recent.dates[-1:] == [recent.first] and len(recent.values) == self._cursor.n
            return all_tied and not np.array_equal(rows.values[0], recent.values[0])
        if rows.times is None or recent.first_time is None:
            return False
        return bool(rows.times[0] != recent.first_time)

    def revision_error(self) -> InputError:
        """Return the error for a source whose first rows are not those that were taken."""
        count = self._cursor.n - len(self._cursor.newest)
        problem = (
            f"earlier rows were revised or removed: the first {count:,} values of {self._name} are "
            f"not those that {self._path} has taken"
        )
        if not self._cursor.recent.dates:
            problem += ", and it knows no dates by which to find the new ones (see --time)"
        elif not self._held.timed:
            problem += ", and no dates were read from these rows (see --time)"
        return refusal(problem)

    def _pop(self, count: int) -> Rows:
        old, self._held = self._held.cut(count)
        self._passed += len(old)
        return old

    def _pass_first_rows(self, keep_old: bool) -> None:
        cursor, total = self._cursor, 0
        taken = cursor.n - len(cursor.newest)
        while self._passed < taken:
            if not self._has_more():
                raise self.revision_error()
            old = self._pop(taken - self._passed)
            total = checksum(old.values, total)
            self.old += [old] if keep_old else []
        if cursor.checksum not in (None, total):
            raise self.revision_error()
        if cursor.newest and self._has_more():
            self._replacement = self._pop(1)
        elif cursor.newest and len(self._held.trailing) > cursor.newest.skipped[0]:
            cursor.drop_newest()  # Its value is now missing.
        elif cursor.newest:
            self._held = Rows.empty(cursor.trailing)

    def _rows_to_compare(self) -> Rows:
        """Return the last rows seen. If new ones come before the newest, that one has to wait."""
        cursor, recent = self._cursor, self._cursor.recent
        if recent.times is None or self._held.times is None:
            last = f"{recent.dates[-1]}, the last one of {self._path}"
            raise refusal(f"{self._name} has dates unlike {last}")
        known, last_time = recent.dated_rows(), recent.times[-1]
        if cursor.newest and not self._replacement and overlap.lies_ahead(known, self._held):
            cursor.keep_waiting(cursor.take_back().joined(cursor.waiting))
            if self._held.times[-1] < last_time:
                self.cautions.append(
                    f"The last row seen, of {shown(known.labels[-1])}, is dated after these. It "
                    "does not count until the rows reach that date. If it is mistyped, mend it."
                )
            known = known.cut(len(known) - 1)[0]
        if known and (leap := overlap.leap_over(known, self._held)):
            raise refusal(
                f"the dates that {self._path} has taken leap from {leap}, and {self._name} has "
                "rows in between, which cannot be taken now; if a date is mistyped, mend it"
            )
        return known

    def _lacks_newest(self, ends_before_newest: bool) -> bool:
        """Tell whether the source has the place of the newest row, but no value there."""
        newest, held = self._cursor.newest, self._held
        if not newest or self._replacement:
            return False
        if ends_before_newest:
            return bool(held) or newest.labels[0] in held.trailing
        is_blank = not held or spelled(held.labels[0]) != held.opening
        return not self._passed and held.opening == newest.labels[0] and is_blank

    def _pass_old_dates(self, keep_old: bool) -> None:
        """Pass over the rows up to the last date seen, and compare those that the cursor knows."""
        cursor, comparison, is_stale = self._cursor, overlap.Comparison(), False
        ends_before_newest = False  # Whether the last row passed over is that before the newest.
        while self._has_more() and (known := self._rows_to_compare()):
            count, reaches_last = overlap.count_taken(known, self._held)
            old = self._pop(count)
            if len(old) == self._passed:
                self.cautions += overlap.caution_on_ties(old, known)
            if reaches_last and cursor.newest:
                old, newest = old.cut(len(old) - 1)
                self._replacement = dataclasses.replace(newest, skipped=cursor.newest.skipped)
            if old and len(known) > 1:
                ends_before_newest = spelled(old.labels[-1]) == known.labels[-2]
            comparison.add(old, known, cursor.recent.first_time, cursor.pulse)
            self.old += [old] if keep_old else []
            is_stale = not (self._held or reaches_last)
            if self._held:
                break
        if len(comparison.revised) > max(comparison.shared / 2, 2):
            raise refusal(
                f"{self._name} seems to hold another series: on {len(comparison.revised)} of the "
                f"{comparison.shared} dates that it shares with the end of {self._path}, the "
                "values differ"
            )
        self.cautions += comparison.cautions()
        self.fault = comparison.fault()
        if self._lacks_newest(ends_before_newest):
            label, is_stale = shown(cursor.newest.labels[0]), False
            self.cautions.append(f"The value of {label} is no longer in the rows, and is dropped.")
            cursor.drop_newest()
        if is_stale:
            self.old.clear()
        if is_stale and not (comparison.shared or self.fault):
            self.cautions.append(
                f"All the rows are older than {shown(cursor.recent.dates[-1])}, the last date "
                "seen, and their time has been monitored. So none was taken."
            )
        ends_sooner = is_stale or len(self._held.trailing) < len(cursor.trailing)
        if self._passed and not self._held and ends_sooner:
            self._held = Rows.empty(cursor.trailing)
        if self._passed:
            last = shown(cursor.recent.dates[-1])
            self.notes.append(
                f"Passed over {counted(self._passed, 'value')} up to {last}, the last seen."
            )

    def pass_over_old(self, keep_old: bool) -> None:
        """Read up to the first new row. Refuse a source whose old rows do not fit the cursor."""
        if self.is_whole:
            self._pass_first_rows(keep_old)
        else:
            self._pass_old_dates(keep_old)

    def _with_waiting(self, rows: Rows) -> Rows:
        """Return rows with the waiting ones that are due. A whole series replaces them all."""
        cursor = self._cursor
        if not (cursor.waiting and rows):
            return rows
        merged, ahead = rows, Rows.empty()
        if not (self.is_whole and self._passed):
            merged, ahead = overlap.with_waiting(
                cursor.waiting, rows, cursor.recent, not self._passed
            )
        if count := len(merged) - len(rows):
            self.notes.append(
                f"Took {counted(count, 'value')} that had waited since an earlier run."
            )
        cursor.keep_waiting(ahead)
        return merged

    def _after_blanks(self, rows: Rows) -> Rows:
        """Put the last blank rows of the earlier source before these rows, unless they repeat."""
        blanks = self._cursor.trailing
        opening = rows.opening or (spelled(rows.labels[0]) if rows and rows.timed else None)
        repeated = blanks.index(opening) if opening in blanks else len(blanks)
        if not rows and len(blanks) > repeated + len(rows.trailing):
            return Rows.empty(blanks)
        return Rows.empty(blanks[:repeated]).joined(rows)

    def _note_gaps(self, rows: Rows) -> None:
        recent = self._cursor.recent
        if not self._is_resumed or recent.times is None or rows.times is None:
            return
        gaps = spacing.gaps(recent.times, rows.times, rows.skipped + 1)
        for row in gaps[: MOST_GAPS + 1 - self._gaps].tolist():
            self._gaps += 1
            before = rows.labels[row - 1] if row else recent.dates[-1]
            caution = (
                f"There is a gap between {shown(before)} and {shown(rows.labels[row])}, before "
                f"observation {self._cursor.n + row + 1}. The monitor has gone on. Once a further "
                "row has come, it takes no rows of that time."
            )
            is_enough = self._gaps > MOST_GAPS
            self.cautions.append("There are more gaps after these." if is_enough else caution)

    def __iter__(self) -> Iterator[Rows]:
        """Yield the rows that the saved monitor has not taken, and enter them in the cursor."""
        cursor = self._cursor
        if self._held and not self._passed:  # No complete version of an unfinished line has come.
            self._replacement = overlap.correction(cursor.newest, cursor.waiting, cursor.recent)
        rows = self._with_waiting(self._held)
        rows = rows if self._passed else self._after_blanks(rows)
        self._note_gaps(rows)
        newest = cursor.take_back()
        yield cursor.enter((self._replacement or newest).joined(rows))
        for part in self._parts:
            rows = Rows.empty(cursor.trailing).joined(self._with_waiting(part))
            self._note_gaps(rows)
            yield cursor.enter(rows)
        if (line := self._source.unfinished_rows) and line.timed:
            rows = self._with_waiting(line)
            cursor.keep_waiting(dataclasses.replace(line, times=None).joined(cursor.waiting))
            rows = Rows.empty(cursor.trailing).joined(rows.cut(len(rows) - len(line))[0])
            self._note_gaps(rows)
            yield cursor.enter(rows)
