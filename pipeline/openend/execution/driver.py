"""Bringing a study's store to completion, whatever state it is in."""

import contextlib
import errno
import logging
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from openend.errors import RunError
from openend.execution import clusters, lock
from openend.execution.dispatch import dispatch
from openend.execution.signals import StopSignals
from openend.execution.site import Placement
from openend.execution.store import Store, Survey, check_same_study
from openend.execution.study import Study
from openend.execution.task import issue_ticket

log = logging.getLogger("openend")

Progress = Callable[[int, int], None]  # Takes the paths done and the paths in all.
SAVE_SECONDS = 30


@contextlib.contextmanager
def explain_disk_errors(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "the disk or quota is full: free some space" if full else "mend that"
        raise RunError(
            f"cannot write in {out} ({error.strerror or error}); {remedy}, "
            "then run the same command to resume"
        ) from error


def simulate(study: Study, out: Path, placement: Placement, progress: Progress | None) -> Store:
    """Compute whatever the store in `out` lacks of the study, and return the store."""
    out = out.resolve()
    check_same_study(out, study)
    placement = clusters.resolve(placement)
    clusters.check_usable(placement, out)
    with StopSignals() as signals, explain_disk_errors(out), lock.claim(out) as scratch:
        store = check_same_study(out, study) or Store.create(out, study, scratch)
        with signals.immediate():
            survey = store.survey(min(study.paths, store.blocks.paths))
        if study.paths > store.blocks.paths or survey.unfinished:
            store.check_stream()
        if study.paths > store.blocks.paths:
            log.info("Extending the store from %s paths.", f"{store.blocks.paths:,}")
            store.extend(study.paths)
            survey = survey.extended(study.paths, store.blocks.size)
        elif study.paths < store.blocks.paths:
            log.info("The store has %s paths; using the first.", f"{store.blocks.paths:,}")
        store.spec = {**study.spec(), "paths": store.blocks.paths}
        store.save()
        try:
            if survey.unfinished:
                _fill(study, store, survey, placement, scratch, signals, progress)
            else:
                log.info("All %s paths are already in the store.", f"{study.paths:,}")
        finally:
            with contextlib.suppress(OSError):  # Unrecorded blocks still count as done.
                store.remove_leftovers()
                store.save()
    return store


def _fill(
    study: Study,
    store: Store,
    survey: Survey,
    placement: Placement,
    scratch: Path,
    signals: StopSignals,
    progress: Progress | None,
) -> None:
    counts, total = survey.counts, int(survey.wanted.sum())
    done, saved = counts["done"], time.monotonic()
    if done or counts["damaged"]:
        states = ", ".join(f"{count:,} {state}" for state, count in counts.items())
        log.info("Resuming. Paths: %s.", states)
    for block in survey.damaged:
        store.blocks.file(block).unlink()
        store.checksums[block] = None

    def finished(block: int, checksum: str) -> None:
        nonlocal done, saved
        store.checksums[block] = checksum
        done += int(survey.wanted[block] - survey.done[block])
        if progress:
            progress(done, total)
        if time.monotonic() - saved > SAVE_SECONDS:
            store.save()
            saved = time.monotonic()

    work = [(block, int(survey.done[block])) for block in survey.unfinished]
    ticket = issue_ticket(study, store.blocks.path, scratch)
    with clusters.connect(placement, scratch.parent, len(work)) as (client, fleet):
        if fleet:
            fleet.tend()
        # While the workers start, compile here: only the driver writes numba's cache.
        study.compute(0, 1)
        if progress:
            progress(done, total)
        dispatch(client, fleet, ticket, work, finished, signals.check)


def rehearse(study: Study, out: Path, placement: Placement) -> str:
    """Return what a run would do and cost, without writing or submitting anything."""
    out = out.resolve()
    store = check_same_study(out, study)
    done = store.survey(min(study.paths, store.blocks.paths)).counts["done"] if store else 0
    placement = clusters.resolve(placement)
    lines = []
    if placement.cluster == "slurm":
        plan = clusters.job_plan(placement, out)
        lines += [plan.script(), f"# Jobs like this: up to {plan.jobs}, {plan.cores} cores each."]
    else:
        lines.append(f"# --cluster {placement.cluster} submits no jobs.")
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
