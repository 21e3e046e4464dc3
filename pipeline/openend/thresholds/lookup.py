"""Finding the threshold of a cell. A request is answered exactly or refused, never rounded."""

import contextlib
import dataclasses
import enum
import functools
import importlib.resources
import math
from typing import Any

from openend.errors import InputError, positive_number, probability, whole_number
from openend.estimation.interpolation import between_horizons
from openend.estimation.support import UNIDENTIFIED, flag_of, paths_needed
from openend.method.cells import Cell, default_cell
from openend.method.detectors import OF_THE_PAPER
from openend.text import listed
from openend.thresholds.file import Entry, read_thresholds, table_of
from openend.thresholds.limit_table import SHORTEST, NoThresholdError, OutsideTableError, limit_of


class Origin(enum.StrEnum):
    """Where a threshold comes from."""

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
    """A critical value, with its origin and its Monte Carlo standard error if that is known.

    Only a limit's quantile has a horizon.
    """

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
def _grid(of_vectors: bool) -> list[Entry]:
    name = "quantiles-dimensions.csv" if of_vectors else "quantiles.csv"
    resource = importlib.resources.files("openend") / "data" / name
    with importlib.resources.as_file(resource) as path:
        return read_thresholds(path, "utf-8")


_SIMULATE_OWN = (
    "Simulate it in a quantile study, and give that study's checkpoints.csv as --thresholds "
    "together with --horizon; the manual's guide to your own detector shows how"
)


def _recipe(command: str, cell: Cell, alpha: float, paths: int) -> str:
    if cell.weight and cell.weight.t:
        return "Simulate it in a quantile study that has this very weight, and give its table"
    command = command if cell.definition.has_limit(cell.dimension) else "quantiles"
    dimension = f"dimension = {cell.dimension}\\n" if cell.dimension > 1 else ""
    eta = "" if cell.eta is None else f"eta = {cell.eta!r}\\n"
    weight = f'weight = "{cell.weight.label}"\\n' if cell.weight else ""
    config = (
        f"paths = {max(paths, math.ceil(100 / alpha))}\\nlevels = {1 - alpha:.15g}\\n[[cells]]\\n"
        f'detector = "{cell.detector}"\\n{eta}{weight}gamma = {cell.gamma!r}\\n{dimension}'
    )
    table = "limits.csv, with any --horizon" if command == "limits" else "quantiles.csv"
    return (
        f"To simulate it:\n  printf '{config}' > cell.toml\n"
        f"  openend {command} cell.toml --out cell\nThen give --thresholds cell/{table}"
    )


def _at_checkpoint(found: list[Entry], m: int | None, horizon: Any, source: str) -> list[Entry]:
    """Return the entry of the first checkpoint that reaches a horizon, so that the level holds."""
    if not all(entry.n for entry in found):
        raise InputError(f"{source} does not say for which m it holds; run openend fit again")
    for_m = [(entry.n, entry) for entry in found if entry.n and entry.m == m]
    if not for_m:
        sizes = ", ".join(dict.fromkeys(str(entry.m) for entry in found))
        problem = f"{source} holds for m = {sizes} only, and m is {m}"
        raise InputError(problem, f"use that m, or run its study with --m {m}")
    longest = max(n for n, _ in for_m)
    if horizon is None or horizon > longest:
        remedy = (
            "give --horizon N" if horizon is None else "give a shorter one, or simulate further"
        )
        raise InputError(f"{source} holds for horizons up to {longest:,} only", remedy)
    reached = min(n for n, _ in for_m if n >= horizon)
    return [entry for n, entry in for_m if n == reached]


def _between_horizons(found: list[Entry], ratio: float, source: str) -> list[Entry]:
    """Return the entry for a horizon n / m, by a monotone cubic if it lies between the table's."""
    if exact := [entry for entry in found if math.isclose(entry.horizon or 0, ratio)]:
        return exact
    finite = {e.horizon: e for e in found if e.horizon and 1 < e.horizon < math.inf and not e.flag}
    if not finite or not min(finite) < ratio < max(finite):
        listed = (
            f"its finite ones run from {min(finite):g} to {max(finite):g}"
            if finite
            else "it has no other"
        )
        raise InputError(f"{source} does not reach the horizon n / m = {ratio:g}; {listed}")
    quantile = between_horizons({t: entry.quantile for t, entry in finite.items()}, ratio)
    nearest = finite[min(t for t in finite if t > ratio)]
    return [dataclasses.replace(nearest, quantile=float(quantile))]


def _lacks_own(entries: list[Entry], cell: Cell) -> str:
    """Say what a table has in place of the entry for a user's detector, and what to do."""
    if levels := [entry.level for entry in entries if entry.cell.matches(cell.identity)]:
        alphas = " or ".join(dict.fromkeys(f"{1 - level:.6g}" for level in levels))
        return f"It has it for --alpha {alphas}; `openend fit DIR --levels` adds other levels."
    own = (entry.cell for entry in entries if math.isnan(entry.cell.gamma))
    if names := list(dict.fromkeys(f"{each.detector} {each.arguments}".strip() for each in own)):
        return (
            f"Of your own detectors it has {listed(names, 10, '; ')}. The function's name and its "
            "arguments must be just as there."
        )
    return f"{_SIMULATE_OWN}."


def _look_up(
    thresholds: Any, cell: Cell, alpha: float, m: int | None = None, horizon: float | None = None
) -> Threshold:
    """Return the entry of the caller's table, or of the shipped grid if that is None."""
    origin = Origin.GRID if thresholds is None else Origin.FILE
    if thresholds is None:
        entries, source = _grid(cell.dimension > 1), _SOURCES[origin]
    else:
        entries, source = table_of(thresholds)
    of_checkpoints = any(entry.n or entry.p is not None for entry in entries)
    if horizon and not (of_checkpoints or any(entry.horizon for entry in entries)):
        raise InputError(
            f"thresholds and horizon each choose the threshold, since {source} has no column "
            "horizon; give only one, or the checkpoints.csv or limits.csv of a study"
        )
    found = [entry for entry in entries if entry.matches(cell, 1 - alpha)]
    request = f"{cell} at level {1 - alpha:.15g}"
    command = "limits" if cell.eta is None else "quantiles"
    if not found:
        problem = f"{source} has no entry for {request}."
        weight, digest = cell.identity.weight, cell.identity.weight_digest
        cells = [entry.cell for entry in entries]
        if weight and any(each.weight == weight and each.weight_digest != digest for each in cells):
            problem += " Its weight of that name has other knots."
        if cell.own:
            raise NoThresholdError(f"{problem} {_lacks_own(entries, cell)}")
        remedy = f"{_recipe(command, cell, alpha, 15_000)}."
        if not digest and cell.definition.limit_code is not None and cell.dimension == 1:
            remedy += " Or give only --horizon N or inf, which covers a continuous range of cells."
        raise NoThresholdError(f"{problem} {remedy}")
    if (paths := found[0].paths) and flag_of(1 - alpha, paths):
        raise NoThresholdError(
            f"the entry of {source} for {request} is {UNIDENTIFIED}, since too few of its "
            f"{paths:,} paths lie beyond it. Run its study again with --paths "
            f"{paths_needed(1 - alpha)} or more."
        )
    if of_checkpoints:
        found = _at_checkpoint(found, m, horizon, source)
    elif horizon:
        found = _between_horizons(found, horizon_ratio(horizon, m or 1), source)
    else:
        found = [entry for entry in found if entry.horizon == math.inf] or found
    if len({entry.quantile for entry in found}) > 1:
        lines = ", ".join(str(entry.line) for entry in found[:5])
        raise InputError(f"{source} has several values for {request} (lines {lines}); keep one")
    if found[0].flag:
        remedy = "Run its study with more --paths, or with later checkpoints in a new directory"
        if thresholds is None and not cell.own:
            remedy = _recipe(command, cell, alpha, 300_000)
        no_table = " or with no table" if cell.definition.has_limit(cell.dimension) else ""
        raise NoThresholdError(
            f"the entry of {source} for {request} is flagged as {found[0].flag}. {remedy}. "
            f"Or give --threshold, or --horizon with the study's checkpoints.csv{no_table}."
        )
    file = None if thresholds is None else source
    if of_checkpoints:
        place = f"n = {found[0].n}" if found[0].p is None else f"p = {found[0].p}"
        file = f"{source}, at {place}"
    return Threshold(
        value=found[0].quantile, origin=origin, se=found[0].se, file=file, horizon=horizon
    )


def _checked_horizon(horizon: Any) -> float:
    if horizon in (math.inf, "inf"):
        return math.inf
    return whole_number("horizon (the total number of observations, or infinity)", horizon, 2)


def horizon_ratio(horizon: float, m: int) -> float:
    """Return a horizon n as the ratio n / m."""
    return min(horizon, 1e300) / m if horizon < math.inf else math.inf


def _from_limit(cell: Cell, alpha: float, m: int | None, horizon: float) -> Threshold:
    try:
        limit = limit_of(cell)
        value, error = limit.quantile(alpha, horizon_ratio(horizon, m or 1))
    except OutsideTableError as problem:
        remedy = _recipe("limits", cell, alpha, 100_000)
        if cell.dimension > 1 and not cell.definition.has_limit(cell.dimension):
            remedy = "In several dimensions only T has a limit; leave out --horizon, or use T"
        raise NoThresholdError(f"{problem}. {remedy}.") from None
    origin = Origin.SERIES if limit.by_series else Origin.LIMITS
    return Threshold(value=value, origin=origin, se=error, horizon=horizon)


def find_threshold(
    cell: Cell,
    alpha: float,
    *,
    m: int | None = None,
    horizon: Any = None,
    threshold: float | None = None,
    thresholds: Any = None,
) -> Threshold:
    """Return the threshold from the source that the arguments choose."""
    alpha = probability("alpha", alpha)
    m = m if m is None else whole_number("m", m, 1)
    if threshold is not None:
        if thresholds is not None or horizon is not None:
            other = "horizon" if thresholds is None else "thresholds"
            raise InputError(f"threshold and {other} each choose the threshold; give only one")
        return Threshold(value=positive_number("threshold", threshold), origin=Origin.CALLER)
    horizon = horizon if horizon is None else _checked_horizon(horizon)
    if m is None and horizon and horizon < math.inf:
        raise InputError(f"the finite horizon {horizon} needs m, the size of the learning sample")
    if thresholds is not None:
        return _look_up(thresholds, cell, alpha, m, horizon)
    if cell.own:
        problem = f"no threshold ships for your detector {cell.detector!r}"
        raise InputError(f"{problem}. {_SIMULATE_OWN}.")
    is_only_a_limit = cell.detector not in OF_THE_PAPER and cell.definition.limit_code is not None
    if horizon or cell.eta is None or is_only_a_limit:
        return _from_limit(cell, alpha, m, horizon or math.inf)
    return _look_up(None, cell, alpha)


def usual_threshold(cell: Cell, alpha: float, *, paper: bool) -> Threshold:
    """Return the threshold that holds for ever, or with `paper` the extrapolated one.

    A cell that has only one of the two gets that.
    """
    if paper or not cell.definition.has_limit(cell.dimension):
        return find_threshold(cell, alpha)
    try:
        return find_threshold(cell, alpha, horizon=math.inf)
    except NoThresholdError:
        with contextlib.suppress(NoThresholdError):
            return find_threshold(cell, alpha)
        raise


def steepness(cell: Cell, ratio: float) -> float:
    """Return the c for which the supremum's tail falls like exp(-c z^2 / 2) around its 5% value.

    A cell that the table lacks gets that of its detector's default cell.
    """
    usual = default_cell(cell.detector, dimension=cell.dimension)
    if not cell.definition.has_limit(cell.dimension):
        # This is R, and d R^2 is at most a quarter of a chi-square at each split. Its tail falls
        # like q^d exp(-2 d q^2). Extrapolated quantiles are too noisy to show that slope.
        return float(f"{cell.dimension * (4 - _look_up(None, usual, 0.1).value ** -2):.4g}")
    try:
        limit = limit_of(cell)
    except OutsideTableError:
        limit = limit_of(usual)
    low, high = (limit.quantile(alpha, max(ratio, SHORTEST))[0] for alpha in (0.1, 0.025))
    return float(f"{2 * math.log(4) / (high**2 - low**2):.4g}")


def critical_value(
    detector: str,
    *,
    eta: float | None = None,
    gamma: float | None = None,
    alpha: float,
    m: int | None = None,
    horizon: float | None = None,
    weight: str | None = None,
    dimension: int = 1,
    paper: bool = False,
) -> float:
    """Return the threshold for a probability of a false alarm.

    Parameters
    ----------
    detector : str
        R, S, T, E, Q or L.
    eta, gamma : float, optional
        The parameters of the threshold function, with the defaults of `Monitor`.
    alpha : float
        The probability of a false alarm.
    m : int, optional
        The size of the learning sample. Only a finite horizon needs it.
    horizon : int or math.inf, optional
        The total number of observations over which alpha is to hold. By default it is infinite,
        but R in several dimensions has only an extrapolated quantile.
    weight : str, optional
        "loglog", in place of eta.
    dimension : int, default 1
        The number of joint columns, or of a distribution's points.
    paper : bool, default False
        Without a horizon, give R, S and T the paper's extrapolated quantile, which does not hold
        for ever. It ships for a grid of cells only.

    Returns
    -------
    float

    Examples
    --------
    >>> import openend
    >>> round(openend.critical_value("T", alpha=0.05), 3)
    1.324
    >>> round(openend.critical_value("T", alpha=0.05, paper=True), 3)
    1.163
    """
    cell = default_cell(detector, eta, gamma, weight, dimension)
    if horizon is None:
        return usual_threshold(cell, alpha, paper=paper).value
    return find_threshold(cell, alpha, m=m, horizon=horizon).value
