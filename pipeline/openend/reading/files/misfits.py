"""Files that hold no single table, and what to say of them."""

import collections
import itertools
import re

from openend.errors import InputError
from openend.reading.files.delimited import Row
from openend.reading.files.packing import IN_PYTHON
from openend.text import listed

LEAST_ROWS, MOST_TYPES = 3, 8


def check_is_table(data: list[Row], name: str) -> None:
    """Refuse rows of data that are no rows of a table, though they look like some."""
    if len(data[0].cells) > 2 and all(re.fullmatch(r"\[\d+\]", row.cells[0]) for row in data):
        raise InputError(
            f"{name} is a vector as R prints it, with many values in each line",
            "save it with a value in each line, as write.csv does",
        )
    widths = collections.defaultdict(set)
    for row in data:
        widths[row.cells[0]].add(len(row.cells))
    if len(widths) > min(MOST_TYPES, len(data) / LEAST_ROWS) or max(map(len, widths.values())) > 1:
        return
    fields = {first: min(counts) for first, counts in widths.items()}
    if max(fields.values()) > 2 * min(fields.values()) + 2:
        kinds = listed([f"{first[:20]!r} with {count} fields" for first, count in fields.items()])
        raise InputError(f"{name} holds records of several types ({kinds}), not a table", IN_PYTHON)


def choice_of_table(head: list[Row]) -> str:
    """Return the advice for rows that are several tables with blank lines between, or else ""."""
    offers = {}
    for _, group in itertools.groupby(head, lambda row: any(row.cells)):
        rows = [row for row in group if not row.comment]
        data = [row for row in rows if "number" in row.kinds]
        if data and rows[0] is not data[0]:
            names = ", ".join(rows[rows.index(data[0]) - 1].cells)[:40]
            last = "" if data[-1] is head[-1] else data[-1].line
            offers[f"--rows {data[0].line}:{last} for {names!r}"] = len(data)
    if len(offers) < 2:
        return ""
    longest_first = sorted(offers, key=offers.__getitem__, reverse=True)
    return f"the file has several tables, so choose one: {listed(longest_first, 6, ', or ')}"
