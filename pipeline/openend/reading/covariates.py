"""Covariates as columns of a row: numbers as they are, and categories by their codes."""

import collections
import itertools
from typing import Any

import numpy as np

from openend.errors import InputError
from openend.method.variables import Categories
from openend.reading.dates import times
from openend.reading.files import fields
from openend.text import spelled

MOST_CATEGORIES, MOST_CODES = 1000, 20
NO_CATEGORY = "(none)"  # An empty cell is a category too, as in a column of holidays.
_BLANKS = "", "NA", "<NA>", "nan", "NaN"
_WEEKDAYS = "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"
# The covariates that come from the dates. Each has NumPy's unit, its categories, and the place
# among those of the start of 1970, which was a Thursday.
_CYCLES = {
    "weekday": ("D", _WEEKDAYS, 3),
    "hour": ("h", tuple(map(str, range(24))), 0),
    "month": ("M", tuple(map(str.title, times.MONTHS)), 0),
}
CALENDAR = tuple(_CYCLES)


def _holds_categories(name: str, cells: Any) -> bool:
    if name.lower() in CALENDAR or str(getattr(cells, "dtype", "")) == "category":
        return True
    filled = (text for text in map(spelled, cells) if text not in _BLANKS)
    if not (texts := list(itertools.islice(filled, 1000))):
        return True  # A column of holidays may be blank for long.
    if getattr(getattr(cells, "dtype", None), "kind", "O") in "fiu":
        return False
    kinds = collections.Counter(map(fields.kind, texts))
    if kinds["date"] > kinds["text"] + kinds["number"]:
        raise InputError(
            f"the covariate {name!r} holds dates", "give weekday, hour or month in its place"
        )
    words = kinds["text"] + list(map(str.lower, texts)).count("none")
    are_codes = words > len(texts) / 20 and len(set(texts)) <= MOST_CODES  # As 1, 2 and X are.
    return words > kinds["number"] or are_codes


def _coded(name: str, cells: Any, categories: Categories) -> np.ndarray:
    """Return the codes of a covariate's cells, and add any new ones to its categories."""
    known = categories[name] or []
    by_text = {text: code for code, text in enumerate(known)}
    texts = (NO_CATEGORY if text in _BLANKS else text for text in map(spelled, cells))
    found = np.array([by_text.setdefault(text, len(by_text)) for text in texts], float)
    if len(by_text) > MOST_CATEGORIES:
        raise InputError(
            f"the covariate {name!r} has more than {MOST_CATEGORIES:,} categories",
            "group them, or if they are numbers, write them plainly",
        )
    categories[name] = list(by_text)
    return found


def _from_dates(
    name: str, labels: Any, found: np.ndarray | None, categories: Categories
) -> np.ndarray:
    """Return the codes of the weekday, the hour or the month of labels that have these times."""
    if found is None or found.dtype.kind != "M":
        raise InputError(
            f"the covariate {name} comes from the dates, and not every row has one",
            "give each row a date, or give the covariate as a column",
        )
    unit, cycle, first = _CYCLES[name]
    categories.setdefault(name, [])
    elapsed = times.on_the_clock(labels, found).astype(f"M8[{unit}]").astype(np.int64)
    return _coded(name, cycle, categories)[(elapsed + first) % len(cycle)]


def codes(
    name: str, cells: Any, labels: Any, found: np.ndarray | None, categories: Categories
) -> np.ndarray | None:
    """Return the codes of a covariate's categories, or None if it holds numbers.

    Without cells it comes from the labels, which have the times `found`. Its first cells settle
    for good which kind it is.
    """
    if cells is None:
        return _from_dates(name, labels, found, categories)
    if name not in categories:
        categories[name] = [] if _holds_categories(name, cells) else None
    elif categories[name] == [NO_CATEGORY] and not _holds_categories(name, cells):
        raise InputError(
            f"the covariate {name!r} was blank at first and so was taken for categories, but it "
            "now holds numbers",
            "begin afresh with rows in which it has values",
        )
    return None if categories[name] is None else _coded(name, cells, categories)
