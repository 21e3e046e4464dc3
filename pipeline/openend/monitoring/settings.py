"""What the options come to for a learning sample of m values, before any value is seen."""

import dataclasses
import functools
from typing import Any

import numpy as np

from openend.errors import InputError, whole_number
from openend.method import plug_in
from openend.method.adjustments.seasons import MOST_SEASONS
from openend.method.cells import MOST_DIMENSIONS, Cell, default_cell
from openend.method.changes.relevance import checked_direction, checked_size
from openend.method.detectors.own import (
    ARGUMENTS_ARE_NOT_OURS,
    OwnDetector,
    checked_arguments,
    own_function,
)
from openend.method.scores import (
    InfluenceFunction,
    Score,
    chosen_score,
    restored_score,
    saved_score,
)
from openend.method.sequential import Rule
from openend.method.sigma.covariance_tracker import least_m_to_calibrate
from openend.method.sigma.estimators import SigmaRule
from openend.method.variables import ONE_COLUMN, Variables
from openend.method.weights import name_of
from openend.monitoring.critical import (
    PAPER_INSTEAD,
    Critical,
    choose_threshold,
    for_each_dimension,
)
from openend.monitoring.options import Options, is_w, with_defaults
from openend.plugins.file import UserFile
from openend.text import listed
from openend.thresholds.limit_table import NoThresholdError, OutsideTableError, PValue, limit_of
from openend.thresholds.lookup import Origin, Threshold, horizon_ratio

LEAST_ROWS_PER_DIMENSION = 10  # For estimating a covariance.


@functools.lru_cache(maxsize=32)
def _valid_ratio(cell: Cell, threshold: float, alpha: float) -> float | None:
    try:
        return limit_of(cell).reach(threshold, alpha)
    except OutsideTableError:
        return None


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """A monitor's checked settings, the same for all its stretches.

    The `paper`'s test takes every value and every learning sample as they come, and dates a change
    in the paper's way.

    Only a calibrated monitor has a `steepness`, that of the tail of its detector's limit. One that
    `revises` dates each change again once it has learned anew. If it chose m, it has the `reason`,
    and its first learning sample follows so many values that were `passed_over`. `steps` says
    how the step detector W takes part. If the period is a `span` of time, `period` counts its
    seasons.

    A distribution's dimension is known only from each learning sample. So there are thresholds
    `by_dimension`, and each stretch takes its own. A stretch leaves out the joint columns that
    were `stuck` at one value in its learning sample.
    """

    cell: Cell
    m: int
    alpha: float
    threshold: Threshold
    sigma: SigmaRule
    score: Score
    paper: bool = False
    steepness: float | None = None
    restart: bool = False
    period: int | None = None
    span: str | None = None
    steps: str | None = None
    plug_in: bool = False
    direction: str | None = None
    min_change: str | None = None
    revises: bool = False
    passed_over: int = 0
    reason: str | None = None
    variables: Variables = ONE_COLUMN
    stuck: tuple[str, ...] = ()
    by_dimension: dict[int, Critical] = dataclasses.field(default_factory=dict)

    @property
    def has_vectors(self) -> bool:
        """Whether its scores are vectors, if only of length 1."""
        return bool(self.variables.columns or self.score.parts or self.score.chooses_points)

    @property
    def watched(self) -> Variables:
        """The variables, without the columns that are stuck."""
        names = tuple(name for name in self.variables.columns if name not in self.stuck)
        return self.variables._replace(columns=names)

    def without_stuck(self, values: np.ndarray) -> np.ndarray:
        """Return adjusted rows without the columns that are stuck."""
        if not self.stuck:
            return values
        is_watched = [name not in self.stuck for name in self.variables.columns]
        return np.ascontiguousarray(values[:, is_watched])

    def in_dimension(self, dimension: int) -> "Settings":
        """Return the settings for a stretch whose scores have this dimension."""
        if dimension == self.cell.dimension:
            return self
        cell = dataclasses.replace(self.cell, dimension=dimension)
        if not self.by_dimension:
            critical = choose_threshold(cell, self.m, with_defaults(self.as_options()))
            return dataclasses.replace(self, cell=cell, **critical._asdict())
        if dimension not in self.by_dimension:
            raise NoThresholdError(
                f"the distribution has {dimension} points, and there is no threshold for {cell}",
                "give fewer --points, or --thresholds from a study that has this dimension",
            )
        return dataclasses.replace(self, cell=cell, **self.by_dimension[dimension]._asdict())

    def check_size(self) -> None:
        """Refuse a learning sample that is too small for estimating the covariance."""
        d = self.cell.dimension
        least = LEAST_ROWS_PER_DIMENSION * d
        if self.steepness:
            least = max(least, least_m_to_calibrate(d))
        if self.sigma.estimator and self.m < least:
            what = "points" if self.score.chooses_points else "columns"
            paper = f", or {PAPER_INSTEAD}" if self.m >= LEAST_ROWS_PER_DIMENSION * d else ""
            raise InputError(
                f"m = {self.m:,} is too small for {d} {what}, which need at least {least:,}",
                f"use m of {4 * LEAST_ROWS_PER_DIMENSION * d:,} or more, or fewer {what}{paper}",
            )

    @property
    def rule(self) -> Rule:
        return Rule(self.cell, self.m, self.threshold.value, self.steepness, stops=self.restart)

    @functools.cached_property
    def level_holds_until(self) -> float | None:
        """The length up to which false alarms have probability at most alpha; None if unknown."""
        if self.threshold.horizon is not None:
            return self.threshold.horizon
        ratio = _valid_ratio(self.cell, self.threshold.value, self.alpha)
        return ratio and self.m * ratio

    def p_value(self, maximum: float) -> PValue | None:
        """Return the smallest alpha at which this maximum alarms, if the shipped limits say."""
        horizon = self.threshold.horizon
        if horizon is None or self.threshold.origin is Origin.FILE:
            return None
        return limit_of(self.cell).p_value(maximum, horizon_ratio(horizon, self.m), self.alpha)

    @property
    def follows_drift(self) -> bool:
        """Whether it ignores an alarm that drifting covariates could explain, and learns afresh."""
        return self.restart and self.score.follows_level and not self.paper

    def as_options(self) -> dict[str, Any]:
        """Return options that lead to these settings again, but for the learning sample."""
        is_given = self.threshold.origin in (Origin.CALLER, Origin.FILE)
        estimator = None if self.steepness else self.sigma.estimator
        return {
            "watch": self.revises,
            "paper": self.paper,
            "detector": self.cell,
            "parameter": "mean" if self.score.needs_function else self.score.parameter,
            "quantile": getattr(self.score, "level", None),
            "points": getattr(self.score, "r", None),
            "calibrate": bool(self.steepness),
            "period": self.span or self.period,
            "steps": self.steps,
            "direction": self.direction,
            "min_change": self.min_change,
            "alpha": self.alpha,
            "sigma": estimator or self.sigma.given or self.sigma.matrix,
            "horizon": None if is_given else self.threshold.horizon,
            "threshold": self.threshold.value if is_given else None,
        }

    def save(self) -> dict[str, Any]:
        """Return the settings as JSON values."""
        by_dimension = [
            [dimension, vars(threshold), steepness]
            for dimension, (threshold, steepness) in self.by_dimension.items()
        ]
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)} | {
            "cell": self.cell.spec(),
            "threshold": vars(self.threshold),
            "sigma": vars(self.sigma),
            "score": saved_score(self.score),
            "by_dimension": by_dimension,
        }

    @classmethod
    def restore(cls, saved: dict[str, Any], influence: InfluenceFunction | None) -> "Settings":
        """Undo `save`."""
        by_dimension = {
            dimension: Critical(_restored_threshold(threshold), steepness)
            for dimension, threshold, steepness in saved.get("by_dimension", ())
        }
        parts: dict[str, Any] = {
            "cell": Cell(**saved["cell"]),
            "threshold": _restored_threshold(saved["threshold"]),
            "sigma": SigmaRule(**saved["sigma"]),
            "score": restored_score(saved["score"], influence),
            "variables": Variables(*map(tuple, saved.get("variables", ()))),
            "by_dimension": by_dimension,
            "stuck": tuple(saved.get("stuck", ())),
        }
        return cls(**saved | parts)


def _restored_threshold(saved: dict[str, Any]) -> Threshold:
    return dataclasses.replace(Threshold(**saved), origin=Origin(saved["origin"]))


def check_m(m: Any, n: int) -> int:
    """Return m, if a series of n values has that many to learn from and more to monitor."""
    m = whole_number("m", m, 1)
    if m >= n:
        raise InputError(
            f"m must be less than the number of values, got m = {m} and n = {n}; "
            "the first m are the learning sample, and only the rest are monitored"
        )
    return m


def _checked_period(period: Any, m: int) -> int | None:
    if period is None:
        return None
    period = whole_number("period", period, 2, MOST_SEASONS)
    if m < 2 * period:
        raise InputError(
            f"the learning sample must span two periods, got m = {m} and period = {period}; "
            f"use m of at least {2 * period}"
        )
    return int(period)


def _check_plug_in(settings: Settings) -> None:
    other_form = "use the influence-function form"
    if settings.steepness:
        raise InputError("the plug-in form cannot be calibrated", other_form)
    if settings.variables != ONE_COLUMN:
        raise InputError("the plug-in form takes one column, and no covariates", other_form)
    if settings.restart or settings.period:
        raise InputError("the plug-in form has no restart or period", other_form)
    if (
        settings.score.parameter not in plug_in.PARAMETERS
        or settings.cell.detector not in plug_in.DETECTORS
    ):
        raise InputError("the plug-in form needs detector R, S or T and a variance or a quantile")


def chosen_cell(options: Options, dimension: int = 1) -> Cell:
    """Return the cell that the options ask for. An experiment gives one whole, as `detector`."""
    if isinstance(cell := options["detector"], Cell):
        is_ready = cell.dimension == dimension
        return cell if is_ready else dataclasses.replace(cell, dimension=dimension)
    shape = options["eta"], options["gamma"], options["weight"]
    function = own_function(options["detector"], UserFile.read(options["plugin"]))
    if not function:
        if options["plugin"]:
            problem = f"the plugin {options['plugin']} is not used, since the detector is ours"
            raise InputError(problem, "name one of its functions with --detector")
        if options["arguments"]:
            raise InputError(ARGUMENTS_ARE_NOT_OURS)
        return default_cell(options["detector"], *shape, dimension)
    if any(each is not None for each in shape):
        raise InputError(
            "a function returns the detector already normalized; leave out eta, gamma and weight"
        )
    arguments = checked_arguments(options["arguments"] or {})
    return Cell(name_of(function), dimension=dimension, own=OwnDetector(function, arguments))


def check_streams(options: Options, use: str) -> None:
    """Refuse a user's function for a use in which the series does not come whole."""
    if not is_w(options["detector"]) and (cell := chosen_cell(options)).own:
        raise InputError(
            f"the detector {cell.detector!r} is a function of the whole series, so {use} cannot "
            "take it; each time, give the whole series as a file, or to openend.monitor"
        )


def _check_distribution(settings: Settings) -> None:
    if not (settings.cell.own or settings.cell.definition.vectors):
        raise InputError(
            f"detector {settings.cell.detector} cannot monitor a distribution", "use R or T"
        )
    if settings.direction or settings.min_change:
        raise InputError(
            "a change in distribution has no one direction or size",
            "leave out direction and min-change, or monitor a quantile",
        )
    if settings.sigma.given:
        raise InputError(
            "a distribution's scores have a covariance matrix, and no single sigma", "leave it out"
        )


def score_for(options: Options, variables: Variables) -> Score:
    """Return the score that the options ask for, not yet fitted."""
    if (columns := variables.monitored) > MOST_DIMENSIONS:
        raise InputError(
            f"at most {MOST_DIMENSIONS} columns can be monitored together, got {columns:,}",
            "choose fewer, and see that each observation is a row",
        )
    return chosen_score(
        options["parameter"], options["quantile"], options["influence"], options["points"], columns
    )


def in_order_of(columns: tuple[str, ...], sigma: Any) -> Any:
    """Return a covariance whose columns have names in the order of the monitored ones."""
    names = getattr(sigma, "columns", None)
    if names is None or list(names) == list(range(len(names))) or not columns:
        return sigma
    names = list(map(str, names))
    if sorted(names) != sorted(columns):
        problem = f"sigma has the columns {listed(names)}, and x has {listed(columns)}"
        raise InputError(problem, "give it the same names, or give it as an array")
    order = list(map(names.index, columns))
    return np.asarray(sigma)[np.ix_(order, order)]


def settings_for(m: int, options: Options, variables: Variables = ONE_COLUMN) -> Settings:
    """Check the options, and return their settings for a learning sample of m rows."""
    score = score_for(options, variables)
    cell = chosen_cell(options, score.dimension(variables.monitored))
    if not m:
        raise InputError("the learning sample is empty; m must be at least 1")
    by_dimension = for_each_dimension(cell, m, options) if score.chooses_points else {}
    if by_dimension and variables.columns:  # Of several columns, many points may be left out.
        cell = dataclasses.replace(cell, dimension=max(by_dimension))
    threshold, steep = by_dimension.get(cell.dimension) or choose_threshold(cell, m, options)
    direction = checked_direction(options["direction"])
    min_change = checked_size(options["min_change"])
    settings = Settings(
        cell=cell,
        m=m,
        alpha=float(options["alpha"]),
        threshold=threshold,
        score=score,
        sigma=SigmaRule.chosen(
            in_order_of(variables.columns, options["sigma"]), options["prewhiten"]
        ),
        paper=options["paper"],
        steepness=steep,
        # After a change that does not matter, it must learn afresh to see one that does.
        restart=bool(options["restart"] or direction or min_change),
        direction=direction,
        min_change=min_change,
        revises=options["watch"],
        period=_checked_period(options["period"], m),
        span=options["span"],
        steps=options["steps"],
        plug_in=bool(options["plug_in"]),
        variables=variables,
        by_dimension=by_dimension,
    )
    if score.chooses_points:
        _check_distribution(settings)
    elif settings.has_vectors:
        settings.check_size()
    elif settings.sigma.matrix:
        raise InputError("a matrix for sigma is for several columns; give a number")
    if settings.plug_in:
        _check_plug_in(settings)
    return settings
