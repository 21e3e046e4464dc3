"""What one field of a table is: a number, a date, a mark of a missing value, or text."""

import datetime
import functools
import re
from typing import Any, Literal

Kind = Literal["number", "date", "missing", "text"]
Key = tuple[float, ...]

MISSING = frozenset((
    "", ".", "..", "...", "-", "--", "---", "?", ":", "\u2013", "\u2014", "na", "n/a", "n.a.",
    "nan", "null", "none", "nil", "missing", "nd", "#n/a", "#na", "<na>", "nat", "\\n", "#error",
))  # fmt: skip
_ERROR = re.compile(r"#[A-Z/0_]+[!?]?|Err:\d+")  # What spreadsheets show for a failed formula.
# A letter is a flag only for estimated, provisional or revised: others may multiply, as k does.
_ADORNED = re.compile(
    r"([-+]?)([$€£¥] ?)?([-+]?[\d.,' ]*\d\.?)"
    r"( ?[$€£¥]| ?[*†‡]+| ?[(\[][A-Za-z]{1,3}[)\]]| [eprEPR]|#|\s+#.*)?"
)
MONTHS = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip


def _number_pattern(point: str, groups: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{groups}'\u2019\u00a0\u202f ]\d{{3}})+|\d+"
    return re.compile(
        rf"[-+\u2212]?(?:(?:{whole})(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?", re.A
    )


_NUMBERS = {".": _number_pattern(r"\.", ","), ",": _number_pattern(",", ".")}
_SPELLING = {
    point: str.maketrans(
        {**dict.fromkeys(f"{groups}'\u2019\u00a0\u202f "), point: ".", "\u2212": "-"}
    )
    for point, groups in (".,", ",.")
}


def number(field: str, decimal: str) -> float | None:
    """Return the field's value with the given decimal mark, or None if it is not a number."""
    return (
        float(field.translate(_SPELLING[decimal])) if _NUMBERS[decimal].fullmatch(field) else None
    )


def is_missing(field: str) -> bool:
    return field.lower() in MISSING or not field.strip("*#") or bool(_ERROR.fullmatch(field))


def unadorned(field: str) -> tuple[str, str]:
    """Return a number's own characters, and the currency sign, flag or remark around them."""
    found = _ADORNED.fullmatch(field)
    if not found or not (marks := (found[2] or "") + (found[4] or "").strip()):
        return field, ""
    return found[1] + found[3], "#" if marks[0] == "#" else marks


def spelled(value: Any) -> str:
    """Return a cell as a label, or as the text in which to look for a table's layout."""
    if (
        isinstance(value, datetime.datetime)
        and not value.tzinfo
        and value == value
        and value.time() == datetime.time()
    ):
        return value.date().isoformat()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return "" if value is None else str(value).strip()


def month_number(word: str) -> int | None:
    word = word.lower().rstrip(".")
    return next((i for i, name in enumerate(MONTHS, 1) if word[2:] and name.startswith(word)), None)


_TIME = r"(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap]m)?\s*(z|utc|gmt|[-+]\d\d(?::?\d\d)?)?"
_STAMP = re.compile(rf"(?:(.*?)(?:,?\s+|t))?{_TIME}", re.A)
_PERIOD = re.compile(r"(\d{4})[-\s:]?([qmwh])(\d{1,2})|([qmwh])(\d{1,2})[-\s/](\d{4})", re.A)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_DIGITS = re.compile(r"(\d{1,4})(?:st|nd|rd|th)?", re.A)
_SEPARATORS = re.compile(r"[-/.,\s]+|(?<=\d)(?=[a-z]{3})|(?<=[a-z])(?=\d)")
_ORDERS = {2: ("ym", "my"), 3: ("ymd", "dmy", "mdy")}


@functools.lru_cache(maxsize=64)
def _day_keys(text: str) -> dict[str, Key]:
    if period := _PERIOD.fullmatch(text):
        return {"period": (int(period[1] or period[6]), int(period[3] or period[5]))}
    parts = _SEPARATORS.split(_WEEKDAY.sub("", text).rstrip("."))
    keys: dict[str, Key] = {}
    for order in _ORDERS.get(len(parts), ()):
        found = dict(zip(order, map(_date_part, order, parts), strict=True))
        year, month, day = found["y"], found["m"], found.get("d", 1)
        if year >= 0 and 1 <= month <= 12 and 1 <= day <= 31:
            keys[order] = year, month, day
    return keys


def _date_part(letter: str, part: str) -> int:
    """Return part as a year, month or day, or -1 if it cannot be one."""
    if digits := _DIGITS.fullmatch(part):
        return int(digits[1]) if len(digits[1]) in ((2, 4) if letter == "y" else (1, 2)) else -1
    return (letter == "m" and month_number(part)) or -1


def date_keys(field: str) -> dict[str, Key]:
    """Return a sort key, led by the year, for each way that the field reads as a date or time.

    01/02/2024 reads two ways. Only the order of dates matters, so neither has to be chosen.
    """
    if len(field) >= 10 and field[4] == field[7] == "-":
        try:
            stamp = datetime.datetime.fromisoformat(field)
            stamp = stamp.astimezone(datetime.UTC) if stamp.tzinfo else stamp
        except (ValueError, OverflowError):
            pass
        else:
            seconds = 3600 * stamp.hour + 60 * stamp.minute + stamp.second + stamp.microsecond / 1e6
            return {"ymd": (stamp.year, stamp.month, stamp.day, seconds)}
    text, seconds = field.lower(), 0.0
    if len(text) > 64:
        return {}
    if time := _STAMP.fullmatch(text):
        day, hour, minute, second, half, _ = time.groups()
        hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
        seconds = 3600 * hours + 60 * int(minute) + float((second or "0").replace(",", "."))
        if not day:
            return {"time": (0, seconds)}
        text = day
    return {order: (*key, seconds) for order, key in _day_keys(text).items()}


@functools.lru_cache(maxsize=4096)
def kind(field: str) -> Kind:
    if is_missing(field):
        return "missing"
    if any(pattern.fullmatch(unadorned(field)[0]) for pattern in _NUMBERS.values()):
        return "number"
    return "date" if date_keys(field) else "text"
