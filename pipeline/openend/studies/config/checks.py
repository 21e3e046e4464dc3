"""The parts of a spec that studies share: cells, levels, the seed and the label."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

from openend.errors import InputError, probability, whole_number
from openend.estimation.support import LEAST_BEYOND, flag_of, paths_needed

MOST_CELLS = 1000
MOST_LEVELS = 100
_LABEL = r"[A-Za-z0-9:._-]{1,60}"


def checked_cells(cells: Iterable[Any]) -> tuple[Any, ...]:
    """Return the cells in order, without repeats."""
    unique = tuple(dict.fromkeys(cells))
    whole_number("the number of cells", len(unique), 1, MOST_CELLS)
    labels = [weight.label.lower() for weight in {cell.weight for cell in unique} if weight]
    labels += [f"{cell} " for cell in unique if cell.own]
    if shared := [label.strip() for label in labels if labels.count(label) > 1]:
        raise InputError(f"two different things have the label {shared[0]!r}; rename one")
    return unique


def checked_levels(levels: Iterable[float]) -> tuple[float, ...]:
    """Return the levels in order, without repeats."""
    try:
        unique = tuple(dict.fromkeys(probability("each of levels", level) for level in levels))
    except InputError as error:
        raise InputError(f"{error}; write 95% as 0.95") from None
    whole_number("the number of levels", len(unique), 1, MOST_LEVELS)
    return unique


def checked_seed(seed: int) -> int:
    """Return the seed, if it is in range."""
    return whole_number("seed", seed, 0, 2**63 - 1)


def checked_table_label(label: Any) -> str | None:
    """Return the label for a study's LaTeX tables, which goes into them as it is."""
    if label is not None and not (isinstance(label, str) and re.fullmatch(_LABEL, label)):
        raise InputError(
            f"label must be 1 to 60 letters, digits and : . _ - such as tab:mine, got {label!r:.80}"
        )
    return label


def given(spec: dict[str, Any]) -> dict[str, Any]:
    """Return a spec without what is None, so that a new setting changes no earlier spec."""
    return {key: value for key, value in spec.items() if value is not None}


def as_json(value: Any) -> Any:
    """Return a setting for a spec. JSON has no infinity, so that becomes the text "inf"."""
    return "inf" if value == math.inf else value


def cell_specs(cells: Sequence[Any]) -> list[dict[str, Any]]:
    """Return the cells as JSON values."""
    return [cell.spec() for cell in cells]


def thin_levels(paths: int, levels: Sequence[float]) -> list[str]:
    """Return a caution if some level has fewer than ten paths beyond its quantile."""
    level = max(levels, key=paths_needed)
    if not flag_of(level, paths):
        return []
    return [
        f"{paths:,} paths are too few for the level {level:.15g}: fewer than {LEAST_BEYOND} lie "
        f"beyond its quantile, which is flagged; use at least {paths_needed(level):,}"
    ]
