"""The wild values of a stretch. Its test takes each as if it lay on its fence."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from openend.method.changes.change import Change
from openend.method.learning.outliers import Fences

MOST_KEPT = 1024
# If wild values make up this share of those after a change, they are its new level.
SHARE_OF_A_LEVEL = 0.25


@dataclasses.dataclass
class WildValues:
    """The `fences`, the `count` of wild values, and the `places` of the last ones in the series.

    For each of those, `excesses` has what taming took off its scores.
    """

    fences: Fences
    count: int = 0
    places: list[int] = dataclasses.field(default_factory=list)
    excesses: list[list[float]] = dataclasses.field(default_factory=list)

    def __post_init__(self) -> None:
        self.low, self.high = self.fences.low[0].item(), self.fences.high[0].item()

    def note(self, first: int, excesses: np.ndarray) -> None:
        """Take what taming took off the scores of the observations from `first` on."""
        rows = np.flatnonzero(excesses.any(axis=1))
        self.count += rows.size
        self.places = [*self.places, *(first + rows[-MOST_KEPT:]).tolist()][-MOST_KEPT:]
        self.excesses = [*self.excesses, *excesses[rows[-MOST_KEPT:]].tolist()][-MOST_KEPT:]

    def untamed(self, change: Change, columns: Sequence[str]) -> Change:
        """Return a change with its true new level, if that lies beyond a fence."""
        is_later = np.array(self.places) >= (change.index or 0)
        if not is_later.any() or is_later.sum() < SHARE_OF_A_LEVEL * (change.after_count or 0):
            return change
        lost = np.array(self.excesses)[is_later].sum(axis=0) / change.after_count
        if change.after is not None:
            return dataclasses.replace(change, after=change.after + lost.item())
        by_name = dict(zip(columns, lost.tolist(), strict=False))
        moved = (
            dataclasses.replace(x, after=x.after + by_name.get(x.name, 0)) for x in change.moved
        )
        return dataclasses.replace(change, moved=tuple(moved))

    @classmethod
    def restore(cls, saved: dict[str, Any]) -> "WildValues":
        """Undo `dataclasses.asdict`."""
        return cls(Fences(*saved["fences"]), saved["count"], saved["places"], saved["excesses"])
