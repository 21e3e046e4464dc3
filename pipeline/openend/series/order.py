"""The last stage: check that the rows are one series, in order of time."""

import shlex
from collections.abc import Callable
from typing import Any

import numpy as np

from openend.errors import InputError
from openend.series import dates, fields
from openend.series.columns import listed


def where_advice(groups: dict[str, Any], keys: np.ndarray | None) -> str | None:
    """Name a column within whose values no key comes twice, or with no keys no row does."""
    for name, cells in groups.items():
        values, codes = np.unique(list(map(fields.spelled, cells)), return_inverse=True)
        pairs = np.column_stack([codes, np.zeros(codes.size) if keys is None else keys])
        if len(np.unique(pairs, axis=0)) == codes.size and values.size > 1:
            example = shlex.quote(f"{name}={fields.spelled(cells[0])}")
            shown = listed([repr(value) for value in values.tolist()], 8)
            return (
                f"the column {name!r} names them ({shown}); choose one, as in --where {example} "
                f"or all with --by {shlex.quote(name)}"
            )
    return None


def check(
    keys: np.ndarray,
    clock: bool,
    place: Callable[[int], str],
    groups: dict[str, Any],
    values: np.ndarray,
) -> tuple[bool, list[str]]:
    """Return whether the rows are newest first, and notes. `place` names a row and its date.

    `clock` says that the keys are seconds. `values` has one row for each key.
    """
    for at in np.flatnonzero(np.isnan(keys))[:1]:
        raise InputError(f"{place(at)} is not a date like the others; mend it")
    backwards = keys.size > 1 and bool(np.mean(np.diff(keys) < 0) > 0.5)
    steps = np.diff(keys[::-1] if backwards else keys)
    notes = ["The rows are newest first, and were read from the last."] if backwards else []
    faults = np.flatnonzero(steps <= 0)
    if (
        faults.size
        and clock
        and np.array_equal(faults, dates.clock_changes(keys[::-1] if backwards else keys))
    ):
        at = keys.size - 2 - faults[0] if backwards else faults[0] + 1
        return backwards, [*notes, f"At {place(at)} is taken for the end of summer time."]
    if not faults.size:
        return backwards, notes
    at = keys.size - 1 - faults[-1] if backwards else faults[0] + 1
    fault = "repeats" if keys[at] == keys[at - 1] else "is out of order after"
    problem = f"{place(at)} {fault} the one before"
    if advice := where_advice(groups, keys):
        raise InputError(f"{problem}, because the file holds several series: {advice}")
    remedy = "sort the rows by date, with one row for each"
    # Taking rows as they stand is right only if they are in order, and neither copies nor a weave.
    ties = np.flatnonzero(np.diff(keys) == 0)
    copies = (values[ties] == values[ties + 1]).all()
    mixed = any(len(set(map(fields.spelled, cells))) > 1 for cells in groups.values())
    if mixed:
        remedy += f", or choose one series with --where on {listed([*map(repr, groups)])}"
    elif (np.diff(keys) >= 0).all() and not copies and ties.size < keys.size / 4:
        remedy += ", or give --time none if these are separate observations"
    raise InputError(f"{problem}; {remedy}")
