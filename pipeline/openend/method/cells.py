"""A cell is a detector with its threshold function w(t): gamma, and eta or another weight."""

import dataclasses
import functools
import math
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from openend.errors import InputError, finite_number, positive_number, whole_number
from openend.kernels import codes, weights
from openend.kernels.weights import CellArrays
from openend.method.detectors import DETECTORS, OF_THE_PAPER, Detector, detector_named
from openend.method.detectors.own import OwnDetector, checked_arguments
from openend.method.weights import POWER, Weight, checked_label

DEFAULT_ETA = 0.001
SMALLEST_ADVISED_ETA = 0.001
LARGEST_ETA = 10.0
MOST_DIMENSIONS = 50


class Identity(NamedTuple):
    """What tells a cell from others in a store, a table of thresholds and a saved monitor.

    `weight` is the label of one other than t^eta, and `weight_digest` stands for a table's knots.
    A user's function has `arguments`, as text, and no gamma.
    """

    detector: str
    eta: float | None = None
    gamma: float = math.nan
    weight: str = ""
    weight_digest: str = ""
    dimension: int = 1
    arguments: str = ""

    def matches(self, other: "Identity") -> bool:
        """Tell whether two are the same, but for a label's case and the rounding of digits."""
        if self.weight_digest and other.weight:
            same_weight = self.weight_digest == other.weight_digest
        else:
            same_weight = self.weight.lower() == other.weight.lower()
        same_eta = math.isclose(self.eta or 0, other.eta or 0)
        same_gamma = math.isnan(self.gamma) or math.isclose(self.gamma, other.gamma)
        exact = operator.attrgetter("detector", "dimension", "arguments")
        return exact(self) == exact(other) and same_weight and same_eta and same_gamma


def checked_dimension(dimension: Any) -> int:
    """Return the dimension of a cell's paths, if it is in range."""
    return whole_number("dimension", dimension, 1, MOST_DIMENSIONS)


@dataclasses.dataclass(frozen=True)
class Cell:
    """A detector with the parameters of its threshold function, and the dimension of its scores.

    eta is None for E and Q, and beside a weight. `weight` may be anything that `Weight.of` takes.
    A detector that is a user's `own` is already normalized, and `detector` is then its label.
    """

    detector: str
    eta: float | None = None
    gamma: float = 0.0
    weight: Weight | None = None
    dimension: int = 1
    own: OwnDetector | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "dimension", checked_dimension(self.dimension))
        if self.own:
            object.__setattr__(self, "detector", checked_label(self.detector, OF_THE_PAPER))
        else:
            self._check_built_in()

    def _check_built_in(self) -> None:
        name = self.definition.name
        gamma = finite_number("gamma", self.gamma)
        if gamma < 0:
            raise InputError(f"gamma must be at least 0, got {gamma:g}")
        if gamma and not self.definition.has_gamma:
            raise InputError(f"detector {name} takes no gamma, got {gamma:g}; leave it out")
        object.__setattr__(self, "weight", Weight.of(self.weight))
        if not self.definition.weighted:
            if self.weight:
                raise InputError(f"detector {name} takes no weight; leave it out")
            if self.eta is not None:
                raise InputError(f"detector {name} takes no eta, got {self.eta}; leave it out")
            if gamma >= (most := self.definition.critical_gamma):
                raise InputError(f"gamma must be below {most:g} for detector {name}, got {gamma:g}")
        elif self.weight:
            if self.eta is not None:
                raise InputError("a weight takes the place of t^eta; give weight or eta, not both")
        elif self.eta is None:
            raise InputError(f"detector {name} needs a positive eta, such as 0.001")
        else:
            object.__setattr__(self, "eta", positive_number("eta", self.eta))
            if self.eta > LARGEST_ETA:
                raise InputError(f"eta must be at most {LARGEST_ETA:g}, got {self.eta:g}")
        if self.dimension > 1 and not self.definition.takes_vectors:
            able = " or ".join(key for key, each in DETECTORS.items() if each.takes_vectors)
            raise InputError(f"detector {name} has only one dimension; for more, use {able}")
        object.__setattr__(self, "detector", name)
        object.__setattr__(self, "gamma", gamma)

    def __str__(self) -> str:
        eta = "" if self.eta is None else f", eta = {self.eta:.12g}"
        weight = f", weight = {self.weight.label}" if self.weight else ""
        dimension = f", d = {self.dimension}" if self.dimension > 1 else ""
        gamma = f", gamma = {self.gamma:.12g}" if self.definition.has_gamma else ""
        arguments = "".join(f", {text}" for text in self.argument_texts)
        return f"{self.detector}{arguments}{eta}{weight}{gamma}{dimension}"

    def spec(self) -> dict[str, Any]:
        """Return all that a store keeps of the cell, as JSON values."""
        spec: dict[str, Any] = {"detector": self.detector, "eta": self.eta, "gamma": self.gamma}
        if self.own:
            spec = {"label": self.detector, "digest": self.own.digest}
        if self.own and self.own.arguments:
            spec["arguments"] = dict(self.own.arguments)
        if self.weight:
            spec["weight"] = self.weight.spec()
        if self.dimension > 1:
            spec["dimension"] = self.dimension
        return spec

    @classmethod
    def of_spec(cls, spec: dict[str, Any]) -> "Cell":
        """Return the cell that a store describes. A user's detector then lacks its function."""
        if "digest" not in spec:
            return cls(**spec)
        own = OwnDetector(None, checked_arguments(spec.get("arguments", {})), spec["digest"])
        return cls(spec["label"], dimension=spec.get("dimension", 1), own=own)

    @property
    def argument_texts(self) -> tuple[str, ...]:
        return self.own.argument_texts if self.own else ()

    @property
    def weight_name(self) -> str | None:
        return self.weight.label if self.weight else POWER if self.eta else None

    @functools.cached_property
    def definition(self) -> Detector:
        """The detector of this name. It travels with the cell to workers that lack the name."""
        return self.own.definition(self.detector) if self.own else detector_named(self.detector)

    @property
    def identity(self) -> Identity:
        label, digest = (self.weight.label, self.weight.digest) if self.weight else ("", "")
        gamma, arguments = math.nan if self.own else self.gamma, ", ".join(self.argument_texts)
        return Identity(self.detector, self.eta, gamma, label, digest, self.dimension, arguments)

    @property
    def position(self) -> int:
        """The place of its detector among all, which orders tables and colours figures."""
        return len(DETECTORS) if self.own else list(DETECTORS).index(self.detector)

    def cautions(self) -> list[str]:
        """Return the reasons, if any, why a simulated quantile of this cell says little."""
        reasons = []
        if self.eta is not None and self.eta < SMALLEST_ADVISED_ETA:
            reasons.append(
                f"eta = {self.eta:g} is below {SMALLEST_ADVISED_ETA}, the least that the paper "
                "advises: the maxima keep growing long after the last checkpoint"
            )
        if self.gamma >= self.definition.critical_gamma:
            reasons.append(
                f"gamma = {self.gamma:g} is {self.definition.critical_gamma:g} or more for "
                f"{self.detector}: the constant 1e-10 in w governs the limit, "
                "so a simulated value says little"
            )
        return reasons

    def threshold_function(self, k: np.ndarray, m: int) -> np.ndarray:
        """Return w(k / m) for k > m."""
        return weights.w_along(*weight_arrays([self]), k, m)


def default_cell(
    detector: str,
    eta: float | None = None,
    gamma: float | None = None,
    weight: Any = None,
    dimension: int = 1,
) -> Cell:
    """Return the cell, with the defaults for what is None."""
    definition, weight = detector_named(detector), Weight.of(weight)
    if eta is None and definition.weighted and not weight:
        eta = DEFAULT_ETA
    gamma = definition.default_gamma if gamma is None else gamma
    return Cell(detector, eta, gamma, weight, dimension)


def weight_arrays(cells: Sequence[Cell]) -> tuple[np.ndarray, np.ndarray]:
    """Return the cells' threshold functions as kernels take them: a SHAPE for each, and knots."""
    knots: list[tuple[float, float]] = []
    fields: dict[Weight | None, tuple[int, int, int]] = {None: (0, 0, 0)}
    for weight in (cell.weight for cell in cells):
        if weight and weight not in fields:
            fields[weight] = (
                weights.add_table(knots, weight.t, weight.h)
                if weight.t
                else (weights.NAMED[weight.label].code, 0, 0)
            )
    shapes = [
        (cell.definition.power, cell.eta or 0.0, cell.gamma, *fields[cell.weight]) for cell in cells
    ]
    return np.array(shapes, weights.SHAPE), np.array(knots).reshape(-1, 2)


def cell_arrays(cells: Sequence[Cell], cell_codes: Sequence[int]) -> CellArrays:
    """Return the cells for a kernel that knows their detectors by these codes."""
    order = np.argsort(cell_codes, kind="stable")
    starts = np.searchsorted(np.array(cell_codes)[order], np.arange(codes.COUNT + 1))
    return CellArrays(*weight_arrays(cells), order, starts)


def cell_coordinates(cells: Sequence[Cell]) -> dict[str, list[Any]]:
    """Return the columns that name the cells in a store or a table; a missing eta is NaN.

    `weight` is there only if some cell has one, and `weight_digest` only if that is a table.
    `dimension` is there only if some cell has several, and `arguments` only if a function has any.
    """
    identities = [cell.identity for cell in cells]
    columns: dict[str, list[Any]] = {
        "detector": [each.detector for each in identities],
        "eta": [math.nan if each.eta is None else each.eta for each in identities],
        "gamma": [each.gamma for each in identities],
    }
    if any(each.weight for each in identities):
        columns["weight"] = [cell.weight_name or "" for cell in cells]
    if any(each.weight_digest for each in identities):
        columns["weight_digest"] = [each.weight_digest for each in identities]
    if any(each.dimension > 1 for each in identities):
        columns["dimension"] = [each.dimension for each in identities]
    if any(each.arguments for each in identities):
        columns["arguments"] = [each.arguments for each in identities]
    return columns


def cell_keys(cells: Sequence[Cell]) -> list[dict[str, Any]]:
    """Return the same as the start of a row for each cell."""
    columns = cell_coordinates(cells)
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def cell_of_row(row: Any) -> Cell:
    """Return the cell of a table row with detector, eta (or NaN), gamma and any named weight."""
    weight = getattr(row, "weight", None)
    eta = None if math.isnan(row.eta) else row.eta
    return Cell(
        row.detector,
        eta,
        row.gamma,
        Weight.of(weight) if isinstance(weight, str) and weight else None,
    )
