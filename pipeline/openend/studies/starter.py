"""`openend init`: the files with which an installed openend runs on a cluster."""

import importlib.resources
import os
import shlex
import sys
from pathlib import Path

from openend.errors import InputError
from openend.text import listed

# Each batch script, with where its workers run and its opening comment.
_SCRIPTS = {
    "quantiles.sbatch": ("slurm", "The driver runs in this small job, and submits the workers."),
    "allocation.sbatch": ("allocation", "The driver and its workers share this one allocation."),
}
_SCRIPT = """\
#!/bin/bash
# {purpose}
# From this folder:
#
#     sbatch [--partition=P --account=A] {name} [COMMAND] [CONFIG] [OPTION...]
#
# With no arguments it runs paper.toml with site.toml. The results of my.toml go to results/my.
#
{directives}
set -u
[ -f site.toml ] || {{ echo "error: submit this from the folder of site.toml" >&2; exit 2; }}
python={python}
cluster={cluster} paper=paper.toml SITE=${{SITE:-site.toml}}

{body}"""


def _shipped(name: str) -> str:
    return (importlib.resources.files("openend") / "data" / name).read_text()


def _script(name: str) -> str:
    """Return a batch script like the one in a checkout's `slurm` folder, but for this Python."""
    cluster, purpose = _SCRIPTS[name]
    directives = [line for line in _shipped(name).splitlines() if line.startswith("#SBATCH")]
    return _SCRIPT.format(
        name=name,
        purpose=purpose,
        directives="\n".join(directives),
        python=shlex.quote(sys.executable),
        cluster=cluster,
        body=_shipped("study.sh"),
    )


def write_starter_files(directory: Path) -> str:
    """Write those of the files that a directory lacks, and say what to do next."""
    files = {name: _shipped(name) for name in ("paper.toml", "site.toml")}
    files |= {name: _script(name) for name in _SCRIPTS}
    written, kept = [], []
    try:
        directory.mkdir(parents=True, exist_ok=True)
        for name, contents in files.items():
            if os.path.lexists(directory / name):
                kept.append(name)
                continue
            with (directory / name).open("x") as file:
                file.write(contents)
            written.append(name)
    except OSError as error:
        raise InputError(
            f"cannot write in {directory} ({error.strerror})", "choose another directory"
        ) from error
    lines = [f"Wrote {listed(written)} in {directory}."] if written else []
    lines += [f"Left as they were: {listed(kept)}."] if kept else []
    lines.append("Set any partition and account in site.toml, and then run in that folder:")
    return "\n".join([*lines, "  sbatch quantiles.sbatch"])
