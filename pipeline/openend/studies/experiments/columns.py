"""What tells an experiment's procedures apart, in its store, its tables and its status."""

import json
import math
from collections.abc import Sequence
from typing import Any

from openend.method.cells import cell_coordinates
from openend.studies.experiments.procedure import Procedure

# These options show in a procedure's cell, its threshold or the word "calibrated".
_SHOWN_ELSEWHERE = {"detector", "eta", "gamma", "weight", "calibrate", "threshold", "steepness"}
# These are worth showing only if the procedures differ in them.
_OF_THE_LEVEL = {"alpha", "horizon"}


def _keys(procedures: Sequence[Procedure]) -> list[str]:
    """Return the options that need a column."""

    def differs(key: str) -> bool:
        return len({procedure.options.get(key) for procedure in procedures}) > 1

    keys = sorted({key for procedure in procedures for key in procedure.options})
    shown = [key for key in keys if key not in _SHOWN_ELSEWHERE]
    return [key for key in shown if key not in _OF_THE_LEVEL or differs(key)]


def _column(values: list[Any]) -> list[Any]:
    """Return an option's values, with None where it is not given, as a column of one type."""
    given = [value for value in values if value is not None]
    if all(value is True for value in given):
        return list(map(bool, values))
    if any(isinstance(value, str | bool) for value in given):
        return ["" if value is None else _text(value) for value in values]
    return [math.nan if value is None else float(value) for value in values]


def _text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def procedure_columns(procedures: Sequence[Procedure]) -> dict[str, list[Any]]:
    """Return the columns that name the procedures. A watch's own m is in `watch_m`."""
    columns = cell_coordinates([procedure.cell for procedure in procedures])
    if any(procedure.steepness for procedure in procedures):
        columns["calibrate"] = [bool(procedure.steepness) for procedure in procedures]
    for key in _keys(procedures):
        values = _column([procedure.options.get(key) for procedure in procedures])
        columns["watch_m" if key == "m" else key] = values
    return columns


def option_texts(procedures: Sequence[Procedure]) -> list[list[str]]:
    """Return for each procedure the words that go after its cell."""
    keys, texts = _keys(procedures), []
    for procedure in procedures:
        given = {key: procedure.options[key] for key in keys if key in procedure.options}
        words = [key if x is True else f"{key}={_text(x)}" for key, x in given.items()]
        texts.append([*words, "calibrated"] if procedure.steepness else words)
    return texts


def procedure_names(procedures: Sequence[Procedure]) -> list[str]:
    """Return each procedure in words."""
    pairs = zip(procedures, option_texts(procedures), strict=True)
    return [", ".join([str(procedure.cell), *words]) for procedure, words in pairs]
