"""The scores, each in a module of its own, and the list of those that `parameter` names."""

from openend.errors import InputError, probability
from openend.method.scores.base import Score
from openend.method.scores.mean import Mean
from openend.method.scores.own import InfluenceFunction, Own
from openend.method.scores.quantile import Quantile
from openend.method.scores.rank import Rank
from openend.method.scores.variance import Variance

__all__ = [
    "SCORES",
    "InfluenceFunction",
    "Mean",
    "Own",
    "Quantile",
    "Rank",
    "Score",
    "Variance",
    "chosen_score",
]

SCORES: dict[str, type[Score]] = {
    score.parameter: score for score in (Mean, Variance, Quantile, Rank)
}


def chosen_score(
    parameter: str, quantile: float | None, influence: InfluenceFunction | None
) -> Score:
    """Return the score, not yet fitted, that these options of the monitor ask for."""
    if influence and parameter != Mean.parameter:
        raise InputError("influence and parameter each say what to monitor; give only one")
    if not isinstance(parameter, str) or parameter not in SCORES:
        raise InputError(f"parameter must be one of {', '.join(SCORES)}, got {parameter!r}")
    if parameter == Quantile.parameter:
        return Quantile(probability("quantile", 0.5 if quantile is None else quantile))
    if quantile is not None:
        raise InputError(f"quantile = {quantile} needs parameter quantile, got {parameter}")
    return Own(influence) if influence else SCORES[parameter]()
