"""Estimates from the values near each quantile of a store's columns, in bounded memory."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from openend.estimation.window import USUAL_REACH, MissedError, Window
from openend.execution import cores
from openend.execution.store.store import Store

Estimate = TypeVar("Estimate")
BATCH_BYTES = 2**25
# If the windows of all columns would take more memory, the store is read again for each share.
WINDOW_BYTES = 2**29


def _batches(store: Store, paths: int, columns: Sequence[int]) -> Iterator[np.ndarray]:
    """Yield the values of many paths at a time, with a row for each of these columns."""
    size, blocks = store.blocks.size, store.read(paths)
    count = max(1, BATCH_BYTES // (8 * size * len(columns)))
    while batch := [
        block.reshape(len(block), -1).T[columns] for block in itertools.islice(blocks, count)
    ]:
        yield np.concatenate(batch, axis=1, dtype=float)


def _add(windows: list[Window], values: np.ndarray) -> None:
    for window in windows:
        window.add(values)


def estimates(
    store: Store,
    paths: int,
    columns: Sequence[int],
    levels: Sequence[float],
    estimate: Callable[[Window], Estimate],
    groups: int = 1,
) -> Iterator[list[Estimate]]:
    """Yield for each column the estimate at each level, from the store's first so many paths.

    A column is one entry of a path's result, numbered in the order in which they are stored. The
    store is read once. In the rare case that a window has dropped a value that is needed, it is
    read again with wider windows.
    """

    def in_one_pass(share: list[int], reach: float) -> list[list[Estimate]]:
        windows = [[Window(level, groups, reach) for level in levels] for _ in share]
        with cores.threads() as pool:
            for batch in _batches(store, paths, share):
                list(pool.map(_add, windows, batch))
            return list(pool.map(lambda of_column: list(map(estimate, of_column)), windows))

    def in_wide_enough_windows(share: list[int], reach: float) -> list[list[Estimate]]:
        try:
            return in_one_pass(share, reach)
        except MissedError:
            return in_wide_enough_windows(share, 4 * reach)

    width = max(1, WINDOW_BYTES // sum(Window.bytes_needed(x, groups, paths) for x in levels))
    for first in range(0, len(columns), width):
        yield from in_wide_enough_windows(list(columns[first : first + width]), USUAL_REACH)
