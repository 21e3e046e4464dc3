"""Identifying and checking the functions and series that a user has put into an experiment."""

from collections.abc import Sequence

import numpy as np

from openend.errors import InputError
from openend.method.models import BlockResampler
from openend.method.sigma.estimators import SigmaRule
from openend.method.variables import as_table
from openend.studies.config import own_code
from openend.studies.experiments.design import Design
from openend.studies.experiments.procedure import Procedure


def _for_detectors(design: Design, prewhiten: bool, path: int) -> tuple[np.ndarray, int, str]:
    """Return a sample on which to try a user's detector, with its m and its name."""
    x, name = design.sample(path), design.name_of(path)
    if design.columns == 1:
        try:
            x = x / SigmaRule.chosen(design.sigma, prewhiten)(x[: design.m])
        except InputError as error:
            raise InputError(f"in {name}, {error}") from None
    return as_table(x), design.m, name


def code_of(
    designs: Sequence[Design], procedures: Sequence[Procedure], prewhiten: bool
) -> own_code.Code:
    """Return the experiment's `code`."""
    code: own_code.Code = {}
    for design in designs:
        name, generator = f"model {design.model}", design.generator
        if isinstance(generator, BlockResampler):
            code[name] = own_code.series_entry(generator)
        elif design.has_own_function:
            first = own_code.checked_sample(design.model, design.sample, 0)
            code[name] = own_code.entry(generator, first)
    if cells := own_code.own_cells([procedure.cell for procedure in procedures]):
        code |= own_code.code_of_cells(cells, *_for_detectors(designs[0], prewhiten, 0))
    return code


def check(
    designs: Sequence[Design], procedures: Sequence[Procedure], prewhiten: bool, path: int
) -> None:
    """Refuse a function that has randomness of its own on this path, or that looks ahead."""
    for design in designs:
        if design.has_own_function:
            own_code.checked_sample(design.model, design.sample, path)
    for cell in own_code.own_cells([procedure.cell for procedure in procedures]):
        own_code.checked_values(cell, *_for_detectors(designs[0], prewhiten, path))
