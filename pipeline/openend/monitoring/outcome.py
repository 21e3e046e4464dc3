"""What a monitor has found in the whole series, over all its stretches."""

import dataclasses
from typing import Any

from openend.monitoring.findings import Findings
from openend.monitoring.history import PLACES, Change


@dataclasses.dataclass(kw_only=True)
class Outcome:
    """`findings` are those of the last stretch that was monitored, which follows `earlier` values.

    Every other index counts from the first observation of all. `learning_after` is None, or the
    number of values before a learning sample that is not yet complete. `change_index` is the
    paper's estimate at the first alarm. `labels` has at least those of the observations named here.
    """

    findings: Findings
    n: int
    earlier: int = 0
    learning_after: int | None = None
    change_index: int | None = None
    changes: list[Change] = dataclasses.field(default_factory=list)
    # Those that stay when a stretch ends, and the number of later stretches that had their own.
    lasting_cautions: list[str] = dataclasses.field(default_factory=list)
    doubtful_stretches: int = 0
    # These two describe one run's input, and are not saved.
    labels: Any = None
    input_cautions: list[str] = dataclasses.field(default_factory=list)

    @property
    def alarm_index(self) -> int | None:
        return self.changes[0].alarm_index if self.changes else None

    @property
    def level_holds_until(self) -> float | None:
        until = self.findings.settings.level_holds_until
        return until and self.earlier + until

    @property
    def cautions(self) -> list[str]:
        own = self.findings.settings.cautions if self.earlier else ()
        later = [f"From observation {self.earlier + 1}: {text}" for text in own]
        if others := self.doubtful_stretches - bool(own):
            later.append(
                f"The learning sample drew a caution at {others:,} of the earlier restarts, so an "
                "alarm after one of those may be false. Look at the series with --plot."
            )
        return [*self.lasting_cautions, *later, *self.input_cautions]

    def label(self, k: int | None) -> Any:
        return None if k is None or self.labels is None else self.labels[k - 1]

    def labelled(self, change: Change) -> Change:
        labels = {label: self.label(getattr(change, place)) for place, label in PLACES.items()}
        return dataclasses.replace(change, **labels)

    def places(self) -> set[int]:
        """Return the observations that a summary names."""
        m, starts = self.findings.settings.m, {0, self.earlier, self.learning_after or 0}
        named = [getattr(change, place) for change in self.changes for place in PLACES]
        named += [self.change_index, self.n, *(start + end for start in starts for end in (1, m))]
        return {k for k in named if k and k <= self.n}

    def export(self) -> dict[str, Any]:
        changes = [dataclasses.asdict(change) for change in self.changes]
        unsaved = "findings", "labels", "input_cautions"
        return {**{k: v for k, v in vars(self).items() if k not in unsaved}, "changes": changes}
