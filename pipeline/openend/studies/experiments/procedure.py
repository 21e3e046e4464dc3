"""A procedure of an experiment: a monitor's options, as they apply to each design."""

import dataclasses
from typing import Any

from openend.errors import InputError
from openend.method.cells import Cell
from openend.method.models import Generator, Parametric
from openend.method.sigma.estimators import ESTIMATORS
from openend.method.variables import Variables
from openend.monitoring.defaults import completed
from openend.monitoring.options import Options
from openend.studies.experiments.design import Design


def sigma_for(setting: Any, generator: Generator) -> float | str | None:
    """Return a config's `sigma` as the monitor takes it."""
    if setting == "estimated":
        return None
    if setting == "known" and isinstance(generator, Parametric) and generator.sigma:
        return generator.sigma
    if setting == "known":
        raise InputError("this model's sigma has no closed form; give sigma as a number")
    if isinstance(setting, str) and setting not in ESTIMATORS:
        raise InputError(
            f'sigma must be "estimated", "known", a number or an estimator '
            f"({', '.join(ESTIMATORS)}), got {setting!r}"
        )
    return setting


def variables_of(options: dict[str, Any], columns: int) -> Variables:
    """Return what a procedure takes of a sample's columns. The last ones are its covariates."""
    covariates = options.get("covariates", 0)
    if covariates >= columns:
        raise InputError(
            f"covariates = {covariates} leaves none of the {columns} columns to monitor",
            "raise dimension, which counts the covariates too",
        )
    if options.get("joint") and columns - covariates < 2:
        raise InputError("joint needs several columns", "give their number as dimension")
    names = tuple(f"column {place + 1}" for place in range(columns))
    is_joint = options.get("joint", columns - covariates > 1)
    return Variables(
        names[: columns - covariates] if is_joint else (), names[columns - covariates :]
    )


@dataclasses.dataclass(frozen=True)
class Procedure:
    """A cell with its threshold. Only a calibrated one has a `steepness`.

    If any procedure of the experiment needs more than that, each has `options`: the monitor's
    other keys, as JSON values. The monitor then finds its threshold for each design itself, and
    this one is that of the first design.
    """

    cell: Cell
    threshold: float
    steepness: float | None = None
    options: dict[str, Any] = dataclasses.field(default_factory=dict)

    def monitor_options(self, design: Design, prewhiten: bool) -> Options:
        """Return the options of the monitor that it is on a design's samples."""
        plain = {"threshold": self.threshold, "steepness": self.steepness}
        options = self.options or {**plain, "calibrate": bool(self.steepness)}
        return monitor_options(options, self.cell, design, prewhiten)


def monitor_options(
    options: dict[str, Any], cell: Cell | None, design: Design, prewhiten: bool
) -> Options:
    """Return every option of the monitor, for a procedure's `options` on a design's samples.

    A watch chooses its cell from its options. `prewhiten` is the whole experiment's.
    """
    variables = variables_of(options, design.columns)
    given: dict[str, Any] = {**options, "joint": bool(variables.columns), "covariates": None}
    if given.get("horizon") == "n":
        given["horizon"] = design.n
    if "sigma" in given:
        given["sigma"] = sigma_for(given["sigma"], design.generator)
    elif given.get("paper", True) and not (given.get("calibrate") or given.get("watch")):
        given = {"sigma": design.sigma, "prewhiten": prewhiten} | given
    is_of_series = options.get("sigma", "known") == "known"
    if is_of_series and isinstance(given.get("sigma"), int | float):
        if given.get("parameter", "mean") != "mean":
            raise InputError(
                f"the known sigma is that of the series, and not of its {given['parameter']}",
                'give this procedure its own sigma, such as "estimated"',
            )
        if variables.columns:
            given["sigma"] = design.covariance(given["sigma"], variables.monitored)
    if given.get("watch"):
        return completed(given)
    return completed({"paper": True, **given, "detector": cell, "m": design.m})
