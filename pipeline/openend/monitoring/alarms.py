"""Deciding which of the changes that were found raise an alarm."""

import dataclasses
from typing import Any

from openend.method.changes.change import Change, restored_change
from openend.method.changes.relevance import why_not
from openend.monitoring.finders.base import Detection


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

    def take(self, found: Detection) -> None:
        """Enter a change, or a better estimate of the last one.

        That estimate can turn an ignored change into an alarm, which keeps the change's own index.
        It never takes an alarm back. Otherwise it is used only if it is steady.
        """
        reason = found.change.reason or why_not(found.change, self.direction, self.min_change)
        change, is_alarm = dataclasses.replace(found.change, reason=reason), not reason
        if not found.revises:
            if not (self.changes or self.direction or self.min_change):
                self.change_index = found.papers_index
            (self.changes if is_alarm else self.ignored).append(change)
            return
        was_alarm = self.changes[-1:] == [found.revises]
        if is_alarm and not was_alarm:
            self.ignored.pop()
            self.changes.append(change)
        elif found.is_steady:
            (self.changes if was_alarm else self.ignored)[-1] = (
                found.change if was_alarm else change
            )

    @classmethod
    def restore(cls, saved: dict[str, Any]) -> "Alarms":
        """Undo `dataclasses.asdict`."""
        lists: dict[str, Any] = {
            key: list(map(restored_change, saved[key])) for key in ("changes", "ignored")
        }
        return cls(**saved | lists)
