"""Rounds of a quantile study or a limits study, until its Monte Carlo errors are small enough.

The first round has all the paths that are already there, and each later one's size follows from the
paths before it alone. So a resumed run ends where an undisturbed one does.
"""

import dataclasses
import logging
import math
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from openend.errors import positive_number, warn
from openend.execution import work
from openend.execution.rehearsal import rehearse, time_a_path
from openend.execution.run import Launcher
from openend.execution.store.description import check_same_study, opened
from openend.execution.store.store import Store
from openend.studies import runs
from openend.studies.kinds import KINDS
from openend.text import listed, plain

log = logging.getLogger("openend")

DEFAULT_CAP = 10_000_000
# The first round has enough paths, and enough beyond each quantile, for se_mc to mean something.
LEAST_PATHS, LEAST_IN_TAIL = 2000, 50
# se_mc is itself noisy. So a round aims a little beyond the target, and its growth is limited.
OVERSHOOT, LARGEST_GROWTH = 1.1, 4
MOST_NAMED = 12
PILOT_SECONDS = 20  # A dry run simulates the first round itself, if that takes no longer.


def _named(rows: pd.DataFrame) -> str:
    names = []
    for row in rows.to_dict("records"):
        places = "".join(f", {key} = {row[key]:.10g}" for key in ("n", "horizon") if key in row)
        names.append(f"{row['cell']}{places}, level {row['level']:.15g} ({row['se_mc']:.2g})")
    return listed(names, MOST_NAMED, "; ")


def _errors_from_store_or_pilot(study: Any, out: Path) -> pd.DataFrame | None:
    """Return the main table from a directory's store, or from a temporary one if that is quick."""
    if found := check_same_study(opened(out), study):
        store = Store(found, study)
        if store.paths >= study.paths and not store.survey(study.paths).unfinished:
            return KINDS[study.kind].shown_rows(study, store)
    if study.paths * time_a_path(study).elapsed > PILOT_SECONDS:
        return None
    with (
        tempfile.TemporaryDirectory(prefix="openend-") as folder,
        runs.prepared(study, Path(folder), None, "pilot") as run,
    ):
        for job in run.jobs():
            run.finished(work.finish(study, run.store.blocks, job))
            run.signals.check()
        return KINDS[study.kind].shown_rows(study, run.store)


class Rounds:
    """Chooses the size of each round from the last one's errors. `first` is round one."""

    def __init__(self, study: Any, target_se: float, cap: int | None, so_far: int) -> None:
        self._target = positive_number("the target standard error", target_se)
        layout, tail = study.layout(), min(min(level, 1 - level) for level in study.levels)
        self._block, self._so_far = layout.block_paths, so_far
        self.cap = cap or max(so_far, min(DEFAULT_CAP, layout.most_paths))
        self.first = self._of_whole_blocks(study, max(LEAST_PATHS, round(LEAST_IN_TAIL / tail)))
        if so_far > self.first.paths:
            self.first = dataclasses.replace(study, paths=min(so_far, self.cap))
        self._current = self.first
        self._earlier_errors: pd.Series | None = None

    def _of_whole_blocks(self, study: Any, paths: float) -> Any:
        whole_blocks = self._block * math.ceil(paths / self._block)
        return dataclasses.replace(study, paths=min(whole_blocks, self.cap))

    def _misses(self, frame: pd.DataFrame) -> pd.DataFrame:
        return frame[(frame["flag"] == "") & (frame["se_mc"] > self._target)]

    def _needed(self, paths: int, misses: pd.DataFrame) -> float:
        return paths * OVERSHOOT * min(misses["se_mc"].max() / self._target, 1e6) ** 2

    def after(self, store: Store) -> Any | None:
        """Return the study of the next round, or None if this was the last."""
        study = self._current
        misses = self._misses(frame := KINDS[study.kind].shown_rows(study, store))
        self._note_stalled_rows(misses)
        self._earlier_errors = frame["se_mc"]
        if misses.empty or study.paths >= self.cap:
            self._conclude(study.paths, frame, misses)
            return None
        needed = self._needed(study.paths, misses)
        hours = plain(needed * time_a_path(study).processor / 3600)
        log.info("%s That is %s core-hours in all.", self._forecast(study, misses), hours)
        self._current = self._of_whole_blocks(study, min(needed, LARGEST_GROWTH * study.paths))
        return self._current

    def rehearse(self, out: Path, launcher: Launcher) -> str:
        """Return what reaching the target would take, without writing or submitting anything."""
        study, wanted = self.first, None
        if (frame := _errors_from_store_or_pilot(study, out)) is None:
            outlook = "That is the first round, which tells how many more paths are needed."
        elif (misses := self._misses(frame)).empty:
            outlook = f"The first round, of {study.paths:,} paths, meets the target."
        else:
            outlook = self._forecast(study, misses)
            wanted = min(round(float(f"{self._needed(study.paths, misses):.2g}")), self.cap)
        return f"{rehearse(study, out, launcher, wanted)}\n# {outlook}"

    def _note_stalled_rows(self, misses: pd.DataFrame) -> None:
        if self._earlier_errors is None or "se_fit" not in misses:  # Only a fit can stall.
            return
        stalled = misses[misses["se_mc"] >= self._earlier_errors[misses.index]]
        if len(stalled):
            log.info(
                "This round did not improve se_mc for: %s. If that goes on, the curve may be too "
                "short to reach the target: run it with later checkpoints, in a new directory.",
                _named(stalled),
            )

    def _forecast(self, study: Any, misses: pd.DataFrame) -> str:
        needed, most, beyond = self._needed(study.paths, misses), study.layout().most_paths, ""
        if needed > most:
            beyond = f", beyond the limit of {most:,} for this study"
        elif needed > self.cap:
            beyond = f", beyond the cap of {self.cap:,} that --paths can raise"
        return (
            f"With {study.paths:,} paths the largest se_mc is {misses['se_mc'].max():.2g}; expect "
            f"about {plain(needed)} paths{beyond}."
        )

    def _conclude(self, paths: int, frame: pd.DataFrame, misses: pd.DataFrame) -> None:
        sound, flagged = frame[frame["flag"] == ""], frame[frame["flag"] != ""]
        if len(sound):
            worst = sound["se_mc"].max()
            met = "The target is already met. " if misses.empty and paths <= self._so_far else ""
            log.info(f"{met}With {paths:,} paths the largest unflagged se_mc is {worst:.2g}.")
        if len(misses):
            warn(
                f"the cap of {paths:,} paths is reached, and se_mc is still above "
                f"{self._target:g} for: {_named(misses)}"
            )
        later = ", or later checkpoints in a new directory," if "se_fit" in frame else ""
        remedy = f"more --paths without --target-se{later} may remove a flag"
        if sound.empty:
            warn(f"every row is flagged, so the target is met for none; {remedy}")
        elif len(flagged):
            log.info("The target does not cover flagged rows: %s; %s.", _named(flagged), remedy)
