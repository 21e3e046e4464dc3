"""Rounds of a quantile study, until its Monte Carlo errors are small enough.

Each round's size follows from the paths before it alone. So a resumed run, which goes through the
same rounds on the paths that it already has, ends where an undisturbed one does.
"""

import dataclasses
import logging
import math

import pandas as pd

from openend.errors import positive_number, warn
from openend.execution.driver import seconds_a_path
from openend.execution.store import Store
from openend.studies.quantiles.study import QuantileStudy

log = logging.getLogger("openend")

DEFAULT_CAP = 10_000_000
# The first round has enough paths, and enough beyond each quantile, for se_mc to mean something.
LEAST_PATHS, LEAST_IN_TAIL = 2000, 50
# se_mc is itself noisy. So a round aims a little beyond the target, and trusts it only so far.
OVERSHOOT, LARGEST_GROWTH = 1.1, 4
MOST_NAMED = 12


def _named(rows: pd.DataFrame) -> str:
    names = [f"{r.cell}, level {r.level:.15g} ({r.se_mc:.2g})" for r in rows.itertuples()]
    more = [f"and {len(names) - MOST_NAMED} more"] * (len(names) > MOST_NAMED)
    return "; ".join(names[:MOST_NAMED] + more)


class Rounds:
    """`first` is the study of the first round."""

    def __init__(self, study: QuantileStudy, target_se: float, cap: int | None) -> None:
        self._target = positive_number("the target standard error", target_se)
        layout, tail = study.layout(), min(min(level, 1 - level) for level in study.levels)
        self._block, self.cap = layout.block_paths, cap or min(DEFAULT_CAP, layout.most_paths)
        self.first = self._with(study, max(LEAST_PATHS, round(LEAST_IN_TAIL / tail)))

    def _with(self, study: QuantileStudy, paths: float) -> QuantileStudy:
        whole_blocks = self._block * math.ceil(paths / self._block)
        return dataclasses.replace(study, paths=min(whole_blocks, self.cap))

    def after(self, study: QuantileStudy, store: Store) -> QuantileStudy | None:
        """Return the study of the next round, or None if this was the last."""
        from openend.studies.quantiles.summary import summarize

        frame = summarize(study, store).quantiles
        frame["cell"] = [cell for cell in study.cells for _ in study.levels]
        sound, paths = frame[frame["flag"] == ""], study.paths
        worst, misses = sound["se_mc"].max(), sound[sound["se_mc"] > self._target]
        if misses.empty or paths >= self.cap:
            if len(sound):
                log.info("With %s paths the largest unflagged se_mc is %.2g.", f"{paths:,}", worst)
            if len(misses):
                warn(
                    f"the cap of {paths:,} paths is reached, and se_mc is still above "
                    f"{self._target:g} for: {_named(misses)}"
                )
            if len(sound) < len(frame):
                log.info(
                    "The target does not cover flagged rows: %s.", _named(frame.drop(sound.index))
                )
            return None
        factor = OVERSHOOT * min(worst / self._target, 1e6) ** 2
        hours = paths * factor * seconds_a_path(study) / 3600 if study is self.first else 0
        cost = f" and {hours:.2g} core-hours" if hours else ""
        beyond = f", beyond the cap of {self.cap:,}" if paths * factor > self.cap else ""
        expected = f"{float(f'{paths * factor:.2g}'):,.0f} paths{cost} in all{beyond}"
        log.info(
            "With %s paths the largest se_mc is %.2g; expect about %s.",
            f"{paths:,}",
            worst,
            expected,
        )
        return self._with(study, paths * min(factor, LARGEST_GROWTH))
