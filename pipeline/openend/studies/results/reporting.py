"""What the reports of studies share."""

import dataclasses
import hashlib
import json
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import pandas as pd

from openend.estimation.support import LEAST_BEYOND
from openend.execution.study import Study, without_digests
from openend.render.latex import as_document, as_floats
from openend.render.tables import Column, Estimate, Table, TableRow, as_markdown
from openend.render.typeset import ALPHA, ETA, GAMMA, Text, typeset
from openend.version import __version__

MOST_COLUMNS = 6
LEVEL = Column("", (typeset(f"$1 - {ALPHA}$"),))
_RATIO = Column("", (typeset("$n / m$"),))
KEY_COLUMNS = {"n": Column("", (typeset("$n$"),)), "ratio": _RATIO, "horizon": _RATIO}
INFINITY = Text("inf", r"$\infty$")
TOO_FEW_NOTE = f"Fewer than {LEAST_BEYOND} paths lie beyond this value: do not rely on it."
TOO_FEW_CAPTION = "a value that too few paths exceed for it to be relied on"
Files = dict[str, str]


@dataclasses.dataclass(frozen=True)
class Report:
    """A study's main table, the tables to show, and the contents of its files by name."""

    frame: pd.DataFrame
    shown: list[Table]
    files: Files
    # Returns the files of its figures, which take longer and so wait until the tables are shown.
    draw: Callable[[], dict[str, bytes]] = dict


def own_label(study: Study, name: str) -> str:
    """Return the user's label for a study's tables, or one that no other study has."""
    spec = without_digests(study.spec())
    digest = hashlib.sha256(json.dumps(spec, sort_keys=True).encode()).hexdigest()[:6]
    return spec.get("label") or f"tab:{name}-{digest}"


def origin(seed: int) -> str:
    """Return the sentence of a caption that tells how to get the same numbers again."""
    return typeset(f"Simulated with the seed ${seed}$ and openend {__version__}.")


def table_files(tables: list[Table], stem: str, label: str) -> Files:
    """Return the texts of stem.md, of stem.tex as a whole document, and of stem-input.tex."""
    return {
        f"{stem}.md": "\n\n".join(map(as_markdown, tables)) + "\n",
        f"{stem}.tex": as_document(tables, label),
        f"{stem}-input.tex": as_floats(tables, label),
    }


def detector_text(cell: Any) -> str:
    """Return a cell's detector as tables show it."""
    return cell.detector if cell.own else typeset(f"${cell.detector}$")


def weight_text(cell: Any) -> str:
    """Return what stands for t^eta in a cell, or nothing."""
    if cell.weight:
        return f"weight {cell.weight.label}"
    return typeset(f"${ETA} = {cell.eta:g}$") if cell.eta else ""


def cell_parts(cell: Any) -> tuple[str, ...]:
    """Return what tells a cell from others of its detector and its weight."""
    parts: list[str] = []
    if cell.definition.has_gamma:
        parts.append(typeset(f"${GAMMA} = {cell.gamma:g}$"))
    parts += cell.argument_texts
    if cell.dimension > 1:
        parts.append(typeset(f"$d = {cell.dimension}$"))
    return tuple(parts) or ("",)


def _place(cell: Any) -> tuple[float, ...]:
    return (cell.position,) if cell.own else (cell.position, cell.gamma, cell.dimension)


def level_text(level: float) -> str:
    """Return a level with two decimals, or with all that it needs."""
    return f"{level:.2f}" if round(level, 2) == level else f"{level:.15g}"


def horizon_text(horizon: float) -> str:
    """Return a length n or a ratio n / m as tables show it."""
    return INFINITY if horizon == math.inf else typeset(f"${horizon:,.10g}$")


def limit_opening(subject: str, span: str = "over an infinite horizon") -> str:
    """Return the first sentence of the caption of a table of limits."""
    return (
        typeset(f"Quantiles of order $1 - {ALPHA}$ of the supremum {span} of ")
        + subject
        + typeset(", in the limit of a large learning sample $m$.")
    )


@dataclasses.dataclass(frozen=True)
class TablePart:
    """The part of a frame that goes into one table: a few cells that share their weight."""

    cells: list[Any]
    frame: pd.DataFrame

    @property
    def subject(self) -> str:
        """What the table is about, as a phrase for a caption."""
        names = list(dict.fromkeys(map(detector_text, self.cells)))
        phrase = "the normalized detector" + ("s " if len(names) > 1 else " ") + names[0]
        for name in names[1:]:
            phrase += (" and " if name == names[-1] else ", ") + name
        if any(cell.dimension > 1 for cell in self.cells):
            phrase += typeset(" in $d$ dimensions")
        if weight := self.cells[0].weight:
            return phrase + typeset(" with the weight ") + weight.label + typeset(_FOR_POWER)
        if self.cells[0].eta:
            return phrase + " with " + weight_text(self.cells[0])
        return phrase

    @property
    def columns(self) -> list[Column]:
        """A column for each cell."""
        return [Column(detector_text(cell), cell_parts(cell)) for cell in self.cells]

    def titled(self, title: str) -> str:
        """Return a title with the weight that the cells share."""
        weight = weight_text(self.cells[0])
        return f"{title}, {weight}" if weight else title

    def table(
        self,
        title: str,
        entry: Callable[[Any], Estimate | str],
        caption: str,
        keys: Sequence[str] = (),
    ) -> Table:
        """Return the paper's layout, with levels down and gamma within detector across.

        Each level has a row for each value of the `keys`, which are columns of the frame.
        """
        entries: dict[float, dict[tuple[float, ...], dict[Any, Estimate | str]]] = {}
        for row in self.frame.itertuples():
            place = tuple(getattr(row, key) for key in keys)
            entries.setdefault(row.level, {}).setdefault(place, {})[row.cell] = entry(row)
        rows: list[TableRow] = [
            [
                typeset(f"${level_text(level)}$"),
                *map(horizon_text, place),
                *(by_cell[cell] for cell in self.cells),
            ]
            for level, by_place in entries.items()
            for place, by_cell in by_place.items()
        ]
        columns = [LEVEL, *(KEY_COLUMNS[key] for key in keys), *self.columns]
        return Table(self.titled(title), columns, rows, caption, keys=1 + len(keys))


_FOR_POWER = f" in place of $t^{ETA}$"


def table_parts(frame: pd.DataFrame) -> Iterator[TablePart]:
    """Divide a frame that has the columns `cell` and `level` among tables."""
    cells = list(dict.fromkeys(frame["cell"]))
    for weight in dict.fromkeys(map(weight_text, cells)):
        same = sorted((cell for cell in cells if weight_text(cell) == weight), key=_place)
        for first in range(0, len(same), MOST_COLUMNS):
            shown = same[first : first + MOST_COLUMNS]
            yield TablePart(shown, frame[frame["cell"].isin(shown)])


def with_cells(frame: pd.DataFrame, cells: Sequence[Any]) -> pd.DataFrame:
    """Add the column `cell` to a frame that has equally many rows for each cell in turn."""
    return frame.assign(cell=[cell for cell in cells for _ in range(len(frame) // len(cells))])


def with_note(tables: list[Table], note: str, advice: str = "") -> list[Table]:
    """Return the tables, with a note and advice that cover them all under the last one."""
    return [*tables[:-1], dataclasses.replace(tables[-1], note=note, advice=advice)]
