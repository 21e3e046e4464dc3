"""Deciding which of the changes that were found raise an alarm."""

import dataclasses
from typing import Any

from openend.method.changes.change import Change, restored_change
from openend.method.changes.relevance import counted_from, matters, why_not
from openend.monitoring.finders.base import Detection


def _order(change: Change) -> tuple[int, int]:
    return change.alarm_index, change.index or 0


@dataclasses.dataclass
class Alarms:
    """The `changes` that have raised an alarm, and those that were `ignored`.

    A change is ignored unless it goes in the `direction` and has the size `min_change`, where those
    are given. `change_index` is the paper's estimate of the first change.
    """

    direction: str | None = None
    min_change: str | None = None
    changes: list[Change] = dataclasses.field(default_factory=list)
    ignored: list[Change] = dataclasses.field(default_factory=list)
    change_index: int | None = None

    def _judged(self, change: Change) -> Change:
        """Return a change with the reason, if there is one, why it raises no alarm.

        Small changes add up: a size also counts from the level that the user was last told.
        """
        if change.reason or not (reason := why_not(change, self.direction, self.min_change)):
            return change
        last_alarm = _order(self.changes[-1]) if self.changes else (0, 0)
        first_untold = next((each for each in self.ignored if _order(each) > last_alarm), None)
        if first_untold and matters(change, self.direction, None):
            whole = counted_from(first_untold, change)
            if matters(whole, self.direction, self.min_change):
                return whole
        return dataclasses.replace(change, reason=reason)

    def _enter(self, change: Change) -> None:
        (self.ignored if change.reason else self.changes).append(change)

    def _remove(self, alarm_index: int) -> Change | None:
        """Take out the last change that was found at this observation, if it ends its list."""
        lists = [x for x in (self.changes, self.ignored) if x and x[-1].alarm_index == alarm_index]
        return max(lists, key=lambda changes: _order(changes[-1])).pop() if lists else None

    def take(self, found: Detection) -> None:
        """Enter a change, or a better estimate of the last one.

        That estimate is used only if its values show no further change. It can turn an ignored
        change into an alarm, which is raised when the estimate is made. It never takes one back.
        """
        if not found.revised_at:
            if not (self.changes or self.direction or self.min_change):
                self.change_index = found.papers_index
            self._enter(self._judged(found.change))
        elif found.is_steady and (old := self._remove(found.change.alarm_index)):
            change, was_alarm = self._judged(found.change), not old.reason
            if was_alarm:
                change = dataclasses.replace(change, reason=None)
            elif not change.reason:
                change = dataclasses.replace(change, alarm_index=found.revised_at)
            self._enter(change)

    @classmethod
    def restore(cls, saved: dict[str, Any]) -> "Alarms":
        """Undo `dataclasses.asdict`."""
        lists: dict[str, Any] = {
            key: list(map(restored_change, saved[key])) for key in ("changes", "ignored")
        }
        return cls(**saved | lists)
