"""The dates or names of a series' observations."""

import bisect
from collections.abc import Sequence
from typing import Any

import numpy as np

from openend.reading.rows import picked
from openend.text import spelled


class Labels:
    """The labels of the rows that are still at hand, and the texts of those at some earlier places.

    Observations count from 1, and the places rise.
    """

    def __init__(self, places: Any = (), texts: Sequence[str] = ()) -> None:
        self._places, self._texts = np.array(places, int), np.array(texts, object)
        if self._places.shape != self._texts.shape:
            raise ValueError("its labels do not fit their places")
        self._firsts: list[int] = []
        self._runs: list[Any] = []

    def __bool__(self) -> bool:
        return bool(self._texts.size or self._runs)

    def add(self, first: int, labels: Any) -> None:
        """Take the labels, if there are any, of the observations from `first` on."""
        if labels is not None and len(labels):
            self._firsts.append(first)
            self._runs.append(labels)

    def of(self, k: int) -> Any:
        """Return the label of observation k, or None if it is not known."""
        run = bisect.bisect_right(self._firsts, k) - 1
        if run >= 0 and (place := k - self._firsts[run]) < len(self._runs[run]):
            return self._runs[run][place]
        place = int(self._places.searchsorted(k))
        return self._texts[place] if k in self._places[place : place + 1] else None

    def keep(self, places: np.ndarray) -> None:
        """Forget all but the labels of these observations, which become text."""
        wanted = np.unique(places)
        texts = np.full(wanted.size, None, object)
        is_wanted = np.isin(self._places, wanted)
        texts[wanted.searchsorted(self._places[is_wanted])] = self._texts[is_wanted]
        for first, labels in zip(self._firsts, self._runs, strict=True):
            start, stop = wanted.searchsorted([first, first + len(labels)])
            texts[start:stop] = list(map(spelled, picked(labels, wanted[start:stop] - first)))
        is_known = np.array([text is not None for text in texts], bool)
        self._places, self._texts = wanted[is_known], texts[is_known]
        self._firsts, self._runs = [], []

    def save(self) -> dict[str, Any]:
        """Return the labels that were kept, as the arguments that make them again."""
        return {"places": self._places, "texts": self._texts.tolist()}
