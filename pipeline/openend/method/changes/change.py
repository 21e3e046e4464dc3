"""An alarm with the change behind it, as users get it."""

import dataclasses
from typing import Any

CONFIDENCE = 0.95  # Of the interval for a change's date.
FEW_VALUES, FEW_SKEWED_VALUES = 10, 30
# The fields of a change that count observations, each with that of its label.
PLACES = {
    "alarm_index": "alarm_label",
    "index": "label",
    "earliest": "earliest_label",
    "latest": "latest_label",
}


@dataclasses.dataclass(frozen=True)
class Movement:
    """One quantity that moved at a change of several columns or of a distribution.

    Attributes
    ----------
    name : str
        A column's name, or a feature of the distribution in words.
    before, after : float
        Its value on each side of the change.

    Examples
    --------
    >>> import numpy as np, openend
    >>> x = np.random.default_rng(1).normal(size=(600, 3))
    >>> x[400:, 1] += 2
    >>> moved = openend.monitor(x, 200, calibrate=True).changes[0].moved[0]
    >>> moved.name, round(moved.after - moved.before)
    ('column 2', 2)
    """

    name: str
    before: float
    after: float


@dataclasses.dataclass(frozen=True, kw_only=True)
class Change:
    """An alarm, and the change behind it. What is not known is None.

    Attributes
    ----------
    alarm_index, alarm_label
        The observation that raised the alarm, counted from 1, and its label.
    index, label
        The first observation after the change, by least squares.
    earliest, earliest_label, latest, latest_label
        An interval for that observation.
    confidence : float
        The confidence of that interval: 0.95, or None for skewed data.
    before, after : float
        The monitored quantity on each side.
    after_count : int
        The number of values on which the new level rests.
    moved : tuple of Movement
        For joint columns or a distribution, what moved, in place of `before` and `after`.
    description : str
        The same in words.
    reason : str
        For a change that was ignored, why it raised no alarm.
    is_new : bool
        Whether no earlier run of a job has told the alarm. Without a job, none has.

    Examples
    --------
    >>> import numpy as np, openend
    >>> x = np.random.default_rng(1).normal(size=600)
    >>> x[400:] += 1
    >>> [change] = openend.monitor(x, 200).changes
    >>> change.earliest, change.index, change.latest
    (353, 402, 407)
    """

    alarm_index: int
    alarm_label: Any = None
    index: int | None = None
    label: Any = None
    earliest: int | None = None
    earliest_label: Any = None
    latest: int | None = None
    latest_label: Any = None
    before: float | None = None
    after: float | None = None
    after_count: int | None = None
    confidence: float | None = CONFIDENCE
    moved: tuple[Movement, ...] = ()
    description: str | None = None
    reason: str | None = None
    is_new: bool = dataclasses.field(default=False, compare=False)


def shifted(change: Change, earlier: int) -> Change:
    """Return a change that counts so many earlier observations too."""
    return dataclasses.replace(change, **{at: earlier + getattr(change, at) for at in PLACES})


def rests_on_few(change: Change) -> bool:
    """Tell whether the level after a change rests on few values. Skewed ones count for less."""
    few = FEW_VALUES if change.confidence else FEW_SKEWED_VALUES
    return change.after_count is not None and change.after_count < few


def restored_change(saved: dict[str, Any]) -> Change:
    """Undo `dataclasses.asdict`."""
    moved = tuple(Movement(**fields) for fields in saved.get("moved", ()))
    return Change(**{**saved, "moved": moved})
