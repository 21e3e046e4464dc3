"""Where a store stands: its study, its paths, and the runs that made it."""

from pathlib import Path
from typing import Any

from openend.errors import warn
from openend.execution.records.outcomes import Outcome, failure_of_parts, outcomes
from openend.execution.records.records import Record, Records
from openend.execution.run import explain_unreadable_files
from openend.execution.store.lock import live_driver
from openend.studies.stored import open_store


def _run_facts(run: Record, outcome: Outcome) -> dict[str, Any]:
    return {
        "command": run.command,
        "version": run.version,
        "started": run.started,
        "ended": run.ended,
        "outcome": outcome.word,
        "hosts": run.hosts,
        "job_ids": run.job_ids,
        "paths": run.paths,
        "core_hours": run.core_hours,
        "commit": run.commit,
        "libraries": run.libraries,
        "in_queue": outcome.jobs,
        "obstacles": list(outcome.obstacles),
    }


def store_status(directory: Path) -> dict[str, Any]:
    """Verify the store in a directory, and return what `openend status --json` prints."""
    with explain_unreadable_files(directory):
        study, store = open_store(directory)
        survey, flaws, records = store.survey(), store.flaws(), Records(store.described)
        runs, unreadable = records.read()
    if unreadable:
        warn(f"these records of runs are damaged, and were left out: {', '.join(unreadable)}")
    complete = not (survey.unfinished or flaws)
    return {
        "store": str(store.path),
        "kind": store.kind,
        "complete": complete,
        "paths": store.paths,
        "block_paths": store.blocks.size,
        **survey.counts,
        "damaged_chunks": [store.blocks.codec.name(block) for block in survey.damaged],
        "damaged_metadata": flaws,
        "driver": live_driver(directory),
        "failure": None if complete else failure_of_parts(runs),
        "core_hours": sum(run.core_hours for run in runs),
        "runs": list(map(_run_facts, runs, outcomes(records, runs, complete))),
        **study.outline()._asdict(),
    }
