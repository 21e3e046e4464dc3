"""Turning cells into values: the decimal mark, flags, and the markers of missing values."""

import decimal
import numbers
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from openend.errors import InputError, LineError
from openend.method.samples import LARGEST_VALUE
from openend.reading.files import fields
from openend.reading.files.formats import Contents
from openend.text import spelled

# Cells that hold only these, by decimal mark, are numbers as Python writes them or else no numbers.
_PLAIN = {".": re.compile(r"[-+0-9eE. ]*"), ",": re.compile(r"[-+0-9eE, ]*")}
_CURRENCIES = set("$€£¥")


def decimal_mark(cells: Sequence[Any], contents: Contents) -> str | None:
    """Return the mark that cells of text show, if any. Refuse to guess at 1,234 or 1.234."""
    if not re.search("[.,]", "".join(filter(None, cells))):
        return None
    texts = [fields.unadorned(cell.strip())[0] for cell in cells if cell]
    readings = [(text, fields.number(text, "."), fields.number(text, ",")) for text in texts]
    points = sum(point is not None and comma is None for _, point, comma in readings)
    commas = sum(point is None and comma is not None for _, point, comma in readings)
    if points or commas:
        return "." if points >= commas else ","
    unclear = [text for text, point, comma in readings if point != comma]
    if not unclear:
        return None
    whole = sum(point is not None and point == comma for _, point, comma in readings)
    european = contents.delimiter == ";" and len(contents.layout.kinds) > 1
    mixed = whole > len(unclear) / 10
    if "." in unclear[0] and (contents.delimiter == "," or not (european or mixed)):
        return "."
    if "," in unclear[0] and european and not mixed:
        return ","
    raise InputError(
        f"{contents.name}: in a value such as {unclear[0]} the mark could be decimal or could "
        "group thousands; name the decimal mark with --decimal . or --decimal ,"
    )


class Numbers:
    """Reads the values of one series. The decimal `mark` stays open until some value shows it.

    `markers` stand for missing values. `flags` has the line on which each flag was first seen.
    Messages name the column by its `title`, if it is one of several.
    """

    def __init__(
        self, contents: Contents, mark: str | None, markers: list[str], title: str = ""
    ) -> None:
        self._where = f"in {title}, " if title else ""
        self._contents, self.mark, self._words = contents, mark, set(markers)
        numeric = (fields.number(marker.replace(",", "."), ".") for marker in markers)
        self._markers = [marker for marker in numeric if marker is not None]
        self.flags: dict[str, int] = {}

    def _error(self, line: int, problem: str) -> LineError:
        return LineError(self._contents.name, line, self._where + problem)

    def _plain(self, cells: np.ndarray) -> np.ndarray | None:
        """Return the values at once, if every cell is the text of a plain number."""
        try:
            if not _PLAIN[self.mark or "."].fullmatch("".join(cells.tolist())):
                return None
            if self.mark == ",":
                return np.array([cell.replace(",", ".") for cell in cells], float)
            return cells.astype(float)
        except (TypeError, ValueError):
            return None

    def _note_flag(self, flag: str, text: str, line: int) -> None:
        self.flags.setdefault(flag, line)
        if len({seen[0] for seen in self.flags} & _CURRENCIES) > 1:
            problem = f"{text!r} is in another currency than earlier values; convert it"
            raise self._error(line, problem)

    def _one(self, cell: Any, line: int) -> float:
        if isinstance(cell, int) and not isinstance(cell, bool):
            return float(min(max(cell, -(10**300)), 10**300))  # A larger one would overflow.
        if isinstance(cell, numbers.Real | decimal.Decimal) and not isinstance(cell, bool):
            return float(cell)
        text = spelled(cell)
        if fields.is_missing(text) or text.lower() in self._words:
            return np.nan
        bare, flag = fields.unadorned(text)
        if (value := fields.number(bare, self.mark or ".")) is None:
            remedy = "; mend it, or declare it with --missing-value if it marks a missing value"
            if re.search(r"\d", text):
                remedy = "; write it as a plain number, or if it has none, give --missing-value"
            if fields.is_number(text):
                remedy = f" with the decimal mark {self.mark!r} that earlier values show; mend it"
            raise self._error(line, f"{text[:40]!r} is not a number{remedy}")
        if flag:
            self._note_flag(flag, text, line)
        return value

    def _from_cells(self, cells: np.ndarray, lines: np.ndarray) -> np.ndarray:
        self.mark = self.mark or decimal_mark(cells.tolist(), self._contents)
        if (values := self._plain(cells)) is not None:
            return values
        # The commonest marks of a missing value must not make a long column slow.
        filled = np.array([not (isinstance(cell, str) and cell in ("", "NA")) for cell in cells])
        if (values := self._plain(cells[filled])) is None:
            return np.array(list(map(self._one, cells, lines.tolist())), float)
        with_gaps = np.full(cells.size, np.nan)
        with_gaps[filled] = values
        return with_gaps

    def read(self, cells: Any, lines: np.ndarray) -> np.ndarray:
        """Return the values, with NaN for those that are missing."""
        if isinstance(cells, np.ndarray) and cells.dtype.kind == "f":
            values = cells.astype(float)
            with np.errstate(over="ignore"):
                markers = np.array(self._markers, cells.dtype)
        else:
            values = self._from_cells(np.asarray(cells, object), lines)
            markers = np.array(self._markers)
        values[np.isin(values, markers)] = np.nan
        if (huge := np.abs(values) > LARGEST_VALUE).any():
            row = int(huge.argmax())
            shown = spelled(cells[row])[:40]
            raise self._error(lines[row], f"{shown} is beyond {LARGEST_VALUE:g}; rescale the data")
        return values
