"""Taking apart what a caller gives as x and as covariates, and making rows of it."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from openend.errors import InputError
from openend.method.samples import as_floats, as_real, has_several_columns
from openend.method.variables import Categories, Variables
from openend.series import covariates as coding
from openend.series import frames, times
from openend.text import listed

Named = dict[str, Any]


class Given(NamedTuple):
    """The monitored `columns` and the `covariates`, by name. One from the dates has no cells."""

    columns: Named
    covariates: Named
    labels: Any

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
        if (cells := self.covariates[name]) is None:
            return coding.from_dates(name, self.labels, found, categories)
        if coding.are_categories(name, cells, categories):
            return coding.coded(name, cells, categories)
        return as_floats(cells, f"the covariate {name!r}")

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

    def undated_rows(self, name: str, categories: Categories) -> np.ndarray:
        """Return the rows, and read the labels only if a covariate needs them."""
        found = None
        if any(cells is None for cells in self.covariates.values()):
            read = times.read(self.labels)
            found = read.own if read and read.complete else None
        return self.rows(self.values(name), found, categories)


def _has_names(table: Any) -> bool:
    return isinstance(table, Mapping) or hasattr(table, "columns") or hasattr(table, "data_vars")


def _numbered(columns: Sequence[Any], noun: str) -> Named:
    return {f"{noun} {place}": cells for place, cells in enumerate(columns, 1)}


def _by_name(frame: Any) -> Named:
    found = {str(name): frame[name] for name in frame}
    if len(found) < len(list(frame)):
        raise InputError("the columns must have different names; rename them")
    return found


def _columns_of(x: Any, name: str) -> tuple[Named, Any]:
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
        return _numbered(list(as_real(x, name).T), "column"), None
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
    """Return a list of names or of series as it is, and anything else as the only part."""
    if not isinstance(covariates, list | tuple):
        return [] if covariates is None else [covariates]
    few = len(covariates) < max(map(np.size, columns.values()), default=0)
    names = frames.names_in(covariates)
    are_parts = any(name in columns or name in coding.CALENDAR for name in names)
    if are_parts or (few and names) or all(hasattr(part, "name") for part in covariates):
        return list(covariates)
    return [covariates]


def _covariates(covariates: Any, columns: Named, labels: Any) -> Named:
    """Return the covariates by name. Those that are named among the `columns` leave them."""
    found: list[tuple[Any, Any]] = []
    for part in _parts(covariates, columns):
        if isinstance(part, str):
            if part not in columns and part not in coding.CALENDAR:
                choices = listed([*columns, *coding.CALENDAR] if columns else coding.CALENDAR)
                raise InputError(
                    f"there is no covariate {part!r}", f"give values, or one of {choices}"
                )
            found.append((part, columns.pop(part, None)))
        elif _has_names(part):
            found += _by_name(part if isinstance(part, Mapping) else frames.as_frame(part)).items()
        else:
            found += [(getattr(part, "name", None), cells) for cells in _unnamed(part)]
    named = {}
    for place, (name, cells) in enumerate(found, 1):
        if (name := str(name or f"covariate {place}")) in named:
            raise InputError(f"the covariate {name!r} is given twice; leave one out")
        _check_aligned(name, cells, labels)
        named[name] = cells if cells is None or np.ndim(cells) else [cells]
    return named


def taken_apart(x: Any, covariates: Any = None, name: str = "x") -> Given:
    """Return the columns of x, which is called `name`, and the covariates."""
    columns, labels = _columns_of(x, name)
    causes = _covariates(covariates, columns, labels)
    if not columns:
        raise InputError(f"{name} has no column to monitor beside the covariates; add one")
    return Given(columns, causes, labels)


def _as_rows(x: Any, width: int) -> Any:
    """Return one row, which may be a dict or a Series, as a table. Return a table as it is."""
    pandas = sys.modules.get("pandas")
    if width > 1 and pandas and isinstance(x, pandas.Series):
        x = x.to_numpy() if isinstance(x.index, pandas.RangeIndex) else x.to_dict()
    if isinstance(x, Mapping):
        return {name: cells if np.ndim(cells) else [cells] for name, cells in x.items()}
    is_flat = isinstance(x, np.ndarray | list | tuple) and not has_several_columns(x)
    return [x] if width > 1 and is_flat and np.ndim(x) == 1 else x


def _in_order(found: Named, wanted: Sequence[str], noun: str) -> Named:
    """Return what was found under the names of a monitor: by name, or if it has none, by place."""
    if len(found) == len(wanted):
        if found.keys() == set(wanted):
            return {name: found[name] for name in wanted}
        if any(list(names) == list(_numbered(wanted, noun)) for names in (found, wanted)):
            return dict(zip(wanted, found.values(), strict=True))
    raise InputError(
        f"the monitor's {noun}s are {listed(wanted) or 'none'}, and the update has "
        f"{listed(list(found)) or 'none'}",
        f"give the same {noun}s as in the learning sample",
    )


def further_rows(x: Any, covariates: Any, variables: Variables, known: Categories) -> np.ndarray:
    """Return one row or many that are to follow a learning sample with these variables."""
    columns, labels = _columns_of(_as_rows(x, variables.monitored), "the stream")
    if covariates is None:
        names = (*columns, *coding.CALENDAR)
        covariates = [name for name in variables.covariates if name in names]
    elif not frames.names_in(covariates):
        covariates = _as_rows(covariates, len(variables.covariates))
    causes = _covariates(covariates, columns, labels)
    if variables.columns or len(columns) != 1:
        columns = _in_order(columns, variables.columns or ["one"], "column")
    given = Given(columns, _in_order(causes, variables.covariates, "covariate"), labels)
    return given.undated_rows("the stream", known)
