"""The command that says where a store stands, and accounts for the runs that made it."""

import json
from pathlib import Path
from typing import Any

import click

from openend.text import printable

MOST_SHOWN = 10
_RUN_FIELDS = (
    *("command", "version", "started", "ended", "outcome"),
    *("hosts", "job_ids", "paths", "core_hours"),
)


def _facts(directory: Path) -> dict[str, Any]:
    from openend.execution.lock import live_driver
    from openend.execution.records import Records
    from openend.studies.runs import open_store

    _, store = open_store(directory)
    survey, flaws, blocks = store.survey(), store.flaws(), store.blocks
    runs = Records(store.described).all()
    return {
        "store": str(store.path),
        "kind": store.kind,
        "complete": not (survey.unfinished or flaws),
        "paths": store.paths,
        "block_paths": blocks.size,
        **survey.counts,
        "damaged_chunks": [blocks.codec.name(block) for block in survey.damaged],
        "damaged_metadata": flaws,
        "driver": live_driver(directory),
        "core_hours": sum(run.core_hours for run in runs),
        "runs": [{name: getattr(run, name) for name in _RUN_FIELDS} for run in runs],
    }


def _some(items: list[str]) -> str:
    more = f" and {len(items) - MOST_SHOWN:,} more" if len(items) > MOST_SHOWN else ""
    return ", ".join(items[:MOST_SHOWN]) + more


def _run_lines(run: dict[str, Any]) -> list[str]:
    start, end = (str(run[key] or "?")[:19].replace("T", " ") for key in ("started", "ended"))
    jobs = f"; jobs {_some(run['job_ids'])}" if run["job_ids"] else ""
    return [
        f"  {start} to {end} UTC, {run['outcome']}: {run['command']}",
        f"    {run['paths']:,} paths in {run['core_hours']:.3g} core-hours; openend "
        f"{run['version']} on {_some(run['hosts'])}{jobs}",
    ]


def _lines(facts: dict[str, Any]) -> list[str]:
    lines = [f"{facts['store']}: {facts['paths']:,} paths in blocks of {facts['block_paths']}"]
    lines += [f"  {state:<8}{facts[state]:>12,}" for state in ("done", "missing", "damaged")]
    if facts["damaged_chunks"]:
        lines.append(f"Chunks that fail their checksum: {_some(facts['damaged_chunks'])}")
    if facts["damaged_metadata"]:
        lines.append(f"Arrays with damaged metadata: {_some(facts['damaged_metadata'])}")
    if runs := facts["runs"]:
        cut = f" The last {MOST_SHOWN} follow; --json has all." if len(runs) > MOST_SHOWN else ""
        lines.append(f"Runs: {len(runs):,}, with {facts['core_hours']:.3g} core-hours in all.{cut}")
        lines += [line for run in runs[-MOST_SHOWN:] for line in _run_lines(run)]
    if facts["driver"]:
        return [*lines, f"A run is in progress: {facts['driver']}."]
    if facts["complete"]:
        return [*lines, "The store is complete."]
    return [*lines, "To finish it, let its jobs end or run the command that began it again."]


@click.command()
@click.argument("directory", metavar="DIR", type=Path)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--check", is_flag=True, help="Exit with status 1 unless the store is complete.")
def status(directory: Path, as_json: bool, check: bool) -> int:
    """Verify a store, count its paths, and list the runs that computed them."""
    facts = _facts(directory)
    click.echo(json.dumps(facts) if as_json else "\n".join(map(printable, _lines(facts))))
    return int(check and not facts["complete"])
