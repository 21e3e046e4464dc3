"""A table of thresholds, as a CSV file or a data frame.

It has the columns detector, eta, gamma, level and quantile, and perhaps weight and horizon.
"""

import dataclasses
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from openend import text
from openend.errors import InputError
from openend.method.cells import Cell, Identity
from openend.method.detectors import DETECTORS
from openend.method.weights import POWER
from openend.series import fields
from openend.series.delimited import DelimitedText, Lines, as_row

COLUMNS = ("detector", "eta", "gamma", "level", "quantile")
MOST_BYTES = 2**26


@dataclasses.dataclass(frozen=True)
class Entry:
    """One row of a table of thresholds. `horizon` is n / m."""

    line: int
    cell: Identity
    level: float
    quantile: float
    se: float | None
    flag: str
    horizon: float | None

    def matches(self, cell: Cell, level: float) -> bool:
        """Tell whether this is the entry asked for, but for the rounding of decimal digits."""
        return math.isclose(self.level, level) and self.cell.matches(cell.identity)


def _entry(row: dict[str, str], line: int, path: object) -> Entry:
    def optional(key: str) -> float | None:
        return fields.number(row.get(key, "").replace(",", "."), ".")

    def required(key: str) -> float:
        value = optional(key)
        if value is None or not 0 <= value < math.inf or (key == "quantile" and not value):
            raise InputError(
                f"{path}, line {line}: {key} must be a positive number, got {row.get(key, '')!r}"
            )
        return value

    detector, flag = row.get("detector", "").upper(), row.get("flag", "")
    weight, horizon = row.get("weight", "").removeprefix("'"), row.get("horizon", "").lower()
    weight = "" if fields.is_missing(weight) or weight.lower() == POWER else weight
    eta = None if weight or not DETECTORS[detector].weighted else required("eta")
    digest = row.get("weight_digest", "") if weight else ""
    return Entry(
        line=line,
        cell=Identity(detector, eta, required("gamma"), weight, digest),
        horizon=math.inf if horizon in ("inf", "infinity") else optional("horizon"),
        level=required("level"),
        quantile=required("quantile"),
        se=optional("se_mc"),
        flag="" if fields.is_missing(flag) else flag,
    )


def _entries(names: list[str], rows: Iterable[tuple[int, list[str]]], path: object) -> list[Entry]:
    """Return the rows of the detectors that have a name, since only those can be monitored."""
    named = ((line, dict(zip(names, cells, strict=False))) for line, cells in rows)
    return [
        _entry(row, line, path)
        for line, row in named
        if row.get("detector", "").upper() in DETECTORS
    ]


def read_thresholds(path: Path, encoding: str | None = None) -> list[Entry]:
    """Return the entries of a CSV file of thresholds."""
    source = text.decoded(text.read_bytes(path, MOST_BYTES), str(path), encoding)
    batches = DelimitedText(Lines([source], str(path)), ahead=20).batches(start=1)
    every = (as_row(line, cells) for batch in batches for line, cells in zip(*batch, strict=True))
    rows = (row for row in every if any(row.cells) and not row.comment)
    for header in rows:
        names = [cell.lower() for cell in header.cells]
        if set(COLUMNS) <= set(names):
            return _entries(names, ((row.line, row.cells) for row in rows), path)
    raise InputError(f"{path} needs a header with the columns {','.join(COLUMNS)}")


def frame_thresholds(frame: Any, name: str) -> list[Entry]:
    """Return the entries of a data frame of thresholds."""
    names = [str(column).lower() for column in frame.columns]
    if not set(COLUMNS) <= set(names):
        raise InputError(f"{name} needs the columns {', '.join(COLUMNS)}")
    rows = (list(map(str, row)) for row in frame.itertuples(index=False))
    return _entries(names, enumerate(rows, 1), name)
