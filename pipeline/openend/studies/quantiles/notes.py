"""What is said about a quantile study's tables: notes for its user, and captions for readers."""

import contextlib
import itertools
import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from openend.method.cells import Cell
from openend.method.models import Parametric
from openend.render.typeset import ALPHA, joined, typeset
from openend.studies.quantiles.study import QuantileStudy
from openend.studies.quantiles.summary import later_checkpoints
from openend.studies.reporting import TablePart, level_text
from openend.text import listed
from openend.thresholds.limit_table import Limit, OutsideTableError, PValue

MOST_NAMED = 4
FLAG_NOTE = "! The curve does not identify its asymptote: do not rely on this value."
FLAG_CAPTION = "A dagger marks an asymptote that the simulation does not identify."


def _monitor_command(cell: Cell, m: int) -> str:
    words = [f"openend monitor FILE --m {m} --horizon N --detector {cell.detector}"]
    if cell.eta:
        words.append(f"--eta {cell.eta:g}")
    if cell.weight:
        words.append(f"--weight {cell.weight.label}")
    if cell.definition.has_gamma:
        words.append(f"--gamma {cell.gamma:g}")
    return " ".join(words)


def _drift_lines(study: QuantileStudy, frame: pd.DataFrame) -> list[str]:
    p, drifting = np.array(study.reported_checkpoints), frame[frame["drifting"]]
    lines = [
        f"From p >= {p[later_checkpoints(p)][0]} alone, {len(drifting)} of {len(frame)} asymptotes "
        f"drift beyond noise (their median is {drifting['drift'].median():+.2g}). The quantiles in "
        "checkpoints.csv rest on no curve."
    ]
    shipped = [row.cell for row in drifting.itertuples() if _at_infinity(row)]
    if shipped:
        lines.append("Nor do thresholds for a stated length N, as in:")
        lines.append(_monitor_command(shipped[0], study.m))
    return lines


def facts(study: QuantileStudy) -> str:
    """Return a study's design in a few words."""
    model = f", model {study.model}" if study.model else ""
    return f"{study.paths:,} paths, m = {study.m}{model}"


def study_note(study: QuantileStudy, frame: pd.DataFrame) -> str:
    """Return the lines that go under the last table, and hold for all."""
    fitted = f", fitted on p = {', '.join(map(str, study.fitted))}" if study.fitted else ""
    lines = [f"Asymptote (regression's and Monte Carlo standard errors); {facts(study)}{fitted}."]
    if frame["flag"].any():
        lines.append(FLAG_NOTE)
    if any(isinstance(cell, Cell) and not cell.definition.weighted for cell in study.cells):
        lines.append("For E and Q, paths of a finite m understate the limit: use openend limits.")
    if frame["drifting"].any():
        lines += _drift_lines(study, frame)
    return "\n".join(lines)


class _AtInfinity(NamedTuple):
    """A cell's limit, and the chance that a table's threshold is ever exceeded."""

    limit: float
    chance: PValue


def _at_infinity(row: Any) -> _AtInfinity | None:
    """Return what the shipped table of limits says of a row, if it covers the row's cell."""
    if isinstance(row.cell, Cell):
        with contextlib.suppress(OutsideTableError):
            law, alpha = Limit(row.cell), 1 - row.level
            limit, _ = law.quantile(alpha, math.inf)
            return _AtInfinity(limit, law.p_value(row.quantile, math.inf, alpha))
    return None


def _percent(chance: PValue) -> str:
    bound = {">": "over ", "<": "under ", None: ""}[chance.bound]
    return f"{bound}{100 * chance.value:.2g}%"


def _span(chances: list[PValue]) -> str:
    ordered = sorted(chances, key=lambda chance: chance.value)
    least, most = _percent(ordered[0]), _percent(ordered[-1])
    return least if least == most else f"{least} to {most}"


def infinity_note(part: TablePart) -> str:
    """Say what one row of a table means for a monitor that never stops, as far as we know it."""
    for level in sorted(set(part.frame["level"]), key=lambda level: abs(level - 0.95)):
        rows = {row.cell: row for row in part.frame[part.frame["level"] == level].itertuples()}
        found = {cell: _at_infinity(rows[cell]) for cell in part.cells}
        if not any(found.values()):
            continue
        limits = ", ".join(f"{each.limit:.3f}" if each else "unknown" for each in found.values())
        chances = [each.chance for cell, each in found.items() if each and not rows[cell].flag]
        if not chances:
            return f"The limits at infinity, at {level_text(level)}: {limits}."
        return (
            f"If monitoring never ends, the thresholds at {level_text(level)} are exceeded "
            f"{_span(chances)} of the time. The limits at infinity: {limits}."
        )
    return ""


def crossing_caution(frame: pd.DataFrame) -> str | None:
    """Return a caution if some cell's extrapolated quantile falls as its level rises."""
    falls = {}
    for cell, part in frame.groupby("cell", sort=False):
        for lower, higher in itertools.pairwise(part.sort_values("level").itertuples()):
            if higher.quantile < lower.quantile:
                name = (
                    f"{cell} ({lower.quantile:.3f} at {level_text(lower.level)}, "
                    f"{higher.quantile:.3f} at {level_text(higher.level)})"
                )
                falls[name] = lower.quantile - higher.quantile
    if not falls:
        return None
    largest_first = sorted(falls, key=lambda name: -falls[name])
    return (
        "an extrapolated quantile falls as the level rises, so at least one of the two is wrong: "
        f"{listed(largest_first, MOST_NAMED, '; ')}; use more paths or later checkpoints"
    )


def paths_phrase(study: QuantileStudy) -> str:
    """Return the number and the kind of a study's paths, for a caption."""
    data: str = "standard normal paths"
    if isinstance(model := study.model, Parametric):
        values = [f"{name} $= {value:.12g}$" for name, value in model.parameters.items()]
        parameters = f" ({', '.join(values)})" if values else ""
        data = typeset(f"standardized paths of the model {model.family}{parameters}")
    elif model:
        data = f"paths of the model {model}"
    return typeset(f"${study.paths:,}$ ") + data + typeset(f" with $m = {study.m}$")


def _design(study: QuantileStudy) -> str:
    p = study.reported_checkpoints
    gapless = p[-1] - p[0] == len(p) - 1
    powers = f"$p = {p[0]}$ to ${p[-1]}$" if gapless else f"$p = {', '.join(map(str, p))}$"
    opening = typeset(
        " Each is the asymptote of a regression on the empirical quantiles of the maximum up to "
        f"$m + 2^p$, for {powers}, over "
    )
    return opening + paths_phrase(study) + "."


def caption(study: QuantileStudy, part: TablePart) -> str:
    """Return the LaTeX caption of a table of quantiles."""
    opening = typeset(f"Estimated quantiles of order $1 - {ALPHA}$ of the supremum of ")
    sentences = [
        opening + part.subject + "." + _design(study),
        "In parentheses are the regression's standard error and then the Monte Carlo one.",
    ]
    if part.frame["se_fit"].isna().any():
        sentences.append("A dash stands for a standard error that is not defined.")
    if part.frame["flag"].any():
        sentences.append(FLAG_CAPTION)
    return joined(" ", sentences)


def comparison_caption(study: QuantileStudy, part: TablePart, source: str) -> str:
    """Return the LaTeX caption of the comparison with a paper."""
    return (
        typeset(f"Quantiles of order $1 - {ALPHA}$ of the supremum of ")
        + part.subject
        + typeset(
            f", as published by {source}. In parentheses is our estimate, from "
            f"${study.paths:,}$ paths with $m = {study.m}$, minus theirs."
        )
    )
