"""The scores, each in a module of its own, and the list of those that `parameter` names."""

from typing import Any

from openend.errors import InputError, entry_of, probability, whole_number
from openend.method.cells import MOST_DIMENSIONS
from openend.method.scores.base import Score
from openend.method.scores.distribution import USUAL_POINTS, Distribution
from openend.method.scores.mean import Mean
from openend.method.scores.own import InfluenceFunction, Own
from openend.method.scores.quantile import Quantile
from openend.method.scores.rank import Rank
from openend.method.scores.variance import Variance

__all__ = [
    "SCORES",
    "Distribution",
    "InfluenceFunction",
    "Mean",
    "Own",
    "Quantile",
    "Rank",
    "Score",
    "Variance",
    "chosen_score",
    "restored_score",
    "saved_score",
]

SCORES: dict[str, type[Score]] = {
    score.parameter: score for score in (Mean, Variance, Quantile, Rank, Distribution)
}


def _distribution(points: int | None, columns: int) -> Distribution:
    if columns not in USUAL_POINTS:
        raise InputError(
            f"a distribution may have at most {max(USUAL_POINTS)} columns, got {columns}",
            "choose fewer, or monitor their means",
        )
    most = int(MOST_DIMENSIONS ** (1 / columns))
    r = USUAL_POINTS[columns] if points is None else whole_number("points", points, 1, most)
    return Distribution(r)


def chosen_score(
    parameter: str,
    quantile: float | None,
    influence: InfluenceFunction | None,
    points: int | None = None,
    columns: int = 1,
) -> Score:
    """Return the score, not yet fitted, that these options ask for on so many columns."""
    if influence and columns > 1:
        raise InputError(
            "influence is for one column", "apply it yourself, and monitor its results together"
        )
    if influence and parameter != Mean.parameter:
        raise InputError("influence and parameter each say what to monitor; give only one")
    if not isinstance(parameter, str) or parameter not in SCORES:
        raise InputError(f"parameter must be one of {', '.join(SCORES)}, got {parameter!r}")
    if points is not None and parameter != Distribution.parameter:
        raise InputError(f"points = {points} needs parameter distribution, got {parameter}")
    if parameter == Quantile.parameter:
        return Quantile(probability("quantile", 0.5 if quantile is None else quantile))
    if quantile is not None:
        raise InputError(f"quantile = {quantile} needs parameter quantile, got {parameter}")
    if parameter == Distribution.parameter:
        return _distribution(points, columns)
    return Own(influence) if influence else SCORES[parameter]()


def saved_score(score: Score) -> dict[str, Any]:
    """Return a score's name and fields, without any function of a user's."""
    fields = {name: value for name, value in vars(score).items() if not callable(value)}
    return {"parameter": score.parameter, "fields": fields}


def restored_score(saved: dict[str, Any], influence: InfluenceFunction | None) -> Score:
    """Undo `saved_score`."""
    if saved["parameter"] == Own.parameter:
        return Own(influence)
    return entry_of(SCORES, saved["parameter"])(**saved["fields"])
