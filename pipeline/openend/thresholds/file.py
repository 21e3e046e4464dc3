"""A table of thresholds, as a CSV file or a data frame.

It has the columns detector, eta, gamma, level and quantile, and perhaps weight and horizon.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from openend import text
from openend.errors import InputError
from openend.method.cells import Cell
from openend.method.detectors import DETECTORS
from openend.method.weights import POWER
from openend.series import delimited, fields

COLUMNS = ("detector", "eta", "gamma", "level", "quantile")
MOST_BYTES = 2**26


@dataclasses.dataclass(frozen=True)
class Entry:
    line: int
    detector: str
    eta: float | None
    gamma: float
    level: float
    quantile: float
    se: float | None
    flag: str
    # The label and the digest of a weight other than t^eta, and the horizon as n / m.
    weight: str
    digest: str
    horizon: float | None

    def matches(self, cell: Cell, level: float) -> bool:
        """Tell whether this is the entry asked for, but for the rounding of decimal digits."""
        pairs = (self.eta or 0, cell.eta or 0), (self.gamma, cell.gamma), (self.level, level)
        if self.digest and cell.weight:
            same = self.digest == cell.weight.digest
        else:
            same = self.weight.lower() == (cell.weight.label.lower() if cell.weight else "")
        return same and self.detector == cell.detector and all(math.isclose(*p) for p in pairs)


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
    return Entry(
        weight=weight,
        digest=row.get("weight_digest", "") if weight else "",
        horizon=math.inf if horizon in ("inf", "infinity") else optional("horizon"),
        line=line,
        detector=detector,
        eta=None if weight or not DETECTORS[detector].weighted else required("eta"),
        gamma=required("gamma"),
        level=required("level"),
        quantile=required("quantile"),
        se=optional("se_mc"),
        flag="" if fields.is_missing(flag) else flag,
    )


def _entries(names: list[str], rows: Iterable[tuple[int, list[str]]], path: object) -> list[Entry]:
    """Return the rows of the built-in detectors, since only those can be monitored."""
    named = ((line, dict(zip(names, cells, strict=False))) for line, cells in rows)
    return [
        _entry(row, line, path)
        for line, row in named
        if row.get("detector", "").upper() in DETECTORS
    ]


def read_thresholds(path: Path, encoding: str | None = None) -> list[Entry]:
    lines = iter(text.decoded(text.read_bytes(path, MOST_BYTES), str(path), encoding).split("\n"))
    head = delimited.look_ahead(lines, str(path), rows=20)
    batches = delimited.batches(itertools.chain(head.lines, lines), 1, head.delimiter, str(path))
    numbered = (pair for batch in batches for pair in zip(*batch, strict=True))
    rows = (
        row
        for row in (delimited.as_row(*pair) for pair in numbered)
        if any(row.cells) and not row.comment
    )
    for header in rows:
        names = [cell.lower() for cell in header.cells]
        if set(COLUMNS) <= set(names):
            return _entries(names, ((row.line, row.cells) for row in rows), path)
    raise InputError(f"{path} needs a header with the columns {','.join(COLUMNS)}")


def frame_thresholds(frame: Any, name: str) -> list[Entry]:
    names = [str(column).lower() for column in frame.columns]
    if not set(COLUMNS) <= set(names):
        raise InputError(f"{name} needs the columns {', '.join(COLUMNS)}")
    rows = (list(map(str, row)) for row in frame.itertuples(index=False))
    return _entries(names, enumerate(rows, 1), name)
