"""What the execution layer needs to know of a study."""

import dataclasses
import hashlib
import json
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from openend.errors import InputError

MOST_PATHS = 100_000_000
MOST_BLOCKS = 200_000
MOST_STORE_BYTES = 2**40
MOST_BLOCK_PATHS = 500
MOST_BLOCK_BYTES = 2**25
# Python with NumPy, numba, zarr and Dask, and room to compile.
PROCESS_BYTES = 300_000_000
# The key of a spec that identifies a user's functions and series. It is no part of a study's
# identity, since stores of version 0.3.0 lack it, and have another in its place.
CODE, FORMER_CODE = "code", "settings"
METHOD = "method"  # The key of a spec that has the version of a method which a release has changed.
# More paths only extend a store, and the other keys only choose what is reported.
REPORT_KEYS = "paths", "levels", "fitted", "horizons", "label"
_NOT_DECIDING = (*REPORT_KEYS, CODE, FORMER_CODE)


class OtherMethodError(InputError):
    """An earlier release computed a store's paths in a way that this one no longer has."""

    def __init__(self) -> None:
        super().__init__(
            "an earlier release computed this study in another way, so more paths would mix two "
            "methods",
            "`openend fit` still reports on a finished store; for more paths, use a new directory",
        )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Layout:
    """The stored array: its name, and its dimensions after `path` with their coordinates."""

    variable: str
    coordinates: dict[str, dict[str, list[Any]]]
    dtype: str = "float64"
    # Random numbers that one path draws, which stands in for its cost.
    draws: int
    # Memory that computing takes, beside the results.
    working_bytes: int = 0

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(next(iter(columns.values()))) for columns in self.coordinates.values())

    @property
    def path_bytes(self) -> int:
        return int(np.prod(self.shape)) * np.dtype(self.dtype).itemsize

    @property
    def block_paths(self) -> int:
        """Return the paths in a block: a second or two of work. Workers play no part in it."""
        by_time, by_size = 140_000_000 // self.draws, MOST_BLOCK_BYTES // self.path_bytes
        return max(1, min(MOST_BLOCK_PATHS, by_time, by_size))

    @property
    def worker_bytes(self) -> int:
        """Estimate a worker's peak memory. A block is copied twice on its way to disk."""
        return PROCESS_BYTES + self.working_bytes + 4 * self.block_paths * self.path_bytes

    @property
    def most_paths(self) -> int:
        return min(MOST_PATHS, MOST_BLOCKS * self.block_paths, MOST_STORE_BYTES // self.path_bytes)

    def check_size(self, paths: int) -> None:
        if paths > (most := self.most_paths):
            raise InputError(
                f"paths must be at most {most:,} for this study, got {paths:,}; "
                f"a store holds at most {MOST_BLOCKS:,} blocks and 1 TiB"
            )


class Outline(NamedTuple):
    """What tells a study from others at a glance. `m` is a list if it has several."""

    m: int | list[int] | None
    seed: int
    cells: list[str]


class Study(Protocol):
    """A frozen description of a simulation, in which each path depends on its index alone."""

    kind: ClassVar[str]

    @property
    def paths(self) -> int: ...

    def spec(self) -> dict[str, Any]:
        """Return, as JSON values, `paths` and all else that decides the results."""

    def recipe(self) -> dict[str, Any]:
        """Return the spec with all that computing needs, but for a user's functions."""

    def functions(self) -> list[Any]:
        """Return the user's functions that computing needs, with None for any that is absent."""

    def function_names(self) -> list[str]:
        """Return the name by which to look for each of those in a plugin."""

    def with_functions(self, functions: Sequence[Any]) -> "Study":
        """Return the study with these `functions`, and with their `code` in its spec."""

    def cautions(self) -> list[str]:
        """Return the reasons, if any, to doubt the results."""

    def outline(self) -> Outline: ...

    def layout(self) -> Layout: ...

    def compute(self, start: int, stop: int) -> np.ndarray:
        """Return the results of paths start, ..., stop - 1, without NaN, one to a row."""


def is_computable(study: Study) -> bool:
    """Tell whether a study has all its functions, which one from a store does not."""
    return all(function is not None for function in study.functions())


def deciding(spec: dict[str, Any]) -> dict[str, Any]:
    """Return, as JSON would, the part of a spec that decides a path's values."""
    return json.loads(json.dumps({k: v for k, v in spec.items() if k not in _NOT_DECIDING}))


def without_digests(spec: dict[str, Any]) -> dict[str, Any]:
    """Return a spec whose cells and model lack the digests that `code` makes needless."""

    def plain(part: Any) -> Any:
        if isinstance(part, list):
            return list(map(plain, part))
        is_function = isinstance(part, dict) and "digest" in part
        return {key: x for key, x in part.items() if key != "digest"} if is_function else part

    return {key: plain(part) for key, part in spec.items()}


def identity(kind: str, spec: dict[str, Any]) -> str:
    """Return a digest of all that decides a study's values."""
    text = json.dumps([kind, deciding(spec)], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]
