"""The samples of an experiment: a model, its sizes, and the changes that are made to it."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from openend.errors import InputError, finite_number, whole_number
from openend.kernels.random.normals import path_generator
from openend.method.models import BlockResampler, Generator, Parametric
from openend.method.samples import LARGEST_VALUE, as_observations, as_rows, has_several_columns
from openend.method.sigma.andrews import LEAST_VALUES
from openend.method.sigma.estimators import SigmaRule
from openend.method.variables import as_table

LARGEST_N = 10_000_000
# The keys of a change beside its position, each with the value that changes nothing.
NEUTRAL = {"shift": 0.0, "scale": 1.0, "slope": 0.0, "duration": None}
SAMPLES_FOR_MEAN = 100  # Of a user's generator, whose mean is not known.


@dataclasses.dataclass(frozen=True)
class PlannedChange:
    """A change to the observations after k* = `position`, or to the first `duration` of them.

    Their deviations from the model's mean are multiplied by `scale`. Then the j-th of them gets
    `shift` + j `slope` added.
    """

    position: int
    shift: float = 0.0
    scale: float = 1.0
    slope: float = 0.0
    duration: int | None = None

    def __post_init__(self) -> None:
        for name in ("shift", "scale", "slope"):
            if abs(finite_number(name, getattr(self, name))) > math.sqrt(LARGEST_VALUE):
                raise InputError(f"{name} must be at most {math.sqrt(LARGEST_VALUE):g} in size")
        if self.scale < 0:
            raise InputError(f"scale must be at least 0, got {self.scale:g}")
        if self.duration is not None:
            whole_number("duration", self.duration, 1, LARGEST_N)


def first_changed(change: PlannedChange | None) -> float:
    """Return the first observation that a change moves, or infinity if it moves none."""
    moves = change and (change.shift or change.slope or change.scale != 1)
    return change.position + 1 if change and moves else math.inf


@dataclasses.dataclass(frozen=True)
class Absent:
    """Stands for a user's generator or series, which a spec knows only by a digest."""

    digest: str

    def __call__(self, rng: np.random.Generator, n: int) -> Any:
        raise LookupError("the store does not hold this generator")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Design:
    """Samples of n rows from one model. Its changes are all applied to the same samples.

    A change of None is the null hypothesis. `sigma` is as the monitor takes it. A row has so many
    `columns`, of which a change moves the first `shifted_columns`. Several columns of one of our
    models have the `correlation`. Sample i comes from path_generator(`seed`, i, `index`).
    """

    model: str
    generator: Generator
    m: int
    n: int
    seed: int
    index: int
    sigma: float | str | None = None
    changes: tuple[PlannedChange | None, ...] = (None,)
    columns: int = 1
    shifted_columns: int = 1
    correlation: float = 0.0

    def __post_init__(self) -> None:
        whole_number("m", self.m, 1 if SigmaRule.chosen(self.sigma).given else LEAST_VALUES)
        whole_number(f"n, which includes m = {self.m},", self.n, self.m + 1, LARGEST_N)
        whole_number("shifted_columns", self.shifted_columns, 1, self.columns)
        if (values := self.columns * self.n) > LARGEST_N:
            problem = f"a sample may have {LARGEST_N:,} values in all its columns, got {values:,}"
            raise InputError(problem, "lower n or the dimension")
        if not 0 <= self.correlation < 1:
            raise InputError(f"correlation must be at least 0 and below 1, got {self.correlation}")
        for change in filter(None, self.changes):
            whole_number("the position of a change", change.position, self.m, self.n - 1)

    @property
    def has_own_function(self) -> bool:
        """Whether the generator is a user's function, or stands for what a store does not hold."""
        return not isinstance(self.generator, Parametric | BlockResampler)

    def name_of(self, path: int) -> str:
        """Return what a message calls a sample."""
        return f"sample {path} of model {self.model} (m = {self.m})"

    def sample(self, path: int) -> np.ndarray:
        """Return a sample, before any change."""
        rng, name = path_generator(self.seed, path, self.index), self.name_of(path)
        if self.columns > 1 and isinstance(self.generator, Parametric):
            return self._correlated(self.generator, rng)
        try:
            output = self.generator(rng, self.n)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"the generator raised {type(error).__name__} on {name}: {error}; it is called as "
                "generator(rng, n)"
            ) from error
        x = (as_rows if has_several_columns(output) else as_observations)(output, name)
        if as_table(x).shape[1:] != (self.columns,):
            raise InputError(
                f"{name} has the shape {x.shape}, and dimension is {self.columns}",
                "give dimension the number of columns",
            )
        if len(x) != self.n:
            raise InputError(
                f"{name} has length {len(x)}; generator(rng, n) must return n = {self.n} values"
            )
        return x

    def _correlated(self, model: Parametric, rng: np.random.Generator) -> np.ndarray:
        """Return columns that each mix their own sample of a model with one that all share."""
        shared, *own = (model(rng, self.n) for _ in range(self.columns + 1))
        rho = self.correlation
        return math.sqrt(1 - rho) * np.column_stack(own) + math.sqrt(rho) * shared[:, None]

    def covariance(self, sigma: float, columns: int) -> np.ndarray:
        """Return the long-run covariance of so many columns, if the model has this sigma."""
        return sigma**2 * ((1 - self.correlation) * np.eye(columns) + self.correlation)

    @functools.cached_property
    def _mean(self) -> np.ndarray:
        """The model's mean, in a shape that NumPy can spread over the rows and columns."""
        if isinstance(self.generator, Parametric):
            mix = math.sqrt(1 - self.correlation) + math.sqrt(self.correlation)
            return mix * np.reshape(self.generator.mean(self.n), (-1, 1))
        if isinstance(self.generator, BlockResampler):
            return as_table(self.generator.series).mean(axis=0)
        means = [as_table(self.sample(path)).mean(axis=0) for path in range(SAMPLES_FOR_MEAN)]
        return np.mean(means, axis=0)

    def changed(self, x: np.ndarray, change: PlannedChange | None) -> np.ndarray:
        """Return a sample with a change."""
        if not change:
            return x
        x, end = x.copy(), change.position + (change.duration or self.n)
        place = slice(change.position, end), slice(self.shifted_columns)
        part = as_table(x)[place]
        if change.scale != 1:
            mean = np.broadcast_to(self._mean, (self.n, self.columns))[place]
            part[:] = mean + change.scale * (part - mean)
        part += change.shift
        if change.slope:
            part += change.slope * np.arange(1, len(part) + 1)[:, None]
        return x
