"""Following a stream: telling each alarm as it happens, and saving the monitor on the way."""

import time
from collections.abc import Callable, Iterable

from openend.errors import InputError, RunError
from openend.monitoring.jobs.series_run import SeriesRun
from openend.monitoring.report.summary import alarm_line, ignored_line, learning_line
from openend.monitoring.result import Result
from openend.reading.files.stream import Stream
from openend.reading.rows import Rows

# A stream that is to stop at an alarm first takes the rows that are on their way, for its state.
WAITING_SECONDS = 1  # It waits this long for them in all,
MOST_ENDING_SECONDS = 10  # and stops after this long even if they keep coming.
LEAST_SECONDS_BETWEEN_SAVES = 1
PAUSE_AFTER_SAVE = 20  # As a multiple of the time that the save took.


class Follower:
    """Takes a stream value by value, until it ends or `is_enough`.

    `is_enough` is told whether there is any alarm, and whether there is a new one. `tell` is given
    a line for each change, and for the start and the end of a restart's learning.
    """

    def __init__(
        self, stream: Stream, tell: Callable[[str], None], is_enough: Callable[[bool, bool], bool]
    ) -> None:
        self._stream, self._tell, self._is_enough = stream, tell, is_enough
        # The counts of alarms and of ignored changes at the last news, and where learning began.
        self._stage: tuple[int, int, int | None] = 0, 0, None
        self._failure: RunError | None = None
        self._is_ending = False
        self._saved_n, self._next_save = 0, 0.0

    def _tell_news(self, result: Result, told: int) -> None:
        alarms, ignored, _ = self._stage
        lines = [alarm_line(result, change) for change in result.changes[max(alarms, told) :]]
        lines += [ignored_line(result, change) for change in result.ignored[ignored:]]
        if result.learning_after is not None:
            lines.append(learning_line(result))
        elif result.has_restarted and not result.settings.steps:
            lines.append(f"Monitoring again after observation {result.n}.")
        try:
            if lines:
                self._tell("\n".join(lines))
        except RunError as error:  # It is raised once the rows that have come are saved.
            self._failure = error

    def _end_if_due(self, run: SeriesRun) -> None:
        result, count = run.monitor.result(), len(run.monitor.alarms.changes)
        is_due = self._failure or self._is_enough(count > 0, count > run.told.count(result))
        if is_due and not self._is_ending:
            self._is_ending = True
            self._stream.end(WAITING_SECONDS, MOST_ENDING_SECONDS)

    def _react(self, run: SeriesRun) -> bool:
        """Tell any news, and begin to end if that is due. Return whether to stop at once."""
        alarms = run.monitor.alarms
        stage = len(alarms.changes), len(alarms.ignored), run.monitor.finder.learning_after
        if stage != self._stage:
            result = run.monitor.result()
            self._tell_news(result, run.told.count(result))
            self._stage = stage
            self._end_if_due(run)
        return self._is_ending and not run.will_save

    def _save_if_due(self, run: SeriesRun, save: Callable[[], None]) -> None:
        if run.cursor.n > self._saved_n and (start := time.monotonic()) >= self._next_save:
            save()
            wait = max(LEAST_SECONDS_BETWEEN_SAVES, PAUSE_AFTER_SAVE * (time.monotonic() - start))
            self._saved_n, self._next_save = run.cursor.n, start + wait

    def follow(self, run: SeriesRun, parts: Iterable[Rows], save: Callable[[], None]) -> None:
        """Take a stream's parts as they come, and `save` from time to time, and after an error."""
        monitor = run.monitor
        told = min(run.told.count(monitor.result()), len(monitor.alarms.changes))
        self._stage = told, len(monitor.alarms.ignored), monitor.finder.learning_after
        self._stream.between = lambda: self._save_if_due(run, save)

        def update(rows: Rows) -> bool:
            return monitor.update_until(rows, lambda: self._react(run))

        try:
            self._react(run)
            self._end_if_due(run)
            for rows in parts:
                if run.take(rows, update):
                    break
            if self._failure:
                raise self._failure
        except (InputError, RunError):
            save()
            raise
