"""The table and the files of a comparison."""

import hashlib
import itertools
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from openend.execution.run import explain_disk_errors
from openend.execution.store.description import opened
from openend.files import write_atomically
from openend.render.tables import FLAG, MISSING, Column, Estimate, Table, TableRow, as_csv
from openend.render.typeset import ALPHA, joined, typeset
from openend.studies.comparison.figure import draw
from openend.studies.comparison.summary import Comparison, code_notes, compared
from openend.studies.config import checks
from openend.studies.quantiles.notes import FLAG_CAPTION, FLAG_NOTE
from openend.studies.quantiles.study import QuantileStudy
from openend.studies.results import output
from openend.studies.results.file_names import of_figures, of_tables
from openend.studies.results.reporting import (
    LEVEL,
    cell_parts,
    detector_text,
    level_text,
    table_files,
    weight_text,
)
from openend.version import __version__


def _facts(study: QuantileStudy) -> list[str]:
    p = study.reported_checkpoints
    return [
        typeset(f"$m = {study.m}$"),
        typeset(f"${study.paths:,}$ paths"),
        typeset(f"seed ${study.seed}$"),
        typeset(f"$p = {p[0]}$" + (f" to ${p[-1]}$" if len(p) > 1 else "")),
        f"model {study.model}" if study.model else "normal data",
    ]


def _names(comparison: Comparison) -> tuple[list[list[str]], list[str]]:
    """Return for each study the facts that tell it from the others, and the facts of them all."""
    facts = [_facts(member.study) for member in comparison.members]
    shared = [fact for fact in facts[0] if all(fact in each for each in facts)]
    names = [[fact for fact in each if fact not in shared] for each in facts]
    if len(set(map(tuple, names))) < len(names):
        names = [[typeset(f"study ${number}$"), *name] for number, name in enumerate(names, 1)]
    return names, shared


def _quantile(row: Any) -> Estimate | str:
    if row is None:
        return MISSING
    return Estimate(f"{row.quantile:.3f}", (f"{row.se_mc:.3f}",), FLAG if row.flag else "")


def _difference(row: Any) -> Estimate | str:
    if row is None or math.isnan(row.difference):
        return ""
    return Estimate(f"{row.difference:+z.3f}", (f"{row.se_difference:.3f}",))


def _rows(comparison: Comparison) -> list[TableRow]:
    """Return for each cell and level a row of quantiles, and one of their differences."""
    frame, rows = comparison.frame, list[TableRow]()
    found = {(row.cell, row.level, row.study): row for row in frame.itertuples()}
    for cell, level in itertools.product(dict.fromkeys(frame["cell"]), frame["level"].unique()):
        name = joined(", ", [detector_text(cell), weight_text(cell), *cell_parts(cell)])
        of_studies = [found.get((cell, level, member.name)) for member in comparison.members]
        rows.append([name, typeset(f"${level_text(level)}$"), *map(_quantile, of_studies)])
        if any(differences := list(map(_difference, of_studies))):
            rows.append(["  difference", "", *differences])
    return rows


def _table(comparison: Comparison) -> Table:
    names, shared = _names(comparison)
    columns = [Column("", ("detector",)), LEVEL, *(Column("", tuple(name)) for name in names)]
    title = typeset(f"Extrapolated critical values at the level $1 - {ALPHA}$")
    if comparison.p is not None:
        title = typeset(f"Quantiles of order $1 - {ALPHA}$ of the maximum up to $m + 2^p$")
    sentences: list[str] = [
        "A difference is from the first study that has the row.",
        "Monte Carlo standard errors are in parentheses.",
    ]
    sentences += code_notes(comparison.members)
    seeds = [member.study.seed for member in comparison.members]
    if len(set(seeds)) < len(seeds):
        sentences.append("Those of the differences allow for the random numbers that are shared.")
    if shared:
        sentences.append("Common to all: " + joined(", ", shared) + ".")
    caption, note = [title + " of normalized detectors.", *sentences], [" ".join(sentences)]
    if comparison.frame["flag"].any():
        caption.append(FLAG_CAPTION)
        note.append(FLAG_NOTE)
    caption.append(f"Computed with openend {__version__}.")
    order = f"From left to right: {', '.join(each.name for each in comparison.members)}."
    rows = _rows(comparison)
    return Table(title, columns, rows, joined(" ", caption), "\n".join(note), keys=2, advice=order)


def _own_label(comparison: Comparison) -> str:
    specs = json.dumps([member.study.spec() for member in comparison.members], sort_keys=True)
    return f"tab:compare-{hashlib.sha256(specs.encode()).hexdigest()[:6]}"


def _check_folder(path: Path) -> None:
    """Refuse a directory with files of a comparison's names, unless it holds a comparison."""
    out = opened(path)
    if out and not (out.read("compare.csv") or b"").startswith(b"study,detector,"):
        output.check_free(out, {"compare.csv", *of_tables("compare"), *of_figures("compare")})


def compare(
    directories: Sequence[Path], out: Path | None, label: str | None, show: output.Show
) -> None:
    """Show the table of these studies, and write its files and a figure if `out` says where."""
    label = checks.checked_table_label(label)
    if out:
        _check_folder(out)
    comparison = compared(directories)
    table = _table(comparison)
    if out:
        files: dict[str, str | bytes] = {
            "compare.csv": as_csv(comparison.frame.drop(columns="cell")),
            **table_files([table], "compare", label or _own_label(comparison)),
            **draw(comparison, _names(comparison)[0]),
        }
        with explain_disk_errors(out):
            out.mkdir(parents=True, exist_ok=True)
            for name, contents in files.items():
                write_atomically(out / name, contents)
    show([table])
