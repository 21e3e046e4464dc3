"""How tables and figures name an experiment's procedures, and what they say of its conditions."""

import itertools
import math

from openend.errors import InputError
from openend.method.sigma.estimators import SigmaRule
from openend.render.typeset import ETA, GAMMA, typeset
from openend.studies.experiments.columns import option_texts
from openend.studies.experiments.procedure import Procedure
from openend.studies.experiments.study import Experiment
from openend.thresholds.lookup import find_threshold

_SPANS = {None: "", "inf": " over an infinite horizon", "n": " up to $n$"}
Level = tuple[float, str]  # alpha, and the words for its horizon.


def headings(study: Experiment, with_gamma: bool = True) -> list[tuple[str, ...]]:
    """Return for each procedure all that tells it from others of its detector."""
    found = []
    for cell, words in zip(study.cells, option_texts(study.procedures), strict=True):
        parts = list(cell.argument_texts)
        if cell.eta:
            parts.append(typeset(f"${ETA}={cell.eta:g}$"))
        if cell.weight:
            parts.append(cell.weight.label)
        if with_gamma and cell.definition.has_gamma:
            parts.append(typeset(f"${GAMMA}={cell.gamma:g}$"))
        found.append((*parts, *words))
    return found


def _levels(procedure: Procedure, m: int, n: int) -> set[Level]:
    """Return the levels that a procedure's threshold is for, if that can be told.

    One without options has only its threshold, which is compared with those that ship.
    """
    if "alpha" in (options := procedure.options):
        horizon = options.get("horizon")
        return {(options["alpha"], _SPANS.get(horizon, f" up to $n = {horizon}$"))}
    levels = set()
    for alpha, horizon in itertools.product((0.05, 0.01, 0.1), _SPANS):
        until = {None: math.inf if procedure.steepness else None, "inf": math.inf, "n": n}[horizon]
        try:
            shipped = find_threshold(procedure.cell, alpha, m=m, horizon=until)
        except InputError:
            continue
        if math.isclose(shipped.value, procedure.threshold, rel_tol=1e-8):
            levels.add((alpha, _SPANS[horizon]))
    return levels


def _level_sentence(study: Experiment) -> str:
    first = study.designs[0]
    levels = [_levels(procedure, first.m, first.n) for procedure in study.procedures]
    if shared := set.intersection(*levels):
        alpha, span = min(shared)
        return typeset(f"The nominal level is ${100 * alpha:g}%${span}.")
    if all("alpha" in procedure.options for procedure in study.procedures):
        alphas = {procedure.options["alpha"] for procedure in study.procedures}
        level = f"${100 * alphas.pop():g}%$" if len(alphas) == 1 else "each column's alpha"
        return typeset(f"The nominal level is {level}, up to any horizon that a column names.")
    values = ", ".join(f"${procedure.threshold:.3f}$" for procedure in study.procedures)
    return typeset(f"The thresholds, in the order of the columns, are {values}.")


def _sigma_sentence(study: Experiment) -> str:
    known = {design.model: SigmaRule.chosen(design.sigma).given for design in study.designs}
    sigma = "estimated"
    if all(known.values()):
        sigma = "known"
    elif any(known.values()):
        sigma = f"known for {', '.join(filter(known.get, known))}, and otherwise estimated"
    if any("sigma" in procedure.options for procedure in study.procedures):
        sigma += ", unless a column says otherwise"
    if any(known.values()) and any(procedure.steepness for procedure in study.procedures):
        sigma += ". A calibrated procedure always estimates it"
    return f"The long-run variance is {sigma}."


def conditions(study: Experiment) -> list[str]:
    """Return sentences on the procedures' nominal level, on sigma and on the samples."""
    sentences, first = [_level_sentence(study), _sigma_sentence(study)], study.designs[0]
    for model in dict.fromkeys(design.model for design in study.designs):
        if "series" in (study.code or {}).get(f"model {model}", {}):
            sentences.append(f"The model {model} draws circular blocks from an observed series.")
    if first.columns > 1:
        moved = f"a change moves {first.shifted_columns} of them"
        sentences.append(f"The samples have {first.columns} columns, and {moved}.")
    if any(each.options.get("watch") and "m" not in each.options for each in study.procedures):
        sentences.append(typeset("A watch chooses its own learning sample, whatever $m$ is."))
    return sentences
