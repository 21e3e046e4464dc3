"""Finding the threshold of a cell. A request is answered exactly or refused, never rounded."""

import dataclasses
import functools
import importlib.resources
import math
import os
from pathlib import Path
from typing import Any

from openend.errors import InputError, positive_number, probability, whole_number
from openend.monitoring.limit_table import Limit, OutsideTableError
from openend.readers.thresholds import Entry, read_thresholds
from openend.stats.cells import Cell, detector_name

DEFAULT_ETA = 0.001
# For R, S and T, the largest that the paper uses.
DEFAULT_GAMMA = {"R": 0.25, "S": 0.85, "T": 0.45, "E": 0.0, "Q": 0.0}
PathLike = str | os.PathLike[str]


@dataclasses.dataclass(frozen=True)
class Threshold:
    """`se` is the Monte Carlo standard error, if known. Only a limit's quantile has a horizon."""

    value: float
    se: float | None
    source: str
    horizon: float | None = None


def default_cell(detector: str, eta: float | None, gamma: float | None) -> Cell:
    name = detector_name(detector)
    if eta is None and name not in "EQ":
        eta = DEFAULT_ETA
    return Cell(name, eta, DEFAULT_GAMMA[name] if gamma is None else gamma)


@functools.cache
def _grid() -> list[Entry]:
    resource = importlib.resources.files("openend") / "data" / "quantiles.csv"
    with importlib.resources.as_file(resource) as path:
        return read_thresholds(path)


def _recipe(command: str, cell: Cell, alpha: float, paths: int) -> str:
    eta = "" if cell.eta is None else f"eta = {cell.eta!r}\\n"
    config = (
        f"paths = {max(paths, math.ceil(100 / alpha))}\\nlevels = {1 - alpha:.12g}\\n[[cells]]\\n"
        f'detector = "{cell.detector}"\\n{eta}gamma = {cell.gamma!r}\\n'
    )
    return (
        f"To simulate it:\n  printf '{config}' > cell.toml\n"
        f"  openend {command} cell.toml --out cell\nThen give --thresholds cell/quantiles.csv"
    )


def _look_up(entries: list[Entry], cell: Cell, alpha: float, source: str) -> Threshold:
    found = [entry for entry in entries if entry.matches(cell, 1 - alpha)]
    request = f"{cell} at level {1 - alpha:.12g}"
    command = "limits" if cell.eta is None else "quantiles"
    if not found:
        raise InputError(
            f"{source} has no entry for {request}. {_recipe(command, cell, alpha, 15_000)}. "
            "Or give a horizon (--horizon N or inf), which covers a continuous range of cells."
        )
    if len({entry.quantile for entry in found}) > 1:
        lines = ", ".join(str(entry.line) for entry in found[:5])
        raise InputError(f"{source} has several values for {request} (lines {lines}); keep one")
    if found[0].flag:
        raise InputError(
            f"the entry of {source} for {request} is flagged as {found[0].flag}. "
            f"{_recipe(command, cell, alpha, 300_000)}. Or give --horizon or --threshold."
        )
    return Threshold(found[0].quantile, found[0].se, source)


def _checked_horizon(horizon: Any) -> float:
    if horizon in (math.inf, "inf"):
        return math.inf
    return whole_number("horizon (the total number of observations, or infinity)", horizon, 2)


def horizon_ratio(horizon: float, m: int) -> float:
    return min(horizon, 1e300) / m if horizon < math.inf else math.inf


def _from_limit(cell: Cell, alpha: float, m: int | None, horizon: float) -> Threshold:
    if m is None and horizon < math.inf:
        raise InputError(f"the finite horizon {horizon} needs m, the size of the learning sample")
    try:
        limit = Limit(cell)
        value, error = limit.quantile(alpha, horizon_ratio(horizon, m or 1))
    except OutsideTableError as problem:
        raise InputError(
            f"{problem}. {_recipe('limits', cell, alpha, 100_000)} for an infinite horizon; "
            "cell/limits.csv has the finite ones."
        ) from None
    source = "the limit's series expansion" if limit.by_series else "the table of limits"
    return Threshold(value, error, source, horizon)


def find_threshold(
    cell: Cell,
    alpha: float,
    *,
    m: int | None = None,
    horizon: Any = None,
    threshold: float | None = None,
    thresholds: PathLike | None = None,
) -> Threshold:
    alpha = probability("alpha", alpha)
    m = m if m is None else whole_number("m", m, 1)
    options = {"threshold": threshold, "thresholds": thresholds, "horizon": horizon}
    given = [name for name, value in options.items() if value is not None]
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} each choose the threshold; give only one")
    if threshold is not None:
        return Threshold(positive_number("threshold", threshold), None, "the caller")
    if thresholds is not None:
        return _look_up(read_thresholds(Path(thresholds)), cell, alpha, str(thresholds))
    if horizon is not None or cell.eta is None:
        return _from_limit(
            cell, alpha, m, math.inf if horizon is None else _checked_horizon(horizon)
        )
    return _look_up(_grid(), cell, alpha, "the table of extrapolated quantiles")


def critical_value(
    detector: str,
    *,
    eta: float | None = None,
    gamma: float,
    alpha: float,
    m: int | None = None,
    horizon: float | None = None,
) -> float:
    """Return the threshold for a false-alarm probability alpha.

    Without a horizon, R, S and T get the paper's extrapolated quantile, for the cells of the
    shipped grid only; E and Q get the quantile of their limit. With a horizon, which is the total
    number of observations n or math.inf, all get the quantile of the Brownian limit up to n / m.
    Only a finite horizon needs m. eta defaults to 0.001, and E and Q take none.
    """
    return find_threshold(default_cell(detector, eta, gamma), alpha, m=m, horizon=horizon).value
