"""Bringing a study's store to completion, whatever state it is in."""

import logging
import time
from pathlib import Path

from openend.execution import launchers
from openend.execution.placement import Placement
from openend.execution.run import Launcher, Progress, prepare
from openend.execution.store import Store, check_same_study
from openend.execution.study import Study

log = logging.getLogger("openend")


def _launcher(placement: Placement, out: Path) -> Launcher:
    if placement.client or placement.cluster not in launchers.NAMES:
        from openend.execution.workers.external import ExternalCluster

        return ExternalCluster(placement, out)
    return launchers.named(placement.cluster, placement, out)


def simulate(study: Study, out: Path, placement: Placement, progress: Progress | None) -> Store:
    """Compute whatever the store in `out` lacks of the study, and return the store."""
    out = out.resolve()
    check_same_study(out, study)
    launcher = _launcher(placement, out)
    launcher.check()
    with prepare(study, out, progress) as run:
        if run.survey.unfinished:
            launcher.compute(run)
        else:
            log.info("All %s paths are already in the store.", f"{study.paths:,}")
    return run.store


def rehearse(study: Study, out: Path, placement: Placement) -> str:
    """Return what a run would do and cost, without writing or submitting anything."""
    out = out.resolve()
    store = check_same_study(out, study)
    done = store.survey(min(study.paths, store.paths)).counts["done"] if store else 0
    lines = [_launcher(placement, out).describe()]
    study.compute(0, 1)
    count, seconds = 0, 0.0
    while seconds < 0.3:
        count, began = max(1, 4 * count), time.perf_counter()
        study.compute(0, count)
        seconds = time.perf_counter() - began
    missing = max(study.paths - done, 0)
    lines.append(
        f"# Estimated cost: {missing * seconds / count / 3600:.3g} core-hours for {missing:,} "
        "paths, timed on this machine. Nothing was submitted."
    )
    return "\n".join(lines)
