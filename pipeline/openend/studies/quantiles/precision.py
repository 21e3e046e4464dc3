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
from openend.text import listed

log = logging.getLogger("openend")

DEFAULT_CAP = 10_000_000
# The first round has enough paths, and enough beyond each quantile, for se_mc to mean something.
LEAST_PATHS, LEAST_IN_TAIL = 2000, 50
# se_mc is itself noisy. So a round aims a little beyond the target, and trusts it only so far.
OVERSHOOT, LARGEST_GROWTH = 1.1, 4
MOST_NAMED = 12


def _named(rows: pd.DataFrame) -> str:
    names = [f"{r.cell}, level {r.level:.15g} ({r.se_mc:.2g})" for r in rows.itertuples()]
    return listed(names, MOST_NAMED, "; ")


class Rounds:
    """Chooses the size of each round from the last one's errors. `first` is round one."""

    def __init__(self, study: QuantileStudy, target_se: float, cap: int | None) -> None:
        self._target = positive_number("the target standard error", target_se)
        layout, tail = study.layout(), min(min(level, 1 - level) for level in study.levels)
        self._block, self.cap = layout.block_paths, cap or min(DEFAULT_CAP, layout.most_paths)
        self.first = self._with(study, max(LEAST_PATHS, round(LEAST_IN_TAIL / tail)))
        self._current = self.first
        self._earlier_errors: pd.Series | None = None

    def _with(self, study: QuantileStudy, paths: float) -> QuantileStudy:
        whole_blocks = self._block * math.ceil(paths / self._block)
        return dataclasses.replace(study, paths=min(whole_blocks, self.cap))

    def after(self, store: Store) -> QuantileStudy | None:
        """Return the study of the next round, or None if this was the last."""
        from openend.studies.quantiles.summary import summarize
        from openend.studies.reporting import with_cells

        study = self._current
        tables = summarize(study, store)
        frame = tables.quantiles if study.has_fit else tables.checkpoints.assign(flag="")
        frame = with_cells(frame, study.cells)
        misses = frame[(frame["flag"] == "") & (frame["se_mc"] > self._target)]
        self._note_stalled_rows(misses)
        self._earlier_errors = frame["se_mc"]
        if misses.empty or study.paths >= self.cap:
            self._conclude(study.paths, frame, misses)
            return None
        worst = misses["se_mc"].max()
        needed = study.paths * OVERSHOOT * min(worst / self._target, 1e6) ** 2
        self._forecast(study, worst, needed)
        self._current = self._with(study, min(needed, LARGEST_GROWTH * study.paths))
        return self._current

    def _note_stalled_rows(self, misses: pd.DataFrame) -> None:
        if self._earlier_errors is None:
            return
        stalled = misses[misses["se_mc"] >= self._earlier_errors[misses.index]]
        if len(stalled):
            log.info(
                "This round did not improve se_mc for: %s. If that goes on, the curve may be too "
                "short to reach the target: add later checkpoints.",
                _named(stalled),
            )

    def _forecast(self, study: QuantileStudy, worst: float, needed: float) -> None:
        hours = needed * seconds_a_path(study) / 3600
        beyond = f", beyond the cap of {self.cap:,}" if needed > self.cap else ""
        rounded = float(f"{needed:.2g}")
        log.info(
            f"With {study.paths:,} paths the largest se_mc is {worst:.2g}; expect about "
            f"{rounded:,.0f} paths and {hours:.2g} core-hours in all{beyond}."
        )

    def _conclude(self, paths: int, frame: pd.DataFrame, misses: pd.DataFrame) -> None:
        sound, flagged = frame[frame["flag"] == ""], frame[frame["flag"] != ""]
        if len(sound):
            worst = sound["se_mc"].max()
            log.info("With %s paths the largest unflagged se_mc is %.2g.", f"{paths:,}", worst)
        if len(misses):
            warn(
                f"the cap of {paths:,} paths is reached, and se_mc is still above "
                f"{self._target:g} for: {_named(misses)}"
            )
        remedy = "more --paths without --target-se, or later checkpoints, may remove a flag"
        if sound.empty:
            warn(f"every row is flagged, so the target is met for none; {remedy}")
        elif len(flagged):
            log.info("The target does not cover flagged rows: %s; %s.", _named(flagged), remedy)
