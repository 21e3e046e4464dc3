"""What the columns of a monitor's rows hold."""

from typing import NamedTuple

import numpy as np

# By covariate: its categories so far, each coded by its place, or None if it holds numbers.
Categories = dict[str, list[str] | None]


class Variables(NamedTuple):
    """The names in a row: the `columns` that are monitored together, and then the `covariates`.

    A single monitored column has no name here. Without covariates its rows are plain numbers.
    """

    columns: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()

    @property
    def monitored(self) -> int:
        """The number of monitored columns."""
        return len(self.columns) or 1

    @property
    def titles(self) -> list[str]:
        """What a message calls each place in a row."""
        monitored = list(map(repr, self.columns)) or ["the series"]
        return [*monitored, *(f"the covariate {name!r}" for name in self.covariates)]

    @property
    def row_shape(self) -> tuple[int, ...]:
        width = self.monitored + len(self.covariates)
        return (width,) if width > 1 else ()

    def numbers(self, categories: Categories) -> list[int]:
        """Return the places in a row that hold numbers, and not codes of categories."""
        later = enumerate(self.covariates, self.monitored)
        return [*range(self.monitored), *(i for i, name in later if categories.get(name) is None)]

    def split(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the monitored values, as a vector if they are one column, and the covariates."""
        table = as_table(rows)
        values = table[:, : self.monitored] if self.columns else table[:, 0]
        return values, table[:, self.monitored :]


ONE_COLUMN = Variables()


def as_table(values: np.ndarray) -> np.ndarray:
    """Return a vector as a table of one column, and a table as it is."""
    return values.reshape(-1, 1) if values.ndim == 1 else values
