"""Which asymptotes contradict other results of their study.

A true quantile of the supremum is at least that of the last checkpoint. It rises with the level and
with gamma, and falls with eta. An extrapolated value that breaks one of these rules is too low.
"""

from collections.abc import Sequence

import pandas as pd

from openend.method.cells import Cell

DECIMALS = 3  # As in the tables. A smaller difference is not marked.
# Each setting, whether a true quantile rises with it, and the words for an entry that breaks that.
_ORDERS = (
    ("level", True, "below a lower level"),
    ("gamma", True, "below a smaller gamma"),
    ("eta", False, "below a larger eta"),
)


def too_low(cells: Sequence[Cell], fits: pd.DataFrame) -> list[str]:
    """Return for each row why its value is too low, or nothing. Each cell has its rows in turn."""
    keys = pd.DataFrame([cell.identity for cell in cells])
    keys = keys.loc[keys.index.repeat(len(fits) // len(cells))].reset_index(drop=True)
    keys["level"], values = fits["level"], fits["quantile"].round(DECIMALS)
    reasons = {"below the last checkpoint": values < fits["last_checkpoint"].round(DECIMALS)}
    sound = keys.assign(value=values.where(fits["flag"] == ""))
    for key, rises, reason in _ORDERS:
        in_order = sound.sort_values(key, ascending=rises)
        alike = in_order.groupby([name for name in keys if name != key], dropna=False)
        reasons[reason] = values < alike["value"].cummax().sort_index()
    return [
        "; ".join(reason for reason, holds in reasons.items() if holds[row]) for row in fits.index
    ]
