"""A large table of text, parsed at once by Arrow if nothing but rows of data follows its header."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from openend.series.header import Table

# Below this, importing Arrow costs more than it saves.
LEAST_CHARACTERS = 2**21


class TextColumn:
    """Cells of text that stay in Arrow's memory."""

    def __init__(self, cells: Any) -> None:
        self._cells = cells

    def __len__(self) -> int:
        return len(self._cells)

    def __iter__(self) -> Iterator[str | None]:
        return iter(self._cells.to_pylist())

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, np.ndarray):
            return TextColumn(self._cells.take(index))
        return self._cells[int(index)].as_py()

    def cast(self, *types: str) -> np.ndarray | None:
        """Return the cells as the first of Arrow's types that they all are, if any."""
        import pyarrow

        for name in types:
            kind = pyarrow.timestamp("us", "UTC") if name == "utc" else pyarrow.type_for_alias(name)
            with contextlib.suppress(pyarrow.ArrowInvalid):
                cells = self._cells.cast(kind).combine_chunks()
                if cells.null_count:
                    return cells.to_numpy(zero_copy_only=False)
                # Unlike to_numpy, this does not import pandas.
                return np.frombuffer(
                    cells.buffers()[1], "f8" if name == "double" else "M8[us]", len(cells)
                ).copy()
        return None


def columns(source: str, table: Table, delimiter: str) -> list[TextColumn] | None:
    """Return the table's columns, or None if its rows need to be looked at one by one."""
    if len(source) < LEAST_CHARACTERS or " " in delimiter:
        return None
    start = 0
    for _ in range(table.start - 1):
        start = source.index("\n", start) + 1
    body = source[start:].rstrip("\n")
    import pyarrow
    import pyarrow.compute
    import pyarrow.csv

    names = [str(column) for column in range(len(table.kinds))]
    try:
        parsed = pyarrow.csv.read_csv(
            pyarrow.BufferReader(body.encode()),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pyarrow.large_string()),
                null_values=["", "NA"],
                strings_can_be_null=True,
            ),
        )
    except pyarrow.ArrowInvalid:
        return None
    # No comment, total, remark or header begins with a digit.
    digits = pyarrow.compute.match_substring_regex(parsed.columns[0], r"^ *[-+.]?\d")
    plain = not digits.null_count and pyarrow.compute.all(digits).as_py()
    whole = parsed.num_rows == body.count("\n") + 1
    return list(map(TextColumn, parsed.columns)) if plain and whole else None
