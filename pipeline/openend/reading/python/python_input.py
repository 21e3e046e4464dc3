"""Taking apart what a caller gives as x and as covariates, and making rows of it."""

import itertools
import sys
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from openend.errors import InputError
from openend.method.samples import as_floats, as_real, has_several_columns
from openend.method.variables import Categories, Variables
from openend.reading import covariates as coding
from openend.reading.python import frames
from openend.text import listed

Named = dict[str, Any]


def _are_numbers_as_text(cells: Any) -> bool:
    """Tell whether cells are codes such as "1". In Python they were made text on purpose."""
    return all(isinstance(cell, str) and cell.isdecimal() for cell in itertools.islice(cells, 100))


class Given(NamedTuple):
    """The monitored `columns` and the `covariates`, by name. One from the dates has no cells."""

    columns: Named
    covariates: Named
    labels: Any
    has_chosen_labels: bool = False  # They are not just an index that came with the values.

    @property
    def variables(self) -> Variables:
        joint = tuple(self.columns) if len(self.columns) > 1 else ()
        return Variables(joint, tuple(self.covariates))

    def values(self, name: str) -> list[np.ndarray]:
        """Return the monitored columns as numbers, with NaN where missing. x is called `name`."""
        several = len(self.columns) > 1
        return [
            as_floats(cells, f"{key!r} in {name}" if several else name)
            for key, cells in self.columns.items()
        ]

    def _covariate(self, name: str, found: np.ndarray | None, categories: Categories) -> np.ndarray:
        cells = self.covariates[name]
        if name not in categories and cells is not None and _are_numbers_as_text(cells):
            categories[name] = []
        codes = coding.codes(name, cells, self.labels, found, categories)
        return as_floats(cells, f"the covariate {name!r}") if codes is None else codes

    def rows(
        self, values: list[np.ndarray], found: np.ndarray | None, categories: Categories
    ) -> np.ndarray:
        """Return the `values` with the covariates, given the times that the labels have."""
        count = values[0].size
        causes = [self._covariate(name, found, categories) for name in self.covariates]
        for name, column in zip([*self.columns, *self.covariates], values + causes, strict=True):
            if column.size != count:
                raise InputError(
                    f"{name!r} has {column.size:,} values, and x has {count:,}",
                    "give a value for each observation",
                )
        return np.column_stack(values + causes) if self.variables.row_shape else values[0]


def _has_names(table: Any) -> bool:
    return isinstance(table, Mapping) or hasattr(table, "columns") or hasattr(table, "data_vars")


def numbered(columns: Sequence[Any], noun: str) -> Named:
    """Return columns under names such as "column 1"."""
    return {f"{noun} {place}": cells for place, cells in enumerate(columns, 1)}


def _by_name(frame: Any) -> Named:
    found = {str(name): frame[name] for name in frame}
    if len(found) < len(list(frame)):
        raise InputError("the columns must have different names; rename them")
    return found


def columns_of(x: Any, name: str) -> tuple[Named, Any]:
    """Return the columns of x, and its labels if it has some."""
    if isinstance(x, Mapping) and x:
        if len({np.shape(cells) for cells in x.values()}) > 1 or not np.ndim(
            next(iter(x.values()))
        ):
            raise InputError(f"the columns of {name} must be sequences of one length")
        frame = frames.dated(frames.as_frame(x), [])
        is_numbered = isinstance(frame.index, sys.modules["pandas"].RangeIndex)
        return _by_name(frame), None if is_numbered else frame.index
    if not has_several_columns(x):
        return {str(getattr(x, "name", None) or "x"): x}, frames.labels_of(x)
    if isinstance(x, np.ndarray | list | tuple):
        return numbered(list(as_real(x, name).T), "column"), None
    frame = frames.dated(frames.as_frame(x), [])
    return _by_name(frame), frame.index


def _unnamed(cells: Any) -> list[Any]:
    if not has_several_columns(cells):
        return [cells.reshape(-1) if isinstance(cells, np.ndarray) else cells]
    return list((cells if isinstance(cells, np.ndarray) else np.array(cells, object)).T)


def _check_aligned(name: str, cells: Any, labels: Any) -> None:
    own = frames.labels_of(cells)
    if own is not None and hasattr(labels, "equals") and not labels.equals(own):
        raise InputError(
            f"the covariate {name!r} has another index than x",
            "align them, or give its values as an array",
        )


def _parts(covariates: Any, columns: Named) -> list[Any]:
    """Return the entries of a list of covariates. Any other list holds values, and is one part."""
    if not isinstance(covariates, list | tuple):
        return [] if covariates is None else [covariates]
    if all(hasattr(part, "name") for part in covariates):  # These are Series.
        return list(covariates)
    names = frames.names_in(covariates)
    if any(name in columns or name.lower() in coding.CALENDAR for name in names):
        return list(covariates)
    # Text that is too short to be a category for each row must be misspelt names.
    rows = max(map(np.size, columns.values()), default=0)
    return list(covariates) if names and len(covariates) < rows else [covariates]


def _named(name: str, columns: Named) -> tuple[str, Any]:
    """Return a covariate that was given by its name, and take it out of the columns."""
    if name in columns:
        return name, columns.pop(name)
    if name.lower() in coding.CALENDAR:
        return name.lower(), None
    choices = listed([*columns, *coding.CALENDAR])
    raise InputError(f"there is no covariate {name!r}", f"give values, or one of {choices}")


def covariates_of(covariates: Any, columns: Named, labels: Any) -> Named:
    """Return the covariates by name. Those that are named among the `columns` leave them."""
    found: list[tuple[Any, Any]] = []
    for part in _parts(covariates, columns):
        if isinstance(part, str):
            found.append(_named(part, columns))
        elif _has_names(part):
            found += _by_name(part if isinstance(part, Mapping) else frames.as_frame(part)).items()
        else:
            found += [(getattr(part, "name", None), cells) for cells in _unnamed(part)]
    named = {}
    for place, (name, cells) in enumerate(found, 1):
        name = str(name or f"covariate {place}")
        if name in named:
            raise InputError(f"the covariate {name!r} is given twice; leave one out")
        _check_aligned(name, cells, labels)
        named[name] = cells if cells is None or np.ndim(cells) else [cells]
    return named


def taken_apart(x: Any, covariates: Any = None, name: str = "x") -> Given:
    """Return the columns of x, which is called `name`, and the covariates."""
    columns, labels = columns_of(x, name)
    causes = covariates_of(covariates, columns, labels)
    if not columns:
        raise InputError(f"{name} has no column to monitor beside the covariates; add one")
    return Given(columns, causes, labels)
