"""What the execution layer needs to know of a study."""

import dataclasses
from typing import Any, ClassVar, Protocol

import numpy as np

from openend.errors import InputError

MOST_PATHS = 100_000_000
MOST_BLOCKS = 200_000
MOST_STORE_BYTES = 2**40
MOST_BLOCK_PATHS = 500
MOST_BLOCK_BYTES = 2**25


@dataclasses.dataclass(frozen=True, kw_only=True)
class Layout:
    """The stored array: its name, and its dimensions after `path` with their coordinates."""

    variable: str
    coordinates: dict[str, dict[str, list[Any]]]
    dtype: str = "float64"
    # Random numbers that one path draws, which stands in for its cost.
    draws: int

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

    def check_size(self, paths: int) -> None:
        most = min(MOST_PATHS, MOST_BLOCKS * self.block_paths, MOST_STORE_BYTES // self.path_bytes)
        if paths > most:
            raise InputError(
                f"paths must be at most {most:,} for this study, got {paths:,}; "
                f"a store holds at most {MOST_BLOCKS:,} blocks and 1 TiB"
            )


class Study(Protocol):
    """A frozen description of a simulation, in which each path depends on its index alone."""

    kind: ClassVar[str]

    @property
    def paths(self) -> int: ...

    def spec(self) -> dict[str, Any]:
        """Return, as JSON values, `paths` and all else that decides the results."""

    def cautions(self) -> list[str]:
        """Return the reasons, if any, to doubt the results."""

    def layout(self) -> Layout: ...

    def compute(self, start: int, stop: int) -> np.ndarray:
        """Return the results of paths start, ..., stop - 1, without NaN, one to a row."""
