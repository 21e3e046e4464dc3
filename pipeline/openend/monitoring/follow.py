"""Following a stream: telling each alarm as it happens, and saving the monitor on the way."""

import time
from collections.abc import Callable

from openend.errors import InputError, RunError
from openend.monitoring.intake import Intake
from openend.monitoring.summary import alarm_line, ignored_line, learning_line
from openend.reading.files.stream import Stream

# A stream that is to stop at an alarm first takes the rows that are on their way, for its state.
WAITING_SECONDS = 1  # It waits this long for them in all,
MOST_ENDING_SECONDS = 10  # and stops after this long even if they keep coming.
LEAST_SECONDS_BETWEEN_SAVES = 1
PAUSE_AFTER_SAVE = 20  # As a multiple of the time that the save took.


class Follower:
    """Takes a stream value by value, until it ends or `is_enough` says so of the intake.

    `tell` is given a line for each change, and for the start and the end of a restart's learning.
    """

    def __init__(
        self, stream: Stream, tell: Callable[[str], None], is_enough: Callable[[Intake], bool]
    ) -> None:
        self._stream, self._tell, self._is_enough = stream, tell, is_enough
        self._printed_alarms = self._printed_ignored = 0
        self._learning_after: int | None = None
        self._failure: RunError | None = None
        self._ending = False
        self._saved_n, self._next_save = 0, 0.0

    def _tell_news(self, intake: Intake) -> None:
        engine = intake.engine
        lines = [alarm_line(engine, change) for change in engine.changes[self._printed_alarms :]]
        lines += [ignored_line(engine, each) for each in engine.ignored[self._printed_ignored :]]
        self._printed_ignored = len(engine.ignored)
        if engine.learning_after is not None:
            lines.append(learning_line(engine))
        elif engine.has_restarted:
            lines.append(f"Monitoring again after observation {engine.n}.")
        self._printed_alarms, self._learning_after = len(engine.changes), engine.learning_after
        try:
            self._tell("\n".join(lines))
        except RunError as error:  # It is raised once the rows that have come are saved.
            self._failure = error

    def _react(self, intake: Intake) -> bool:
        """Tell any news, and begin to end if that is due. Return whether to stop at once."""
        engine = intake.engine
        if (
            self._printed_alarms < len(engine.changes)
            or self._printed_ignored < len(engine.ignored)
            or self._learning_after != engine.learning_after
        ):
            self._tell_news(intake)
        if self._ending or not (self._failure or self._is_enough(intake)):
            return False
        if intake.will_save:
            self._ending = True
            self._stream.end(WAITING_SECONDS, MOST_ENDING_SECONDS)
        return not intake.will_save

    def _save_if_due(self, intake: Intake, save: Callable[[], None]) -> None:
        if intake.engine.n > self._saved_n and (start := time.monotonic()) >= self._next_save:
            save()
            wait = max(LEAST_SECONDS_BETWEEN_SAVES, PAUSE_AFTER_SAVE * (time.monotonic() - start))
            self._saved_n, self._next_save = intake.engine.n, start + wait

    def __call__(self, intake: Intake, save: Callable[[], None]) -> None:
        self._printed_alarms, self._printed_ignored = intake.told_alarms, len(intake.engine.ignored)
        self._learning_after = intake.engine.learning_after
        self._stream.between = lambda: self._save_if_due(intake, save)
        try:
            while not self._react(intake) and intake.feed.hold(1):
                intake.take_held(lambda: self._react(intake))
            if self._failure:
                raise self._failure
        except (InputError, RunError):
            save()
            raise
