"""The table in a JSON document, or in JSON Lines."""

import itertools
import json
from typing import Any

import numpy as np

from openend.errors import InputError
from openend.reading.files.packing import IN_PYTHON

FIRST_LOOK = 1000  # Cells that show whether a column is nested.


def _value(document: str, name: str) -> Any:
    """Return a JSON document, or the list of the values in JSON Lines."""
    try:
        found, end = json.JSONDecoder().raw_decode(document := document.strip())
        if end == len(document):
            return found
        return [json.loads(line) for line in document.split("\n") if line.strip()]
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON or JSON Lines ({error}); mend it") from None


def _holds(kinds: Any, column: Any) -> bool:
    return any(isinstance(cell, kinds) for cell in column[:FIRST_LOOK])


def _are_rows(found: list[Any]) -> bool:
    """Tell whether a list holds lists of one length, which are more than they are long."""
    widths = {len(row) if isinstance(row, list) else 0 for row in found}
    return len(widths) == 1 and 0 < min(widths) < len(found)


def columns_in(document: str, name: str) -> tuple[dict[str, np.ndarray], list[str]]:
    """Return the table in a list of objects, numbers or rows, or in an object of lists.

    Also return the names of the nested fields, which are left out.
    """
    found = _value(document, name)
    if isinstance(found, list) and _are_rows(found):  # Spaces keep the unnamed columns apart.
        found = {" " * place: list(cells) for place, cells in enumerate(zip(*found, strict=True))}
    if isinstance(found, dict):
        lists = {key: value for key, value in found.items() if isinstance(value, list)}
        records = [value for value in lists.values() if value and isinstance(value[0], dict)]
        found = records[0] if len(lists) == len(records) == 1 else lists
    if isinstance(found, list) and all(isinstance(row, dict) for row in found):
        keys = dict.fromkeys(itertools.chain(*found))
        found = {key: [row.get(key) for row in found] for key in keys}
    columns = {"": found} if isinstance(found, list) else found
    flat = {key: cells for key, cells in columns.items() if not _holds(list | dict, cells)}
    lengths = set(map(len, flat.values()))
    # If the rows hold lists that are longer than the table, those are the series.
    inner = [
        len(cells[0]) for cells in columns.values() if cells and isinstance(cells[0], list | dict)
    ]
    if len(lengths) != 1 or max(inner, default=0) > max(*lengths, 20):
        raise InputError(
            f"{name} is JSON with {'nested lists or objects' if inner else 'another shape'}, and "
            f"not a list of flat objects or an object of equal lists; {IN_PYTHON}"
        )
    nested = [repr(key) for key in columns if key not in flat]
    return {key: np.fromiter(cells, object) for key, cells in flat.items()}, nested
