"""A thresholds CSV: any table with the columns detector, eta, gamma, level and quantile."""

import dataclasses
import math
from pathlib import Path

from openend import text
from openend.errors import InputError
from openend.method.cells import Cell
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

    def matches(self, cell: Cell, level: float) -> bool:
        """Tell whether this is the entry asked for, but for the rounding of decimal digits."""
        pairs = (self.eta or 0, cell.eta or 0), (self.gamma, cell.gamma), (self.level, level)
        return self.detector == cell.detector and all(math.isclose(*pair) for pair in pairs)


def _entry(row: dict[str, str], line: int, path: Path) -> Entry:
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
    return Entry(
        line=line,
        detector=detector,
        eta=None if detector in ("E", "Q") else required("eta"),
        gamma=required("gamma"),
        level=required("level"),
        quantile=required("quantile"),
        se=optional("se_mc"),
        flag="" if fields.is_missing(flag) else flag,
    )


def read_thresholds(path: Path) -> list[Entry]:
    with text.open_bytes(path, MOST_BYTES) as stream:
        head, rest, _ = delimited.rows(text.lines(stream, str(path)), str(path), look_ahead=20)
        rows = (row for row in (*head, *rest) if any(row.cells) and not row.comment)
    for header in rows:
        names = [cell.lower() for cell in header.cells]
        if set(COLUMNS) <= set(names):
            return [_entry(dict(zip(names, r.cells, strict=False)), r.line, path) for r in rows]
    raise InputError(f"{path} needs a header with the columns {','.join(COLUMNS)}")
