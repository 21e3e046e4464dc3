"""What every finder can do."""

import abc
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from openend.method.changes.change import Change
from openend.method.scores import InfluenceFunction
from openend.monitoring.learning_rules import LearningRule
from openend.monitoring.options import Options
from openend.monitoring.result import FinderState
from openend.monitoring.settings import Settings
from openend.monitoring.trace import Trace
from openend.reading.rows import Rows


class Detection(NamedTuple):
    """A change, with the paper's date for it if there is one.

    One that was `revised_at` some observation is a better estimate of the last change. It
    `is_steady` if the values that it rests on show no further change.
    """

    change: Change
    papers_index: int | None = None
    revised_at: int | None = None
    is_steady: bool = True

    @property
    def time(self) -> int:
        """The observation at which it became known."""
        return self.revised_at or self.change.alarm_index


class Finder(abc.ABC):
    """Takes the rows of one series in order, and finds its changes. Only it writes its fields."""

    name: ClassVar[str]  # In saved monitors.
    n: int  # The count of values that it has taken.
    settings: Settings | None  # Once it has learned.
    quick_until: float  # Up to this n, a value may come by `update_value`.
    learning_after: int | None  # While a restart is blind, the count of values before its sample.
    may_revise: bool  # Whether it may yet estimate its last change again.
    horizon_warning: str  # What to tell the user, once a stretch has passed its horizon.

    @abc.abstractmethod
    def __init__(self, rule: LearningRule | None, trace: Trace | None) -> None:
        """Begin with no rows. A trace is to be given the normalized detector.

        There is no rule if a finder that has learned is about to be restored.
        """

    @classmethod
    @abc.abstractmethod
    def suits(cls, options: Options) -> bool:
        """Tell whether a monitor with these options can use it."""

    @abc.abstractmethod
    def update(self, rows: Rows) -> list[Detection]:
        """Take rows. The changes must not depend on how a series is cut into calls."""

    @abc.abstractmethod
    def one_by_one(self, rows: Rows) -> Iterator[Sequence[Detection]]:
        """Do as `update`, but yield after each value that it monitors."""

    @abc.abstractmethod
    def update_value(self, x: float) -> Sequence[Detection]:
        """Take one checked number, as quickly as can be."""

    @abc.abstractmethod
    def restart_from_now(self, last_rows: Rows) -> list[Detection]:
        """Restart after each alarm from now on. It may learn from the last rows that it took."""

    @abc.abstractmethod
    def status(self) -> FinderState:
        """Return where it stands."""

    @abc.abstractmethod
    def check_end(self) -> None:
        """Refuse a whole series whose learning sample leaves no value to monitor."""

    @abc.abstractmethod
    def gathered(self) -> Rows:
        """Return the rows that it has gathered for its first learning sample, until it learns."""

    @abc.abstractmethod
    def places(self) -> np.ndarray:
        """Return the observations that a later change could name, whose labels must be kept."""

    @abc.abstractmethod
    def save(self) -> dict[str, Any]:
        """Return all that it holds, as JSON values and arrays."""

    @abc.abstractmethod
    def restore(self, saved: dict[str, Any], influence: InfluenceFunction | None) -> None:
        """Take up what `save` returned. A user's function was not saved, and is given again."""
