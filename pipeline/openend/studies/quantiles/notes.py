"""What is said about a quantile study's tables: notes for its user, and captions for readers."""

import itertools
import math

import numpy as np
import pandas as pd

from openend.method.cells import Cell
from openend.method.models import Parametric
from openend.render.tables import FLAG, LOW, marks
from openend.render.typeset import ALPHA, joined, typeset
from openend.studies.quantiles.limits_beside import how_often_exceeded
from openend.studies.quantiles.published import Source
from openend.studies.quantiles.study import QuantileStudy
from openend.studies.quantiles.summary import later_checkpoints
from openend.studies.results.reporting import TablePart, level_text, limit_opening, origin
from openend.text import listed
from openend.version import __version__

MOST_NAMED = 4
FLAG_NOTE = f"{FLAG} The simulation does not identify this asymptote: do not rely on it."
FLAG_CAPTION = marks(FLAG, "an asymptote that the simulation does not identify")
_LOW_NOTE = f"{LOW} Too low: below its last checkpoint, or below an entry that it must exceed."
_LOW_CAPTION = marks(
    LOW, "an asymptote below its last empirical quantile, or below an entry that it must exceed"
)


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
    shipped = [row.cell for row in drifting.itertuples() if not math.isnan(row.limit)]
    if shipped:
        lines.append("Nor do thresholds for a stated length N, as in:")
        lines.append(_monitor_command(shipped[0], study.m))
    return lines


def facts(study: QuantileStudy) -> str:
    """Return a study's design in a few words."""
    model = f", model {study.model}" if study.model else ""
    return f"{study.paths:,} paths, m = {study.m}{model}"


def study_note(study: QuantileStudy, frame: pd.DataFrame) -> str:
    """Return the lines that explain the tables of asymptotes on a terminal."""
    fitted = f", fitted on p = {', '.join(map(str, study.fitted))}" if study.fitted else ""
    spread = " (spread over checkpoints)" if frame["spread"].notna().any() else ""
    lines = [f"Asymptote (Monte Carlo error){spread}; {facts(study)}{fitted}."]
    if frame["flag"].any():
        lines.append(FLAG_NOTE)
    if frame["too_low"][frame["flag"] == ""].any():
        lines.append(_LOW_NOTE)
    return "\n".join(lines)


def advice(study: QuantileStudy, frame: pd.DataFrame) -> str:
    """Return the lines on how far to trust the asymptotes."""
    lines = []
    if frame["spread"].notna().any():
        lines.append("Publish no digit that the error or the spread could change.")
    if not all(cell.own or cell.definition.weighted for cell in study.cells):
        lines.append("For E and Q, paths of a finite m understate the limit.")
    if frame["drifting"].any():
        lines += _drift_lines(study, frame)
    return "\n".join(lines)


def which_table(frame: pd.DataFrame) -> str:
    """Return the sentence that says what the limits are for, and what the asymptotes."""
    sentence = (
        "Use these limits to monitor without end, and the extrapolated values only to compare with "
        "the paper"
    )
    return ": ".join(filter(None, [sentence, how_often_exceeded(frame)])) + "."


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
        f"{listed(largest_first, MOST_NAMED, '; ')}; use more paths, or later checkpoints in a "
        "new directory"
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
        "Each is the asymptote of a regression on the empirical quantiles of the maximum up to "
        f"$m + 2^p$, for {powers}, over "
    )
    return opening + paths_phrase(study) + "."


def caption(study: QuantileStudy, part: TablePart) -> str:
    """Return the caption of a table of asymptotes."""
    frame, exceeded = part.frame, how_often_exceeded(part.frame)
    brackets = "the regression's standard error and then the Monte Carlo one."
    if frame["spread"].notna().any():
        brackets = (
            "the regression's standard error, the Monte Carlo one, and the spread, which is the "
            "largest change when the first two or the last two checkpoints are left out."
        )
    caveat = "They need not hold their level if monitoring never ends"
    sentences = [
        typeset(f"Extrapolated critical values at the level $1 - {ALPHA}$ of ")
        + part.subject
        + ".",
        _design(study),
        f"In parentheses are {brackets}",
        ": ".join(filter(None, [caveat, exceeded])) + ".",
    ]
    if frame["se_fit"].isna().any():
        sentences.append("A dash stands for a standard error that is not defined.")
    if frame["flag"].any():
        sentences.append(FLAG_CAPTION)
    if frame["too_low"][frame["flag"] == ""].any():
        sentences.append(_LOW_CAPTION)
    return joined(" ", [*sentences, origin(study.seed)])


def limits_caption(study: QuantileStudy, part: TablePart) -> str:
    """Return the caption of a table of the shipped limits."""
    sentences = [
        limit_opening(part.subject),
        "They hold their level if monitoring never ends.",
        "Monte Carlo standard errors are in parentheses.",
        f"They are from the table of Brownian limits that ships with openend {__version__}, and "
        "not from the "
        + paths_phrase(study)
        + typeset(f" and the seed ${study.seed}$")
        + " that the extrapolated values rest on.",
    ]
    if part.frame["limit"].isna().any():
        sentences.append("A dash stands for a level that this table lacks.")
    return joined(" ", sentences)


def comparison_caption(study: QuantileStudy, part: TablePart, source: Source) -> str:
    """Return the caption of the comparison with a paper."""
    sentences = [
        typeset(f"Extrapolated critical values at the level $1 - {ALPHA}$ of ")
        + part.subject
        + f", as published by {source.authors}.",
        "In parentheses is our estimate, from " + paths_phrase(study) + ", minus theirs.",
        source.note,
    ]
    if part.frame["flag"].any():
        sentences.append(marks(FLAG, "an entry whose asymptote our simulation does not identify"))
    return joined(" ", [*sentences, origin(study.seed)])
