"""Finding the threshold of a cell. A request is answered exactly or refused, never rounded."""

import dataclasses
import enum
import functools
import importlib.resources
import math
from pathlib import Path
from typing import Any

from openend.errors import InputError, positive_number, probability, whole_number
from openend.files import PathLike
from openend.method.cells import Cell, default_cell
from openend.thresholds.file import Entry, read_thresholds
from openend.thresholds.limit_table import Limit, OutsideTableError


class Origin(enum.StrEnum):
    CALLER = enum.auto()
    FILE = enum.auto()
    GRID = enum.auto()
    LIMITS = enum.auto()
    SERIES = enum.auto()


_SOURCES = {
    Origin.CALLER: "the caller",
    Origin.GRID: "the table of extrapolated quantiles",
    Origin.LIMITS: "the table of limits",
    Origin.SERIES: "the limit's series expansion",
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Threshold:
    """`se` is the Monte Carlo standard error, if known. Only a limit's quantile has a horizon."""

    value: float
    origin: Origin
    se: float | None = None
    file: str | None = None
    horizon: float | None = None

    @property
    def source(self) -> str:
        """Say where the value comes from."""
        return self.file or _SOURCES[self.origin]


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


def _look_up(file: str | None, cell: Cell, alpha: float) -> Threshold:
    """Return the entry of a thresholds file, or of the shipped grid."""
    entries = _grid() if file is None else read_thresholds(Path(file))
    origin = Origin.GRID if file is None else Origin.FILE
    source = file or _SOURCES[origin]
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
    return Threshold(value=found[0].quantile, origin=origin, se=found[0].se, file=file)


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
    origin = Origin.SERIES if limit.by_series else Origin.LIMITS
    return Threshold(value=value, origin=origin, se=error, horizon=horizon)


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
        return Threshold(value=positive_number("threshold", threshold), origin=Origin.CALLER)
    if thresholds is not None:
        return _look_up(str(thresholds), cell, alpha)
    if horizon is not None or cell.eta is None:
        return _from_limit(
            cell, alpha, m, math.inf if horizon is None else _checked_horizon(horizon)
        )
    return _look_up(None, cell, alpha)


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
