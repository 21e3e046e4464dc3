"""The normalized detectors of many cells along one simulated path after another."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from openend.kernels.normals import fill_normal
from openend.kernels.search import PathSearch
from openend.method.cells import cell_arrays
from openend.method.detectors.base import CHANGE, VALUE


class Scan:
    """Goes through paths of m + steps values, with the fast search for the cells that have one.

    Any other cell's detector is advanced over every step.
    """

    def __init__(self, cells: Sequence[Any], m: int, steps: int) -> None:
        self._cells, self._m = cells, m
        searches = {i: cell.definition.search for i, cell in enumerate(cells)}
        self._searches = {i: search for i, search in searches.items() if search}
        self._searched = list(self._searches)
        self._search = None
        if self._searches:
            codes = [search.code for search in self._searches.values()]
            scales = [search.scale(m) for search in self._searches.values()]
            arrays = cell_arrays([cells[i] for i in self._searched], codes)
            self._search = PathSearch(arrays, scales, m, steps)
        k = np.arange(m + 1, m + steps + 1) if len(self._searches) < len(cells) else None
        # The threshold function of each cell that is not searched.
        self._w = {i: cells[i].threshold_function(k, m) for i in searches if not searches[i]}
        self._drawn = np.empty(m + steps if self._w else 0)
        self._path = self._drawn

    def load(self, x: np.ndarray) -> None:
        """Take a path of finite values."""
        self._path = x
        if self._search:
            self._search.load(x)

    def draw(self, rng: np.random.Generator) -> None:
        """Take the path rng.standard_normal(m + steps)."""
        if self._search and not self._w:
            self._search.draw(rng)
        else:
            fill_normal(rng, self._drawn)
            self.load(self._drawn)

    def _advanced(self, cell: int, columns: int) -> np.ndarray:
        out = self._cells[cell].definition.along(self._path.reshape(-1, 1), self._m, columns)
        out[:, VALUE] /= self._w[cell]
        return out

    def running_maxima(self, stops: np.ndarray) -> np.ndarray:
        """Return, by cell and increasing stop, the maximum over m < k <= m + stop."""
        maxima = np.empty((len(self._cells), stops.size))
        if self._search:
            maxima[self._searched] = self._search.running_maxima(stops)
        for cell in self._w:
            between_stops = np.maximum.reduceat(self._advanced(cell, 1)[:, VALUE], [0, *stops[:-1]])
            maxima[cell] = np.maximum.accumulate(between_stops)
        return maxima

    def first_alarms(self, thresholds: np.ndarray) -> np.ndarray:
        """Return, by cell, the first k above its threshold and the change estimate; 0 for none."""
        events = np.zeros((len(self._cells), 2))
        if self._search:
            alarms = self._search.first_alarms(thresholds[self._searched])
            for (cell, search), k in zip(self._searches.items(), alarms.tolist(), strict=True):
                events[cell, 0] = k
                if k and search.dated_by is not None:
                    events[cell, 1] = self._search.change_estimate(search.dated_by, k)
        for cell in self._w:
            out = self._advanced(cell, 2)
            if (above := out[:, VALUE] > thresholds[cell]).any():
                first = int(above.argmax())
                events[cell] = self._m + 1 + first, out[first, CHANGE]
        return events
