"""The formats that --time-format names: reading labels in one, and finding one to suggest."""

import re
from collections.abc import Sequence

import numpy as np

from openend.errors import InputError

# For each unit: its nanoseconds, and the day from which it counts.
UNITS = {
    "s": (10**9, "1970-01-01"),
    "ms": (10**6, "1970-01-01"),
    "us": (10**3, "1970-01-01"),
    "ns": (1, "1970-01-01"),
    "excel": (86_400 * 10**9, "1899-12-30"),
}
_MOST_MICROSECONDS = 2.5e17  # About 8,000 years.
# A zone's name does not tell its offset, since CST names several. So such times stay local, but
# in standard time.
SUMMER_TIME = re.compile(r"[a-z]+dt|[cemw]est|bst|mesz", re.IGNORECASE)
_ZONE = re.compile(r"(?<![A-Za-z/])(?:UTC|[A-Z]{2,4}T|MES?Z|MSK)(?![A-Za-z/])")
_STAMP_CODES = "%Y", "%m", "%d", "%H", "%M", "%S"


def _counted(labels: Sequence[str], unit: str) -> np.ndarray:
    import pandas as pd

    nanoseconds, origin = UNITS[unit]
    counts = pd.to_numeric([label.replace(",", ".") for label in labels], errors="coerce")
    if unit == "ns" and counts.dtype.kind == "i":
        return counts.astype("datetime64[ns]")
    microseconds = counts * (nanoseconds / 1000)
    # A spreadsheet's days are not exact to less than a millisecond.
    microseconds = microseconds.round(-3 if unit == "excel" else 0)
    microseconds[np.abs(microseconds) > _MOST_MICROSECONDS] = np.nan
    return np.datetime64(origin, "us") + microseconds.astype("timedelta64[us]")


def _in_standard_time(labels: Sequence[str], form: str) -> np.ndarray:
    """Read labels that name their zone. An offset beside the name decides."""
    zones = [(_ZONE.findall(label) or [""])[-1] for label in labels]
    bare = [
        "zone".join(label.rsplit(zone or "\n", 1))
        for label, zone in zip(labels, zones, strict=True)
    ]
    hours = ["%z" not in form and bool(SUMMER_TIME.fullmatch(zone)) for zone in zones]
    return read(bare, form.replace("%Z", "zone")) - np.array(hours).astype("timedelta64[h]")


def read(labels: Sequence[str], form: str) -> np.ndarray:
    """Return the times of labels in strptime's codes or in one of UNITS, with NaT for others."""
    import pandas as pd

    if form in UNITS:
        return _counted(labels, form)
    if "%Z" in form and _ZONE.search(labels[0]):
        return _in_standard_time(labels, form)
    codes = form.replace("%Y", "%G") if "%V" in form else form
    if re.search("%[UWV]", form) and not re.search("%[uwaAdj]", form):
        # strptime passes over a week unless it has a day.
        codes += " %w"
        labels = [f"{label} {0 if '%U' in form else 1}" for label in labels]
    try:
        if "%" not in form:
            raise ValueError("it has no code")
        found = pd.to_datetime(list(labels), format=codes, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise InputError(
            f"--time-format {form!r} cannot be used ({error}); give strptime's codes, such as "
            f"%d/%m/%Y, or one of {', '.join(UNITS)}"
        ) from None
    return found.tz_convert(None).to_numpy().astype("datetime64[us]")


def like(day: str, clock: str, order: str) -> str:
    """Return the format of a label with this day and time of day, in an order such as "dmy"."""
    parts = iter(order)

    def code(found: re.Match[str]) -> str:
        part, text = next(parts, None), found[0]
        if part == "m" and not text.isdigit():
            return "%b" if len(text) == 3 else "%B"
        if part == "y" and len(text) == 4:
            return "%Y"
        return f"%{part}" if part else text

    half = re.search("[ap]m", clock, re.IGNORECASE)
    for pattern, codes in (
        (r"(?<=\d)[-+]\d\d:?\d\d$|(?<= )[-+]\d\d:?\d\d$|Z$", "%z"),
        (r"^\d+:\d+", "%I:%M" if half else "%H:%M"),
        (r"(?<=%M):\d+", ":%S"),
        (r"(?<=%S[.,])\d+", "%f"),
        (r"(?i)[ap]m", "%p"),
    ):
        clock = re.sub(pattern, codes, clock)
    return re.sub(r"\d+|[A-Za-z]{3,}", code, day) + clock


def of_number(number: float) -> str | None:
    """Return the format in which a number would be a date of our time, if there is one."""
    digits = f"{number:.0f}"
    if len(digits) in (12, 14) and re.match("(19|20)..(0[1-9]|1[0-2])[0-3]", digits):
        return "".join(_STAMP_CODES[: len(digits) // 2 - 1])
    for unit, (nanoseconds, _) in UNITS.items():
        if 10 <= number * nanoseconds / (365 * UNITS["excel"][0]) <= 150:  # Years.
            return unit
    return None
