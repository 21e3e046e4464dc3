"""The columns of a Parquet file. Its metadata show what is too large, before anything is read."""

import collections
import io
import math
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet

from openend.errors import InputError
from openend.reading.files.layout import plain
from openend.reading.files.packing import unreadable

LONG_TEXT = 1000  # Bytes for each row. So long a cell is no number, date or name.
NOT_READ = "(not read)"


def _as_cells(column: Any) -> Any:
    """Return a pandas column as floats if they hold it exactly, or else in its own type."""
    small_integers = column.dtype.kind in "iu" and not (column.abs() >= 2**53).any()
    if str(column.dtype).lower() == "float32":  # A marker such as -999.9 was rounded to this too.
        return column.to_numpy("float32", na_value=math.nan)
    if column.dtype.kind == "f" or small_integers:
        return column.to_numpy(float, na_value=math.nan)
    return column.array


def _is_text(field: Any) -> bool:
    return bool(pyarrow.types.is_string(field.type) or pyarrow.types.is_large_string(field.type))


def _sizes(metadata: Any, names: list[str]) -> dict[str, int]:
    """Return the bytes that each column takes at least, once it is unpacked."""
    sizes = collections.Counter[str]()
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        for column in map(group.column, range(group.num_columns)):
            path = column.path_in_schema  # That of a nested column goes on after a point.
            sizes[path if path in names else path.partition(".")[0]] += max(
                column.total_uncompressed_size, 8 * column.num_values
            )
    return sizes


def _left_out(file: Any, wanted: Collection[str], most_bytes: int, name: str) -> set[str]:
    """Return the columns not to read: long texts, or in a large file all that are not needed."""
    fields, names = file.schema_arrow, set(map(plain, wanted))
    sizes = _sizes(file.metadata, fields.names)
    index = (fields.pandas_metadata or {}).get("index_columns", [])
    in_order = sorted(fields.names, key=lambda key: key not in index)
    others = {
        key for number, key in enumerate(in_order, 1) if not names & {plain(key), str(number)}
    }
    left_out = {key for key in others if sizes[key] > LONG_TEXT * max(file.metadata.num_rows, 100)}

    def size() -> int:
        return sum(count for key, count in sizes.items() if key not in left_out)

    if wanted and size() > most_bytes:
        may_be_dates = (x.name for x in fields if _is_text(x) or pyarrow.types.is_temporal(x.type))
        left_out |= others.difference(may_be_dates)
    if size() > most_bytes:
        problem = f"the columns of {name} unpack to over {most_bytes:,} bytes, the limit"
        raise InputError(problem, "choose fewer with --column")
    return left_out


def columns_in(
    data: bytes, name: str, wanted: Collection[str], most_rows: int, most_bytes: int
) -> dict[str, Any]:
    """Return the cells of each column, after those of pandas' index. The `wanted` ones are read."""
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        if file.metadata.num_rows > most_rows:
            raise InputError(f"{name} has over {most_rows:,} rows, the limit")
        left_out, fields = _left_out(file, wanted, most_bytes, name), file.schema_arrow
        # As categories, a text that is repeated takes its room only once.
        texts = [field.name for field in fields if _is_text(field)]
        kept = [key for key in fields.names if key not in left_out] if left_out else None
        frame = pd.read_parquet(io.BytesIO(data), columns=kept, read_dictionary=texts)
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, KeyError) as error:
        raise unreadable(name, "Parquet", error) from error
    for place, key in enumerate(key for key in fields.names if key not in frame.index.names):
        if key in left_out:
            blank = pd.Categorical.from_codes(np.zeros(len(frame), np.int8), [NOT_READ])
            frame.insert(min(place, frame.shape[1]), key, blank)
    index, named = frame.index, {}
    if index.name or not (isinstance(index, pd.RangeIndex) and index.start == 0):
        for level, key in enumerate(index.names):  # Spaces keep unnamed levels apart.
            named[str(key or " " * level)] = pd.Series(index.get_level_values(level))
    named |= {str(key): column for key, column in frame.items()}
    return {
        key: np.asarray(column, object) if key in texts else _as_cells(column)
        for key, column in named.items()
    }
