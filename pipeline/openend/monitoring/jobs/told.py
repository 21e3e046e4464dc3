"""Which of a series' alarms a job has told its user."""

import dataclasses
import zlib
from collections.abc import Sequence
from typing import Any

from openend.method.changes.relevance import matters
from openend.monitoring.result import Result, SeriesOutcome
from openend.text import shown, spelled


def _mark(text: str) -> int:
    return zlib.crc32(text.encode(errors="replace"))


def _names(result: Result, first: int) -> list[list[Any]]:
    """Return the observation, its label and the direction of each alarm from the `first` on."""
    return [
        [change.alarm_index, spelled(result.label(change.alarm_index)), matters(change, "up", None)]
        for change in result.changes[first:]
    ]


@dataclasses.dataclass(frozen=True)
class Told:
    """The count of the told alarms that are `settled`, and those that a `provisional` row raised.

    A revision of that row may take its alarms away, or turn a fall into a rise. `stopped_at` is
    the count of values at which a stop was told, and `cautions` has checksums of the last run's.
    """

    settled: int = 0
    provisional: Sequence[list[Any]] = dataclasses.field(default_factory=list)
    stopped_at: int | None = None
    cautions: Sequence[int] = dataclasses.field(default_factory=list)

    @classmethod
    def all_of(cls, outcome: SeriesOutcome, settled: int) -> "Told":
        """Return the record once an outcome is told. Its first `settled` alarms are final."""
        assert outcome.result
        stopped_at, cautions = outcome.n if outcome.stop else None, map(_mark, outcome.cautions)
        return cls(settled, _names(outcome.result, settled), stopped_at, list(cautions))

    def untold(self, cautions: list[str]) -> list[str]:
        """Return the cautions that the last run did not have."""
        return [text for text in cautions if _mark(text) not in self.cautions]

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
