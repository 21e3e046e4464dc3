"""Which changes matter: those in one direction, or of at least some size."""

import dataclasses
import math
from typing import Any

from openend.errors import InputError
from openend.method.changes.change import Change


def checked_direction(direction: Any) -> str | None:
    """Return "up", "down" or None."""
    if direction is not None and str(direction).lower() not in ("up", "down"):
        raise InputError(f"direction must be up or down, got {direction!r}")
    return direction and direction.lower()


def checked_size(size: Any) -> str | None:
    """Return a least size as text, such as "0.5", or "5%" for a share of the level before."""
    if size is None:
        return None
    text = str(size).strip()
    try:
        number = float(text.removesuffix("%"))
    except ValueError:
        number = math.nan
    if not 0 < number < math.inf:
        raise InputError(f"min-change must be a positive number such as 0.5 or 5%, got {size!r}")
    return f"{number:.15g}%" if text.endswith("%") else f"{number:.15g}"


def _counts(before: float, after: float, direction: str | None, least: str | None) -> bool:
    rise = after - before
    if (direction == "up" and rise < 0) or (direction == "down" and rise > 0):
        return False
    if least is None:
        return True
    if least.endswith("%"):
        return 100 * abs(rise) >= float(least[:-1]) * abs(before)
    return abs(rise) >= float(least)


def matters(change: Change, direction: str | None, least: str | None) -> bool:
    """Tell whether a change, in any column, is to raise an alarm. One of unknown size is."""
    if change.moved:
        return any(_counts(each.before, each.after, direction, least) for each in change.moved)
    if change.before is None or change.after is None:
        return True
    return _counts(change.before, change.after, direction, least)


def counted_from(earlier: Change, change: Change) -> Change:
    """Return a change whose levels before are those that held before an earlier change."""
    levels = {each.name: each.before for each in earlier.moved}
    moved = (dataclasses.replace(x, before=levels.get(x.name, x.before)) for x in change.moved)
    return dataclasses.replace(change, before=earlier.before, moved=tuple(moved))


def why_not(change: Change, direction: str | None, least: str | None) -> str | None:
    """Return the reason why a change does not matter, or None if it does."""
    if matters(change, direction, least):
        return None
    return f"it is under {least}" if matters(change, direction, None) else f"it is not {direction}"
