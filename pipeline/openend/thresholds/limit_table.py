"""Quantiles of the Brownian limits at any horizon, from the table shipped with the package.

Interpolation is linear, on the logarithm of the quantile, along each of eta, gamma, horizon and
alpha. Its weights are never negative, so it keeps the table's monotonicity in all four. E and Q
need no horizons: by Brownian scaling theirs is ((t - 1) / t)^(1/2 - gamma) times that at infinity.
"""

import dataclasses
import functools
import importlib.resources
import io
import math
from collections.abc import Mapping

import numpy as np

from openend.errors import InputError
from openend.method.cells import Cell, default_cell
from openend.thresholds import expansions

FORMAT_VERSION = 1
SHORTEST = 1.1
# Below this the table rests on few paths, so a p-value goes there only for an alpha that does.
SMALLEST_USUAL_P = 0.001
LimitTable = Mapping[str, np.ndarray]


class NoThresholdError(InputError):
    """A table has no threshold for a cell."""


class OutsideTableError(NoThresholdError):
    """The shipped table does not cover a request."""


@functools.cache
def shipped() -> LimitTable:
    """Return the table that ships with the package. An array is unpacked when it is read."""
    resource = importlib.resources.files("openend") / "data" / "limits.npz"
    return np.load(io.BytesIO(resource.read_bytes()))


def _alpha_axis(alpha: np.ndarray) -> np.ndarray:
    return np.log(-np.log(alpha))


def _horizon_axis(ratio: np.ndarray) -> np.ndarray:
    """Quantiles grow like a power of (t - 1) / t at first, and later with log(log t)."""
    return np.log1p(-1 / ratio) + 0.05 * np.log1p(np.log(ratio))


def _blend(values: np.ndarray, knots: np.ndarray, point: float) -> np.ndarray:
    """Interpolate along the first axis, between increasing knots that span the point."""
    right = int(np.clip(np.searchsorted(knots, point), 1, knots.size - 1))
    share = (point - knots[right - 1]) / (knots[right] - knots[right - 1])
    return (1 - share) * values[right - 1] + share * values[right]


def _check_range(name: str, value: float, knots: np.ndarray) -> None:
    if not knots.min() * (1 - 1e-12) <= value <= knots.max() * (1 + 1e-12):
        raise OutsideTableError(
            f"the table of limits covers {name} from {knots.min():g} to {knots.max():g}, "
            f"got {value:g}"
        )


def _with_errors(table: LimitTable, key: str) -> np.ndarray:
    return np.stack([np.log(table[key].astype(float)), table[f"{key}_se"]], axis=-1)


def _in_several_dimensions(cell: Cell, table: LimitTable) -> np.ndarray:
    """Return the part of the table for such a cell. It has only a detector's default cell."""
    key = f"{cell.detector}_vectors"
    usual = default_cell(cell.detector, dimension=cell.dimension)
    dimensions = table[f"{key}_dimension"].tolist() if key in table else []
    if cell.dimension not in dimensions or not cell.identity.matches(usual.identity):
        raise OutsideTableError(f"the table of limits does not have {cell}")
    return _with_errors(table, key)[dimensions.index(cell.dimension)]


@dataclasses.dataclass(frozen=True)
class PValue:
    """A p-value, with the `bound` "<" or ">" if the true one lies beyond the table."""

    value: float
    bound: str | None = None


class Limit:
    """The law of one cell's supremum. A `ratio` is a horizon n / m, or infinity."""

    def __init__(self, cell: Cell, table: LimitTable | None = None) -> None:
        table, name = table or shipped(), cell.detector
        self._cell, self._alphas, self._ratios = cell, table["alpha"], table["horizon"]
        self.by_series = not cell.definition.weighted and cell.gamma == 0
        key = f"{name}_{cell.weight.label}" if cell.weight else name
        if cell.definition.limit_code is None or name not in table:
            raise OutsideTableError(f"the table of limits does not have the detector {name}")
        if cell.dimension > 1:
            self._values = _in_several_dimensions(cell, table)
            return
        if key not in table or (cell.weight and cell.weight.t):
            raise OutsideTableError(
                f"the table of limits does not have the weight {cell.weight_name}"
            )
        # Axes: eta, gamma, horizon, alpha, and then the log quantile or its standard error.
        values = _with_errors(table, key)
        if cell.eta is not None:
            _check_range("eta", cell.eta, table["eta"])
            values = _blend(values, table["eta"] ** 0.15, cell.eta**0.15)
        if cell.definition.has_gamma:
            _check_range(f"gamma for {name}", cell.gamma, table[f"{key}_gamma"])
            values = _blend(values, table[f"{key}_gamma"], cell.gamma)
        else:
            [values] = values
        self._values = values

    def _shrinkage(self, ratio: float) -> float:
        return (1 - 1 / ratio) ** (0.5 - self._cell.gamma)

    def _by_alpha(self, ratio: float) -> np.ndarray:
        if ratio < SHORTEST * (1 - 1e-12):
            raise InputError(
                f"the horizon must be at least {SHORTEST} m, got {ratio:.6g} m; it counts the "
                "learning sample too"
            )
        if not self._cell.definition.weighted:
            factor = self._shrinkage(ratio)
            return self._values * [1, factor] + [math.log(factor), 0]
        if ratio > self._ratios[-2]:  # Beyond 4e115 m, take the value for infinity.
            return self._values[-1]
        point = float(_horizon_axis(np.array(ratio)))
        return _blend(self._values, _horizon_axis(self._ratios[:-1]), point)

    def quantile(self, alpha: float, ratio: float) -> tuple[float, float]:
        """Return the value exceeded with probability alpha, and its standard error."""
        values = self._by_alpha(ratio)
        # The series is exact at gamma = 0, and so a floor for every larger gamma.
        floor = 0.0
        if not self._cell.definition.weighted:
            floor = expansions.quantile(self._cell.detector, alpha) * self._shrinkage(ratio)
        if self.by_series:
            return floor, 0.0
        _check_range("alpha", alpha, self._alphas)
        point = float(_alpha_axis(np.array(alpha)))
        logarithm, error = _blend(values, _alpha_axis(self._alphas), point)
        return max(math.exp(logarithm), floor), float(error)

    def p_value(self, maximum: float, ratio: float, alpha: float) -> PValue:
        """Return the smallest alpha whose quantile the maximum exceeds."""
        largest, smallest = float(self._alphas[0]), float(self._alphas[-1])
        smallest = max(smallest, SMALLEST_USUAL_P) if alpha >= SMALLEST_USUAL_P else smallest
        if maximum < self.quantile(largest, ratio)[0]:
            return PValue(largest, ">")
        if maximum > self.quantile(smallest, ratio)[0]:
            return PValue(smallest, "<")
        floor = 0.0
        if not self._cell.definition.weighted:
            floor = expansions.exceedance(self._cell.detector, maximum / self._shrinkage(ratio))
        if self.by_series:
            return PValue(floor)
        logarithms = self._by_alpha(ratio)[:, 0]
        point = np.interp(math.log(maximum), logarithms, _alpha_axis(self._alphas))
        return PValue(max(math.exp(-math.exp(point)), floor))

    def reach(self, threshold: float, alpha: float) -> float:
        """Return the ratio up to which a threshold holds the level; 1 if not even SHORTEST."""
        if threshold >= self.quantile(alpha, math.inf)[0]:
            return math.inf
        if threshold < self.quantile(alpha, SHORTEST)[0]:
            return 1.0
        low, high = math.log(SHORTEST), math.log(self._ratios[-2])
        for _ in range(30):
            middle = (low + high) / 2
            holds = self.quantile(alpha, math.exp(middle))[0] <= threshold
            low, high = (middle, high) if holds else (low, middle)
        return math.exp(low)


@functools.lru_cache(maxsize=256)
def limit_of(cell: Cell) -> Limit:
    """Return a cell's limit from the shipped table. Making one takes a few milliseconds."""
    return Limit(cell)
