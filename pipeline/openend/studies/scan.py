"""The normalized detectors of many cells along one simulated path after another."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from openend.kernels.paths.search import PathSearch
from openend.kernels.paths.vector_path import VectorPath
from openend.kernels.paths.vector_search import VectorSearch
from openend.kernels.random.normals import fill_normal, kernel_agrees
from openend.kernels.weights import CellArrays
from openend.method.cells import cell_arrays
from openend.method.detectors.base import CHANGE, VALUE


def _for_a_search(cells: Sequence[Any], m: int) -> tuple[CellArrays, list[float]]:
    searches = [cell.definition.search for cell in cells]
    arrays = cell_arrays(cells, [search.code for search in searches])
    return arrays, [search.scale(m) for search in searches]


class Scan:
    """Goes through paths of m + steps values, with a fast search for the cells that have one.

    Any other cell's detector is advanced over every step. A path has as many components as the
    cell of the largest `dimension`, and each cell takes the first so many as it has.
    """

    def __init__(self, cells: Sequence[Any], m: int, steps: int) -> None:
        self._cells, self._m = cells, m
        self.dimension = max((cell.dimension for cell in cells), default=1)
        # The places of the searched cells by dimension, and the threshold function of each other.
        self._searched: dict[int, list[int]] = {}
        self._w: dict[int, np.ndarray] = {}
        for i, cell in enumerate(cells):
            if cell.definition.search:
                self._searched.setdefault(cell.dimension, []).append(i)
            else:
                self._w[i] = cell.threshold_function(np.arange(m + 1, m + steps + 1), m)
        groups = {
            d: _for_a_search([cells[i] for i in places], m) for d, places in self._searched.items()
        }
        self._search = PathSearch(*groups.pop(1), m, steps) if 1 in groups else None
        self._vector_searches = {
            d: VectorSearch(*group, m, steps, d) for d, group in groups.items()
        }
        self._components = range(max(groups, default=0))
        self._vectors = VectorPath(m, steps if groups else 1, len(self._components))
        self._drawn = self._path = np.empty((self.dimension, m + steps if self._w else 0))

    def load(self, path: np.ndarray) -> None:
        """Take a path of finite values, with a row for each component."""
        self._path = path
        if self._search:
            self._search.load(path[0])
        for component in self._components:
            self._vectors.load(component, path[component])

    def draw(self, rngs: Sequence[np.random.Generator]) -> None:
        """Take the path whose components are each generator's standard_normal(m + steps)."""
        if self._w:
            for rng, component in zip(rngs, self._drawn, strict=True):
                fill_normal(rng, component)
            self.load(self._drawn)
            return
        if self._search:
            self._search.draw(copy.deepcopy(rngs[0]) if self._components else rngs[0])
        for c in self._components:
            self._vectors.draw(c, rngs[c])

    @property
    def is_one_kernel(self) -> bool:
        """Whether one kernel can draw and search many paths, with no Python between them."""
        return not (self._w or self._vector_searches) and kernel_agrees()

    def maxima_of_paths(self, seed: int, paths: range, stops: np.ndarray) -> np.ndarray:
        """Return the running maxima of a seed's standard normal paths, if `is_one_kernel`."""
        assert self._search
        return self._search.maxima_of_paths(seed, paths, stops)

    def _advanced(self, place: int, columns: int, sigma: float = 1) -> np.ndarray:
        cell = self._cells[place]
        out = cell.definition.along(self._path[: cell.dimension].T, self._m, columns, sigma)
        out[:, VALUE] /= self._w[place]
        return out

    def running_maxima(self, stops: np.ndarray) -> np.ndarray:
        """Return, by cell and increasing stop, the maximum over m < k <= m + stop."""
        maxima = np.empty((len(self._cells), stops.size))
        if self._search:
            maxima[self._searched[1]] = self._search.running_maxima(stops)
        for d, search in self._vector_searches.items():
            maxima[self._searched[d]] = search.running_maxima(self._vectors.summaries, stops)
        for place in self._w:
            between_stops = np.maximum.reduceat(
                self._advanced(place, 1)[:, VALUE], [0, *stops[:-1]]
            )
            maxima[place] = np.maximum.accumulate(between_stops)
        return maxima

    def first_alarms(self, thresholds: np.ndarray, sigma: float) -> np.ndarray:
        """Return, by cell, the first k above its threshold and the change estimate; 0 for none.

        The cells have one dimension, and the path has this sigma.
        """
        events, bars = np.zeros((len(self._cells), 2)), thresholds * sigma
        if self._search:
            alarms = self._search.first_alarms(bars[self._searched[1]])
            for place, k in zip(self._searched[1], alarms.tolist(), strict=True):
                dated_by, events[place, 0] = self._cells[place].definition.search.dated_by, k
                if k and dated_by is not None:
                    events[place, 1] = self._search.change_estimate(dated_by, k)
        for place in self._w:
            out = self._advanced(place, 2, sigma)
            if (above := out[:, VALUE] > bars[place]).any():
                first = int(above.argmax())
                events[place] = self._m + 1 + first, out[first, CHANGE]
        return events
