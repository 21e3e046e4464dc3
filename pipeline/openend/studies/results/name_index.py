"""An xarray index by which cells are selected with any of the coordinates that name them.

pandas' MultiIndex would do that too, but it renames the dimension after a selection, keeps it even
for one cell, and cannot be saved as NetCDF.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from xarray import Index, Variable
from xarray.core.indexing import IndexSelResult


def _matching(names: pd.Series, label: Any) -> pd.Series:
    """Tell which names are a label, are in a list of them, or lie within a slice."""
    if not isinstance(label, slice):
        return names.isin(np.atleast_1d(label))
    least = names.min() if label.start is None else label.start
    return names.between(least, names.max() if label.stop is None else label.stop)


class NameIndex(Index):
    """The coordinates along one dimension. A selection that finds one place drops the dimension."""

    def __init__(self, names: pd.DataFrame, dimension: Hashable) -> None:
        self.names, self._dimension = names, dimension

    @classmethod
    def from_variables(
        cls, variables: Mapping[Any, Variable], *, options: Mapping[str, Any]
    ) -> "NameIndex":
        [dimension] = next(iter(variables.values())).dims
        columns = {name: variable.values.tolist() for name, variable in variables.items()}
        # The order of the variables must not matter when two indexes are compared.
        return cls(pd.DataFrame(columns).sort_index(axis=1), dimension)

    @classmethod
    def concat(cls, indexes: Sequence[Any], dim: Hashable, positions: Any = None) -> "NameIndex":
        names = pd.concat([index.names for index in indexes], ignore_index=True)
        if positions is not None:
            names = names.iloc[np.argsort(np.concatenate(positions))].reset_index(drop=True)
        return cls(names, dim)

    def create_variables(self, variables: Mapping[Any, Variable] | None = None) -> dict[Any, Any]:
        names = self.names
        return {name: Variable(self._dimension, names[name].to_numpy()) for name in names}

    def sel(self, labels: dict[Any, Any], method: Any = None, tolerance: Any = None) -> Any:
        if method:
            raise ValueError(f"a {self._dimension} is selected exactly; leave out method")
        matches = [_matching(self.names[name], label) for name, label in labels.items()]
        places = np.flatnonzero(np.all(matches, axis=0))
        if not places.size:
            there = self.names[list(labels)].drop_duplicates().to_string(index=False, max_rows=30)
            raise KeyError(f"no {self._dimension} has {labels}; there are:\n{there}")
        is_one = places.size == 1 and all(map(np.isscalar, labels.values()))
        return IndexSelResult({self._dimension: places[0] if is_one else places})

    def isel(self, indexers: Mapping[Any, Any]) -> "NameIndex | None":
        places = indexers[self._dimension]
        if isinstance(places, Variable) or not (isinstance(places, slice) or np.ndim(places)):
            return None
        return NameIndex(self.names.iloc[places].reset_index(drop=True), self._dimension)

    def join(self, other: "NameIndex", how: str = "inner") -> "NameIndex":
        return NameIndex(self.names.merge(other.names, how=how), self._dimension)

    def reindex_like(self, other: "NameIndex", **_: Any) -> dict[Hashable, Any]:
        places = other.names.merge(self.names.reset_index(names="_place"), how="left")["_place"]
        return {self._dimension: places.fillna(-1).to_numpy(int)}

    def equals(self, other: Index, *, exclude: frozenset[Hashable] | None = None) -> bool:
        return isinstance(other, NameIndex) and self.names.equals(other.names)
