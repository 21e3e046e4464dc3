"""What one field of a table is: a number, a date, a mark of a missing value, or text."""

import functools
import re
from typing import Literal

from openend.reading.dates import times

FieldKind = Literal["number", "date", "missing", "text"]

MISSING = frozenset((
    "", ".", "..", "...", "-", "--", "---", "?", ":", "\u2013", "\u2014", "na", "n/a", "n.a.",
    "nan", "null", "none", "nil", "missing", "nd", "#n/a", "#na", "<na>", "nat", "\\n", "#error",
))  # fmt: skip
_ERROR = re.compile(r"#[A-Z/0_]+[!?]?|Err:\d+")  # What spreadsheets show for a failed formula.
# A letter is a flag only for estimated, provisional or revised: others may multiply, as k does.
_ADORNED = re.compile(
    r"(?P<sign>[-+]?)(?P<before>[$€£¥] ?)?(?P<digits>[-+]?[\d.,' ]*\d\.?)"
    r"(?P<after> ?[$€£¥]| ?[*†‡]+| ?[(\[][A-Za-z]{1,3}[)\]]| [eprEPR]|#|\s+#.*)?"
)
_PLAIN_NUMBER = re.compile(r"-?\d+(\.\d+)?", re.ASCII)
_GROUPING = "'\u2019\u00a0\u202f "  # Beside a point or a comma, these may stand between thousands.


class _Uncalculated(int):
    """A formula whose value the workbook does not hold. For the layout, it counts as a number."""


UNCALCULATED = _Uncalculated()


def _number_pattern(point: str, grouping: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{grouping}]\d{{3}})+|\d+"
    return re.compile(
        rf"[-+\u2212]?(?:(?:{whole})(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][-+]?\d+)?", re.ASCII
    )


def _respelling(point: str, grouping: str) -> dict[int, str | None]:
    return str.maketrans({**dict.fromkeys(grouping), point: ".", "\u2212": "-"})


_GROUPINGS = {".": "," + _GROUPING, ",": "." + _GROUPING}  # By decimal mark.
_NUMBERS = {point: _number_pattern(point, marks) for point, marks in _GROUPINGS.items()}
_RESPELLINGS = {point: _respelling(point, marks) for point, marks in _GROUPINGS.items()}


def number(field: str, decimal: str) -> float | None:
    """Return the field's value with the given decimal mark, or None if it is not a number."""
    if not _NUMBERS[decimal].fullmatch(field):
        return None
    return float(field.translate(_RESPELLINGS[decimal]))


def rough_value(field: str) -> float:
    """Return a field's value with either decimal mark, or else 0, to judge a column's course."""
    return number(field, ".") or number(field, ",") or 0.0


def is_missing(field: str) -> bool:
    """Tell whether a field is empty, or a usual mark of a missing value."""
    return field.lower() in MISSING or not field.strip("*#") or bool(_ERROR.fullmatch(field))


def unadorned(field: str) -> tuple[str, str]:
    """Return a number's own characters, and the currency sign, flag or remark around them."""
    found = _ADORNED.fullmatch(field)
    marks = (found["before"] or "") + (found["after"] or "").strip() if found else ""
    if not (found and marks):
        return field, ""
    return found["sign"] + found["digits"], "#" if marks[0] == "#" else marks


def is_number(field: str) -> bool:
    """Tell whether a field is a number with either decimal mark, perhaps with a sign or flag."""
    bare, _ = unadorned(field)
    return any(pattern.fullmatch(bare) for pattern in _NUMBERS.values())


@functools.lru_cache(maxsize=4096)
def kind(field: str) -> FieldKind:
    """Return what a field is."""
    if _PLAIN_NUMBER.fullmatch(field):  # Most are, and this is quick.
        return "number"
    if is_missing(field):
        return "missing"
    if is_number(field):
        return "number"
    return "date" if times.is_time(field) else "text"
