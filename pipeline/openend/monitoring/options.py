"""What a monitor can be asked to do: the one list from which keywords and flags follow."""

import difflib
import inspect
import typing
from collections.abc import Callable, Mapping
from typing import Annotated, Any, NamedTuple, TypedDict

from openend.errors import InputError
from openend.files import PathLike

W_WITH_L, W_ALONE = "with L", "alone"  # How the step detector takes part in a watch.


class Option(NamedTuple):
    """An option's default, and its flag's help and placeholder. Without help it has no flag."""

    default: Any
    help: str | None = None
    metavar: str | None = None


class MonitorOptions(TypedDict, total=False):
    """The keywords of `Monitor`, which describes them."""

    detector: Annotated[Any, Option("T", "The detector: R, S, T, E, Q or L. [default: T]", "NAME")]
    plugin: Annotated[
        PathLike | None,
        Option(None, "Run this file, and let --detector name a function in it.", "FILE.py"),
    ]
    arguments: Annotated[
        Any, Option(None, "Keyword arguments of that function, as in TOML.", "'NAME=X, ...'")
    ]
    eta: Annotated[
        float | None,
        Option(
            None, "How fast the threshold grows with time; not for E and Q. [default: 0.001]", "X"
        ),
    ]
    gamma: Annotated[
        float | None,
        Option(
            None, "Raises power for early changes. [default: R 0.25, S 0.85, T 0.45, others 0]", "X"
        ),
    ]
    weight: Annotated[
        Any,
        Option(
            None, "In place of t^eta: a name, or a TOML file with your own table.", "loglog|FILE"
        ),
    ]
    alpha: Annotated[float, Option(0.05, "Probability of a false alarm. [default: 0.05]", "X")]
    sigma: Annotated[
        Any,
        Option(
            None, "The long-run standard deviation, or an estimator for the paper's test.", "X|NAME"
        ),
    ]
    prewhiten: Annotated[bool, Option(True, "Run the paper's test, with sigma not prewhitened.")]
    threshold: Annotated[
        float | None, Option(None, "Run the paper's test with this threshold.", "X")
    ]
    thresholds: Annotated[Any, Option(None, "The same, with a threshold from this file.", "CSV")]
    horizon: Annotated[
        float | None,
        Option(
            None,
            "Hold alpha up to N observations from the start of learning. [default: inf]",
            "N|inf",
        ),
    ]
    parameter: Annotated[
        str,
        Option(
            "mean",
            "What to monitor: mean, variance, quantile, rank or distribution. [default: mean]",
            "NAME",
        ),
    ]
    points: Annotated[
        int | None,
        Option(
            None,
            "A distribution's points for each column. [default: 5, 4 or 3, for 1, 2 or 3 columns]",
            "R",
        ),
    ]
    joint: Annotated[bool, Option(False, "Monitor the chosen columns together, as one vector.")]
    covariates: Annotated[Any, Option(None)]  # A file's are chosen by --covariate.
    quantile: Annotated[
        float | None, Option(None, "Level of the monitored quantile. [default: 0.5]", "X")
    ]
    influence: Annotated[Callable[[Any], Any] | None, Option(None)]
    paper: Annotated[
        bool,
        Option(
            False, "Run the paper's test: no calibration or restart, and its threshold and date."
        ),
    ]
    calibrate: Annotated[
        bool | None,
        Option(None, "Allow for the error in sigma, so that alpha holds. [default: on]"),
    ]
    restart: Annotated[
        bool | None, Option(None, "After each change, learn afresh and go on. [default: on]")
    ]
    check_markers: Annotated[bool, Option(True)]  # A file has --missing-value.
    period: Annotated[
        Any,
        Option(
            None, "Remove a pattern that repeats every P values, or in a span of time.", "P|1d|1w"
        ),
    ]
    direction: Annotated[
        str | None, Option(None, "Alarm only on changes in this direction.", "up|down")
    ]
    min_change: Annotated[
        str | float | None, Option(None, "Alarm only on changes of at least this size.", "X|X%")
    ]


class Options(MonitorOptions, total=False):
    """All that is asked of a run: the monitor's options, its learning sample and its state file."""

    m: Annotated[
        int | None, Option(None, "Learn from the first N values, which must hold no change.", "N")
    ]
    learn_until: Annotated[
        Any, Option(None, "Learn from the values up to this date, in place of --m.", "DATE")
    ]
    start: Annotated[Any, Option(None, "Leave out the rows before this date.", "DATE")]
    plug_in: Annotated[
        bool, Option(False, "Use the quadratic plug-in detectors of a variance or a quantile.")
    ]
    family: Annotated[bool, Option(False, "Hold alpha over all the series together.")]
    stale: Annotated[
        Any,
        Option(
            None,
            "Alarm if a series has no value for longer than this. [default: by its usual gaps]",
            "SPAN|N|never",
        ),
    ]
    state: Annotated[
        PathLike | None,
        Option(None, "Continue from this file, if it exists, and save to it.", "FILE"),
    ]
    steepness: Annotated[float | None, Option(None)]  # An experiment may fix the calibration's.
    watch: Annotated[bool, Option(False)]  # Choose m if need be, and revise each change.
    steps: Annotated[str | None, Option(None)]  # W_WITH_L or W_ALONE, which `watch` works out.
    span: Annotated[str | None, Option(None)]  # A period's, once its seasons have been counted.


_ANNOTATIONS = {
    name: typing.get_args(hint)
    for name, hint in typing.get_type_hints(Options, include_extras=True).items()
}
TYPES: dict[str, Any] = {name: kind for name, (kind, _) in _ANNOTATIONS.items()}
OPTIONS: dict[str, Option] = {name: option for name, (_, option) in _ANNOTATIONS.items()}
MONITOR_KEYWORDS = tuple(MonitorOptions.__annotations__)


class UnknownKeywordError(InputError, TypeError):
    """A function was given a keyword that it does not have."""


def is_w(detector: Any) -> bool:
    """Tell whether an option names the step detector, which has no cell."""
    return isinstance(detector, str) and detector.strip().upper() == "W"


def with_defaults(given: Mapping[str, Any]) -> Options:
    """Return every option, as it is given or else with its default."""
    defaults = {name: option.default for name, option in OPTIONS.items()}
    return typing.cast(Options, {**defaults, **given})


def check_keywords(function: Callable[..., Any], given: Mapping[str, Any]) -> None:
    """Refuse a keyword that is none of the monitor's, and name the function's nearest one."""
    if unknown := [name for name in given if name not in MONITOR_KEYWORDS]:
        parameters = inspect.signature(function).parameters.values()
        own = [each.name for each in parameters if each.kind is not each.VAR_KEYWORD]
        [nearest] = difflib.get_close_matches(unknown[0], [*own, *MONITOR_KEYWORDS], 1, 0)
        raise UnknownKeywordError(
            f"{function.__name__} has no keyword {unknown[0]!r}; the nearest is {nearest!r}"
        )


def show_keywords(function: Any) -> None:
    """Have `help` and `inspect` show the monitor's keywords in place of a function's **options."""
    signature = inspect.signature(function)
    *own, _ = signature.parameters.values()
    keywords = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=OPTIONS[name].default,
            annotation=TYPES[name],
        )
        for name in MONITOR_KEYWORDS
    ]
    function.__signature__ = signature.replace(parameters=[*own, *keywords])
