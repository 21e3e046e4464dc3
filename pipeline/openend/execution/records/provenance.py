"""Which code is running: the versions of libraries, and the commit that openend came from."""

import functools
import importlib.metadata
import json
import subprocess
from pathlib import Path


def libraries(*names: str) -> dict[str, str]:
    """Return the installed version of each of these packages."""
    return {name: importlib.metadata.version(name) for name in names}


def _git(*arguments: str) -> str:
    """Run git in the package's folder, and return nothing if it cannot answer."""
    command = "git", "--no-optional-locks", "-C", str(Path(__file__).parents[2]), *arguments
    try:
        done = subprocess.run(command, capture_output=True, timeout=10, check=True)
    except (OSError, subprocess.SubprocessError):
        return ""
    return done.stdout.decode(errors="replace").strip()


@functools.cache
def commit() -> str | None:
    """Return the commit of a checkout or of a git URL, with "-dirty" if the package was edited."""
    # An environment may lie inside a repository of the user's, which does not track our files.
    if _git("ls-files", "version.py") and (head := _git("rev-parse", "HEAD")):
        return f"{head}-dirty" if _git("status", "--porcelain", ".") else head
    try:
        origin = importlib.metadata.distribution("openend").read_text("direct_url.json")
    except importlib.metadata.PackageNotFoundError:
        return None
    return json.loads(origin or "{}").get("vcs_info", {}).get("commit_id")
