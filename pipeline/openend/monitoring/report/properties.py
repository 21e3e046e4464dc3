"""What users read: a result's properties in Python, and the same as a dict."""

import abc
import dataclasses
import typing
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from openend.method.changes.change import PLACES, Change
from openend.monitoring.options import W_ALONE
from openend.monitoring.report.summary import summary
from openend.monitoring.result import Result, SeriesOutcome, StretchSummary

FIELDS = (
    *("alarm", "alarm_index", "alarm_label", "change_index", "change_label", "n", "m"),
    *("detector", "eta", "gamma", "alpha", "sigma", "threshold", "statistic", "maximum"),
    *("horizon", "level_holds_until", "past_horizon", "p_value", "p_value_bound"),
    *("weight", "paper", "calibrate", "restart", "period", "learning", "cautions", "changes"),
    "ignored_changes",
)
Value = TypeVar("Value")


def _as_dict(change: Change) -> dict[str, Any]:
    found = {**vars(change), "moved": list(map(dataclasses.asdict, change.moved))}
    if not change.reason:
        del found["reason"]
    if not change.description:
        del found["moved"], found["description"]
    return found


def _first_alarm(result: Result) -> int | None:
    return result.changes[0].alarm_index if result.changes else None


def _labelled(result: Result, changes: list[Change], told: int) -> list[Change]:
    def labels(change: Change) -> dict[str, Any]:
        return {name: result.label(getattr(change, at)) for at, name in PLACES.items()}

    return [
        dataclasses.replace(change, **labels(change), is_new=place >= told)
        for place, change in enumerate(changes)
    ]


def _points(_: Result, stretch: StretchSummary) -> np.ndarray | None:
    score: Any = stretch.score
    return np.array(score.points) if score.chooses_points else None


def _coefficients(result: Result, stretch: StretchSummary) -> dict[str, Any] | None:
    if not (fits := stretch.coefficients):
        return None
    columns = result.settings.variables.columns
    return dict(zip(columns, fits, strict=True)) if columns else fits[0]


def _p_value(result: Result, stretch: StretchSummary) -> tuple[float | None, str | None]:
    p_value = result.settings.p_value(stretch.findings.maximum)
    return (p_value.value, p_value.bound) if p_value else (None, None)


def _property(read: Callable[[Result], Value], doc: str) -> Value:
    """Return a read-only property that reads the result. For type checkers it is its value."""
    return typing.cast(Value, property(lambda self: read(self._result), doc=doc))


def _once_learned(read: Callable[[Result, StretchSummary], Value], doc: str) -> Value:
    """Return a property that is None while there is no stretch."""
    return typing.cast(Value, _property(lambda r: r.stretch and read(r, r.stretch), doc))


class Properties(abc.ABC):
    """A monitor's settings and findings, read-only. Indices are the paper's k.

    After a restart, sigma, the detector's values and the p-value are those of the last stretch.
    What rests on a learning sample is None until one is complete, and with detector W.
    """

    @property
    @abc.abstractmethod
    def _result(self) -> Result: ...

    alarm = _property(lambda r: bool(r.changes), "Whether an alarm has been raised.")
    alarm_index = _property(
        _first_alarm,
        "The first k at which the normalized detector exceeded the threshold.",
    )
    alarm_label = _property(
        lambda r: r.label(_first_alarm(r)), "The label of the observation at `alarm_index`."
    )
    change_index = _property(
        lambda r: r.change_index,
        "The first change's date. Under the paper's test it is the paper's, or None for Q and L.",
    )
    change_label = _property(
        lambda r: r.label(r.change_index), "The label of the observation at `change_index`."
    )
    changes = _property(
        lambda r: _labelled(r, r.changes, r.told),
        "For each alarm, the change's date, a 95% interval, and the levels on each side.",
    )
    ignored_changes = _property(
        lambda r: _labelled(r, r.ignored, len(r.ignored)),
        "The changes that raised no alarm, each with its `reason`.",
    )
    cautions = _property(
        lambda r: [r.waiting, *r.cautions] if r.waiting else r.cautions,
        "Reasons not to trust the result, each with what to do about it.",
    )
    learning = _property(
        lambda r: bool(r.waiting) or r.learning_after is not None,
        "Whether it still lacks part of a learning sample, and so cannot alarm.",
    )
    n = _property(lambda r: r.n, "The number of observations so far, the learning sample included.")
    statistic = _once_learned(
        lambda _, s: s.findings.statistic, "The normalized detector at the latest observation."
    )
    maximum = _once_learned(
        lambda _, s: s.findings.maximum, "The largest normalized detector so far."
    )
    sigma = _once_learned(
        lambda _, s: s.sigma,
        "The long-run standard deviation in use, which a calibrated monitor keeps estimating.",
    )
    columns = _property(
        lambda r: list(r.settings.variables.columns),
        "The names of the columns that are monitored together; empty for one column.",
    )
    dimension = _property(
        lambda r: r.settings.cell.dimension,
        "The number of joint columns, or of a distribution's points.",
    )
    covariance = _once_learned(
        lambda _, s: s.covariance,
        "The long-run covariance in use, with a row for each dimension.",
    )
    points = _once_learned(
        _points, "The points at which a distribution is monitored, one in each row."
    )
    coefficients = _once_learned(
        _coefficients,
        "The regression on the covariates, by term. Joint columns each have such a dict.",
    )
    p_value = _once_learned(
        lambda r, s: _p_value(r, s)[0],
        "With a horizon, the smallest alpha at which the last stretch would have alarmed.",
    )
    p_value_bound = _once_learned(
        lambda r, s: _p_value(r, s)[1],
        "Either '<' or '>' if the true p-value lies beyond `p_value`, the table's end.",
    )
    level_holds_until = _property(
        lambda r: r.level_holds_until,
        "The n up to which false alarms have probability at most alpha; None if unknown.",
    )
    past_horizon = _property(
        lambda r: r.past_horizon, "Whether the series is longer than `level_holds_until`."
    )
    m = _once_learned(lambda r, _: r.settings.m, "The size of the learning sample.")
    detector = _property(
        lambda r: "W" if r.settings.steps == W_ALONE else r.settings.cell.detector,
        "The detector's name. It is L for the default of `watch`, which W joins.",
    )
    eta = _once_learned(
        lambda r, _: r.settings.cell.eta,
        "The exponent of the weight t^eta; None for another weight, and for E and Q.",
    )
    gamma = _once_learned(
        lambda r, _: None if r.settings.cell.own else r.settings.cell.gamma,
        "The exponent that makes the monitor more sensitive just after the learning sample.",
    )
    weight = _once_learned(
        lambda r, _: r.settings.cell.weight_name,
        "The weight's name or label: 'power' for t^eta, and None for E and Q.",
    )
    alpha = _property(
        lambda r: r.settings.alpha, "The probability of a false alarm that was asked for."
    )
    threshold = _once_learned(
        lambda r, _: r.settings.threshold.value,
        "The value of the normalized detector above which the monitor alarms.",
    )
    horizon = _once_learned(
        lambda r, _: r.settings.threshold.horizon,
        "The number of observations that the threshold was chosen for, if any.",
    )
    paper = _property(lambda r: r.settings.paper, "Whether the test is the paper's.")
    calibrate = _property(
        lambda r: bool(r.settings.steepness), "Whether the monitor allows for the error in sigma."
    )
    restart = _property(
        lambda r: r.settings.restart, "Whether the monitor learns afresh after each alarm."
    )
    period = _property(
        lambda r: r.settings.period, "The number of seasons whose means are subtracted, if any."
    )

    def to_dict(self) -> dict[str, Any]:
        """Return the properties by name, with each change as a dict too.

        Returns
        -------
        dict
            Those of joint columns, a distribution or covariates are there only where they apply.

        Examples
        --------
        >>> import numpy as np, openend
        >>> x = np.random.default_rng(1).normal(size=600)
        >>> openend.monitor(x, 200).to_dict()["n"]
        600
        """
        result = self._result  # A `Monitor` makes it anew each time that it is asked.
        now = Finished(result)
        values = {name: getattr(now, name) for name in FIELDS}
        for name in ("changes", "ignored_changes"):
            values[name] = list(map(_as_dict, values[name]))
        if result.settings.has_vectors and result.stretch:
            values |= {"columns": now.columns, "dimension": now.dimension}
            values["covariance"] = now.covariance.tolist()
        if now.points is not None:
            values["points"] = now.points.tolist()
        if now.coefficients:
            values["coefficients"] = now.coefficients
        return values

    def __repr__(self) -> str:
        return summary(self._result)


class Finished(Properties):
    """The properties of a result that will not change."""

    def __init__(self, result: Result) -> None:
        self._final = result

    @property
    def _result(self) -> Result:
        return self._final


def as_dict(outcome: SeriesOutcome) -> dict[str, Any]:
    """Return the properties of what a run made of a series, and what is new in that run.

    With an error it is not known that there is no alarm, so `alarm` is then True or None.
    """
    values: dict[str, Any] = dict.fromkeys(FIELDS)
    if result := outcome.result:
        values |= Finished(result).to_dict()
    return values | {
        "alarm": outcome.alarm or (None if outcome.error else False),
        "new_alarm": outcome.new_alarm,
        "stopped": outcome.stop and outcome.stop._asdict(),
        "n_missing": outcome.n_missing,
    }
