"""Turning cells into values: the decimal mark, flags, and markers of missing values."""

import copy
import decimal
import numbers
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from openend.errors import InputError
from openend.method.samples import LARGEST_VALUE
from openend.series import fields
from openend.series.bulk import TextColumn

_PLAIN = re.compile(r"[-+0-9eE., ]*")


def _decimal_mark(cells: list[str], delimiter: str | None, columns: int, name: str) -> str | None:
    """Return the mark that these cells show, if any. Refuse to guess at 1,234 or 1.234."""
    readings = [(cell, fields.number(cell, "."), fields.number(cell, ",")) for cell in cells]
    points = sum(point is not None and comma is None for _, point, comma in readings)
    commas = sum(point is None and comma is not None for _, point, comma in readings)
    if points or commas:
        return "." if points >= commas else ","
    unclear = [cell for cell, point, comma in readings if point != comma]
    whole = sum(point is not None and point == comma for _, point, comma in readings)
    european, mixed = delimiter == ";" and columns > 1, whole > len(unclear) / 10
    if not unclear:
        return None
    if "." in unclear[0] and (delimiter == "," or not (european or mixed)):
        return "."
    if "," in unclear[0] and european and not mixed:
        return ","
    raise InputError(
        f"{name}: in a value such as {unclear[0]} the mark could be decimal or could group "
        "thousands; name the decimal mark with --decimal . or --decimal ,"
    )


class Numbers:
    """Reads the values of one table. The decimal mark stays open until some value shows it."""

    def __init__(
        self, name: str, delimiter: str | None, columns: int, mark: str | None, markers: list[str]
    ) -> None:
        self._name, self._delimiter, self._columns = name, delimiter, columns
        self._mark = mark or (None if delimiter else ".")
        self._words = set(markers)
        numeric = (fields.number(marker.replace(",", "."), ".") for marker in markers)
        self._markers = [marker for marker in numeric if marker is not None]
        self.flags: dict[str, int] = {}  # The line on which each was first seen.

    def afresh(self) -> "Numbers":
        """Return a reader for another series of the same table."""
        other = copy.copy(self)
        other.flags = {}
        return other

    def settle(self, cells: Sequence[Any]) -> None:
        if not self._mark and (re.search("[.,]", "".join(filter(None, cells)))):
            texts = [fields.unadorned(cell.strip())[0] for cell in cells if cell]
            self._mark = _decimal_mark(texts, self._delimiter, self._columns, self._name)

    def _in_bulk(self, cells: Sequence[Any]) -> np.ndarray | None:
        if isinstance(cells, np.ndarray) and cells.dtype.kind == "f":
            return cells.copy()
        if isinstance(cells, TextColumn):
            if self._mark != "," and (values := cells.cast("double")) is not None:
                return np.array(values)
            cells = list(cells)
        try:
            joined = "".join(cells)
            if not _PLAIN.fullmatch(joined) or ("." if self._mark == "," else ",") in joined:
                return None
            return np.array(
                [cell.replace(",", ".") for cell in cells] if "," in joined else cells, float
            )
        except (TypeError, ValueError):
            return None

    def _one(self, cell: Any, line: int) -> float:
        if isinstance(cell, numbers.Real | decimal.Decimal) and not isinstance(cell, bool):
            return (
                float(cell)
                if not isinstance(cell, int)
                else float(min(max(cell, -(10**300)), 10**300))
            )
        text = fields.spelled(cell)
        if fields.is_missing(text) or text.lower() in self._words:
            return np.nan
        bare, flag = fields.unadorned(text)
        if (value := fields.number(bare, self._mark or ".")) is None:
            remedy = "; mend it, or declare it with --missing-value if it marks a missing value"
            if fields.kind(text) == "number":
                remedy = f" with the decimal mark {self._mark!r} that earlier values show; mend it"
            raise InputError(f"{self._name}, line {line}: {text[:40]!r} is not a number{remedy}")
        if flag:
            self.flags.setdefault(flag, line)
            if len({mark[0] for mark in self.flags} & set("$€£¥")) > 1:
                raise InputError(
                    f"{self._name}, line {line}: {text!r} is in another currency than earlier "
                    "values; convert it"
                )
        return value

    def read(self, cells: Sequence[Any], lines: np.ndarray) -> np.ndarray:
        """Return the values, with NaN for those that are missing."""
        self.settle(cells)
        values = self._in_bulk(cells)
        if values is None:
            values = np.array(list(map(self._one, cells, lines.tolist())), float)
        values[np.isin(values, self._markers)] = np.nan
        for at in np.flatnonzero(np.abs(values) > LARGEST_VALUE)[:1]:
            raise InputError(
                f"{self._name}, line {lines[at]}: {fields.spelled(cells[at])[:40]} is beyond "
                f"{LARGEST_VALUE:g}; rescale the data"
            )
        return values
