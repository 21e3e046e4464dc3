"""How tables and figures name an experiment's procedures."""

import dataclasses

from openend.method.cells import Cell
from openend.render.typeset import ETA, GAMMA, typeset
from openend.studies.experiments.study import Experiment


@dataclasses.dataclass(frozen=True)
class Calibrated(Cell):
    """A calibrated procedure, which tables and figures keep apart from the plain one."""


def procedures(study: Experiment) -> list[Cell]:
    cells = list(study.procedures)
    for column, steepness in enumerate(study.steepness):
        if steepness:
            cells[column] = Calibrated(**vars(cells[column]))
    return cells


def parameters(cell: Cell, with_gamma: bool = True) -> tuple[str, ...]:
    """Return all that tells a procedure from others of its detector."""
    parts: list[str] = []
    if cell.eta:
        parts.append(typeset(f"${ETA}={cell.eta:g}$"))
    if cell.weight:
        parts.append(cell.weight.label)
    if with_gamma:
        parts.append(typeset(f"${GAMMA}={cell.gamma:g}$"))
    if isinstance(cell, Calibrated):
        parts.append("calibrated")
    return tuple(parts)
