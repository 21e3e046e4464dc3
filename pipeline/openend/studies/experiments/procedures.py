"""How tables and figures name an experiment's procedures."""

import dataclasses
import itertools
import math

from openend.errors import InputError
from openend.method.cells import Cell
from openend.method.sigma.estimators import SigmaRule
from openend.render.typeset import ETA, GAMMA, typeset
from openend.studies.experiments.study import Experiment
from openend.thresholds.lookup import find_threshold


@dataclasses.dataclass(frozen=True)
class Calibrated(Cell):
    """A calibrated procedure, which tables and figures keep apart from the plain one."""


def procedures(study: Experiment) -> list[Cell]:
    """Return an experiment's cells, with the calibrated ones marked."""
    cells = list(study.procedures)
    for column, steepness in enumerate(study.steepness):
        if steepness:
            cells[column] = Calibrated(**cells[column].spec())
    return cells


def parameters(cell: Cell, with_gamma: bool = True) -> tuple[str, ...]:
    """Return all that tells a procedure from others of its detector."""
    parts = list(cell.argument_texts)
    if cell.eta:
        parts.append(typeset(f"${ETA}={cell.eta:g}$"))
    if cell.weight:
        parts.append(cell.weight.label)
    if with_gamma and cell.definition.has_gamma:
        parts.append(typeset(f"${GAMMA}={cell.gamma:g}$"))
    if isinstance(cell, Calibrated):
        parts.append("calibrated")
    return tuple(parts)


def _have_shipped_thresholds(study: Experiment, alpha: float, horizon: float | None) -> bool:
    calibrated = study.steepness or [None] * len(study.procedures)
    for cell, threshold, steep in zip(study.procedures, study.thresholds, calibrated, strict=True):
        until = math.inf if steep and horizon is None else horizon
        try:
            shipped = find_threshold(cell, alpha, m=study.designs[0].m, horizon=until)
        except InputError:
            return False
        if not math.isclose(shipped.value, threshold, rel_tol=1e-8):
            return False
    return True


def _thresholds_sentence(study: Experiment) -> str:
    """A store has only the thresholds, so their level is told by comparing them with our own."""
    horizons = {None: "", math.inf: " over an infinite horizon", study.designs[0].n: " up to $n$"}
    for alpha, horizon in itertools.product((0.05, 0.01, 0.1), horizons):
        if _have_shipped_thresholds(study, alpha, horizon):
            return typeset(f"The nominal level is ${100 * alpha:g}%${horizons[horizon]}.")
    values = ", ".join(f"${threshold:.3f}$" for threshold in study.thresholds)
    return typeset(f"The thresholds, in the order of the columns, are {values}.")


def conditions(study: Experiment) -> list[str]:
    """Return sentences on the procedures' nominal level, and on how sigma is obtained."""
    known = {design.model: SigmaRule.chosen(design.sigma).given for design in study.designs}
    sigma = "estimated"
    if all(known.values()):
        sigma = "known"
    elif any(known.values()):
        sigma = f"known for {', '.join(filter(known.get, known))}, and otherwise estimated"
    sentences = [_thresholds_sentence(study), f"The long-run variance is {sigma}."]
    for model in known:
        if "series" in (study.code or {}).get(f"model {model}", {}):
            sentences.append(f"The model {model} draws circular blocks from an observed series.")
    if study.dimension > 1:
        moved = f"a change moves {study.shifted_columns} of them"
        sentences.append(f"The samples have {study.dimension} columns, and {moved}.")
    return sentences
