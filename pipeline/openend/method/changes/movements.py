"""What moved at a change of several columns or of a distribution, in figures and in words.

These describe a change that has been found. They are no further tests.
"""

import itertools
import math
import operator
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from openend.method.changes.change import Movement
from openend.method.ranks import mid_ranks
from openend.method.scores import Score
from openend.method.scores.distribution import quantile_grid
from openend.method.variables import as_table
from openend.text import listed

# A column is named if it explains so much of the shift's chi-square. One that has not moved does
# so in about one case of 600.
LEAST_EXPLAINED = 10
LEAST_Z_OF_FEATURE = 3  # For a feature of a distribution to be named beside the clearest.
LEAST_Z_OF_TAIL = 2  # For a tail to be named beside the other.
Account = tuple[tuple[Movement, ...], str]


class Shift(NamedTuple):
    """The mean scores `before` a change, the `size` of their shift, and the covariance of that."""

    before: np.ndarray
    size: np.ndarray
    covariance: np.ndarray


def moved_columns(shift: Shift) -> dict[int, float]:
    """Return the fewest columns that explain a shift, each with its own, the clearest first.

    The others are taken to have stayed, and so show what part of the shift is noise that all share.
    If no such set stands out, all are returned.
    """
    scales = np.sqrt(shift.covariance.diagonal())
    z, precision = shift.size / scales, np.linalg.inv(shift.covariance / np.outer(scales, scales))
    weighted_shift = precision @ z

    def sizes(columns: list[int]) -> np.ndarray:
        return np.linalg.solve(precision[np.ix_(columns, columns)], weighted_shift[columns])

    def penalized_chi_square(columns: list[int]) -> float:
        return float(sizes(columns) @ weighted_shift[columns]) - LEAST_EXPLAINED * len(columns)

    # Each set adds to the one before it the column that explains most.
    sets: list[list[int]] = [[]]
    for _ in z:
        larger = ([*sets[-1], column] for column in range(z.size) if column not in sets[-1])
        sets.append(max(larger, key=penalized_chi_square))
    best = max(sets[1:], key=penalized_chi_square)
    chosen = best if penalized_chi_square(best) > 0 else sets[-1]
    return dict(zip(chosen, (sizes(chosen) * scales[chosen]).tolist(), strict=True))


def of_columns(
    score: Score, names: Sequence[str], shift: Shift, earlier: np.ndarray, later: np.ndarray
) -> Account:
    """Say which columns moved, given the last values on each side of the change."""
    moved = []
    if score.parts:
        names = [f"{part} of {name}" for name in names for part in score.parts] or score.parts
    for column, size in moved_columns(shift).items():
        before = float(shift.before[column])
        levels: tuple[float | None, float | None] = before, before + size
        if score.levels_from_values:
            levels = score.column(column).levels(earlier[:, column], later[:, column])
        assert levels[0] is not None and levels[1] is not None
        moved.append(Movement(names[column], levels[0], levels[1]))
    if len(moved) == len(names):
        return tuple(moved), "no column stands out from the others"
    return tuple(moved), f"{listed([each.name for each in moved], 5)} moved"


class _Feature(NamedTuple):
    """Something that changed in a distribution, by `z` standard errors."""

    z: float
    words: str
    moved: tuple[Movement, ...]


_clarity = operator.attrgetter("z")


def _share(name: str, before: np.ndarray, after: np.ndarray) -> tuple[float, Movement]:
    """Return by how many standard errors the share of true values rose, and its movement."""
    pooled = np.concatenate([before, after]).mean()
    error = math.sqrt(pooled * (1 - pooled) * (1 / before.size + 1 / after.size))
    movement = Movement(name, float(before.mean()), float(after.mean()))
    return (movement.after - movement.before) / (error or 1), movement


def _tails(name: str, cuts: np.ndarray, before: np.ndarray, after: np.ndarray) -> _Feature:
    low, high, of = cuts[0], cuts[-1], f" of {name}" if name else ""
    z_low, lower = _share(f"the share{of} up to {low:.4g}", before <= low, after <= low)
    z_high, upper = _share(f"the share{of} above {high:.4g}", before > high, after > high)
    weaker, stronger = sorted([abs(z_low), abs(z_high)])
    if weaker > max(LEAST_Z_OF_TAIL, stronger / 3):
        if z_high > 0:
            way = "spread out" if z_low > 0 else "moved up"
        else:
            way = "moved down" if z_low > 0 else "narrowed"
        words = f"{name or 'the values'} {way}"
        return _Feature(math.hypot(z_low, z_high), words, (upper, lower))
    tail, z, moved = (
        ("upper", z_high, upper) if abs(z_high) == stronger else ("lower", z_low, lower)
    )
    return _Feature(stronger, f"the {tail} tail{of} {'grew' if z > 0 else 'shrank'}", (moved,))


def _middles(name: str, cuts: np.ndarray, *sides: np.ndarray) -> Iterator[_Feature]:
    of = f" of {name}" if name else ""
    for low, high in itertools.pairwise(cuts):
        subject = f"the share{of} between {low:.4g} and {high:.4g}"
        z, moved = _share(subject, *((low < x) & (x <= high) for x in sides))
        yield _Feature(abs(z), f"{subject} {'grew' if z > 0 else 'shrank'}", (moved,))


def _dependence(pair: str, before: np.ndarray, after: np.ndarray) -> _Feature:
    old, new = (float(np.mean(mid_ranks(x[:, 0]) * mid_ranks(x[:, 1]))) for x in (before, after))
    gap = math.atanh(0.999 * new) - math.atanh(0.999 * old)  # Fisher's z, kept finite.
    z = abs(gap) / math.sqrt(1 / len(before) + 1 / (len(after) - 3)) if len(after) > 3 else 0
    moved = Movement(f"the rank correlation of {pair}", old, new)
    return _Feature(z, f"{moved.name} {'rose' if new > old else 'fell'}", (moved,))


def of_distribution(
    score: Any, names: Sequence[str], earlier: np.ndarray, later: np.ndarray
) -> Account:
    """Say how a distribution changed, given the last values on each side of the change."""
    assert score.sample is not None
    before, after = np.vstack([score.sample, as_table(earlier)]), as_table(later)
    features = []
    for column, name in enumerate(names or [""]):
        cuts = np.unique(quantile_grid(score.sample, score.r)[:, column])
        sides = before[:, column], after[:, column]
        tails = _tails(name, cuts, *sides)
        middle = max(_middles(name, cuts, *sides), key=_clarity, default=tails)
        # Whatever the tails gain the middle loses, so it counts only if they are unclear.
        is_middle = tails.z < LEAST_Z_OF_FEATURE and middle.z > 1.5 * tails.z
        features.append(middle if is_middle else tails)
    for one, other in itertools.combinations(range(len(names)), 2):
        pair = f"{names[one]} and {names[other]}"
        features.append(_dependence(pair, before[:, [one, other]], after[:, [one, other]]))
    clearest, *others = sorted(features, key=_clarity, reverse=True)
    named = [clearest, *(feature for feature in others if feature.z > LEAST_Z_OF_FEATURE)]
    moved = tuple(movement for feature in named for movement in feature.moved)
    return moved, ", and ".join(feature.words for feature in named)
