"""Laying dated rows over the last ones that a job has seen."""

import dataclasses
from typing import Any

import numpy as np

from openend.method.variables import as_table
from openend.monitoring.jobs.pulse import Pulse
from openend.reading.dates import spacing
from openend.reading.rows import Recent, Rows, are_equal, picked
from openend.text import counted, shown, spelled

AFRESH = "monitor the whole series with a new state file"


def _overlaps(known: Rows, new: Rows) -> dict[int, np.ndarray]:
    """Return each way in which the new rows' times fit over the known ones.

    The key is the count of new rows up to the last known one. The value marks those of the shared
    rows whose values agree.
    """
    assert known.times is not None and new.times is not None
    counts = {
        *(np.flatnonzero(new.times == known.times[-1]) + 1).tolist(),
        *(len(known) - np.flatnonzero(known.times == new.times[0])).tolist(),
    }
    found = {}
    for count in sorted(counts):
        rows = np.arange(max(count - len(known), 0), min(count, len(new)))
        under = rows + len(known) - count
        if (new.times[rows] == known.times[under]).all():
            found[count] = are_equal(new.values[rows], known.values[under])
    return found


def count_taken(known: Rows, new: Rows) -> tuple[int, bool]:
    """Count the first of the new rows that do not come after the known ones.

    Also tell whether the last of those stands in the place of the last known row. Times alone
    cannot tell where they are tied, or an hour comes twice. There the values decide.
    """
    assert known.times is not None and new.times is not None
    ways = _overlaps(known, new)
    best = max(ways, key=lambda count: (ways[count].all(), ways[count].sum()), default=None)
    is_exact = best is not None and ways[best].all()
    if not is_exact and spacing.follows(known.times, np.append(known.times[-1], new.times[0])):
        return 0, False
    if best is not None:
        return min(best, len(new)), best <= len(new)
    is_later = new.times > known.times[-1]
    return int(is_later.argmax()) if is_later.any() else len(new), False


@dataclasses.dataclass
class Comparison:
    """How old rows compare with a state's: the count of `shared` dates, and the labels of others.

    A `revised` row has another value than was taken, and a `late` one was never taken.
    """

    shared: int = 0
    revised: list[Any] = dataclasses.field(default_factory=list)
    late: list[Any] = dataclasses.field(default_factory=list)

    def add(self, old: Rows, known: Rows, first_time: Any, pulse: Pulse) -> None:
        """Compare rows that were passed over with those that the state knows.

        Of earlier rows it knows only the `first_time` of all, and the holes in its `pulse`.
        """
        assert old.times is not None and known.times is not None
        is_late = pulse.are_in_holes(old.times) & (old.times < known.times[0])
        if first_time is not None:
            is_late |= old.times < first_time
        self.late.extend(picked(old.labels, np.flatnonzero(is_late)))
        # The first known time is left out, since earlier rows of that time may be forgotten.
        rows = np.flatnonzero(old.times > known.times[0])
        same_time = old.times[rows, None] == known.times
        same_value = (as_table(old.values)[rows, None] == as_table(known.values)).all(axis=2)
        is_shared = same_time.any(axis=1)
        self.shared += int(is_shared.sum())
        self.late.extend(picked(old.labels, rows[~is_shared]))
        is_revised = is_shared & ~(same_time & same_value).any(axis=1)
        self.revised.extend(picked(old.labels, rows[is_revised]))

    def cautions(self) -> list[str]:
        """Return a sentence on the revised rows, if there are any."""
        if not self.revised:
            return []
        return [
            f"Values were revised since they were taken: {len(self.revised):,}, from "
            f"{shown(self.revised[0])}. The first versions stand; to use the new ones, {AFRESH}."
        ]

    def fault(self) -> str | None:
        """Say which rows came too late to be judged, if any did."""
        if not self.late:
            return None
        return (
            f"{counted(len(self.late), 'value')} from {shown(self.late[0])} on came after later "
            f"ones had been taken, and cannot be judged; to take them, {AFRESH}"
        )


def lies_ahead(known: Rows, new: Rows) -> bool:
    """Tell whether some new row belongs between the last known row and the one before that."""
    assert known.times is not None and new.times is not None
    earlier = known.cut(len(known) - 1)[0]
    count = count_taken(earlier, new)[0] if earlier else 0
    if count == len(new) or (earlier and new.times[count] <= known.times[-2]):
        return False
    pair = np.append(known.times[-1], new.times[count])
    return pair[1] < pair[0] and not spacing.follows(known.times, pair)


def leap_over(known: Rows, new: Rows) -> str | None:
    """Return the dates between which the known rows leap, if all the new rows end in between."""
    assert known.times is not None and new.times is not None
    place = spacing.leap(known.times)
    if place is None or not known.times[place - 1] < new.times[-1] < known.times[place]:
        return None
    return f"{shown(known.labels[place - 1])} to {shown(known.labels[place])}"


def caution_on_ties(old: Rows, known: Rows) -> list[str]:
    """Return a caution if rows that were passed over might be new ones of the same time."""
    assert old.times is not None and known.times is not None
    if not (old and (old.times == known.times[-1]).all() and spacing.has_usual_ties(known.times)):
        return []
    return [
        f"The rows begin with {counted(len(old), 'value')} of {shown(old.labels[0])}, just as the "
        "last run's ended, and these were not taken again. If they are new, they are lost: export "
        "the rows of one time together."
    ]


def with_waiting(waiting: Rows, new: Rows, recent: Recent, may_insert: bool) -> tuple[Rows, Rows]:
    """Return new rows with the waiting ones that are due, and those that wait for a later date.

    A waiting row is dropped if the new rows have its date. If they pass that date without it, the
    row is inserted only if `may_insert`.
    """
    # All the dates are read together, since a few of them may read two ways.
    times = recent.read([*waiting.labels, *map(spelled, new.labels)]) if new.timed else None
    if times is None or recent.times is None:
        return new, Rows.empty()
    later, ahead = times[len(waiting) :], Rows.empty()
    merged = dataclasses.replace(new, times=later)
    for place, time in enumerate(times[: len(waiting)]):
        row = dataclasses.replace(waiting.row(place), times=times[place : place + 1])
        if recent.times.size and not spacing.follows(
            recent.times, np.append(recent.times[-1], time)
        ):
            continue
        is_repeated = time == later[0] and np.array_equal(row.values[0], new.values[0])
        comes_first = not is_repeated and spacing.follows(recent.times, np.append(time, later[0]))
        if time > later[-1] and not comes_first:
            ahead = ahead.joined(row)
        elif may_insert and (comes_first or time not in later):
            before = 0 if comes_first else int((later < time).sum())
            first, rest = merged.cut(len(merged) - len(new) + before)
            merged = first.joined(row).joined(rest)
    return merged, ahead


def correction(newest: Rows, waiting: Rows, recent: Recent) -> Rows:
    """Return the first waiting row if it has the date of the newest row, and so replaces that."""
    if not (newest and waiting) or recent.times is None or spacing.has_usual_ties(recent.times):
        return Rows.empty()
    last = recent.times[-1:]
    if waiting.labels[0] != newest.labels[0] or spacing.follows(recent.times, last.repeat(2)):
        return Rows.empty()
    return dataclasses.replace(newest, values=waiting.values[:1], times=last)
