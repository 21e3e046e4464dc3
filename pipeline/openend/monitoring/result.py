"""What a monitor has found, frozen. Text, JSON, tables and figures read nothing else."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from openend.method.adjustments.base import Adjustment
from openend.method.changes.change import PLACES, Change
from openend.method.scores import Score
from openend.method.sequential import TestState
from openend.monitoring.labels import Labels
from openend.monitoring.settings import Settings
from openend.reading.rows import Rows


class StretchSummary(NamedTuple):
    """The last stretch that was monitored, which follows so many `earlier` observations.

    Its `findings` count from its own first value, and its `score` is fitted.
    """

    earlier: int
    findings: TestState
    sigma: float
    covariance: np.ndarray
    score: Score
    coefficients: list[dict[str, float]]
    wild_count: int
    last_wild: list[int]  # The place of the last wild value, if there is one.


@dataclasses.dataclass(frozen=True, kw_only=True)
class FinderState:
    """Where a finder stands. Until it has learned it has no `stretch`, and only expects `settings`.

    `waiting` says why no alarm can be raised yet. While a restart gathers its learning sample and
    nothing else watches, `learning_after` counts the values before that sample. `is_doubtful` says
    that some learning sample has given reason to doubt the level. If the series `wanders_since` an
    observation, only W has had a say since then.
    """

    settings: Settings
    stretch: StretchSummary | None = None
    waiting: str | None = None
    learning_after: int | None = None
    wanders_since: int | None = None
    cautions: list[str] = dataclasses.field(default_factory=list)
    is_doubtful: bool = False
    noise: float = 0.0  # Of the series in its own units, if that is known.
    first_adjustments: tuple[Adjustment, ...] = ()


@dataclasses.dataclass(frozen=True, kw_only=True)
class Result(FinderState):
    """A finder's status after n observations, with the changes so far. Indices count from 1.

    The `ignored` changes raised no alarm. `change_index` is the first change's date: the
    paper's under its test, and otherwise that of least squares.
    """

    n: int
    changes: list[Change]
    ignored: list[Change]
    change_index: int | None
    labels: Labels
    told: int = 0  # So many of the changes have been told before.

    @property
    def new_changes(self) -> list[Change]:
        return self.changes[self.told :]

    def label(self, k: int | None) -> Any:
        return None if k is None else self.labels.of(k)

    @property
    def level_holds_until(self) -> float | None:
        until = self.settings.level_holds_until
        return self.stretch.earlier + until if until and self.stretch else None

    @property
    def past_horizon(self) -> bool:
        until = self.settings.level_holds_until or math.inf
        return bool(self.stretch and self.stretch.findings.n > until)

    @property
    def has_restarted(self) -> bool:
        return bool(self.stretch and self.stretch.earlier > self.settings.passed_over)

    @property
    def is_spent(self) -> bool:
        """Whether the monitor has raised the only alarm that it can."""
        return bool(self.changes) and not self.settings.restart

    def named_places(self) -> set[int]:
        """Return the observations that a report names."""
        named = [getattr(change, at) for change in (*self.changes, *self.ignored) for at in PLACES]
        last_start = self.stretch.earlier if self.stretch else 0
        for earlier in (0, self.settings.passed_over, last_start, self.learning_after or 0):
            named += [earlier + 1, earlier + self.settings.m]
        return {
            k for k in (*named, self.change_index, self.wanders_since, self.n) if k and k <= self.n
        }


class Drawing(NamedTuple):
    """The rows and the normalized detector for a figure. Both end with the last observation."""

    rows: Rows
    normalized: np.ndarray


class Stop(NamedTuple):
    """That a series has had no value for too long, with that `silence` in words."""

    silence: str
    is_new: bool


@dataclasses.dataclass(frozen=True, kw_only=True)
class SeriesOutcome:
    """What a run made of one series of n values.

    It has no `result` and no n if it never began. With an `error`, some of its rows were not taken.
    `continuation` says how the run took up a saved state.
    """

    n: int | None = None
    n_missing: int | None = None
    result: Result | None = None
    cautions: list[str] = dataclasses.field(default_factory=list)
    new_cautions: list[str] = dataclasses.field(default_factory=list)
    stop: Stop | None = None
    error: str | None = None
    continuation: str = ""
    drawing: Drawing | None = None

    @property
    def alarm(self) -> bool:
        return bool(self.stop or (self.result and self.result.changes))

    @property
    def new_alarm(self) -> bool:
        return bool((self.stop and self.stop.is_new) or (self.result and self.result.new_changes))
