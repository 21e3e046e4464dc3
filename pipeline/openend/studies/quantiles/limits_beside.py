"""The shipped limits at infinity, as they stand beside a study's extrapolated quantiles."""

import contextlib
import math

import pandas as pd

from openend.method.cells import Cell
from openend.thresholds.limit_table import OutsideTableError, PValue, limit_of


def quantile_at_infinity(cell: Cell, level: float) -> tuple[float, float]:
    """Return the limit's quantile and its standard error, or NaN where none ships."""
    with contextlib.suppress(OutsideTableError):
        return limit_of(cell).quantile(1 - level, math.inf)
    return math.nan, math.nan


def _percent(chance: PValue) -> str:
    bound = {">": "over ", "<": "under ", None: ""}[chance.bound]
    return f"{bound}{100 * chance.value:.2g}%"


def how_often_exceeded(frame: pd.DataFrame) -> str:
    """Say how often some of the extrapolated values are ever exceeded, and which they are.

    They are those of the level nearest to 0.95. The result is empty if none has a limit.
    """
    usable = frame[frame["limit"].notna() & (frame["flag"] == "")]
    if usable.empty:
        return ""
    level = min(usable["level"], key=lambda level: abs(level - 0.95))
    rows, count = usable[usable["level"] == level], (frame["level"] == level).sum()
    chances = [limit_of(r.cell).p_value(r.quantile, math.inf, 1 - level) for r in rows.itertuples()]
    ordered = sorted(chances, key=lambda chance: chance.value)
    span = " to ".join(dict.fromkeys(map(_percent, (ordered[0], ordered[-1]))))
    subject = f"the values at {level:.15g}"
    if len(rows) < count:
        subject = f"those at {level:.15g} that have a limit and no flag ({len(rows)} of {count})"
    return f"{subject} are exceeded sooner or later on {span} of paths"
