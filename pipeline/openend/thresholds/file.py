"""A table of thresholds, as a CSV file or a data frame.

It has the columns detector, eta, gamma, level and quantile, and perhaps weight, dimension,
arguments and horizon. In place of a horizon it may have m, and n or p, as checkpoints.csv does.
"""

import dataclasses
import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from openend import text
from openend.errors import InputError
from openend.method.cells import Cell, Identity
from openend.method.detectors import DETECTORS, OF_THE_PAPER
from openend.method.weights import POWER
from openend.reading.files import fields
from openend.reading.files.delimited import DelimitedText, Lines, as_row

COLUMNS = ("detector", "eta", "gamma", "level", "quantile")
MOST_BYTES = 2**26
MOST_POWER = 62  # A larger p is no checkpoint.


@dataclasses.dataclass(frozen=True)
class Entry:
    """One row of a table of thresholds. `horizon` is n / m.

    A row of checkpoints.csv holds for its `m` up to the length `n`, which may be m + 2^`p`.
    """

    line: int
    cell: Identity
    level: float
    quantile: float
    se: float | None
    flag: str
    horizon: float | None
    p: int | None = None
    m: int | None = None
    n: int | None = None
    paths: int | None = None

    def matches(self, cell: Cell, level: float) -> bool:
        """Tell whether this is the entry asked for, but for the rounding of decimal digits."""
        return math.isclose(self.level, level) and self.cell.matches(cell.identity)


def _entry(row: dict[str, str], line: int, path: object) -> Entry:
    def optional(key: str) -> float | None:
        return fields.number(row.get(key, "").replace(",", "."), ".")

    def whole(key: str, most: float) -> int | None:
        value = optional(key)
        return int(value) if value is not None and value.is_integer() and value <= most else None

    def required(key: str) -> float:
        value = optional(key)
        if value is None or not 0 <= value < math.inf or (key == "quantile" and not value):
            raise InputError(
                f"{path}, line {line}: {key} must be a positive number, got {row.get(key, '')!r}"
            )
        return value

    detector, flag = row.get("detector", ""), row.get("flag", "")
    weight, horizon = row.get("weight", "").removeprefix("'"), row.get("horizon", "").lower()
    weight = "" if fields.is_missing(weight) or weight.lower() == POWER else weight
    ours = DETECTORS.get(detector.upper())
    # A user's function may have the name of a detector that came later, but it has no eta.
    if ours and (ours.name in OF_THE_PAPER or weight or optional("eta") or not ours.weighted):
        eta = None if weight or not ours.weighted else required("eta")
        digest = row.get("weight_digest", "") if weight else ""
        gamma = required("gamma") if ours.has_gamma else 0.0
        cell = Identity(ours.name, eta, gamma, weight, digest)
    else:
        arguments = "" if fields.is_missing(row.get("arguments", "")) else row["arguments"]
        cell = Identity(detector.removeprefix("'"), arguments=arguments)
    m, p = whole("m", math.inf), whole("p", MOST_POWER) if "se_mc" in row or "m" in row else None
    n = whole("n", math.inf) if p is None else (m or 0) + 2**p
    return Entry(
        line=line,
        cell=cell._replace(dimension=int(optional("dimension") or 1)),
        p=p,
        m=m,
        n=n if m else None,
        paths=whole("paths", math.inf),
        horizon=math.inf if horizon in ("inf", "infinity") else optional("horizon"),
        level=required("level"),
        quantile=required("quantile"),
        se=optional("se_mc"),
        flag="" if fields.is_missing(flag) else flag,
    )


def _entries(names: list[str], rows: Iterable[tuple[int, list[str]]], path: object) -> list[Entry]:
    entries = []
    for line, cells in rows:
        row = dict(zip(names, cells, strict=False))
        # Any other row is a remark.
        if row.get("detector", "").upper() in DETECTORS or fields.is_number(row.get("level", "")):
            entries.append(_entry(row, line, path))
    return entries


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


def table_of(thresholds: Any) -> tuple[list[Entry], str]:
    """Return the entries of a file or a data frame, and its name."""
    if hasattr(thresholds, "itertuples"):
        return frame_thresholds(thresholds, "the data frame"), "the data frame"
    if not isinstance(thresholds, str | os.PathLike):
        raise InputError(
            f"thresholds must be a CSV file or a pandas DataFrame, got {type(thresholds).__name__}"
        )
    return read_thresholds(Path(thresholds)), str(thresholds)


def has_only_own(thresholds: Any) -> bool:
    """Tell whether a file or a data frame has entries, and all are for a user's detectors."""
    entries, _ = table_of(thresholds)
    return bool(entries) and not any(entry.cell.detector in DETECTORS for entry in entries)
