"""Finding a state's place in some rows, so that each row is taken exactly once.

The rows either begin with the series' first, or are laid over the last ones that the state took.
"""

import dataclasses
import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from openend.errors import InputError
from openend.monitoring.intake import Feed
from openend.monitoring.ledger import Ledger, checksum
from openend.reading.dates import spacing
from openend.reading.rows import Series, Source, are_equal, written_out
from openend.text import counted, shown, spelled


def refusal(problem: str) -> InputError:
    """Return the error for rows or options that do not fit a state."""
    return InputError(
        f"{problem}. The state is unchanged; remove it, or name another, to start afresh"
    )


def _overlaps(known: Series, new: Series) -> dict[int, np.ndarray]:
    """Return each way in which the new rows' times fit over the known ones.

    A way is the count of new rows up to the last known one, with which shared values agree.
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


def count_taken(known: Series, new: Series) -> int:
    """Count the first of the new rows that do not come after the known ones.

    Times alone cannot tell where they are tied, or an hour comes twice. There the values decide.
    """
    assert known.times is not None and new.times is not None
    ways = _overlaps(known, new)
    best = max(ways, key=lambda count: (ways[count].all(), ways[count].sum()), default=None)
    is_exact = best is not None and ways[best].all()
    if not is_exact and spacing.follows(known.times, np.append(known.times[-1], new.times[0])):
        return 0
    if best is not None:
        return min(best, len(new))
    is_later = new.times > known.times[-1]
    return int(is_later.argmax()) if is_later.any() else len(new)


@dataclasses.dataclass
class _Comparison:
    """How old rows compare with a state's: the count of `shared` dates, and the labels of others.

    A `revised` row has another value than was taken, and a `late` one was never taken.
    """

    shared: int = 0
    revised: list[Any] = dataclasses.field(default_factory=list)
    late: list[Any] = dataclasses.field(default_factory=list)

    def add(self, old: Series, known: Series) -> None:
        """Compare rows that were passed over with those that the state knows."""
        assert old.times is not None and known.times is not None
        for row in np.flatnonzero(old.times > known.times[0]).tolist():
            taken = known.values[known.times == old.times[row]]
            if not taken.size:
                self.late.append(old.labels[row])
                continue
            self.shared += 1
            if not are_equal(taken, old.values[row]).any():
                self.revised.append(old.labels[row])

    def cautions(self) -> list[str]:
        """Return a sentence on the revised rows, and one on the late ones, if there are any."""
        events = {
            "were revised since they were taken": self.revised,
            "came after later ones had been taken": self.late,
        }
        return [
            f"Values {event}: {len(labels):,}, from {shown(labels[0])}. These are not taken; to "
            "use them, monitor the whole series afresh."
            for event, labels in events.items()
            if labels
        ]


class Place:
    """Brings a feed past the n values that a ledger has taken. Messages call the rows `name`.

    `is_whole` says that the rows begin with the first of all. After `find`, `old` has those that
    were passed, if they lead up to the last one taken, and `notes` and `cautions` say what was
    done. `moved` is by how many steps of a period the last date was corrected.
    """

    def __init__(
        self, source: Source, feed: Feed, ledger: Ledger, n: int, name: str, path: Path
    ) -> None:
        self._source, self._feed, self._ledger, self._recent = source, feed, ledger, ledger.recent
        self._n, self._name, self._path = n, name, path
        self._passed = self.moved = 0
        self._most_kept = 0.0
        self.old: list[Series] = []
        self.notes: list[str] = []
        self.cautions: list[str] = []
        self._knows_dates = bool(self._recent.dates)
        self.is_whole = not self._begins_later()
        self._are_dated = feed.held.timed

    def revised(self) -> InputError:
        """Return the error for rows that are not the first ones that were taken."""
        problem = (
            f"earlier rows were revised or removed: the first {self._n:,} values of "
            f"{self._name} are not those that {self._path} has taken"
        )
        if not self._knows_dates:
            problem += ", and it knows no dates by which to find the new ones (see --time)"
        elif not self._are_dated:
            problem += ", and no dates were read from these rows (see --time)"
        return refusal(problem)

    def _rows_like_the_last(self) -> list[int]:
        """Return the held rows that have the label and the value of the last one taken."""
        held, label = self._feed.held, self._ledger.labels[self._n - 1]
        if held.labels is None or not self._recent.values:
            return []
        rows = np.flatnonzero(are_equal(held.values, self._recent.values[-1])).tolist()
        return [row for row in rows if spelled(held.labels[row]) == label]

    def _begins_later(self) -> bool:
        """Tell whether the rows are labelled like the state's, but do not begin where those did."""
        recent = self._recent
        if not self._feed.hold(1):
            return self._knows_dates
        held = self._feed.held
        if held.labels is None or not recent.first:
            return False
        if spelled(held.labels[0]) == recent.first:
            # If all the rows so far share one time, a new row may have it too.
            all_tied = recent.dates[-1:] == [recent.first] and len(recent.values) == self._n
            return all_tied and not np.array_equal(held.values[0], recent.values[0])
        if held.times is None or recent.first_time is None:
            return len(self._rows_like_the_last()) == 1
        return bool(held.times[0] != recent.first_time)

    def _pass(self, count: int) -> Series:
        old = self._feed.pop(count)
        if old and self._passed < self._most_kept:
            self.old.append(old)
        self._passed += len(old)
        return old

    def _redate(self, labels: Any, times: np.ndarray) -> None:
        """Give the last observations other dates."""
        assert self._recent.times is not None
        if step := self._ledger.step:
            old_and_new = np.append(self._recent.times[-1], times[-1])
            self.moved += spacing.in_steps(old_and_new, step).item()
        self._recent.redate(labels, times)

    def _pass_first_rows(self) -> None:
        """Check that the first rows are those taken.

        A state of 0.1.0 has only a digest of them, and one of a Monitor has nothing. For those the
        ledger is written now.
        """
        ledger, total, digest, part = self._ledger, 0, hashlib.sha256(), Series.empty()
        while self._passed < self._n:
            if not self._feed.hold(1):
                raise self.revised()
            first = self._passed + 1
            part = self._pass(self._n - self._passed)
            ledger.labels.add(first, part.labels)
            total = checksum(part.values, total)
            if not ledger.asked:
                digest.update(part.values.astype("<f8").data)
                ledger.note(part, will_save=True)
        if total != ledger.checksum or ledger.digest not in (None, digest.hexdigest()):
            raise self.revised()
        last = part.last(len(self._recent.dates))
        if last and last.times is not None and self._recent.times is not None:
            self._redate(last.labels, last.times)  # A date may have been mended.

    def _known(self) -> Series:
        """Return the last rows taken, if the held ones are dated like them."""
        recent = self._recent
        if recent.times is None or self._feed.held.times is None:
            last = f"{recent.dates[-1]}, the last one of {self._path}"
            raise refusal(f"{self._name} has dates unlike {last}")
        values = np.array(recent.values[-recent.times.size :])
        return Series(values, np.zeros(len(values), int), recent.dates, True, recent.times)

    def _mend_last_date(self, known: Series, row: int) -> None:
        """Date the last observation like the held row if that is it, or like the one before."""
        new = self._feed.held
        assert known.times is not None and new.times is not None
        steps_later = (new.times[row] - known.times[-2]) / spacing.usual_step(known.times)
        if round(steps_later) <= 1 or np.array_equal(new.values[row], known.values[-1]):
            self._ledger.labels.add(self._n, new.labels[row : row + 1])
            self._redate(new.labels[row : row + 1], new.times[row : row + 1])
        else:
            self._redate(known.labels[-2:-1], known.times[-2:-1])

    def _question_leap(self, known: Series) -> None:
        """Deal with a date far ahead, if the held rows come before it and do not go past it."""
        new = self._feed.held
        assert known.times is not None and new.times is not None
        if (place := spacing.leap(known.times)) is None:
            return
        far, leapt_last = known.times[place], place == len(known) - 1
        within = np.flatnonzero((known.times[place - 1] < new.times) & (new.times < far))
        ends_at_leap = new.times[-1] == far
        goes_on_from_leap = new.times[-1] > far or (ends_at_leap and not leapt_last)
        if not within.size or goes_on_from_leap:
            return
        leap = f"{shown(known.labels[place - 1])} to {shown(known.labels[place])}"
        if ends_at_leap or not leapt_last:
            raise refusal(
                f"the dates that {self._path} has taken leap from {leap}, and {self._name} has "
                "rows in between, which cannot be taken now; if a date is mistyped, mend it"
            )
        self._mend_last_date(known, int(within[0]))
        self.cautions.append(
            f"The dates leapt from {leap} at observation {self._n}, and these rows come before "
            "that. That date is taken to be mistyped, and the monitor has gone on."
        )

    def _question_ties(self, old: Series, known: Series) -> None:
        """Give a caution if the rows that were passed over might be new ones of the same time."""
        assert old.times is not None and known.times is not None
        are_all_tied = len(old) == self._passed and (old.times == known.times[-1]).all()
        if old and are_all_tied and spacing.has_usual_ties(known.times):
            self.cautions.append(
                f"The rows begin with {counted(len(old), 'value')} of {shown(old.labels[0])}, "
                "just as the last run's ended, and these were not taken again. If they are new, "
                "they are lost: export the rows of one time together."
            )

    def _pass_old_dates(self) -> None:
        """Pass over the rows up to the last date seen, and compare those that the state knows."""
        feed, comparison, is_stale = self._feed, _Comparison(), False
        while feed.hold(1):
            self._question_leap(self._known())
            known = self._known()
            old = self._pass(count_taken(known, feed.held))
            comparison.add(old, known)
            self._question_ties(old, known)
            if feed.held:
                is_stale = False
                break
            assert old.times is not None and known.times is not None
            is_stale = old.times[-1] != known.times[-1]
        if len(comparison.revised) > max(comparison.shared / 2, 2):
            raise refusal(
                f"{self._name} seems to hold another series: on {len(comparison.revised)} of the "
                f"{comparison.shared} dates that it shares with the end of {self._path}, the "
                "values differ"
            )
        self.cautions += comparison.cautions()
        if is_stale:
            self.old.clear()
        if is_stale and not comparison.shared:
            self.cautions.append(
                f"All the rows are older than {shown(self._recent.dates[-1])}, the last date seen, "
                "so none was taken. If that date is mistyped, monitor the whole series afresh."
            )
        ends_sooner = is_stale or len(feed.held.trailing) < len(self._ledger.trailing)
        if self._passed and not feed.held and ends_sooner:
            feed.held = Series.empty(self._ledger.trailing)

    def _pass_old_labels(self) -> None:
        """Pass over undated rows up to the last one taken, if they lead up to it as those did."""
        old = self._pass(self._rows_like_the_last()[0] + 1).values
        shared = min(len(old), len(self._recent.values))
        if len(old) > self._n or (old[-shared:] != self._recent.values[-shared:]).any():
            raise refusal(
                f"the rows of {self._name} above {shown(self._ledger.labels[self._n - 1])} are not "
                f"those that {self._path} has taken before it; rows without dates must be oldest "
                "first, and stay as they are"
            )

    def _put_back_blanks(self) -> None:
        """Put the earlier file's last blank rows before those held, unless they repeat."""
        blanks, held = self._ledger.trailing, self._feed.held
        opening = held.opening or (spelled(held.labels[0]) if held else None)
        repeated = blanks.index(opening) if opening in blanks else len(blanks)
        if not held and len(blanks) > repeated + len(held.trailing):
            self._feed.held = Series.empty(blanks)
        else:
            self._feed.put_back(Series.empty(blanks[:repeated]))

    def _put_back_held_line(self) -> None:
        """Take the line that the last run held back, if these rows go on after it."""
        later, recent = self._feed.held or self._source.unfinished_rows, self._recent
        if not (later and self._ledger.held_back):
            return
        dates, values = zip(*self._ledger.held_back, strict=True)
        # All are read together, since a few dates may read two ways.
        times = recent.read([*dates, *map(spelled, later.labels)])
        if times is None or recent.times is None:
            return
        times = times[: len(dates) + 1]
        is_repeated = times[-2] == times[-1] and np.array_equal(values[-1], later.values[0])
        is_new = not self._n or spacing.follows(recent.times, np.append(recent.times[-1], times[0]))
        if is_new and not is_repeated and spacing.follows(recent.times, times[-2:]):
            self._feed.put_back(Series.of(np.array(values), list(dates), True, times[:-1]))
            self._ledger.held_back = []
            row = f"{written_out(values[-1])} ({dates[-1]})"
            self.notes.append(f"Took the row that had no line end as it stood: {row}.")

    def find(self, most_kept: float) -> None:
        """Leave in the feed only the rows that have not been taken. Keep `most_kept` old ones."""
        self._most_kept = most_kept
        if self.is_whole:
            self._pass_first_rows()
        elif self._feed.held and self._recent.times is None:
            self._pass_old_labels()
        else:
            self._pass_old_dates()
        if not self._passed:
            self._put_back_blanks()
            self._put_back_held_line()
        elif not self.is_whole:
            passed, last = counted(self._passed, "value"), shown(self._ledger.labels[self._n - 1])
            self.notes.append(f"Passed over {passed} up to {last}, the last seen.")
