"""What the figures about limits share."""

from typing import Any

from openend.method.cells import Cell
from openend.render.figures import COLOURS
from openend.render.typeset import GAMMA


def cell_style(cell: Cell) -> dict[str, Any]:
    """Return a line's colour by detector, dashes for a positive gamma, and a label with both."""
    label = f"{cell.detector}, {GAMMA} = {cell.gamma:g}"
    return {"color": COLOURS[cell.position], "ls": "--" if cell.gamma else "-", "label": label}
