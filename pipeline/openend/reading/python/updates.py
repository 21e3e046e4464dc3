"""Matching what `Monitor.update` is given to the columns and covariates that it has learned."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from openend.errors import InputError
from openend.method.samples import has_several_columns
from openend.method.variables import ONE_COLUMN, Variables
from openend.reading.covariates import CALENDAR
from openend.reading.python import frames
from openend.reading.python.python_input import (
    Given,
    Named,
    columns_of,
    covariates_of,
    numbered,
    taken_apart,
)
from openend.text import listed


def _is_flat(x: Any) -> bool:
    return isinstance(x, np.ndarray | list | tuple) and not has_several_columns(x)


def _as_table(x: Any, variables: Variables) -> Any:
    """Return one row, which may be a list, a dict or a Series, as a table."""
    pandas = sys.modules.get("pandas")
    if hasattr(x, "_asdict"):
        x = x._asdict()
    if isinstance(x, list) and x and all(isinstance(row, Mapping) for row in x):
        return {name: [row.get(name) for row in x] for name in x[0]}
    if pandas and isinstance(x, pandas.Series):
        if x.index.isin([*variables.columns, *variables.covariates]).any():
            x = x.to_dict()
        elif variables.columns:
            x = x.to_numpy() if isinstance(x.index, pandas.RangeIndex) else x.to_dict()
    if isinstance(x, Mapping):
        return {name: cells if np.ndim(cells) else [cells] for name, cells in x.items()}
    return [x] if variables.columns and _is_flat(x) and np.ndim(x) == 1 else x


def _of_one_row(covariates: Any, variables: Variables) -> Any:
    """Return the covariates of a single row as a dict, if they are values."""
    if hasattr(covariates, "to_dict") and np.ndim(covariates) == 1 and len(covariates) > 1:
        return covariates.to_dict()
    values = [covariates] if np.isscalar(covariates) else covariates
    if _is_flat(values) and all(map(np.isscalar, values)):
        are_names = any(value in variables.covariates for value in values)
        return covariates if are_names else numbered(list(values), "covariate")
    return covariates


def _are_unnamed(names: Sequence[str], noun: str) -> bool:
    by_pandas = [str(place) for place in range(len(names))]
    return list(names) in (by_pandas, list(numbered(names, noun)))


def _in_order(found: Named, wanted: Sequence[str], noun: str) -> Named:
    """Return what was found under the monitor's names: by name, or if a side has none, by place."""
    if found.keys() == set(wanted):
        return {name: found[name] for name in wanted}
    if len(found) == len(wanted) and (
        _are_unnamed(list(found), noun) or _are_unnamed(wanted, noun)
    ):
        return dict(zip(wanted, found.values(), strict=True))
    raise InputError(
        f"the monitor's {noun}s are {listed(wanted) or 'none'}, and the update has "
        f"{listed(list(found)) or 'none'}",
        f"give the same {noun}s as in the learning sample",
    )


def variables_in(x: Any, covariates: Any) -> Variables:
    """Return the variables of a stream whose first update is one value, one row or many."""
    if np.isscalar(x) and not frames.names_in(covariates):
        covariates = _of_one_row(covariates, ONE_COLUMN)
    return taken_apart(_as_table(x, ONE_COLUMN), covariates, "the stream").variables


def further(x: Any, covariates: Any, variables: Variables, label: Any = None) -> Given:
    """Take apart one row or many that are to follow a learning sample with these variables."""
    labels = None if label is None else frames.as_labels(label if np.ndim(label) else [label])
    given = _further(x, covariates, variables, labels)
    if labels is not None and len(labels) != (count := np.size(next(iter(given.columns.values())))):
        raise InputError(
            f"there are {len(labels):,} labels for {count:,} values; give one for each"
        )
    return given if labels is None else given._replace(labels=labels, has_chosen_labels=True)


def _further(x: Any, covariates: Any, variables: Variables, chosen_labels: Any) -> Given:
    if isinstance(x, list | tuple) and not x:
        empty = np.empty(0)
        columns = dict.fromkeys(variables.columns or ["x"], empty)
        return Given(columns, dict.fromkeys(variables.covariates, empty), None)
    if covariates is None and not variables.row_shape:
        return Given({"x": x}, {}, frames.labels_of(x))
    columns, labels = columns_of(_as_table(x, variables), "the stream")
    labels = labels if chosen_labels is None else chosen_labels
    if all(np.size(cells) == 1 for cells in columns.values()):
        covariates = _of_one_row(covariates, variables)
    causes = covariates_of(covariates, columns, labels)
    if len(causes) < len(variables.covariates):  # The others may be in x, or come from its dates.
        names = [*columns, *(() if labels is None else CALENDAR)]
        at_hand = [name for name in variables.covariates if name in names]
        causes |= covariates_of([name for name in at_hand if name not in causes], columns, labels)
    if variables.columns:
        columns = _in_order(columns, variables.columns, "column")
    elif len(columns) != 1:
        raise InputError(
            f"the monitor watches one column, and the update has {listed(list(columns)) or 'none'}",
            "give that column alone",
        )
    return Given(columns, _in_order(causes, variables.covariates, "covariate"), labels)
