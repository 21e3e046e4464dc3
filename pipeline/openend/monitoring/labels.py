"""The dates or names of a series' observations."""

import bisect
from collections.abc import Iterable
from typing import Any

import numpy as np

from openend.reading.rows import picked
from openend.text import spelled


class Labels:
    """The labels of the rows that are still at hand, and as `texts` those of some earlier ones."""

    def __init__(self, texts: dict[str, str]) -> None:
        self.texts = texts  # By the observation's number, which JSON needs as text.
        self._firsts: list[int] = []
        self._runs: list[Any] = []

    def __bool__(self) -> bool:
        return bool(self.texts or self._runs)

    def add(self, first: int, labels: Any) -> None:
        """Take the labels, if there are any, of the observations from `first` on."""
        if labels is not None and len(labels):
            self._firsts.append(first)
            self._runs.append(labels)

    def of(self, k: int) -> Any:
        """Return the label of observation k, counted from 1, or None if it is not known."""
        run = bisect.bisect_right(self._firsts, k) - 1
        if run >= 0 and (place := k - self._firsts[run]) < len(self._runs[run]):
            return self._runs[run][place]
        return self.texts.get(str(k))

    def keep(self, places: Iterable[int]) -> None:
        """Forget all but the labels of these observations, which become text."""
        wanted = np.array(sorted(places), int)
        self.texts = {k: self.texts[k] for k in map(str, wanted.tolist()) if k in self.texts}
        for first, labels in zip(self._firsts, self._runs, strict=True):
            start, stop = wanted.searchsorted([first, first + len(labels)])
            texts = map(spelled, picked(labels, wanted[start:stop] - first))
            self.texts.update(zip(map(str, wanted[start:stop].tolist()), texts, strict=True))
        self._firsts, self._runs = [], []
