"""The tables of a quantile study's checkpoints or ratios, which rest on no fitted curve."""

import math
from typing import Any

import pandas as pd

from openend.render.tables import FLAG, Estimate, Table, marks
from openend.render.typeset import ALPHA, joined, typeset
from openend.studies.quantiles import notes
from openend.studies.quantiles.study import QuantileStudy
from openend.studies.results.reporting import (
    TOO_FEW_CAPTION,
    TOO_FEW_NOTE,
    TablePart,
    origin,
    table_parts,
    with_note,
)


def _entry(row: Any) -> Estimate:
    ends = tuple(f"{end:.3f}" if math.isfinite(end) else "" for end in (row.lower, row.upper))
    return Estimate(f"{row.quantile:.3f}", ends, FLAG if row.flag else "")


def _caption(study: QuantileStudy, part: TablePart) -> str:
    sentences: list[str] = [
        typeset(f"Empirical quantiles of order $1 - {ALPHA}$ of the maximum up to $n$ of ")
        + part.subject
        + ", over "
        + notes.paths_phrase(study)
        + ".",
        typeset(
            "In parentheses are the ends of a distribution-free $95%$ confidence interval, from "
            "order statistics."
        ),
    ]
    if not (part.frame["upper"] - part.frame["lower"] < math.inf).all():
        sentences.append("A dash stands for an end that the paths are too few to give.")
    if part.frame["flag"].any():
        sentences.append(marks(FLAG, TOO_FEW_CAPTION))
    return joined(" ", [*sentences, origin(study.seed)])


def _table(study: QuantileStudy, part: TablePart) -> Table:
    keys = ("ratio", "n") if study.ratios else ("n",)
    return part.table("Quantiles of the maximum up to n", _entry, _caption(study, part), keys)


def tables(study: QuantileStudy, frame: pd.DataFrame) -> list[Table]:
    """Return the tables of a frame that has the rows of checkpoints.csv, and the column `cell`."""
    note = f"Quantile (distribution-free 95% interval); {notes.facts(study)}."
    if frame["flag"].any():
        note += f"\n{FLAG} {TOO_FEW_NOTE}"
    advice = "As a threshold, each holds its level up to its n, for this m."
    return with_note([_table(study, part) for part in table_parts(frame)], note, advice)
