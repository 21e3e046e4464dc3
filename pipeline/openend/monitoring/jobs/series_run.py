"""One series during one run of a job: its monitor, its cursor, and the alarms that were told."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from openend.monitoring.jobs import state
from openend.monitoring.jobs.choices import Choices
from openend.monitoring.jobs.cursor import Cursor
from openend.monitoring.jobs.new_rows import NewRows
from openend.monitoring.jobs.told import Told
from openend.monitoring.result import SeriesOutcome
from openend.monitoring.series_monitor import SeriesMonitor, Setup
from openend.monitoring.trace import Trace
from openend.reading.python.pieces import DATES_KEPT, Pieces
from openend.reading.rows import Recent, Rows
from openend.text import counted

# It gives rows to a monitor, and returns True if the run is to stop.
Update = Callable[[Rows], bool | None]


class SeriesRun:
    """Takes a series' new rows. What it saves is the monitor before the newest row."""

    def __init__(self, monitor: SeriesMonitor, choices: Choices, will_save: bool) -> None:
        self.monitor, self.choices, self.will_save = monitor, choices, will_save
        self.cursor, self.told = Cursor(), Told()
        self._saved: state.Members = {}
        self._settled_alarms = 0
        self._resumed_at: int | None = None
        self._traced_after: int | None = None  # Unless the trace has the whole series.
        self._notes: list[str] = []

    @classmethod
    def restore(cls, saved: state.Saved, monitor: SeriesMonitor) -> "SeriesRun":
        """Return a series as it was saved, given its restored monitor."""
        run = cls(monitor, Choices(**saved["job"]["choices"]), will_save=True)
        if saved["cursor"]:
            run.cursor = Cursor.restore(saved["cursor"])
        else:
            run.cursor = Cursor(monitor.finder.n, None, Recent(categories=dict(monitor.categories)))
        run.told = Told(**saved["job"]["told"])
        run._resumed_at = run.cursor.n
        if monitor.finder.settings:
            run._traced_after = monitor.finder.n
        elif monitor.trace:
            monitor.trace.add_rows(monitor.finder.gathered())
        return run

    def pass_over_old(
        self, new: NewRows, restart: bool, restorer: Callable[[dict[str, Any]], SeriesMonitor]
    ) -> None:
        """Bring the source up to its new rows. With `restart`, the monitor restarts from now on.

        The old rows of a whole series are monitored again in three cases: for a figure, to restart
        from the first change, and to check a monitor that has no checksum. `restorer` then makes
        this run's monitor of the result.
        """
        settings, trace = self.monitor.finder.settings, self.monitor.trace
        is_unchecked = self.cursor.checksum is None
        begins_restarting = bool(settings and restart and not settings.restart)
        needs_old = bool(settings and (trace or is_unchecked or begins_restarting))
        new.pass_over_old(keep_old=needs_old)
        if begins_restarting:
            self._notes.append("The monitor restarts after each alarm from now on.")
        if not (settings and needs_old):
            return
        again = None
        if new.is_whole and (is_unchecked or not begins_restarting):
            again = self._monitored_again(new.old, settings.restart)
        if again and not _agree(again, self.monitor):
            again = None  # As when a monitor began to restart in the middle of its series.
        if is_unchecked and not again:
            raise new.revision_error()
        if is_unchecked:
            self.cursor.record_old_rows(new.old)
        if begins_restarting and new.is_whole:
            again = self._monitored_again(new.old, restart=True)
        if again and (is_unchecked or begins_restarting):
            self.monitor = restorer(again.save())
        if trace and again and again.trace:
            trace.extend(again.trace)
            self._traced_after = None
        elif trace:
            for rows in new.old:
                trace.add_rows(rows)
        if begins_restarting and not new.is_whole:
            self.monitor.restart_from_now(_last_taken(self.cursor))

    def _monitored_again(self, old: list[Rows], restart: bool) -> SeriesMonitor:
        """Return a new monitor with the saved one's settings, after all the old rows."""
        assert self.monitor.finder.settings
        settings = dataclasses.replace(self.monitor.finder.settings, restart=restart)
        again = SeriesMonitor(Setup.like(settings, self.monitor.setup.finder), Trace(), quiet=True)
        for rows in old:
            again.update(rows)
        return again

    def take(self, rows: Rows, update: Update) -> bool:
        """Monitor rows that the cursor has just entered. Tell whether the run is to stop."""
        if not self.will_save:
            return bool(update(rows))
        if rows or not self._saved:
            earlier, newest = rows.cut(max(len(rows) - 1, 0))
            update(earlier)
            saved = state.encoded("monitor", self.monitor.save())
            settled = len(self.monitor.alarms.changes)
            update(dataclasses.replace(newest, labels=self.cursor.newest.labels))
            self._saved, self._settled_alarms = saved, settled
        if self.cursor.checksum is not None:
            self._saved = self._saved | state.encoded("cursor", self.cursor.save())
        return False

    def set_missed(self, count: int) -> None:
        """Note how many rows other series have had since this one's last."""
        self.cursor.pulse.missed = count
        self._saved = self._saved | state.encoded("cursor", self.cursor.save())

    def judge_newest(self) -> None:
        """Judge the newest row again, in a run that has no other rows for the series."""
        self._resumed_at = None
        self.take(self.cursor.newest, self.monitor.update)

    @property
    def has_state(self) -> bool:
        """Whether there is anything to save. After an error in the first rows, there is not."""
        return bool(self._saved and (self.cursor.n or self.cursor.waiting))

    def set_choices(self, choices: Choices) -> None:
        """Record the choices that later runs must repeat."""
        self.choices = choices

    def mark_told(self, outcome: SeriesOutcome) -> bool:
        """Record that an outcome has been told. Tell whether that changes the record."""
        before, self.told = self.told, Told.all_of(outcome, self._settled_alarms)
        return self.told != before

    def note_taken(self, rows: Rows) -> None:
        """Record rows that the monitor has been given in Python, after this run was loaded."""
        if rows and not rows.timed:  # Only the whole series can now show which rows are new.
            self.cursor.recent.dates = []
        if rows:
            self.cursor.enter(rows)
            self._saved = {}

    def packed_with_monitor(self) -> bytes:
        """Return the state after `note_taken`. The caller in Python has been told every alarm."""
        if self._saved:
            return self.packed()
        self.cursor.settle()
        self.told = dataclasses.replace(
            self.told, settled=len(self.monitor.alarms.changes), provisional=[]
        )
        self._saved = state.encoded("monitor", self.monitor.save())
        self._saved |= state.encoded("cursor", self.cursor.save())
        return self.packed()

    def packed(self) -> bytes:
        """Return the state of the series, as of the last call of `take` that raised no error."""
        job = {"choices": vars(self.choices), "told": vars(self.told)}
        return state.packed(self._saved | state.encoded("job", job))

    def outcome(
        self, cautions: list[str], notes: list[str], error: str | None = None
    ) -> SeriesOutcome:
        """Return what the run has made of the series, with these cautions and notes on its rows."""
        monitor, result = self.monitor, self.monitor.result()
        cautions = [*self.told.withdrawals(result), *cautions]
        counts: dict[str, Any] = {
            "n": monitor.finder.n,
            "n_missing": monitor.missing + len(self.cursor.trailing),
        }
        cautions, sentences = [*result.cautions, *cautions], []
        result = dataclasses.replace(result, cautions=cautions, told=self.told.count(result))
        if (start := self._resumed_at) is not None and not result.waiting:
            count = counted(max(result.n - start, 0), "new value")
            sentences = [*self._notes, *notes, f"Continued from observation {start} with {count}."]
            if result.changes:
                sentences.append(f"There is {'a' if result.new_changes else 'no'} new alarm.")
        traced_after = self._traced_after or min(result.settings.m, result.n)
        return SeriesOutcome(
            result=result,
            cautions=result.cautions,
            new_cautions=self.told.untold(cautions),
            error=error,
            continuation=" ".join(sentences),
            drawing=monitor.trace.drawing(traced_after, result.n) if monitor.trace else None,
            **counts,
        )


def _agree(one: SeriesMonitor, other: SeriesMonitor) -> bool:
    """Tell whether the last stretches of two monitors have found the same."""
    first, second = one.finder.status().stretch, other.finder.status().stretch
    if not (first and second):
        return one.alarms.changes == other.alarms.changes
    return all(map(math.isclose, first.findings, second.findings))


def _last_taken(cursor: Cursor) -> Rows:
    """Return the last rows that the saved monitor took, of a series that has dates."""
    rows = cursor.recent.dated_rows()
    return rows.cut(len(rows) - len(cursor.newest))[0]


def saved_alone(monitor: SeriesMonitor, pieces: Pieces, options: Mapping[str, Any]) -> bytes:
    """Return the state of a monitor that is no job's. Its caller has been told all its alarms."""
    told = Told(len(monitor.alarms.changes))
    job = {"choices": {"options": options}, "told": vars(told), "pieces": vars(pieces)}
    return state.packed(state.encoded("monitor", monitor.save()) | state.encoded("job", job))


def pieces_of(saved: state.Saved) -> Pieces:
    """Return what a state knows of its last rows, for a stream that is to follow them."""
    if not (recent := saved["cursor"] and saved["cursor"]["recent"]):
        return Pieces(**saved["job"].get("pieces", {}))
    return Pieces(values=np.array(recent["values"]), dates=recent["dates"][-DATES_KEPT:])
