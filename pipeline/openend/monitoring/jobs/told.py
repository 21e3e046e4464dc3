"""Which of a series' alarms a job has told its user."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from openend.method.changes.relevance import matters
from openend.monitoring.result import Result
from openend.text import shown, spelled


def _names(result: Result, first: int) -> list[list[Any]]:
    """Return the observation, its label and the direction of each alarm from the `first` on."""
    return [
        [change.alarm_index, spelled(result.label(change.alarm_index)), matters(change, "up", None)]
        for change in result.changes[first:]
    ]


@dataclasses.dataclass(frozen=True)
class Told:
    """The count of the told alarms that are `settled`, and those that a `provisional` row raised.

    A revision of that row may take its alarms away, or turn a fall into a rise.
    """

    settled: int = 0
    provisional: Sequence[list[Any]] = ()

    @classmethod
    def all_of(cls, result: Result, settled: int) -> "Told":
        """Return the record once a result is told. Its first `settled` alarms are final."""
        return cls(settled, _names(result, settled))

    def _standing(self, result: Result) -> int:
        """Count the provisional alarms that a result still has."""
        pairs = zip(self.provisional, _names(result, self.settled), strict=False)
        return sum(told == now for told, now in pairs)

    def count(self, result: Result) -> int:
        """Count the first alarms of a result that have been told."""
        return self.settled + self._standing(result)

    def withdrawals(self, result: Result) -> list[str]:
        """Return a sentence on each told alarm that a result no longer has."""
        return [
            f"The alarm at observation {k}{f' ({shown(label)})' if label else ''} is withdrawn, "
            "since later rows have revised or displaced the row that raised it."
            for k, label, _ in self.provisional[self._standing(result) :]
        ]
