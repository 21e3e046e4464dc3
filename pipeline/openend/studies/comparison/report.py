"""The table and the files of a comparison."""

import hashlib
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from openend.execution.run import explain_disk_errors
from openend.execution.store.description import opened
from openend.files import write_atomically
from openend.render.tables import FLAG, MISSING, Column, Estimate, Table, TableRow, as_csv, marks
from openend.render.typeset import ALPHA, joined, typeset
from openend.studies.comparison.figure import draw
from openend.studies.comparison.names import Names, names_of, ratio_notes
from openend.studies.comparison.summary import Comparison, by_horizon, code_notes, compared
from openend.studies.config import checks
from openend.studies.results import output
from openend.studies.results.file_names import of_figures, of_tables
from openend.studies.results.reporting import (
    KEY_COLUMNS,
    LEVEL,
    cell_parts,
    detector_text,
    horizon_text,
    level_text,
    table_files,
    weight_text,
)
from openend.version import __version__


def _quantile(row: Any) -> Estimate | str:
    if row is None:
        return MISSING
    return Estimate(f"{row.quantile:.3f}", (f"{row.se_mc:.3f}",), FLAG if row.flag else "")


def _difference(row: Any) -> Estimate | str:
    if row is None or math.isnan(row.difference):
        return ""
    return Estimate(f"{row.difference:+z.3f}", (f"{row.se_difference:.3f}",))


def _rows(comparison: Comparison) -> list[TableRow]:
    """Return for each cell, level and horizon a row of quantiles, and one of their differences."""
    frame, rows = comparison.frame, list[TableRow]()
    for cell, of_cell in frame.groupby("cell", sort=False):
        name = joined(", ", [detector_text(cell), weight_text(cell), *cell_parts(cell)])
        for level, of_level in of_cell.groupby("level", sort=False):
            for horizon, part in by_horizon(of_level):
                keys = [typeset(f"${level_text(level)}$"), *map(horizon_text, horizon)]
                found = {row.study: row for row in part.itertuples()}
                of_studies = [found.get(member.name) for member in comparison.members]
                rows.append([name, *keys, *map(_quantile, of_studies)])
                if any(differences := list(map(_difference, of_studies))):
                    rows.append(["  difference", *[""] * len(keys), *differences])
    return rows


def _table(comparison: Comparison, names: Names) -> Table:
    keys = [Column("", ("detector",)), LEVEL]
    title = typeset(f"Extrapolated critical values at the level $1 - {ALPHA}$")
    if "p" in comparison.frame:
        title = typeset(f"Quantiles of order $1 - {ALPHA}$ of the maximum up to $m + 2^p$")
    if "horizon" in comparison.frame:
        title = typeset(f"Quantiles of order $1 - {ALPHA}$ of the maximum up to $n$")
        keys.append(KEY_COLUMNS["horizon"])
    columns = [*keys, *(Column("", tuple(name)) for name in names.own)]
    sentences: list[str] = [
        "A difference is from the first study that has the row.",
        "Monte Carlo standard errors are in parentheses.",
    ]
    sentences += code_notes(comparison.members) + ratio_notes(comparison.members)
    seeds = [member.study.seed for member in comparison.members]
    if len(set(seeds)) < len(seeds):
        sentences.append("Those of the differences allow for the random numbers that are shared.")
    if names.shared:
        sentences.append("Common to all: " + joined(", ", names.shared) + ".")
    caption, note = [title + " of normalized detectors.", *sentences], [" ".join(sentences)]
    if comparison.frame["flag"].any():
        caption.append(marks(FLAG, "a value that its study flags as not to be relied on"))
        note.append(f"{FLAG} Its study flags this value: do not rely on it.")
    caption.append(f"Computed with openend {__version__}.")
    order = f"From left to right: {', '.join(each.name for each in comparison.members)}."
    rows, text = _rows(comparison), joined(" ", caption)
    return Table(title, columns, rows, text, "\n".join(note), keys=len(keys), advice=order)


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
    names = names_of(comparison.members, have_same_code=not code_notes(comparison.members))
    table = _table(comparison, names)
    if out:
        files: dict[str, str | bytes] = {
            "compare.csv": as_csv(comparison.frame.drop(columns="cell")),
            **table_files([table], "compare", label or _own_label(comparison)),
            **draw(comparison, names),
        }
        with explain_disk_errors(out):
            out.mkdir(parents=True, exist_ok=True)
            for name, contents in files.items():
                write_atomically(out / name, contents)
    show([table])
