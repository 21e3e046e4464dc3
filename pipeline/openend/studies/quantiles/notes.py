"""What is said about a quantile study's tables: notes for its user, and captions for readers."""

import contextlib
import itertools
import math

import numpy as np
import pandas as pd

from openend.method.cells import Cell
from openend.render.typeset import ALPHA, joined, typeset
from openend.studies.quantiles.study import QuantileStudy
from openend.studies.quantiles.summary import later_checkpoints
from openend.studies.reporting import Panel, level_text
from openend.thresholds.limit_table import Limit, OutsideTableError, PValue

MOST_NAMED = 4


def _drift_lines(study: QuantileStudy, frame: pd.DataFrame) -> list[str]:
    p, drifting = np.array(study.fitted or study.checkpoints), frame[frame["drifting"]]
    lines = [
        f"From p >= {p[later_checkpoints(p)][0]} alone, {len(drifting)} of {len(frame)} asymptotes "
        f"drift beyond noise (median {drifting['drift'].median():+.3f}). The quantiles in "
        "checkpoints.csv rest on no curve."
    ]
    if any(_at_infinity(row.cell, row.level, row.quantile) for row in drifting.itertuples()):
        lines.append(f"For a stated length N, run: openend monitor FILE --m {study.m} --horizon N")
    return lines


def study_note(study: QuantileStudy, frame: pd.DataFrame) -> str:
    """Return the lines that go under the last table, and hold for all."""
    facts = [f"{study.paths:,} paths", f"m = {study.m}"]
    if study.model:
        facts.append(f"model {study.model}")
    if study.fitted:
        facts.append(f"fitted on p = {', '.join(map(str, study.fitted))}")
    lines = [f"Asymptote (regression's and Monte Carlo standard errors); {', '.join(facts)}."]
    if frame["flag"].any():
        lines.append("! The curve does not identify its asymptote: do not rely on this value.")
    if any(isinstance(cell, Cell) and not cell.traits.weighted for cell in study.cells):
        lines.append("For E and Q, paths of a finite m understate the limit: use openend limits.")
    if frame["drifting"].any():
        lines += _drift_lines(study, frame)
    return "\n".join(lines)


def _at_infinity(cell: object, level: float, threshold: float) -> tuple[float, PValue] | None:
    """Return a cell's limit, and the chance that a threshold is ever exceeded, if we ship them."""
    if isinstance(cell, Cell):
        with contextlib.suppress(OutsideTableError):
            limit, alpha = Limit(cell), 1 - level
            return limit.quantile(alpha, math.inf)[0], limit.p_value(threshold, math.inf, alpha)
    return None


def _percent(chance: PValue) -> str:
    bound = {">": "over ", "<": "under ", None: ""}[chance.bound]
    return f"{bound}{100 * chance.value:.2g}%"


def infinity_note(panel: Panel) -> str:
    """Say what one row of a table means for a monitor that never stops, as far as we know it."""
    for level in sorted(set(panel.frame["level"]), key=lambda level: abs(level - 0.95)):
        rows = {row.cell: row for row in panel.frame[panel.frame["level"] == level].itertuples()}
        found = [_at_infinity(cell, level, rows[cell].quantile) for cell in panel.cells]
        if chances := sorted((pair[1] for pair in found if pair), key=lambda p: p.value):
            span = " to ".join(dict.fromkeys([_percent(chances[0]), _percent(chances[-1])]))
            limits = ", ".join(f"{pair[0]:.3f}" if pair else "-" for pair in found)
            return (
                f"If monitoring never ends, the thresholds at {level_text(level)} are exceeded "
                f"{span} of the time; the limits at infinity are {limits}."
            )
    return ""


def crossing_caution(frame: pd.DataFrame) -> str | None:
    """Return a caution if some cell's extrapolated quantile falls as its level rises."""
    crossings = []
    for cell, part in frame.groupby("cell", sort=False):
        for lower, higher in itertools.pairwise(part.sort_values("level").itertuples()):
            if higher.quantile < lower.quantile:
                crossings.append(
                    f"{cell} ({lower.quantile:.3f} at {level_text(lower.level)}, "
                    f"{higher.quantile:.3f} at {level_text(higher.level)})"
                )
    if not crossings:
        return None
    if len(crossings) > MOST_NAMED:
        crossings[MOST_NAMED:] = [f"and {len(crossings) - MOST_NAMED} more"]
    return (
        f"an extrapolated quantile falls as the level rises, so at least one of the two is wrong: "
        f"{'; '.join(crossings)}; use more paths or later checkpoints"
    )


def _design(study: QuantileStudy) -> str:
    p = study.fitted or study.checkpoints
    gapless = p[-1] - p[0] == len(p) - 1
    powers = f"$p = {p[0]}$ to ${p[-1]}$" if gapless else f"$p = {', '.join(map(str, p))}$"
    data = "standard normal paths"
    if model := study.model:
        data = f"standardized paths of the model {model.family}"
        values = [f"{name} $= {value:.12g}$" for name, value in model.parameters.items()]
        data += f" ({', '.join(values)})" if values else ""
    return typeset(
        " Each is the asymptote of a regression on the empirical quantiles of the maximum up to "
        f"$m + 2^p$, for {powers}, over ${study.paths:,}$ {data} with $m = {study.m}$."
    )


def caption(study: QuantileStudy, panel: Panel) -> str:
    opening = typeset(f"Estimated quantiles of order $1 - {ALPHA}$ of the supremum of ")
    sentences = [
        opening + panel.subject + "." + _design(study),
        "In parentheses are the regression's standard error and then the Monte Carlo one.",
    ]
    if panel.frame["se_fit"].isna().any():
        sentences.append("A dash stands for a standard error that is not defined.")
    if panel.frame["flag"].any():
        sentences.append("A dagger marks an asymptote that the simulation does not identify.")
    return joined(" ", sentences)


def comparison_caption(study: QuantileStudy, panel: Panel) -> str:
    return (
        typeset(f"Quantiles of order $1 - {ALPHA}$ of the supremum of ")
        + panel.subject
        + typeset(
            ", as published by Holmes and Kojadinovic (2021). In parentheses is our estimate, from "
            f"${study.paths:,}$ paths with $m = {study.m}$, minus theirs."
        )
    )
