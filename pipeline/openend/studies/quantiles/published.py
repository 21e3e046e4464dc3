"""Figures published by Holmes and Kojadinovic (2021), for comparison only."""

from openend.method.cells import Cell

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
# The quantile table: (cell, level) to the estimate and its standard error.
QUANTILES = {
    (Cell(detector, 0.001, gamma), level): (value, error)
    for level in _VALUES
    for (detector, gamma), value, error in zip(_CELLS, _VALUES[level], _ERRORS[level], strict=True)
}
