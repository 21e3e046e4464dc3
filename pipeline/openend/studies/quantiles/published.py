"""Figures that the authors have published, for comparison only."""

import itertools
import math
from typing import Any, NamedTuple

from openend.method.cells import Cell
from openend.studies.quantiles.study import QuantileStudy

M = 500
CHECKPOINTS = tuple(range(10, 19))
_CELLS = [("R", 0.0), ("R", 0.25), ("S", 0.0), ("S", 0.85), ("T", 0.0), ("T", 0.45)]
_VALUES = {
    0.99: (2.157, 2.278, 1.145, 1.199, 1.246, 1.324),
    0.95: (1.956, 2.054, 1.007, 1.058, 1.121, 1.164),
    0.90: (1.837, 1.952, 0.939, 0.987, 1.046, 1.087),
}
_ERRORS = {
    0.99: (0.006, 0.002, 0.019, 0.008, 0.006, 0.007),
    0.95: (0.009, 0.003, 0.015, 0.007, 0.011, 0.005),
    0.90: (0.008, 0.007, 0.014, 0.006, 0.010, 0.004),
}
# The thresholds of R in several dimensions, as their package npcp 0.2-6 has them.
_DIMENSIONS = 2, 5, 10, 20
_VECTOR_VALUES = {
    0.99: (1.654, 1.234, 1.010, 0.860),
    0.95: (1.511, 1.141, 0.946, 0.825),
    0.90: (1.450, 1.099, 0.921, 0.806),
}


class Source(NamedTuple):
    """A table, from (cell, level) to the estimate and its standard error, and a word on ours."""

    authors: str
    quantiles: dict[tuple[Any, float], tuple[float, float]]
    note: str


SOURCES = (
    Source(
        "Holmes and Kojadinovic (2021)",
        {
            (Cell(detector, 0.001, gamma), level): (_VALUES[level][i], _ERRORS[level][i])
            for level in _VALUES
            for i, (detector, gamma) in enumerate(_CELLS)
        },
        "Correct results differ from these systematically by up to about 0.04, with Monte Carlo "
        "error on top.",
    ),
    Source(
        "Holmes, Kojadinovic and Verhoijsen (arXiv 2201.10311)",
        {
            (Cell("R", 0.001, 0, dimension=d), level): (value, math.nan)
            for level, values in _VECTOR_VALUES.items()
            for d, value in zip(_DIMENSIONS, values, strict=True)
        },
        "Their values are those in npcp 0.2-6, and their simulation may have had another design.",
    ),
)
QUANTILES = {key: pair for source in SOURCES for key, pair in source.quantiles.items()}


def values_for(study: QuantileStudy) -> dict[tuple[Any, float], tuple[float, float]]:
    """Return the published values for a study's cells and levels, if it has the paper's design."""
    if (study.m, study.reported_checkpoints, study.model) != (M, CHECKPOINTS, None):
        return {}
    keys = itertools.product(study.cells, study.levels)
    return {key: QUANTILES[key] for key in keys if key in QUANTILES}
