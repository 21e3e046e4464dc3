"""Where along a path its running maximum is stored: at checkpoints, or at ratios n / m."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from openend.errors import InputError, finite_number, whole_number

LARGEST_CHECKPOINT = 26
MOST_RATIOS = 100


class Stops(NamedTuple):
    """The `values` of the column `name`, which is "p" or "ratio", and the length n at each."""

    name: str
    values: tuple[float, ...]
    lengths: tuple[int, ...]

    @classmethod
    def of_checkpoints(cls, checkpoints: tuple[int, ...], m: int) -> "Stops":
        """Return the stops at n = m + 2^p."""
        return cls("p", checkpoints, tuple(m + 2**p for p in checkpoints))

    @classmethod
    def of_ratios(cls, ratios: tuple[float, ...], m: int) -> "Stops":
        """Return the stops at the largest n for which n / m does not exceed each ratio."""
        lengths = tuple(math.floor(round(ratio * m, 6)) for ratio in ratios)
        if len({m, *lengths}) <= len(lengths):
            raise InputError(
                f"with m = {m}, each of ratios must give another n above m, and they give "
                f"{list(lengths)}",
                "choose ratios further apart, or a larger m",
            )
        if lengths[-1] - m > 2**LARGEST_CHECKPOINT:
            raise InputError(
                f"a path may have {2**LARGEST_CHECKPOINT:,} steps after m, and the ratio "
                f"{ratios[-1]:g} needs {lengths[-1] - m:,}",
                "lower it or m, or run a limits study",
            )
        return cls("ratio", ratios, lengths)


def checked_checkpoints(checkpoints: Iterable[int]) -> tuple[int, ...]:
    """Return the checkpoints in order, without repeats."""
    name = "each of checkpoints (p, for 2^p steps)"
    points = sorted({whole_number(name, p, 0, LARGEST_CHECKPOINT) for p in checkpoints})
    if not points:
        raise InputError("checkpoints is empty; give at least one")
    return tuple(points)


def checked_ratios(ratios: Iterable[float]) -> tuple[float, ...]:
    """Return the ratios in order, without repeats."""
    try:
        ordered = sorted({finite_number("each of ratios", ratio) for ratio in ratios})
    except InputError as error:
        raise InputError(error.problem, "for an infinite horizon, run a limits study") from None
    whole_number("the number of ratios", len(ordered), 1, MOST_RATIOS)
    if not 1 < ordered[0] <= ordered[-1] <= 2**LARGEST_CHECKPOINT + 1:
        raise InputError(
            f"each of ratios must be above 1 and at most {2**LARGEST_CHECKPOINT + 1:,}, got "
            f"{ordered}",
            "a ratio is n / m, where n counts the learning sample too",
        )
    return tuple(ordered)
