"""config.toml, which lies beside a study's results and runs that study again."""

import contextlib
import json
from typing import Any

import tomli_w

from openend.errors import InputError
from openend.execution.store.directory import Directory
from openend.execution.study import Study
from openend.schema import toml_values
from openend.studies.kinds import KINDS

NAME = "config.toml"
_FIRST_LINE = "# openend writes this file anew with the tables, so copy it before you edit it.\n"


def was_written_by_user(out: Directory) -> bool:
    """Tell whether a directory has a config.toml that openend did not write."""
    contents = out.read(NAME)
    return contents is not None and not contents.startswith(_FIRST_LINE.strip().encode())


def values_in(out: Directory) -> dict[str, Any]:
    """Return the values of a directory's config.toml, or none if it cannot be read as one."""
    with contextlib.suppress(InputError, OSError):
        return toml_values((out.read(NAME) or b"").decode(errors="replace"))
    return {}


def values_of(study: Study) -> dict[str, Any]:
    """Return the values that a study's config.toml has."""
    return json.loads(json.dumps(KINDS[study.kind].as_config(study)))


def write(out: Directory, study: Study) -> None:
    """Write a study's config.toml, unless the user has a file of that name, or it says the same."""
    if was_written_by_user(out) or values_in(out) == (values := values_of(study)):
        return
    plugin = " --plugin FILE.py" if study.functions() else ""
    command = f"# To run the study again: openend {study.kind} {NAME}{plugin} --out DIR\n"
    out.write(NAME, _FIRST_LINE + command + tomli_w.dumps(values))
