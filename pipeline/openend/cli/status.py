"""The command that says where a store stands, and accounts for the runs that made it."""

import collections
import json
from pathlib import Path
from typing import Any

import click

from openend.cli.command import DIRECTORY, Command
from openend.text import plain, printable

MOST_SHOWN = 10


def _some(items: list[str]) -> str:
    more = f" and {len(items) - MOST_SHOWN:,} more" if len(items) > MOST_SHOWN else ""
    return ", ".join(items[:MOST_SHOWN]) + more


def _study_lines(facts: dict[str, Any]) -> list[str]:
    m, cells = facts["m"], facts["cells"]
    sizes = ", ".join(map(str, m)) if isinstance(m, list) else m
    learning = f"m = {sizes}, " if m else ""
    lines = [f"Study: {facts['kind']}, with {learning}seed {facts['seed']} and these cells:"]
    lines += [f"  {cell}" for cell in cells[:MOST_SHOWN]]
    if len(cells) > MOST_SHOWN:
        lines.append(f"  and {len(cells) - MOST_SHOWN:,} more; --json has all")
    return lines


def _path_lines(facts: dict[str, Any]) -> list[str]:
    lines = [f"{facts['store']}: {facts['paths']:,} paths in blocks of {facts['block_paths']}"]
    lines += [f"  {state:<8}{facts[state]:>12,}" for state in ("done", "missing", "damaged")]
    if facts["damaged_chunks"]:
        lines.append(f"Chunks that fail their checksum: {_some(facts['damaged_chunks'])}")
    if facts["damaged_metadata"]:
        lines.append(f"Arrays with damaged metadata: {_some(facts['damaged_metadata'])}")
    return lines


def _moment(time: str) -> str:
    return time[:19].replace("T", " ")


def _run_lines(run: dict[str, Any]) -> list[str]:
    end = f" to {_moment(run['ended'])}" if run["ended"] else ""
    jobs = f"; jobs {_some(run['job_ids'])}" if run["job_ids"] else ""
    commit = ""
    if run["commit"]:
        edits = ", edited" if run["commit"].endswith("-dirty") else ""
        commit = f" (commit {run['commit'][:7]}{edits})"
    return [
        f"  {_moment(run['started'])}{end} UTC, {run['outcome']}: {run['command']}",
        f"    {run['paths']:,} paths in {plain(run['core_hours'])} core-hours; openend "
        f"{run['version']}{commit} on {_some(run['hosts'])}{jobs}",
    ]


def _account_lines(facts: dict[str, Any]) -> list[str]:
    if not (runs := facts["runs"]):
        return []
    cut = f" The last {MOST_SHOWN} follow; --json has all." if len(runs) > MOST_SHOWN else ""
    heading = f"Runs: {len(runs):,}, with {plain(facts['core_hours'])} core-hours in all.{cut}"
    return [heading, *(line for run in runs[-MOST_SHOWN:] for line in _run_lines(run))]


def _closing_lines(facts: dict[str, Any]) -> list[str]:
    """Say what is going on, or what is left to do."""
    runs, lines = facts["runs"], []
    jobs = collections.Counter[str]()
    for run in runs:
        jobs.update(run["in_queue"] or {})
    parts = sum(run["outcome"] == "running" and not run["ended"] for run in runs)
    if facts["complete"]:
        lines.append("The store is complete.")
    if facts["driver"]:
        lines.append(f"A run is in progress: {facts['driver']}.")
    elif parts:
        lines.append(f"Parts in progress: {parts:,}.")
    if jobs:
        counts = ", ".join(f"{count:,} {state}" for state, count in sorted(jobs.items()))
        lines.append(f"Jobs in Slurm's queue: {counts}.")
    if jobs["held"]:
        lines.append("A held job failed to start; run the same command again to replace it.")
    if obstacles := [reason for run in runs for reason in run["obstacles"]]:
        from openend.execution.slurm.queue import never_starting

        lines.append(never_starting(obstacles))
    if lines:
        return lines
    if facts["failure"]:
        return [*facts["failure"].splitlines(), "Mend that, and submit the array again."]
    if any(run["in_queue"] is None for run in runs):
        return ["Slurm's queue cannot be read from here, so its jobs may still be waiting."]
    if runs and "--prepare" in runs[0]["command"].split():
        return ["Nothing is at work on it. To finish it, run `openend work` for every part."]
    return ["Nothing is at work on it. To finish it, run the command that began it again."]


@click.command(cls=Command)
@click.argument("directory", metavar="DIR", type=DIRECTORY)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--check", is_flag=True, help="Exit with status 1 unless the store is complete.")
def status(directory: Path, as_json: bool, check: bool) -> int:
    """Verify a store, count its paths, and list the runs that computed them."""
    from openend.studies.status import store_status

    facts = store_status(directory)
    if as_json:
        click.echo(json.dumps(facts))
    else:
        for section in (_study_lines, _path_lines, _account_lines, _closing_lines):
            for line in section(facts):
                click.echo(printable(line))
    return int(check and not facts["complete"])
