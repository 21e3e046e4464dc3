"""Estimating a change again from the next learning sample, which goes on past the alarm."""

import numpy as np

from openend.method.adjustments import without_covariates
from openend.method.changes.change import Change
from openend.method.learning import diagnostics
from openend.method.ranks import mid_ranks
from openend.method.scores.base import Observations
from openend.method.variables import as_table
from openend.monitoring.finders.base import Detection
from openend.monitoring.finders.stretch import Stretch


def _ranks(ended: Stretch, learning: Observations) -> list[np.ndarray]:
    """Return the ranks of each monitored column, less the effects of the stretch's covariates."""
    return list(map(mid_ranks, as_table(without_covariates(ended.adjustments, learning.values)).T))


def values_at_old_level(ended: Stretch, change: Change, learning: Observations) -> int:
    """Count the values from before the change, if a learning sample began too early."""
    if change.before is None or change.after is None:
        return 0
    [ranks] = _ranks(ended, learning)
    count, _ = diagnostics.change_in(ranks) or (0, None)
    same_way = (ranks[:count].sum() < 0) == (change.after > change.before)
    return count if same_way and learning.first + count <= change.alarm_index else 0


def revised(
    ended: Stretch, change: Change, learning: Observations, kept: Observations
) -> list[Detection]:
    """Date and size a change again, if the learning sample goes on beyond its alarm.

    `kept` has that sample, and the values before it that the monitor still holds.
    """
    end = learning.first + len(learning.values) - 1
    if end <= change.alarm_index:
        return []
    better = ended.redated(change, kept.part(0, end - kept.first + 1))
    is_steady = not any(map(diagnostics.change_in, _ranks(ended, learning)))
    return [Detection(better, revised_at=end, is_steady=is_steady)]
